"""Keep covariances from being smaller than the data can vouch for.

Too small a variance costs far more than too large a one. There are three ways to get one: a
heavy tail that happened to miss a region, rare events that did, and a mean that is extrapolated.
None of the remedies touches Gaussian rows within the range of the training data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from covregrf._data.sampling import Sampling
from covregrf._data.training import TrainingData
from covregrf._likelihood.blend import HEAVY
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.matrices import eigen

_ATOM = 0.2  # the share of rows with one value that makes the others events
_UNSEEN = 5.0  # expected events that a region can miss by chance, once in 150 times
_TEMPER = 5.0  # the rows have already chosen the blend, and a sample understates its own tail
_SHARES = np.append(0, np.logspace(-4, 0, 25))
_NEAR, _FAR = 0.25, 2.0  # in ranges beyond a covariate's: where doubt starts, and how long it grows


def _pooled_share(logs: np.ndarray, z: np.ndarray, sampling: Sampling) -> float:
    """Return the posterior mean weight of the pooled covariance in a mixture with ``exp(logs)``.

    The likelihood is tempered by as much as the tails make it noisier than a Gaussian one.
    """
    n, q = z.shape

    def block(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        values, axes = eigen(logs[rows])
        return values, np.einsum("nij,ni->nj", axes, z[rows]) ** 2

    values, squares = by_blocks(block, n, cached_rows(q))
    lengths = (squares * np.exp(-values)).sum(axis=1)
    noise = sampling.mean((lengths / sampling.mean(lengths) - 1) ** 2) * q / 2 / HEAVY
    if noise <= 1:
        return 0.0
    mixed = (1 - _SHARES[:, None, None]) * np.exp(values) + _SHARES[:, None, None]
    deviances = sampling.mean((np.log(mixed) + squares / mixed).sum(axis=2).T) * len(z)
    temper = noise * _TEMPER * sampling.design_effect(lengths)
    posterior = softmax(np.log(np.gradient(_SHARES)) - deviances / (2 * temper))
    return float(posterior @ _SHARES * (1 - 1 / noise))


def _least_variance(column: np.ndarray, sampling: Sampling) -> float:
    """Return the variance that unseen events could add to a response that often has one value."""
    values, counts = np.unique(column, return_counts=True)
    if counts.max() < max(_ATOM * len(column), 3):
        return 0.0
    jumps = column - values[counts.argmax()]
    rows = len(column) / sampling.design_effect(column)
    variance = sampling.mean((column - sampling.mean(column)) ** 2)
    return float(min(_UNSEEN * np.median(jumps[jumps != 0] ** 2) / rows, variance))


@dataclass(frozen=True, eq=False)
class Cautions:
    """What is added to the blended covariances."""

    pooled: np.ndarray  # (q, q): the covariance of the residuals
    share: float  # its weight
    floors: np.ndarray  # (q,): each response's least variance, given the others
    explained: np.ndarray  # (q, q): the covariance of the means
    ranges: np.ndarray  # (2, p): of the covariates; NaN for those without one

    def predict(self, x: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """Return the covariances of the rows ``x``, widened where that is called for."""
        low, high = self.ranges
        beyond = np.nan_to_num(np.maximum(low - x, x - high) / (high - low)).max(axis=1)
        doubt = np.clip(beyond - _NEAR, 0, _FAR)[:, None, None] ** 2
        covariances = (
            (1 - self.share) * covariances + self.share * self.pooled + doubt * self.explained
        )
        if self.floors.any():
            scale = np.sqrt(np.diag(self.pooled))
            standard = covariances / np.outer(scale, scale) + 1e-11 * np.eye(len(scale))
            precisions = np.einsum("njj->nj", np.linalg.inv(standard))
            lacking = np.maximum(self.floors - scale**2 / precisions, 0) * (self.floors > 0)
            covariances += lacking[:, :, None] * np.eye(len(scale))
        return covariances


def fit_cautions(data: TrainingData, z: np.ndarray, root: np.ndarray, logs: np.ndarray) -> Cautions:
    """Learn the cautions from the residuals ``z @ root`` and their out-of-sample ``logs``."""
    x, y, sampling = data.x, data.y, data.sampling
    means = y - z @ root
    means = sampling.weigh(means - sampling.mean(means), 0.5)
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    return Cautions(
        pooled=root.T @ root,
        share=_pooled_share(logs, z, sampling),
        floors=np.array([_least_variance(column, sampling) for column in y.T]),
        explained=means.T @ means / len(y),
        ranges=np.where((data.levels == 0) & (high > low), [low, high], np.nan),
    )
