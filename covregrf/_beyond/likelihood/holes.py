"""Fill the holes of incomplete rows for a fit, by a few rounds of the EM algorithm.

Each round takes the holes' Gaussian law given the row's other responses, under the out-of-bag mean
and covariance of the round before. A draw from that law completes the row. Wherever the forest
sums outer products, it uses their expected values instead, which carry no noise of the draw.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from covregrf._beyond.regression.additive import fit_additive
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.incomplete import regression_on_seen
from covregrf._support.notices import InferenceWarning, warn

_KNOTS = 4  # of the first means
_POOLED_ROUNDS, _MOST_ROWS = 30, 1000  # of the first covariance, whose rounds are cheap
_PRIOR_ROWS = 1.0  # of uncorrelated responses, which keep that covariance definite
_FEW_TOGETHER = 20  # rows: with fewer, a correlation's standard error exceeds 0.2


class Filling(NamedTuple):
    """Completed responses, and how unsure they are."""

    y: np.ndarray  # (n, q), with a draw in each hole
    noise: np.ndarray  # (n, q): the draws less their expected values
    covariances: np.ndarray  # (n, q, q): of that noise

    def extra(self, residuals: np.ndarray) -> np.ndarray:
        """Return what turns the outer products of the residuals of ``y`` into expected ones."""
        return _outer(residuals - self.noise) + self.covariances - _outer(residuals)


def _outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]


def fill(
    y: np.ndarray, means: np.ndarray, covariances: np.ndarray, rng: np.random.Generator
) -> Filling:
    """Draw the holes of ``y`` given the rest of each row."""
    holes = np.isnan(y)
    slopes = regression_on_seen(covariances, ~holes)
    expected = means + np.einsum("njk,nk->nj", slopes, np.nan_to_num(y - means))
    # What the seen part of any draw fails to predict of the rest has the law that is wanted.
    draws = np.einsum("njk,nk->nj", np.linalg.cholesky(covariances), rng.standard_normal(y.shape))
    noise = (draws - np.einsum("njk,nk->nj", slopes, draws)) * holes
    unsure = (covariances - slopes @ covariances) * _outer(holes)
    return Filling(
        np.where(holes, expected + noise, y), noise, (unsure + unsure.swapaxes(1, 2)) / 2
    )


def first_estimates(data: TrainingData, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return smooth means, each from the rows that have its response, and a pooled covariance."""
    (n, q), means = data.y.shape, np.empty(data.y.shape)
    for j, column in enumerate(data.y.T):
        seen = ~np.isnan(column)
        rest = data.with_rows(seen).with_sampling(groups=None)  # which may all be of one group
        model, residuals, _ = fit_additive(rest, column[seen, None], _KNOTS)
        means[:, j] = model.predict(data.x)[:, 0]
        means[seen, j] = column[seen] - residuals[:, 0]
    residuals = data.y - means
    prior = np.diag(np.nanmean(residuals**2, axis=0) + 1e-8 * np.nanvar(data.y, axis=0))
    rows = rng.permutation(n)[:_MOST_ROWS]
    residuals, sampling, m = residuals[rows], data.sampling.subset(rows), len(rows)
    shift, pooled = np.zeros(q), prior
    for _ in range(_POOLED_ROUNDS):
        filled = fill(residuals, shift, np.broadcast_to(pooled, (m, q, q)), rng)
        shift = sampling.mean(expected := filled.y - filled.noise)
        pooled = sampling.mean(_outer(expected - shift) + filled.covariances)
        pooled = (m * pooled + _PRIOR_ROWS * prior) / (m + _PRIOR_ROWS)
    return means + shift, np.broadcast_to(pooled, (n, q, q))


def warn_of_rare_pairs(data: TrainingData) -> None:
    """Name the pairs of responses that too few rows have both of."""
    seen = 1.0 * ~np.isnan(data.y)
    together, names = seen.T @ seen, data.responses
    pairs = combinations(range(len(names)), 2)
    rare = [(j, k) for j, k in pairs if together[j, k] < min(_FEW_TOGETHER, len(data) / 4)]
    if rare:
        counts = (
            f"{listed([names[j]])} with {listed([names[k]])} in {together[j, k]:.0f}"
            for j, k in rare[:5]
        )
        more = f", and {len(rare) - 5} more pairs" * (len(rare) > 5)
        message = (
            f"Few or no rows have both responses of some pairs: {', '.join(counts)} of {len(data)} "
            f"rows{more}. Their estimated correlations are only what the other responses suggest, "
            "so do not rely on them."
        )
        warn(InferenceWarning(message, "rare pairs", [names[j] for j in np.unique(rare)]))
