"""The thyroid results as correlations and variances, estimated and sampled."""

from itertools import combinations

import numpy as np
import pandas as pd

HORMONES = ("TSH", "T3", "TT4", "FTI")
GROUP = ["diagnosis", "sex"]
CORRELATIONS = [f"Cor({a}, {b})" for a, b in combinations(HORMONES, 2)]
VARIANCES = [f"Var({a})" for a in HORMONES]
LOG_VARIANCES = [f"log {name}" for name in VARIANCES]


def entries(covariance: pd.DataFrame) -> pd.DataFrame:
    """Turn columns such as ``TSH_T3`` into the six correlations and four variances."""
    found = {
        name: covariance[f"{a}_{b}"] / np.sqrt(covariance[f"{a}_{a}"] * covariance[f"{b}_{b}"])
        for name, (a, b) in zip(CORRELATIONS, combinations(HORMONES, 2), strict=True)
    }
    found |= {name: covariance[f"{a}_{a}"] for name, a in zip(VARIANCES, HORMONES, strict=True)}
    return pd.DataFrame(found)


def estimated(estimates: pd.DataFrame) -> pd.DataFrame:
    """Give each subject's covariates and estimated entries, for each seed of the forest."""
    return estimates[["replication", "age", *GROUP]].join(entries(estimates))


def by_decade(estimates: pd.DataFrame) -> pd.DataFrame:
    """Average the subjects' estimates by seed, group and decade of age, so that none shows."""
    rows = estimated(estimates).assign(nodesize=estimates["nodesize"])
    rows[LOG_VARIANCES] = np.log(rows[VARIANCES].to_numpy())
    decade = (rows["age"].clip(upper=79) // 10 * 10).astype(int).rename("decade")
    groups = rows.groupby(["replication", *GROUP, decade])
    return groups.mean().assign(subjects=groups.size()).reset_index()


def subject_means(decades: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Merge rows of `by_decade` into means over their subjects."""
    values = decades[CORRELATIONS + VARIANCES + LOG_VARIANCES].mul(decades["subjects"], axis=0)
    keys = [decades[name] for name in by]
    return values.groupby(keys).sum().div(decades["subjects"].groupby(keys).sum(), axis=0)


def sample_values(groups: pd.DataFrame) -> pd.DataFrame:
    """Give each group's size and own sample values; the cohort's are under ("all", "all")."""
    rows = groups[groups["source"] == "sample"]
    table = rows.pivot(index=GROUP, columns="entry", values="estimate")
    return table.assign(subjects=rows.groupby(GROUP)["subjects"].first())


def scaled_importance(importance: pd.DataFrame) -> pd.DataFrame:
    """Scale each seed's importances to its largest: seeds by covariates."""
    table = importance.pivot(index="replication", columns="covariate", values="importance")
    return table.div(table.abs().max(axis=1), axis=0)
