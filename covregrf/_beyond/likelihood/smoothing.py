"""Smooth the whole matrix, and weigh that against the forest by likelihood.

One step of Fisher scoring from the forest's log-covariances turns each row into a noisy matrix
whose mean is the true logarithm. Smoothing those is ordinary regression. It is done in two ways:
entry by entry, which finds a change in one variance or one correlation, and along a few
directions in which the entries move together. Along the first of those a regression forest
competes, since no smooth fit follows a step. A training row's smooth values come from fits, and
from directions, that never saw its fold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.special import expit

from covregrf._beyond.likelihood.blend import deviance, exp_matrices, fit_weights, log_matrices
from covregrf._beyond.likelihood.directions import Directions, packed, unpacked
from covregrf._beyond.likelihood.pooled import Residuals
from covregrf._beyond.likelihood.rungs import Blend
from covregrf._beyond.regression.additive import choose_basis
from covregrf._beyond.regression.features import Features, learn_features
from covregrf._beyond.regression.means import (
    KNOTS,
    RegressionForest,
    clearly_lower,
    fit_regression_forest,
)
from covregrf._beyond.regression.smoother import Smoother
from covregrf._data.training import TrainingData
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.matrices import eigen

_FOLDS = 4
_STEPS = 2  # of scoring: the second repairs the first where the forest was far off
_LEAST_EIGENVALUE = 0.03  # of the correlations: thinner directions would magnify each entry's noise
_LONGEST = 3.0  # a row's squared length is capped at this many times q + 1
_STRONGEST = 3.0  # scores are noisy, so their signal is never many times their noise
_DOUBT = 2.0  # the log odds against the rival forest, whose chance gains count twice
_NEGLIGIBLE = 1e-12  # a rival with no larger share is not worth storing
# The prior weight of each move, and its penalty. The smooth fits, by entry and by
# direction, replace most of the forest's variation along and across those directions. The last
# move is a change of scale. The first is held loosely, since one entry's change gains little.
_PRIOR, _PENALTY = np.array([0.35, 0.5, -0.8, -0.8, 0]), np.array([10, 30, 30, 30, 30])
_STRETCH = 0.25  # how far past both the forest and the fits a row's log-covariance may be taken


def _reframed(logs: np.ndarray, frame: np.ndarray, n_jobs: int | None = 1) -> np.ndarray:
    """Turn the log-covariances of rows ``z`` into those of ``z @ frame``, which is symmetric."""

    def block(rows: slice) -> list[np.ndarray]:
        return [log_matrices(frame @ exp_matrices(logs[rows]) @ frame)]

    return by_blocks(block, len(logs), cached_rows(len(frame)), n_jobs)[0]


def scoring_steps(
    logs: np.ndarray, e: np.ndarray, extra: np.ndarray | None, n_jobs: int | None
) -> np.ndarray:
    """Return each row's step of Fisher scoring from ``logs``, packed.

    ``extra`` is added to the outer products of the residuals ``e``.
    """
    q = e.shape[1]

    def block(rows: slice) -> list[np.ndarray]:
        values, axes = eigen(logs[rows])
        moments = e[rows, :, None] * e[rows, None, :] + (0 if extra is None else extra[rows])
        whitening = axes * np.exp(-values / 2)[:, None, :]
        moments = whitening.swapaxes(1, 2) @ moments @ whitening
        lengths = np.einsum("njj->n", moments)
        moments /= np.maximum(lengths / (_LONGEST * (q + 1)), 1)[:, None, None]
        gaps = np.maximum(np.abs(values[:, :, None] - values[:, None, :]) / 2, 1e-8)
        steps = axes @ ((moments - np.eye(q)) * gaps / np.sinh(gaps)) @ axes.swapaxes(1, 2)
        return [packed(steps)]

    return by_blocks(block, len(e), cached_rows(q), n_jobs)[0]


def _moved(entries: np.ndarray, moves: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add the weighted ``moves`` and a change of scale to packed log-covariances.

    A step of scoring answers a variance that is r times too small with r - 1, not log r. So a
    rise of more than one in a log-variance counts only by its logarithm.
    """
    identity = packed(np.eye(int(np.sqrt(2 * entries.shape[1]))))
    change = np.tensordot(weights[:-1], moves, 1) + weights[-1] * identity
    rise = change[:, identity > 0].max(axis=1, keepdims=True, initial=1)
    return entries + change * (1 + np.log(rise)) / rise


