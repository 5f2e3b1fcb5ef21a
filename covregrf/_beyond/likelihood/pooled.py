"""The pooled covariance that LikelihoodForest starts from, and simpler ones to shrink toward."""

from typing import NamedTuple

import numpy as np

from covregrf._data.sampling import Sampling
from covregrf._data.training import TrainingData
from covregrf._support.matrices import matrix_function

_SPARE_ROWS = 4  # beyond two for each response, that a sample covariance needs to stand alone


def _diagonal_share(standard: np.ndarray, sampling: Sampling) -> float:
    """Return ``clip(1 - (m - 4) / 2q, 0, 1)`` for m effective rows, the diagonal's weight."""
    n, q = standard.shape
    return min(max(0.0, 1 - (n / sampling.design_effect(standard) - _SPARE_ROWS) / (2 * q)), 1.0)


def _toward_diagonal(covariances: np.ndarray, share: float) -> np.ndarray:
    return covariances * (1 - share + share * np.eye(covariances.shape[-1]))


def whitening_root(residuals: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Return ``R^(1/2) diag(sd)``, a root of the pooled covariance with correlations ``R``."""
    scale = np.sqrt(sampling.mean(residuals**2))
    standard = residuals / scale
    correlation = standard.T @ sampling.weigh(standard) / len(standard)
    correlation = _toward_diagonal(correlation, _diagonal_share(standard, sampling))
    return matrix_function(correlation, lambda values: np.sqrt(np.maximum(values, 1e-12))) * scale


def whiten(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return ``z`` with ``z @ root == rows``, whatever the units of the columns."""
    scale = np.linalg.norm(root, axis=0)
    return (rows / scale) @ np.linalg.inv(root / scale)


class Residuals(NamedTuple):
    """The training rows' out-of-sample residuals ``z @ root``, which every step works on."""

    data: TrainingData
    z: np.ndarray  # (n, q), whitened
    root: np.ndarray  # (q, q)
    extra: np.ndarray | None = None  # (n, q, q): added to the z z' of incomplete rows


class Pooled:
    """The pooled covariance of the residuals, in three whitened versions."""

    def __init__(self, rows: Residuals, leave_out: bool):
        data, z, root, extra = rows
        (n, q), residuals, sampling = z.shape, z @ root, data.sampling
        scatter = residuals.T @ sampling.weigh(residuals)
        added = np.zeros((q, q))
        if extra is not None:
            added = root.T @ extra @ root
            scatter += n * sampling.mean(added)
        self._matrices, self._least = scatter[None] / n, 1e-6 * np.diag(scatter) / n
        if leave_out:
            means = sampling.others_mean(residuals)
            self._matrices = sampling.others_mean(
                residuals[:, :, None] * residuals[:, None, :] + added
            )
            self._matrices -= means[:, :, None] * means[:, None, :]
        overall = np.sqrt(np.diag(scatter))
        leading = np.linalg.eigh(scatter / np.outer(overall, overall))[1][:, -1]
        self._signs = np.outer(np.sign(leading), np.sign(leading)) * (1 - np.eye(q))
        self._inverse = np.linalg.inv(root / overall) / overall[:, None]
        self._share = _diagonal_share(residuals / overall, sampling)

    def versions(self, rows: slice) -> list[np.ndarray]:
        """Return the matrix itself, one with equal correlations (up to sign), and one with none.

        With ``leave_out`` each of these training rows has its own, made without its group. Else
        they have shape (1, q, q).
        """
        pooled, q = self._matrices[rows if len(self._matrices) > 1 else ...], len(self._signs)
        deviations = np.sqrt(np.maximum(np.einsum("nii->ni", pooled), self._least))
        scales, eye = deviations[:, :, None] * deviations[:, None, :], np.eye(q)
        correlations = np.clip(pooled / scales, -1, 1) * (1 - eye) + eye
        common = (correlations * self._signs).sum(axis=(1, 2), keepdims=True) / max(q * (q - 1), 1)
        versions = (_toward_diagonal(correlations, self._share), eye + common * self._signs, eye)
        return [self._inverse.T @ (version * scales) @ self._inverse for version in versions]
