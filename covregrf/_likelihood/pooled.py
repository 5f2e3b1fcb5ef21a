"""The pooled covariance that LikelihoodForest starts from, and simpler ones to shrink toward."""

import numpy as np

from covregrf._data.sampling import Sampling
from covregrf._likelihood.blend import log_matrices
from covregrf._support.matrices import matrix_function


def _diagonal_share(standard: np.ndarray, sampling: Sampling) -> float:
    """The weight that keeps a sample covariance invertible: none from 2q + 4 rows on."""
    n, q = standard.shape
    return min(max(0.0, 1 - (n / sampling.design_effect(standard) - 4) / (2 * q)), 1.0)


def _toward_diagonal(covariances: np.ndarray, share: float) -> np.ndarray:
    return covariances * (1 - share + share * np.eye(covariances.shape[-1]))


def whitening_root(residuals: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Return a square root of the pooled covariance that follows each response's units."""
    scale = np.sqrt(sampling.mean(residuals**2))
    standard = residuals / scale
    correlation = standard.T @ sampling.weigh(standard) / len(standard)
    correlation = _toward_diagonal(correlation, _diagonal_share(standard, sampling))
    return matrix_function(correlation, lambda values: np.sqrt(np.maximum(values, 1e-12))) * scale


def whiten(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return ``z`` with ``z @ root == rows``, whatever the units of the columns."""
    scale = np.linalg.norm(root, axis=0)
    return (rows / scale) @ np.linalg.inv(root / scale)


def pooled_estimates(
    z: np.ndarray, root: np.ndarray, leave_out: bool, sampling: Sampling
) -> list[np.ndarray]:
    """Return the pooled covariance of whitened residuals, then the logarithms of three versions.

    Those are itself, one with equal correlations (up to sign), and one with none. With
    ``leave_out`` each has shape (n, q, q), its matrix ``i`` made without row ``i``'s group;
    else (1, q, q).
    """
    (n, q), residuals = z.shape, z @ root
    scatter = residuals.T @ sampling.weigh(residuals)
    pooled = scatter[None] / n
    if leave_out:
        means = sampling.others_mean(residuals)
        pooled = sampling.others_mean(residuals[:, :, None] * residuals[:, None, :])
        pooled -= means[:, :, None] * means[:, None, :]
    deviations = np.sqrt(np.maximum(np.einsum("nii->ni", pooled), 1e-6 * np.diag(scatter) / n))
    scales, eye = deviations[:, :, None] * deviations[:, None, :], np.eye(q)
    correlations = np.clip(pooled / scales, -1, 1) * (1 - eye) + eye
    overall = np.sqrt(np.diag(scatter))
    leading = np.linalg.eigh(scatter / np.outer(overall, overall))[1][:, -1]
    signs = np.outer(np.sign(leading), np.sign(leading)) * (1 - eye)
    common = (correlations * signs).sum(axis=(1, 2), keepdims=True) / max(q * (q - 1), 1)
    inverse = np.linalg.inv(root / overall) / overall[:, None]
    share = _diagonal_share(residuals / overall, sampling)
    versions = (_toward_diagonal(correlations, share), eye + common * signs, eye)
    whitened = [inverse.T @ (version * scales) @ inverse for version in versions]
    return [whitened[0], *map(log_matrices, whitened)]
