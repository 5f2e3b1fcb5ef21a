"""Small versions of every estimator, and a small table to try them on."""

import numpy as np
import pandas as pd
import pytest

import covregrf

every_estimator = pytest.mark.parametrize(
    "estimator",
    [
        covregrf.PooledCovariance(),
        covregrf.CovReg(n_chains=1, n_iter=200, random_state=0, n_jobs=1),
        covregrf.CovRegRF(n_estimators=50, random_state=0, n_jobs=1),
        covregrf.LikelihoodForest(n_estimators=50, random_state=0, n_jobs=1),
    ],
    ids=lambda estimator: type(estimator).__name__,
)


def mixed_table(n=120):
    """Return covariates of several types, and two responses whose spread follows the site."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "dose": rng.normal(size=n),
            "age": rng.integers(20, 80, n),
            "site": rng.choice(["east", "north", "west"], n),
            "smoker": rng.random(n) < 0.5,
        },
        index=np.arange(n) * 10,
    )
    spread = np.where(X["site"] == "west", 4, 1)[:, None]
    return X, pd.DataFrame(rng.normal(size=(n, 2)) * spread, X.index, ["u", "v"])
