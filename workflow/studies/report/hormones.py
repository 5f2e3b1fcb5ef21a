"""The thyroid results as correlations and variances, estimated and sampled."""

from itertools import combinations

import numpy as np
import pandas as pd

HORMONES = ("TSH", "T3", "TT4", "FTI")
GROUP = ["diagnosis", "sex"]
CORRELATIONS = [f"Cor({a}, {b})" for a, b in combinations(HORMONES, 2)]
VARIANCES = [f"Var({a})" for a in HORMONES]


def _entries(covariance: pd.DataFrame) -> pd.DataFrame:
    """Turn columns such as ``TSH_T3`` into the six correlations and four variances."""
    entries = {
        name: covariance[f"{a}_{b}"] / np.sqrt(covariance[f"{a}_{a}"] * covariance[f"{b}_{b}"])
        for name, (a, b) in zip(CORRELATIONS, combinations(HORMONES, 2), strict=True)
    }
    entries |= {name: covariance[f"{a}_{a}"] for name, a in zip(VARIANCES, HORMONES, strict=True)}
    return pd.DataFrame(entries)


def estimated(estimates: pd.DataFrame) -> pd.DataFrame:
    """Give each subject's covariates and estimated entries, for each seed of the forest."""
    return estimates[["replication", "age", *GROUP]].join(_entries(estimates))


def sampled(subjects: pd.DataFrame) -> pd.Series:
    """Give the sample correlations and variances of some subjects."""
    covariance = subjects[list(HORMONES)].cov()
    row = {f"{a}_{b}": covariance.loc[a, b] for a in HORMONES for b in HORMONES}
    return _entries(pd.DataFrame([row])).iloc[0]


def sampled_by_group(cohort: pd.DataFrame) -> pd.DataFrame:
    """Give each group's own sample correlations and variances."""
    return cohort.groupby(GROUP, observed=True)[list(HORMONES)].apply(sampled)


def scaled_importance(importance: pd.DataFrame) -> pd.DataFrame:
    """Scale each seed's importances to its largest: seeds by covariates."""
    table = importance.pivot(index="replication", columns="covariate", values="importance")
    return table.div(table.abs().max(axis=1), axis=0)
