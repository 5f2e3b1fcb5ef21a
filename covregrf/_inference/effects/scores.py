"""Give each row scores whose means are its correlations and log standard deviations.

With z a residual over its out-of-bag standard deviation s, and r an out-of-bag correlation:

    log s_j + (z_j^2 - 1) / 2        r_jk + z_j z_k - r_jk (z_j^2 + z_k^2) / 2

An error in s or r moves their means only by its square.
"""

import numpy as np
import pandas as pd
from scipy import stats

from covregrf._data.inputs import listed
from covregrf._estimators.access import ForestModel, training_data
from covregrf._inference.effects.design import nonlinear_part
from covregrf._inference.effects.projection import Projection
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.threads import one_blas_thread

_CURVED = 0.5  # variance of the mean's nonlinear part, over that of the residuals


def summarise(model: ForestModel, projection: Projection, level: float) -> pd.DataFrame:
    """Regress every score on a design: a row for each of its columns, and each quantity.

    The index is the position of the design's column.
    """
    data, (z, deviations) = training_data(model), _standardised(model)
    rows, covariances, q = np.flatnonzero(data.kept), model.oob_covariances_, z.shape[1]
    with one_blas_thread():
        shifts = _rescaling(z, projection)
        z = z / np.exp(shifts)
        parts = []
        for j in range(q - 1):  # a response at a time, so that memory grows with q, not its square
            r = covariances[rows, j, j + 1 :] / (deviations[:, [j]] * deviations[:, j + 1 :])
            own, others = z[:, [j]], z[:, j + 1 :]
            noise = own * others - r * (own**2 + others**2) / 2
            parts.append(projection.infer(r, noise, np.maximum(1 - r**2, 1e-12), 1.0))
        logs = np.log(deviations) + shifts
        parts.append(projection.infer(logs, (z**2 - 1) / 2, np.ones_like(z), 0.1))
    estimate, se, freedom = np.concatenate(parts, axis=2).reshape(3, -1)
    margin = se * stats.t.isf((1 - level) / 2, freedom)
    first, second = np.hstack([np.triu_indices(q, 1), np.diag_indices(q)])
    names = pd.Index(data.responses, tupleize_cols=False).to_numpy()
    k = projection.design.shape[1]
    columns = {
        "quantity": np.tile(np.where(first == second, "log_sd", "correlation"), k),
        "response_1": np.tile(names[first], k),
        "response_2": np.tile(names[second], k),
        "estimate": estimate,
        "se": se,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "pvalue": 2 * stats.t.sf(np.abs(estimate) / se, freedom),
    }
    return pd.DataFrame(columns, index=np.repeat(np.arange(k), len(first)))


def warn_of_doubts(model: ForestModel) -> None:
    """Name the responses for which simulations find the intervals too short."""
    data, (z, deviations) = training_data(model), _standardised(model)
    names = pd.Index(data.responses, tupleize_cols=False)
    if (heavy := _kurtosis(z) > max(7, np.sqrt(len(z)) / 2)).any():
        warn(
            InferenceWarning(
                f"The tails of {listed(names[heavy])} are so heavy that a few rows decide the "
                "spread, and the intervals may cover less often than stated. Transform skewed "
                "responses, for instance by logarithms, and check for wild values.",
                "heavy tails",
                names[heavy],
            )
        )
    curved = nonlinear_part(data, model.oob_means_[data.kept])
    if (hard := (curved**2).mean(axis=0) > _CURVED * (deviations**2).mean(axis=0)).any():
        warn(
            InferenceWarning(
                f"The mean of {listed(names[hard])} is strongly nonlinear in the covariates. What "
                "the forest misses of it counts as covariance, so the intervals may cover less "
                "often than stated, above all in subgroups.",
                "nonlinear mean",
                names[hard],
            )
        )


def _standardised(model: ForestModel) -> tuple[np.ndarray, np.ndarray]:
    """Return z and s for the fitted rows, each (n, q)."""
    data = training_data(model)
    deviations = np.sqrt(np.einsum("njj->nj", model.oob_covariances_)[data.kept])
    return (data.y - model.oob_means_[data.kept]) / deviations, deviations


def _kurtosis(z: np.ndarray) -> np.ndarray:
    return (z**4).mean(axis=0) / (z**2).mean(axis=0) ** 2


def _rescaling(z: np.ndarray, projection: Projection) -> np.ndarray:
    """Fit what the log standard deviations miss along the design, (n, q).

    A forest can be far off in a small subgroup, and the square of that error would be a bias.
    Heavy tails make a few rows' variance a poor guide, so each coefficient is drawn toward the
    forest, by a number of rows that grows with the kurtosis.
    """
    design, weights = projection.design, projection.weights
    shifts = np.zeros_like(z)
    for shift, squares, kurtosis in zip(shifts.T, z.T**2, _kurtosis(z), strict=True):
        average = np.average(squares, weights=weights)
        prior = projection.leverage * (0.1 + 6 * max(kurtosis - 4, 0))
        target = (squares + prior * average) / (1 + prior)
        shift += np.log(average) / 2
        for _ in range(50):  # Newton's method for a gamma regression, damped so that it descends
            ratios = weights * target * np.exp(-2 * shift)
            curvature = design.T @ (design * ratios[:, None])
            step = design @ np.linalg.solve(curvature, design.T @ (ratios - weights))
            if (longest := np.abs(step).max()) < 1e-6:
                break
            shift += step * np.log1p(longest) / longest / 2
    return shifts
