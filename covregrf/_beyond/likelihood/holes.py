"""Complete the rows that lack some responses, by an EM algorithm whose M step is a pilot forest.

E step: under a row's out-of-bag mean ``m`` and covariance ``S``, its missing part ``h`` given its
observed part ``o`` is Gaussian, with mean ``m_h + S_ho inv(S_oo) (y_o - m_o)`` and covariance
``S_hh - S_ho inv(S_oo) S_oh``. A draw from that law completes the row. Wherever the forest sums
outer products it uses their conditional expectations, which carry no noise of the draw.

EM starts from one pooled matrix, and a round keeps about the missing share of the error. Two rounds
are enough unless some rows' variance, in some direction, is far below the pooled one. Then it
restarts from a fit to the complete rows, if that is more likely, and runs until it has converged.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from covregrf._beyond.regression.additive import fit_additive
from covregrf._beyond.regression.means import clearly_lower
from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.incomplete import observed_deviances, regression_on_seen
from covregrf._support.notices import InferenceWarning, warn

_KNOTS = 4  # of the first means
_POOLED_ROUNDS, _MOST_ROWS = 30, 1000  # of the first covariance, whose rounds are cheap
_PRIOR_ROWS = 1.0  # of uncorrelated responses, which keep that covariance definite
_FEW_TOGETHER = 20  # rows: with fewer, a correlation's standard error exceeds 0.2
_MOST_ROUNDS = 30  # pilot fits, which bounds the cost where nearly all is missing
# Each pair holds a fall in a row's log-determinant, and the mean gain in deviance of the rows that
# fall so far, in standard deviations. The first is strict, so ordinary tables pay for no more fits.
_FAR_OFF, _UNSETTLED = (0.4, 0.6), (0.1, 0.15)
_FEWEST_FALLING = 5  # rows; the gains of fewer can agree by chance

Estimates = tuple[np.ndarray, np.ndarray]  # out-of-sample means (n, q) and covariances (n, q, q)


class Filling(NamedTuple):
    """Completed responses, and the conditional law that they were drawn from."""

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


def first_estimates(data: TrainingData, rng: np.random.Generator) -> Estimates:
    """Return ridge means, each from the rows that have its response, and EM's pooled matrix."""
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


def _improved(data: TrainingData, old: Estimates, new: Estimates, fall: float, gain: float) -> bool:
    """Whether the rows whose log-determinant fell by ``fall`` became clearly more likely."""
    rows = np.linalg.slogdet(old[1])[1] - np.linalg.slogdet(new[1])[1] > fall
    if rows.sum() < _FEWEST_FALLING:
        return False
    before, after = (observed_deviances(data.y, *each)[rows] for each in (old, new))
    clear = clearly_lower(before, after, data.sampling.subset(rows))
    return bool(clear and np.mean(before - after) > gain * np.std(before - after))


def converged_filling(
    data: TrainingData,
    refit: Callable[[Filling], Estimates],
    complete_cases: Callable[[], Estimates | None],
    rng: np.random.Generator,
) -> Filling:
    """Run EM. ``refit`` is its M step, and ``complete_cases`` fits the complete rows if it can."""

    def em_round(estimates: Estimates) -> Estimates:
        return refit(fill(data.y, *estimates, rng))

    def loss(estimates: Estimates) -> float:
        return float(data.sampling.mean(observed_deviances(data.y, *estimates)))

    old = em_round(first_estimates(data, rng))
    new = em_round(old)
    if _improved(data, old, new, *_FAR_OFF):
        new = min(new, complete_cases() or new, key=loss)
        for _ in range(_MOST_ROUNDS):
            old, new = new, em_round(new)
            if not _improved(data, old, new, *_UNSETTLED):
                break
        new = min(old, new, key=loss)
    return fill(data.y, *new, rng)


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
