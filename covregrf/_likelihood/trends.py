"""Sharpen a forest's log-covariances along the few directions in which they vary most.

A covariance matrix has many entries, but they usually move together. Along one such direction
the problem is an ordinary regression, which an additive model fits smoothly and on which a second
forest finds weak splits. What the first forest does in all other directions is mostly noise.
"""

from dataclasses import dataclass

import numpy as np

from covregrf._data.sampling import Sampling
from covregrf._likelihood.additive import Additive, fit_additive
from covregrf._likelihood.blend import deviance, fit_weights
from covregrf._likelihood.means import RegressionForest, fit_regression_forest

_DIRECTIONS = 3
_KNOTS = 4
_CLIP = 3.0  # a row's pull is capped at this many times the usual size
_ADDITIVE, _FOREST, _REST = (0.5, 20.0), (0.3, 20.0), (-0.3, 20.0)  # prior weight and penalty


def _terms(
    directions: np.ndarray, variation: np.ndarray, additive: np.ndarray, forest: np.ndarray
) -> np.ndarray:
    """Return the ways to change flattened estimates: toward each refit, and in all else."""
    present = variation @ directions.T
    moves = [np.outer(additive[:, k] - present[:, k], row) for k, row in enumerate(directions)]
    moves.append(np.outer(forest.mean(axis=0)[:, 0] - present[:, 0], directions[0]))
    return np.array([*moves, variation - present @ directions])


@dataclass(frozen=True, eq=False)
class Trends:
    """A fitted correction of log-covariances."""

    directions: np.ndarray  # (k, q * q)
    centre: np.ndarray  # (q * q,)
    additive: Additive  # of the k directions
    forest: RegressionForest  # of the first
    weights: np.ndarray  # (k + 2,)

    def predict(
        self, x: np.ndarray, logs: np.ndarray, pooled: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Correct the log-covariances of new rows."""
        variation = (logs - pooled).reshape(len(x), -1) - self.centre
        refits = self.additive.predict(x), self.forest.predict(x, n_jobs)
        terms = _terms(self.directions, variation, *refits)
        return logs + np.tensordot(self.weights, terms, 1).reshape(logs.shape)


def fit_trends(
    x: np.ndarray,
    levels: np.ndarray,
    z: np.ndarray,
    logs: np.ndarray,
    pooled: np.ndarray,
    rungs: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
    sampling: Sampling,
) -> tuple[Trends | None, np.ndarray]:
    """Learn a correction; return it (None without clear evidence) and the corrected ``logs``.

    ``logs``, ``pooled`` and ``rungs`` are out-of-sample log-covariances of the rows ``z``: the
    blend so far, the pooled one, and the first forest's average over its rungs.
    """
    n, q = z.shape
    entries = q * (q + 1) // 2
    spread = (rungs - pooled).reshape(n, -1)
    spread = sampling.weigh(spread - sampling.mean(spread), 0.5)
    directions = np.linalg.eigh(spread.T @ spread)[1].T[::-1][: min(_DIRECTIONS, entries)]
    variation = (logs - pooled).reshape(n, -1)
    centre = sampling.mean(variation)
    variation -= centre
    gradients = deviance(logs, z)[1].reshape(n, -1)
    cap = _CLIP * np.sqrt(2 * entries)
    gradients *= cap / np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), cap)
    working = (variation - gradients) @ directions.T  # the responses of one step of Fisher scoring
    working -= sampling.mean(working)

    additive, residuals, evidence = fit_additive(x, levels, working, _KNOTS, sampling=sampling)
    clear = evidence > max(entries - 1, 2)  # the direction was itself picked from the data
    if not clear.any():
        return None, logs
    directions, working, residuals = directions[clear], working[:, clear], residuals[:, clear]
    additive = Additive(additive.basis, additive.coefficients[:, clear], additive.intercept[clear])
    forest, fits = fit_regression_forest(
        x, levels, working[:, :1], x.shape[1], 5, rng, n_jobs, sampling
    )
    terms = _terms(directions, variation, working - residuals, fits).reshape(-1, n, q, q)
    weights = fit_weights(
        logs, terms, z, [_ADDITIVE] * len(directions) + [_FOREST, _REST], sampling
    )
    # No move goes past its goal: heavy tails in a large group would make a small one overshoot.
    weights = np.append(np.clip(weights[:-1], 0, 1), np.clip(weights[-1], -1, 0))
    model = Trends(directions, centre, additive, forest, weights)
    return model, logs + np.tensordot(weights, terms, 1)
