"""LikelihoodForest against CovRegRF, prediction regions, and the paper's proposed variants."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.covariance import MinCovDet
from sklearn.model_selection import KFold

from covregrf import CovRegRF, LikelihoodForest, metrics
from covregrf.datasets import load_thyroid
from covregrf.simulation import Sample
from studies.simulate.beyond_designs import ALL_DGPS
from studies.simulate.shard import split_seed
from studies.simulate.thyroid import COVARIATES, HORMONES

_FORESTS = {"CovRegRF": CovRegRF, "LikelihoodForest": LikelihoodForest}
_ROBUST_ROWS = 12  # new rows: each needs its own robust fit, which is slow
_ROBUST_BAG = 300


def _draw(setting: dict[str, Any], seed: int, n_test: int) -> tuple[Sample, Sample, int]:
    """Return training rows, new rows, and a seed for the forests."""
    train_seed, test_seed, forest_seed = split_seed(seed, 3)
    dgp = ALL_DGPS[setting["dgp"]]
    return dgp.sample(setting["n"], train_seed), dgp.sample(n_test, test_seed), forest_seed


def accuracy(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return both forests' losses and, at the size ``regions_at``, their 90% regions' coverage."""
    train, test, forest_seed = _draw(setting, seed, options["n_test"])
    rows = []
    for method, estimator in _FORESTS.items():
        forest = estimator(random_state=forest_seed, n_jobs=n_jobs).fit(train.X, train.Y)
        row: dict[str, Any] = {"method": method, "coverage": np.nan, "log_volume": np.nan}
        if setting["n"] == options["regions_at"]:
            region = forest.predict_region(test.X, 0.9)
            row["coverage"] = region.contains(test.Y).mean()
            row["log_volume"] = np.log(np.median(region.volumes))
            estimates = region.covariances
        else:
            estimates = forest.predict(test.X)
        rows.append(row | {"stein": metrics.stein_loss(estimates, test.covariances)})
    return pd.DataFrame(rows)


def split_weights(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return CovRegRF's errors under the paper's splitting distance and three weighted ones."""
    train, test, forest_seed = _draw(setting, seed, options["n_test"])
    rows = []
    for weights in (None, "frobenius", "variances", "covariances"):
        forest = CovRegRF(random_state=forest_seed, n_jobs=n_jobs, split_weights=weights)
        estimates = forest.fit(train.X, train.Y).predict(test.X)
        rows.append(_errors(weights or "paper", estimates, test))
    return pd.DataFrame(rows)


def robust(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Return the errors of the bags' sample covariances and of a robust estimate from them."""
    train, test, forest_seed = _draw(setting, seed, _ROBUST_ROWS)
    forest = CovRegRF(random_state=forest_seed, n_jobs=n_jobs).fit(train.X, train.Y)
    estimates = forest.predict_with(MinCovDet(random_state=forest_seed), test.X, _ROBUST_BAG)
    return pd.DataFrame(
        [_errors("paper", forest.predict(test.X), test), _errors("MinCovDet", estimates, test)]
    )


def _errors(variant: str, estimates: np.ndarray, test: Sample) -> dict[str, Any]:
    return {
        "variant": variant,
        "mae_cor": metrics.correlation_mae(estimates, test.covariances),
        "mae_sd": metrics.sd_mae(estimates, test.covariances),
    }


def thyroid(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Cross-validate both forests in five folds; return a row per forest and group of subjects.

    ``nll`` is the held-out negative log-likelihood per row of the whole cohort. Each hormone has
    the group's mean held-out estimate of its variance, and the group's sample variance.
    """
    row_seed, fold_seed, forest_seed = split_seed(seed, 3)
    cohort = load_thyroid()
    cohort = cohort.sample(frac=options["share"], random_state=row_seed).reset_index(drop=True)
    X, Y, groups = cohort[COVARIATES], cohort[HORMONES], [cohort["diagnosis"], cohort["sex"]]
    sampled = Y.groupby(groups, observed=True).var().add_prefix("sample_")
    tables = []
    for method, estimator in _FORESTS.items():
        variances, nll = Y.astype(float), 0.0
        for train, test in KFold(5, shuffle=True, random_state=fold_seed).split(X):
            forest = estimator(random_state=forest_seed, n_jobs=n_jobs)
            forest.fit(X.iloc[train], Y.iloc[train])
            variances.iloc[test] = np.einsum("ijj->ij", forest.predict(X.iloc[test]))
            nll -= forest.score(X.iloc[test], Y.iloc[test]) * len(test) / len(X)
        means = variances.groupby(groups, observed=True).mean()
        tables.append(means.join(sampled).reset_index().assign(method=method, nll=nll))
    return pd.concat(tables, ignore_index=True)
