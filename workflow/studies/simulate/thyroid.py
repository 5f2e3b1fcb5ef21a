"""The thyroid example: out-of-bag estimates, importance and significance tests."""

from itertools import combinations_with_replacement
from typing import Any

import pandas as pd

from covregrf import CovRegRF, significance_test, variable_importance
from covregrf.datasets import load_thyroid

COVARIATES = ["age", "sex", "diagnosis"]
HORMONES = ["TSH", "T3", "TT4", "FTI"]


def _cohort() -> tuple[pd.DataFrame, pd.DataFrame]:
    cohort = load_thyroid()
    return cohort[COVARIATES], cohort[HORMONES]


def estimates(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return each subject's covariates and the upper triangle of their estimate."""
    X, Y = _cohort()
    forest = CovRegRF(options["n_estimators"], random_state=seed, n_jobs=n_jobs).fit(X, Y)
    entries = {
        f"{first}_{second}": forest.oob_covariances_[:, j, k]
        for (j, first), (k, second) in combinations_with_replacement(enumerate(HORMONES), 2)
    }
    return X.assign(nodesize=forest.nodesize_, **entries)


def importance(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return the importance of the three covariates."""
    forest = CovRegRF(options["n_estimators"], random_state=seed, n_jobs=n_jobs).fit(*_cohort())
    return variable_importance(forest).rename_axis("covariate").reset_index(name="importance")


def tests(setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int) -> pd.DataFrame:
    """Run the global test or one covariate's partial test; return a row per permutation."""
    result = significance_test(
        CovRegRF(options["n_estimators"], n_jobs=n_jobs),
        *_cohort(),
        test=None if setting["tested"] == "global" else [setting["tested"]],
        n_permutations=options["n_permutations"],
        random_state=seed,
    )
    return pd.DataFrame(
        {
            "statistic": result.statistic,
            "pvalue": result.pvalue,
            "nodesize": result.nodesize,
            "control_nodesize": result.control_nodesize,
            "null_statistic": result.null_distribution,
        }
    )
