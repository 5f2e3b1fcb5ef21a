"""Sharpen a forest's log-covariances along the few directions in which they vary most.

A covariance matrix has many entries, but they usually move together. Along one such direction
the problem is an ordinary regression, which an additive model fits smoothly and on which a second
forest finds weak splits. What the first forest does in all other directions is mostly noise.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from covregrf._data.training import TrainingData
from covregrf._likelihood.blend import blended, deviance, fit_weights
from covregrf._likelihood.rungs import Blend
from covregrf._likelihood.views import VIEW
from covregrf._regression.additive import Additive, fit_additive
from covregrf._regression.means import RegressionForest, fit_regression_forest

_DIRECTIONS = 3
_KNOTS, _MIN_CHILD = 4, 5  # scores are noisier than responses, so their fits are coarser
_CLIP = 3.0  # a row's pull is capped at this many times the usual size
_ADDITIVE, _FOREST, _REST = (0.5, 20.0), (0.3, 20.0), (-0.3, 20.0)  # prior weight and penalty


def _terms(directions: np.ndarray, variation: np.ndarray, refits: np.ndarray) -> list[np.ndarray]:
    """Return the ways to change flattened estimates: toward each refit, and in all else.

    ``refits`` has the additive model's column for each direction, then the forest's for the first.
    """
    present, q = variation @ directions.T, round(variation.shape[1] ** 0.5)
    along = [*range(len(directions)), 0]
    moves = [np.outer(refits[:, i] - present[:, k], directions[k]) for i, k in enumerate(along)]
    return [move.reshape(-1, q, q) for move in (*moves, variation - present @ directions)]


@dataclass(frozen=True, eq=False)
class Trends:
    """A fitted correction of log-covariances."""

    directions: np.ndarray  # (k, q * q)
    centre: np.ndarray  # (q * q,)
    additive: Additive  # of the k directions
    forest: RegressionForest  # of the first
    weights: np.ndarray  # (k + 2,)

    def refits(self, x: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return where the smoother models put new rows: (m, k + 1)."""
        return np.hstack([self.additive.predict(x), self.forest.predict(x, n_jobs).mean(axis=0)])

    def corrected(self, logs: np.ndarray, pooled: np.ndarray, refits: np.ndarray) -> np.ndarray:
        """Move the log-covariances of new rows toward their `refits`."""
        variation = (logs - pooled).reshape(len(logs), -1) - self.centre
        return blended(logs, _terms(self.directions, variation, refits), self.weights)


def _leading(spread: np.ndarray, count: int) -> np.ndarray:
    """Return the first principal axes of the rows, as rows."""
    if spread.shape[1] > VIEW**2:
        return randomized_svd(spread, count, n_oversamples=5, n_iter=2, random_state=0)[2]
    return np.linalg.eigh(spread.T @ spread)[1].T[::-1][:count]


def fit_trends(
    data: TrainingData,
    z: np.ndarray,
    blend: Blend,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Trends | None, np.ndarray]:
    """Learn a correction; return it (None without clear evidence) and the corrected logs."""
    (n, q), logs, sampling = z.shape, blend.logs, data.sampling
    variation = (logs - blend.pooled).reshape(n, -1)
    centre = sampling.mean(variation)
    variation -= centre
    entries = q * (q + 1) // 2
    spread = variation if blend.views else (blend.rungs - sampling.mean(blend.rungs)).reshape(n, -1)
    directions = _leading(sampling.weigh(spread, 0.5), min(_DIRECTIONS, entries))
    gradients = deviance(logs, z, n_jobs, blend.extra)[1].reshape(n, -1)
    cap = _CLIP * np.sqrt(2 * entries)
    gradients *= cap / np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), cap)
    working = (variation - gradients) @ directions.T  # the responses of one step of Fisher scoring
    del gradients
    working -= sampling.mean(working)

    additive, residuals, evidence = fit_additive(data, working, _KNOTS)
    # Each direction was itself picked from the data, which is evidence for as many free entries.
    free = blend.views.free_entries(directions.reshape(-1, q, q)) if blend.views else entries
    if not (clear := evidence > np.maximum(free - 1, 2)).any():
        return None, logs
    directions, working, residuals = directions[clear], working[:, clear], residuals[:, clear]
    additive = Additive(additive.basis, additive.coefficients[:, clear], additive.intercept[clear])
    forest, fits = fit_regression_forest(
        data, working[:, :1], data.x.shape[1], _MIN_CHILD, rng, n_jobs
    )
    terms = _terms(directions, variation, np.hstack([working - residuals, fits.mean(axis=0)]))
    prior = [_ADDITIVE] * len(directions) + [_FOREST, _REST]
    weights = fit_weights(logs, terms, z, prior, sampling, n_jobs, blend.extra)
    # No move goes past its goal: heavy tails in a large group would make a small one overshoot.
    weights = np.append(np.clip(weights[:-1], 0, 1), np.clip(weights[-1], -1, 0))
    return Trends(directions, centre, additive, forest, weights), blended(logs, terms, weights)
