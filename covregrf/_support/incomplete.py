"""Gaussian laws of rows (n, q) in which NaN marks the holes."""

import numpy as np
from scipy import optimize, stats

from covregrf._support.matrices import squared_distances


def _without_holes(covariances: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Set the covariances of the missing responses to zero, but keep their variances."""
    return covariances * (seen[:, :, None] & seen[:, None, :] | np.eye(seen.shape[1], dtype=bool))


def regression_on_seen(covariances: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return ``S[:, o] inv(S[o, o])`` for the observed responses o, padded with zeros to q by q."""
    scale = np.sqrt(np.einsum("njj->nj", covariances))[:, :, None]
    standard = covariances / scale / scale.swapaxes(1, 2)
    slopes = np.linalg.solve(_without_holes(standard, seen), standard * seen[:, :, None])
    return slopes.swapaxes(1, 2) * scale / scale.swapaxes(1, 2)


def observed_deviances(y: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return ``log det S_oo + e_o' inv(S_oo) e_o`` for each row's observed responses ``o``."""
    seen = ~np.isnan(y)
    filled, apart = np.where(seen, y, means), _without_holes(covariances, seen)
    squares, log_determinants = squared_distances(filled, means, apart)
    return squares + log_determinants - (np.log(np.einsum("njj->nj", apart)) * ~seen).sum(axis=1)


def comparable_squares(y: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return squared Mahalanobis distances, with those of incomplete rows on the scale of q.

    A row with k observed responses has a squared distance d in those. Under a multivariate t law
    ``d / k`` is a scaled F(k, v), with v and the scale fitted to all rows by maximum likelihood.
    The result is q times the same quantile of the scaled F(q, v).
    """
    seen, q = ~np.isnan(y), y.shape[1]
    if seen.all():
        return squared_distances(y, means, covariances)[0]
    filled = np.where(seen, y, means)
    squares = squared_distances(filled, means, _without_holes(covariances, seen))[0]
    counts = seen.sum(axis=1)
    ratios = np.clip(squares / np.maximum(counts, 1), 1e-12, 1e12)

    def misfit(logs: np.ndarray) -> float:
        freedom, scale = np.exp(logs)
        return -stats.f.logpdf(ratios, counts, freedom, scale=scale)[counts > 0].sum()

    best = optimize.minimize(misfit, [2.0, 0.0], bounds=[(0, 6), (-10, 10)])
    freedom, scale = np.exp(best.x)
    tails = stats.f.sf(ratios, np.maximum(counts, 1), freedom, scale=scale).clip(min=1e-15)
    return np.where(counts < q, q * stats.f.isf(tails, q, freedom, scale=scale), squares)
