"""The paper's three measures of how far estimated covariances are from the true ones.

Examples
--------
>>> from covregrf.metrics import correlation_mae, sd_mae
>>> estimate, truth = [[4, 1], [1, 1]], [[1, 0], [0, 1]]
>>> correlation_mae(estimate, truth), sd_mae(estimate, truth)
(0.5, 0.5)
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from covregrf._support.matrices import correlations

__all__ = ["correlation_mae", "sd_mae", "stein_loss"]


def correlation_mae(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Mean absolute error of the correlations, over rows and pairs of responses.

    Parameters
    ----------
    estimate, truth : array-like of shape (m, q, q) or (q, q)
        Covariance matrices with positive variances; q is at least 2.

    Returns
    -------
    float
    """
    estimate, truth = _pair(estimate, truth)
    if truth.shape[1] < 2:
        raise ValueError("One response has no correlations; use sd_mae or stein_loss.")
    _require_variances("estimate", estimate)
    _require_variances("truth", truth)
    j, k = np.triu_indices(truth.shape[1], 1)
    return float(np.abs(correlations(estimate) - correlations(truth))[:, j, k].mean())


def sd_mae(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Mean absolute error of the standard deviations, each relative to its true value.

    Parameters
    ----------
    estimate, truth : array-like of shape (m, q, q) or (q, q)
        Covariance matrices. The true variances must be positive.

    Returns
    -------
    float
    """
    estimate, truth = _pair(estimate, truth)
    _require_variances("truth", truth)
    return float(np.abs(np.sqrt(_variances(estimate) / _variances(truth)) - 1).mean())


def stein_loss(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Stein's loss, ``trace(R) - log det(R) - q`` with ``R = inv(estimate) @ truth``, over rows.

    Parameters
    ----------
    estimate, truth : array-like of shape (m, q, q) or (q, q)
        Covariance matrices.

    Returns
    -------
    float
        The mean loss. It is infinite, with a warning, if an estimate is not positive definite.

    Notes
    -----
    A true matrix can be singular to working precision, as in DGP4 when the correlation rounds
    to 1. Eigenvalues of ``R`` below ``q * eps`` times its largest are rounding noise, and are
    raised to that floor. Each then adds about 35 to the row's loss, which stays finite.
    """
    estimate, truth = _pair(estimate, truth)
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(estimate))
    except np.linalg.LinAlgError:
        message = "Stein's loss is infinite: an estimate is not positive definite."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return float("inf")
    ratios = np.linalg.eigvalsh(whiten @ truth @ whiten.transpose(0, 2, 1))
    precision = np.finfo(float)
    floor = np.maximum(truth.shape[1] * precision.eps * ratios[:, -1:], precision.tiny)
    ratios = np.maximum(ratios, floor)
    return float((ratios - np.log(ratios) - 1).sum(axis=1).mean())


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = _matrices("estimate", estimate), _matrices("truth", truth)
    if first.shape != second.shape:
        raise ValueError(
            f"estimate has shape {first.shape} but truth has shape {second.shape}; "
            "give both for the same rows and responses."
        )
    return first, second


def _matrices(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise ValueError(f"{name} must have shape (m, q, q) or (q, q), not {array.shape}.")
    array = array.reshape(-1, *array.shape[-2:])
    _refuse(name, ~np.isfinite(array).all(axis=(1, 2)), "a missing or infinite value")
    _refuse(name, (_variances(array) < 0).any(axis=1), "a negative variance")
    return array


def _variances(covariances: np.ndarray) -> np.ndarray:
    return np.einsum("ijj->ij", covariances)


def _require_variances(name: str, covariances: np.ndarray) -> None:
    _refuse(name, (_variances(covariances) == 0).any(axis=1), "a variance of zero")


def _refuse(name: str, bad: ArrayLike, fault: str) -> None:
    if np.any(bad):
        raise ValueError(f"{name} has {fault} at row {np.argmax(bad)}, so the error is undefined.")
