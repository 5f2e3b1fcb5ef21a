"""Scenarios for the two partial tests: a DGP, and the covariate that is tested."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from covregrf.simulation import DGP, dgp3, dgp4
from studies.simulate.beyond_designs import correlated_normals, pairs, student


def _null(tested: Callable[..., Any], q: int = 5) -> DGP:
    """DGP4 on x1 and x2, with a covariate x3 = tested(rng, x1, x2) that adds nothing to them."""

    def covariates(rng: np.random.Generator, n: int) -> dict[str, Any]:
        x1, x2 = rng.standard_normal((2, n))
        return {"x1": x1, "x2": x2, "x3": tested(rng, x1, x2)}

    return DGP(covariates, lambda X: dgp4(2, q).covariance(X[["x1", "x2"]]))


def _linear(rng: np.random.Generator, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return rng.normal(0.8 * x1, 0.6)


def _nonlinear(rng: np.random.Generator, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return rng.normal(x1**2 + np.sin(2 * x2), 0.7)


def _categorical(rng: np.random.Generator, x1: np.ndarray, x2: np.ndarray) -> pd.Categorical:
    return pd.cut(rng.normal(x1 + x2 / 2, 0.8), [-np.inf, -1, 0, 1, np.inf], labels=list("cadb"))


def _gappy(rng: np.random.Generator, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return np.where(rng.normal(x1) > 1, np.nan, np.exp(rng.normal(x2)))


def _tree_follower(rng: np.random.Generator, n: int) -> np.ndarray:
    x = rng.standard_normal((n, 7))
    return np.column_stack([x, rng.normal(np.where(x[:, 0] > 0, x[:, 2], x[:, 1] - 1))])


def _correlated(correlation: Callable[[pd.DataFrame], Any]) -> DGP:
    """Four responses: x1 sets the first pair's correlation, and a function of X the second's."""
    return DGP(
        correlated_normals(3), lambda X: pairs(0.7 * np.tanh(X["x1"]), np.tanh(correlation(X)))
    )


def _moving_mean(X: pd.DataFrame) -> np.ndarray:
    return np.outer(X["x3"] + np.tanh(2 * X["x2"]), [2, -1, 1, 0, 3]) + X[["x1"]].to_numpy() ** 2


SCENARIOS: dict[str, tuple[DGP, str]] = {
    # The conditional test was developed on these six.
    "h0_independent": (dgp4(p=2).with_noise(1), "x3"),
    "h0_linear": (_null(_linear), "x3"),
    "h0_nonlinear": (_null(_nonlinear), "x3"),
    "h0_categorical": (_null(_categorical), "x3"),
    "h1_weakest": (dgp4(p=3), "x3"),
    "h1_strongest": (dgp4(p=3), "x1"),
    # It was not run on these until it was finished.
    "h0_tree": (DGP(_tree_follower, lambda X: dgp3().covariance(X.iloc[:, :7])), "x8"),
    "h0_missing": (_null(_gappy), "x3"),
    "h0_heavy_tails": (replace(_null(_nonlinear), errors=student), "x3"),
    "h0_moving_mean": (replace(_null(_nonlinear), mean=_moving_mean), "x3"),
    "h0_12_responses": (_null(_categorical, q=12), "x3"),
    "h0_14_controls": (
        DGP(correlated_normals(15), lambda X: dgp4(14).covariance(X.drop(columns="x3"))),
        "x3",
    ),
    "h1_tree": (dgp3(), "x3"),
    "h1_one_correlation": (_correlated(lambda X: 0.4 * X["x3"]), "x3"),
    "h1_curved": (_correlated(lambda X: 0.6 * np.cos(2 * X["x3"])), "x3"),
    "h1_interaction": (_correlated(lambda X: X["x3"] * np.sign(X["x2"] - X["x3"] / 2)), "x3"),
}
