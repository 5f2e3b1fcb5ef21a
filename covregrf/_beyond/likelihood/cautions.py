"""Step 6: inflate the covariances where they may be too small, which costs more than too large.

- Heavy tails: ``S`` becomes ``(1 - s) S + s C``, with ``C`` pooled and ``s`` from `_pooled_share`.
- Extrapolation: at d ranges beyond a covariate's range, ``clip(d - 0.25, 0, 2)^2`` times the
  covariance of the fitted means is added.
- Rare events: a response's variance given the others is raised to a floor from `_events`.

None of these changes the estimates for Gaussian rows within the range of the training data.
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

_ATOM = 0.2  # if this share of a response has one value, its other values are events
_UNSEEN = 5.0  # expected events that a region can miss by chance, once in 150 times
_TEMPER = 5.0  # tempers the likelihood, as the same rows chose the blend and understate their tail
_SHARES = np.append(0, np.logspace(-4, 0, 25))
_NEAR, _FAR = 0.25, 2.0  # in ranges beyond a covariate's: where doubt starts, and how long it grows


def _pooled_share(logs: np.ndarray, z: np.ndarray, sampling: Sampling) -> float:
    """Return the weight s of the pooled matrix, the identity, in ``(1 - s) exp(logs) + s I``.

    Let k be the squared coefficient of variation of the squared Mahalanobis distances, over twice
    its Gaussian value 2 / q. Then s is 0 if k <= 1, and otherwise ``1 - 1 / k`` times its posterior
    mean under a uniform prior and the Gaussian likelihood to the power ``1 / (5 k design effect)``.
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
    """Return the rate of unseen events, the variance floor, and marks (n, 2) of each row.

    An event's jump is its distance from the commonest value. The rate is 5 over the effective
    rows, and the floor is the rate times the median squared jump, at most the response's variance.
    The marks are whether the row is an event, and the log of its squared jump over that median.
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

        With a and b the neighbours' means of the two marks, the floor is multiplied by
        ``exp(min(b / (a + rate), 0))``. That lowers it in a class whose jumps are small.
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
