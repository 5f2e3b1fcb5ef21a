"""Small operations on stacks of symmetric matrices."""

from collections.abc import Callable

import numpy as np

from covregrf._engine.eigen import decompose
from covregrf._engine.simd import LANES, aligned_zeros

_SIDE_BY_SIDE = range(2, 129)  # eight larger matrices overflow the cache


def upper(matrices: np.ndarray) -> np.ndarray:
    """Return the upper triangles, row by row: ``(..., q, q)`` to ``(..., q (q + 1) / 2)``."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns]


def from_upper(triangles: np.ndarray, q: int) -> np.ndarray:
    """Undo ``upper``."""
    rows, columns = np.triu_indices(q)
    place = np.empty((q, q), np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return np.take(triangles, place, axis=-1)


def eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do ``np.linalg.eigh``, but faster for a stack, and with the eigenvalues in no order."""
    q = matrices.shape[-1]
    if matrices.ndim == 3 and q in _SIDE_BY_SIDE:
        stack = np.ascontiguousarray(matrices, np.float64)
        scales = np.maximum(stack.max(axis=(1, 2)), 1e-300 - stack.min(axis=(1, 2)))
        values, rows = np.empty(stack.shape[:2]), np.empty_like(stack)
        work = aligned_zeros(2 * q + 2, q, LANES)
        if np.isfinite(scales).all() and decompose(stack, scales, values, rows, work):
            return values, rows.swapaxes(1, 2)
    return np.linalg.eigh(matrices)


def matrix_function(matrices: np.ndarray, scalar: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices."""
    values, axes = eigen(matrices)
    return (axes * scalar(values)[..., None, :]) @ axes.swapaxes(-1, -2)


def correlations(covariances: np.ndarray) -> np.ndarray:
    """Scale covariances ``(..., q, q)`` to correlations. A zero variance is an error."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    if (variances <= 0).any():
        *row, response = np.argwhere(variances <= 0)[0]
        where = f" in row {row[0]}" if row else ""
        raise ValueError(
            f"The response at position {response} has no variance{where}, so its correlations "
            "are undefined. Use the covariances, a larger nodesize, or LikelihoodForest."
        )
    deviations = np.sqrt(variances)
    result = np.clip(covariances / (deviations[..., :, None] * deviations[..., None, :]), -1, 1)
    diagonal = np.arange(covariances.shape[-1])
    result[..., diagonal, diagonal] = deviations / deviations
    return result


def squared_distances(
    y: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return squared Mahalanobis distances and log-determinants; inf and -inf where singular."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))  # so that units do not matter
    spectrum, axes = eigen(covariances / scale[:, :, None] / scale[:, None, :])
    singular = spectrum.min(axis=1) <= 1e-14 * y.shape[1]
    spectrum[singular] = 1.0
    squares = (np.einsum("mjk,mj->mk", axes, (y - means) / scale) ** 2 / spectrum).sum(axis=1)
    log_determinants = np.log(spectrum * scale**2).sum(axis=1)
    return np.where(singular, np.inf, squares), np.where(singular, -np.inf, log_determinants)


def gaussian_log_likelihood(y: np.ndarray, means: np.ndarray, covs: np.ndarray) -> np.ndarray:
    """Return each row's Gaussian log-density, shape (m,); -inf where the covariance is singular.

    A row with NaN in any argument gets NaN.
    """
    squares, log_determinants = squared_distances(y, means, np.nan_to_num(covs))
    log_determinants[np.isinf(squares)] = 0.0
    density = -0.5 * (squares + log_determinants + y.shape[1] * np.log(2 * np.pi))
    density[np.isnan(y - means).any(axis=1) | np.isnan(covs).any(axis=(1, 2))] = np.nan
    return density