class _Fits(NamedTuple):
    """Both smooth fits of packed log-covariances, less their mean."""

    centre: np.ndarray  # of the design
    by_entry: np.ndarray  # (columns, entries)
    by_direction: np.ndarray  # (columns, k)
    directions: np.ndarray  # (k, entries), orthonormal
    chance: float  # that there is anything to fit

    def moves(self, design: np.ndarray, variation: np.ndarray) -> np.ndarray:
        """Return both fits, and the parts of ``variation`` along and across the directions."""
        design, along = design - self.centre, variation @ self.directions.T @ self.directions
        fits = design @ self.by_entry, design @ self.by_direction @ self.directions
        return np.array([*fits, along, variation - along])


def _fit_both(smoother: Smoother, scores: np.ndarray, expected: Directions, effect: float) -> _Fits:
    each = smoother.fit(scores, effect)
    directions, doubt = expected.find(each.signal)
    along = smoother.fit(scores @ directions.T, effect, doubt)
    chance = max(each.chance, along.chance)
    return _Fits(smoother.centre, each.coefficients, along.coefficients, directions, chance)


class _Rival(NamedTuple):
    """A regression forest along one direction."""

    forest: RegressionForest
    direction: np.ndarray  # (entries,)
    share: float  # the probability that it fits better than the smoother does

    def averaged(self, smooth: np.ndarray, rough: np.ndarray) -> np.ndarray:
        """Move packed smooth fits toward the forest's."""
        return smooth + self.share * np.outer(rough - smooth @ self.direction, self.direction)


