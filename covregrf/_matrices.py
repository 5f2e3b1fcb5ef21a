"""Small operations on stacks of symmetric matrices."""

from collections.abc import Callable

import numpy as np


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


def matrix_function(matrices: np.ndarray, scalar: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices."""
    values, axes = np.linalg.eigh(matrices)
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
