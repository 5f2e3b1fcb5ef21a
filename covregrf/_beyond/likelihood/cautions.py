"""Keep covariances from being smaller than the data can vouch for.

Too small a variance costs far more than too large a one. There are three ways to get one: a
heavy tail that happened to miss a region, rare events that did, and a mean that is extrapolated.
None of the remedies touches Gaussian rows within the range of the training data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from covregrf._beyond.likelihood.blend import HEAVY
from covregrf._beyond.likelihood.pooled import Residuals
from covregrf._beyond.regression.means import RegressionForest
from covregrf._data.sampling import Sampling
from covregrf._ensemble.growing import Forest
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
    values, axes = eigen(logs)
    squares = np.einsum("nij,ni->nj", axes, z) ** 2
    lengths = (squares * np.exp(-values)).sum(axis=1)
    noise = sampling.mean((lengths / sampling.mean(lengths) - 1) ** 2) * z.shape[1] / 2 / HEAVY
    if noise <= 1:
        return 0.0
    mixed = (1 - _SHARES[:, None, None]) * np.exp(values) + _SHARES[:, None, None]
    deviances = sampling.mean((np.log(mixed) + squares / mixed).sum(axis=2).T) * len(z)
    temper = noise * _TEMPER * sampling.design_effect(lengths)
    posterior = softmax(np.log(np.gradient(_SHARES)) - deviances / (2 * temper))
    return float(posterior @ _SHARES * (1 - 1 / noise))


def _events(column: np.ndarray, sampling: Sampling) -> tuple[float, float, np.ndarray]:
    """Measure a response that often has one value, from which the others jump.

    Returns the rate of unseen events, the variance that they could add, and for each row whether it
    jumps and the logarithm of its squared jump over the median one: (n, 2).
    """
    seen, marks = ~np.isnan(column), np.zeros((len(column), 2))
    column, sampling = column[seen], sampling.subset(seen) if not seen.all() else sampling
    values, counts = np.unique(column, return_counts=True)
    if counts.max() < max(_ATOM * len(column), 3):
        return 1.0, 0.0, marks
    squares = (column - values[counts.argmax()]) ** 2
    usual = np.median(squares[squares > 0])
    rate = _UNSEEN * sampling.design_effect(column) / len(column)
    marks[seen] = np.column_stack([squares > 0, np.log(np.where(squares > 0, squares / usual, 1))])
    variance = sampling.mean((column - sampling.mean(column)) ** 2)
    return rate, float(min(rate * usual, variance)), marks


@dataclass(frozen=True, eq=False)
class Cautions:
    """What is added to the blended covariances."""

    pooled: np.ndarray  # (q, q): the covariance of the residuals
    share: float  # its weight
    floors: np.ndarray  # (q,): each response's least variance, given the others
    explained: np.ndarray  # (q, q): the covariance of the means
    ranges: np.ndarray  # (2, p): of the covariates; NaN for those without one
    events: RegressionForest | None = None  # averages the marks of `_events` among neighbours
    rates: np.ndarray | float = 1.0  # (q,): of unseen events

    def local_floors(self, x: np.ndarray | None, m: int, n_jobs: int | None) -> np.ndarray:
        """Return the floors (m, q) at new rows, or else out of bag.

        Where the neighbours' jumps are small, as in a quiet class with rounded values, so is the
        floor. Where they have none, only the unseen events count, which are of the usual size.
        """
        if self.events is None:
            return np.broadcast_to(self.floors, (m, len(self.floors)))
        shares, logs = np.hsplit(self.events.predict(x, n_jobs)[0], 2)
        return self.floors * np.exp(np.minimum(logs / (shares + self.rates), 0))

    def predict(self, x: np.ndarray, covariances: np.ndarray, floors: np.ndarray) -> np.ndarray:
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
            lacking = np.maximum(floors - scale**2 / precisions, 0) * (floors > 0)
            covariances += lacking[:, :, None] * np.eye(len(scale))
        return covariances


def fit_cautions(
    residuals: Residuals, means: np.ndarray, logs: np.ndarray, trees: Forest, size: int
) -> Cautions:
    """Learn the cautions from out-of-sample estimates, and the ``trees`` at this node ``size``."""
    data, z, root, _ = residuals
    x, sampling = data.x, data.sampling
    found = [_events(column, sampling) for column in data.y.T]
    rates, floors, marks = map(np.array, zip(*found, strict=True))
    means = sampling.weigh(means - sampling.mean(means), 0.5)
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    ranges = np.where((data.levels == 0) & (high > low), [low, high], np.nan)
    events = RegressionForest(data, np.hstack([*marks.T]), trees, [size]) if floors.any() else None
    share = _pooled_share(logs, z, sampling)
    return Cautions(root.T @ root, share, floors, means.T @ means / len(x), ranges, events, rates)