def _fit_rival(
    data: TrainingData,
    scores: np.ndarray,
    smooth: np.ndarray,
    direction: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[_Rival | None, np.ndarray]:
    """Compare a forest with the out-of-sample fits ``smooth``; return it and their average."""
    sampling, y = data.sampling, (scores - data.sampling.mean(scores)) @ direction
    forest, fits = fit_regression_forest(data, y[:, None], data.x.shape[1], rng, n_jobs)
    rough, worth = fits.mean(axis=0)[:, 0], len(y) / sampling.design_effect(y)
    before, after = (np.log(sampling.mean((y - fit) ** 2)) for fit in (smooth @ direction, rough))
    rival = _Rival(forest, direction, float(expit(worth * (before - after) / 2 - _DOUBT)))
    return rival if rival.share > _NEGLIGIBLE else None, rival.averaged(smooth, rough)


class _Step(NamedTuple):
    """One step of scoring."""

    fits: _Fits
    centre: np.ndarray  # (entries,): the mean variation before it
    weights: np.ndarray  # of the moves
    rival: _Rival | None = None  # only the first step has one


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A fitted correction of whitened log-covariances."""

    frame: np.ndarray  # (q, q): from whitened residuals to standardised ones
    features: Features
    steps: list[_Step]

    @property
    def forest(self) -> RegressionForest | None:
        """The regression forest, whose fits are best made for all new rows at once."""
        return rival.forest if (rival := self.steps[0].rival) else None

    def corrected(
        self, x: np.ndarray, rough: np.ndarray, logs: np.ndarray, _: np.ndarray, still: np.ndarray
    ) -> np.ndarray:
        """Correct what `Rungs.blend` gives for new rows, whose fits by `forest` are ``rough``."""
        design = self.features.design(x)
        entries, base = (packed(_reframed(each, self.frame)) for each in (logs, still))
        for fits, centre, weights, rival in self.steps:
            moves = fits.moves(design, entries - base - centre)
            if rival:
                moves[1] = rival.averaged(moves[1], rough)
            entries = _moved(entries, moves, weights)
        return _reframed(unpacked(entries), np.linalg.inv(self.frame))


def _limits(variation: np.ndarray) -> LinearConstraint:
    """Limit the weights, given the forest's variation along and across the directions.

    Where the fits add more than the forest gives up, every difference is stretched. A few extreme
    rows can ask for that, and a small group that lies far from the rest would then overshoot.
    """
    stretch = _STRETCH / np.maximum(np.linalg.norm(variation, axis=2).max(axis=1), _STRETCH / 2)
    sums = [[1, 1, 0, 0, 0], [1, 1, 1, 0, 0], [1, 0, 0, 1, 0]]  # both fits; along; across
    lowest = [0, 0, -1, -1, -np.inf, -np.inf, -np.inf]
    return LinearConstraint([*np.eye(5)[:4], *sums], lowest, [1, 1, 0.5, 0.5, 1, *stretch])


def _standardising(root: np.ndarray, blend: Blend) -> tuple[np.ndarray, Directions]:
    """Return the frame in which to smooth, and the directions that are expected there.

    The residuals are standardised, since whitening would smear one response over all entries.
    """
    standard = root / np.linalg.norm(root, axis=0)
    values, axes = np.linalg.eigh(standard @ standard.T)
    values = np.maximum(values, _LEAST_EIGENVALUE)
    factors = blend.views.axes if blend.views else None
    return axes * values**0.5 @ axes.T, Directions.around(axes * np.log(values) @ axes.T, factors)


def fit_smoothing(
    residuals: Residuals, blend: Blend, rng: np.random.Generator, n_jobs: int | None
) -> tuple[Smoothing, np.ndarray]:
    """Learn a correction from the residuals; return it and their corrected logs."""
    data, z, root, extra = residuals
    (n, q), sampling = z.shape, data.sampling
    frame, expected = _standardising(root, blend)
    e, extra = z @ frame, None if extra is None else frame @ extra @ frame
    logs, base = _reframed(blend.logs, frame, n_jobs), packed(_reframed(blend.still, frame, n_jobs))

    basis = choose_basis(data.x, data.levels, KNOTS, selective=False)
    features, design, families = learn_features(data, basis, packed(logs) - base, rng)
    codes, mass = sampling.codes(n), sampling.weigh(np.ones(n))
    folds = rng.permutation(codes.max() + 1)[codes] % _FOLDS
    left_out = [folds == fold for fold in np.unique(folds)]
    whole = Smoother(design, families, mass, _STRONGEST)
    partial = [Smoother(design, families, mass * ~out, _STRONGEST) for out in left_out]

    steps: list[_Step] = []
    while True:
        scores = scoring_steps(logs, e, extra, n_jobs)
        effect = sampling.design_effect(scores)
        entries = packed(logs)
        scores += entries
        variation = entries - base
        variation -= (centre := sampling.mean(variation))
        fits, terms = _fit_both(whole, scores, expected, effect), np.empty((4, *scores.shape))
        for out, smoother in zip(left_out, partial, strict=True):
            honest = _fit_both(smoother, scores, expected, effect)
            terms[:, out] = honest.moves(design[out], variation[out])
        rival = None
        if not steps and fits.chance > 0.5:
            rival, terms[1] = _fit_rival(data, scores, terms[1], fits.directions[0], rng, n_jobs)
        # The forest gives way only as far as there is something to take its place.
        prior = list(zip(_PRIOR * np.where(_PRIOR < 0, fits.chance, 1), _PENALTY, strict=True))
        moves = [*unpacked(terms), np.eye(q)[None]]
        weights = fit_weights(logs, moves, e, prior, sampling, n_jobs, extra, _limits(terms[2:]))
        steps.append(_Step(fits, centre, weights, rival))
        del moves
        before, logs = logs, unpacked(_moved(entries, terms, weights))
        del terms, entries
        old, new = (deviance(each, e, n_jobs, extra)[0] for each in (before, logs))
        if len(steps) == _STEPS or not clearly_lower(old, new, sampling):
            return Smoothing(frame, features, steps), _reframed(logs, np.linalg.inv(frame), n_jobs)
