"""DGPs that are not the paper's, and on which LikelihoodForest was not tuned."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from covregrf.simulation import DGP
from studies.simulate.designs import DGPS


def student(rng: np.random.Generator, n: int, q: int) -> np.ndarray:
    """Draw multivariate t errors with five degrees of freedom and unit variances."""
    return rng.standard_normal((n, q)) * np.sqrt(3 / rng.chisquare(5, (n, 1)))


def correlated_normals(p: int) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Return a way to draw p standard normal covariates, any two with correlation 0.5."""
    return lambda rng, n: (rng.standard_normal((n, p)) + rng.standard_normal((n, 1))) / np.sqrt(2)


def pairs(*correlations: Any) -> np.ndarray:
    """Return correlation matrices of independent pairs of responses, one for each argument."""
    matrices = np.tile(np.eye(2 * len(correlations)), (len(correlations[0]), 1, 1))
    for pair, values in enumerate(correlations):
        matrices[:, 2 * pair, 2 * pair + 1] = matrices[:, 2 * pair + 1, 2 * pair] = values
    return matrices


def _uniform(p: int) -> Callable[[np.random.Generator, int], np.ndarray]:
    return lambda rng, n: rng.uniform(-1, 1, (n, p))


def _scaled(correlations: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
    return correlations * np.exp(log_sd[:, :, None] + log_sd[:, None, :])


def _separate(X: pd.DataFrame) -> np.ndarray:
    log_sd = np.column_stack([X["x3"] / 2, 0 * X["x3"], X["x4"].abs(), (X["x5"] > 0.3) / 2])
    return _scaled(pairs(0.8 * X["x1"], 0.7 * np.sin(np.pi * X["x2"])), log_sd)


def _rotating(X: pd.DataFrame) -> np.ndarray:
    angle, tilt = np.pi / 2 * X["x1"], X["x2"]
    axis = np.column_stack([np.cos(angle), np.sin(angle), tilt])
    return np.eye(3) + 4 * axis[:, :, None] * axis[:, None, :]


def _sites(rng: np.random.Generator, n: int) -> dict[str, Any]:
    site, arm = rng.integers(12, size=n), rng.random(n) < 0.3
    return {"site": pd.Categorical(site), "arm": arm, "dose": rng.exponential(size=n)}


def _by_site(X: pd.DataFrame) -> np.ndarray:
    correlation = 0.8 * np.sin(2.5 * X["site"].astype(int))
    return _scaled(pairs(correlation), np.column_stack([0.6 * X["arm"], np.log1p(X["dose"]) / 2]))


def _factors(X: pd.DataFrame) -> np.ndarray:
    """Fifteen responses in three blocks, each with a factor whose strength one covariate sets."""
    loadings = np.repeat(np.eye(3), 5, axis=0) * 2 * expit(3 * X.to_numpy())[:, None, :3]
    return np.eye(15) + loadings @ loadings.transpose(0, 2, 1)


def _nonlinear_mean(X: pd.DataFrame) -> np.ndarray:
    """For DGP3: each response's mean has twice the standard deviation of its errors, roughly."""
    x1, x2, x3, x4, x5, x6, x7 = X.to_numpy().T
    unit_variance = [
        1.41 * np.sin(2 * x1),
        (x2**2 - 1) / 1.41,
        x3 * x4,
        np.tanh(2 * x5) * 0.9 + 0.7 * x1,
        1.17 * np.abs(x6) + 0.71 * np.sign(x7),
    ]
    return 2 * np.column_stack(unit_variance) * 1.55 ** (np.arange(1, 6) / 2)


def _contaminated(rng: np.random.Generator, n: int, q: int) -> np.ndarray:
    """Gaussian errors, one row in 20 of them ten times too large. The truth is the clean rows'."""
    return rng.standard_normal((n, q)) * np.where(rng.random((n, 1)) < 0.05, 10, 1)


OTHER_DGPS = {
    "constant": DGP(_uniform(5), lambda X: np.tile(0.5 + np.eye(4) / 2, (len(X), 1, 1))),
    "separate drivers": DGP(_uniform(5), _separate),
    "rotating axis": DGP(_uniform(2), _rotating),
    "heavy tails": DGP(_uniform(2), _rotating, errors=student),
    "categorical": DGP(_sites, _by_site),
    "25 noise covariates": DGP(_uniform(2), _rotating).with_noise(25),
    "15 responses": DGP(_uniform(4), _factors),
}
ALL_DGPS = (
    DGPS
    | OTHER_DGPS
    | {
        "DGP3 with a mean": replace(DGPS["DGP3"], mean=_nonlinear_mean),
        "DGP3, heavy tails": replace(DGPS["DGP3"], errors=student),
        "DGP2 with outliers": replace(DGPS["DGP2"], errors=_contaminated),
    }
)
