"""Step 5: smooth the log-covariances over the covariates, by Fisher scoring.

As in a generalised additive model, each row gets a working response ``T = L + step``, where ``L``
is its current log-covariance and ``step`` is from `scoring_steps`. To first order the mean of ``T``
is the true log-covariance, so ``T`` can be regressed on the covariates. `Smoother` does so twice:
``A`` fits each entry alone, and ``B`` fits a few linear combinations of them (`Directions`). The
update is ``L + w1 A + w2 B + w3 P D + w4 (D - P D) + w5 I``. Here ``D`` is the part of ``L`` that
varies with the covariates, ``P`` projects on the directions, and ``A``, ``B`` and ``D`` are
centred. `fit_weights` chooses ``w``, from four-fold cross-validated fits and directions.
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
_STEPS = 2  # the most; a second is taken only if the first clearly lowered the deviance
_LEAST_EIGENVALUE = 0.03  # of the pooled correlations; smaller ones would magnify the noise
_LONGEST = 3.0  # times q + 1, the cap on a squared Mahalanobis distance: robustness against bias
_STRONGEST = 3.0  # the largest signal-to-noise ratio that is tried; working responses are noisy
_DOUBT = 2.0  # prior log odds against the regression forest, whose out-of-bag error is optimistic
_NEGLIGIBLE = 1e-12  # a regression forest with no more weight is not stored
# The prior means and penalties of w. They expect the fits to replace most of the forest's own
# variation. The first penalty is light, since a change in one entry adds little likelihood.
_PRIOR, _PENALTY = np.array([0.35, 0.5, -0.8, -0.8, 0]), np.array([10, 30, 30, 30, 30])
_STRETCH = 0.25  # in Frobenius norm, how far a log-covariance may move past both forest and fits


def _reframed(logs: np.ndarray, frame: np.ndarray, n_jobs: int | None = 1) -> np.ndarray:
    """Return ``log(frame exp(L) frame)``, the log-covariances of the rows ``z @ frame``."""

    def block(rows: slice) -> list[np.ndarray]:
        return [log_matrices(frame @ exp_matrices(logs[rows]) @ frame)]

    return by_blocks(block, len(logs), cached_rows(len(frame)), n_jobs)[0]


def scoring_steps(
    logs: np.ndarray, e: np.ndarray, extra: np.ndarray | None, n_jobs: int | None
) -> np.ndarray:
    """Return each row's Fisher scoring step for a Gaussian log-covariance, `packed`.

    With ``L = V diag(l) V'`` and ``u = exp(-l / 2) V' e``, it is ``V ((u u' - I) * G) V'``. The
    elementwise factor is ``G_jk = g / sinh(g)`` with ``g = (l_j - l_k) / 2``. ``extra`` is added to
    ``e e'``, and ``u u'`` is scaled down if its trace exceeds ``3 (q + 1)``.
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
    """Apply the update to packed log-covariances; the last weight is that of the identity.

    Scoring raises the logarithm of a variance that is r times too small by r - 1, not log r. So if
    a row's largest diagonal change d exceeds 1, its update is multiplied by ``(1 + log d) / d``.
    """
    identity = packed(np.eye(int(np.sqrt(2 * entries.shape[1]))))
    change = np.tensordot(weights[:-1], moves, 1) + weights[-1] * identity
    rise = change[:, identity > 0].max(axis=1, keepdims=True, initial=1)
    return entries + change * (1 + np.log(rise)) / rise


class _Fits(NamedTuple):
    """The centred regressions ``A`` and ``B`` of packed working responses."""

    centre: np.ndarray  # of the design
    by_entry: np.ndarray  # (columns, entries)
    by_direction: np.ndarray  # (columns, k)
    directions: np.ndarray  # (k, entries), orthonormal
    chance: float  # the posterior probability that any entry depends on the covariates

    def moves(self, design: np.ndarray, variation: np.ndarray) -> np.ndarray:
        """Return ``A``, ``B``, ``P D`` and ``D - P D``, where ``variation`` is ``D``."""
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
    """A regression forest for the first direction, which can follow a jump."""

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
    """Fit a forest along ``direction``; return it, and its average with the held-out ``smooth``.

    With mean squared errors a and b of smoother and forest, and m effective rows, the forest's
    weight is ``expit(m log(a / b) / 2 - 2)``.
    """
    sampling, y = data.sampling, (scores - data.sampling.mean(scores)) @ direction
    forest, fits = fit_regression_forest(data, y[:, None], data.x.shape[1], rng, n_jobs)
    rough, worth = fits.mean(axis=0)[:, 0], len(y) / sampling.design_effect(y)
    before, after = (np.log(sampling.mean((y - fit) ** 2)) for fit in (smooth @ direction, rough))
    rival = _Rival(forest, direction, float(expit(worth * (before - after) / 2 - _DOUBT)))
    return rival if rival.share > _NEGLIGIBLE else None, rival.averaged(smooth, rough)


class _Step(NamedTuple):
    """One step of scoring."""

    fits: _Fits
    centre: np.ndarray  # (entries,): what centres D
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
    """Constrain w, so that the fits add little more variation than the forest gives up.

    Otherwise a few extreme rows could widen every difference, and a small outlying class would
    overshoot. The net gains ``w1 + w2 + w3`` and ``w1 + w4`` are at most `_STRETCH` over the
    largest norm of ``P D`` and of ``D - P D``, which ``variation`` holds.
    """
    stretch = _STRETCH / np.maximum(np.linalg.norm(variation, axis=2).max(axis=1), _STRETCH / 2)
    sums = [[1, 1, 0, 0, 0], [1, 1, 1, 0, 0], [1, 0, 0, 1, 0]]  # both fits; along; across
    lowest = [0, 0, -1, -1, -np.inf, -np.inf, -np.inf]
    return LinearConstraint([*np.eye(5)[:4], *sums], lowest, [1, 1, 0.5, 0.5, 1, *stretch])


def _standardising(root: np.ndarray, blend: Blend) -> tuple[np.ndarray, Directions]:
    """Return the map from whitened to standardised residuals, and the prior of the directions.

    The map is the root of the pooled correlations. In whitened units, a change in one response
    would spread over all entries.
    """
    standard = root / np.linalg.norm(root, axis=0)
    values, axes = np.linalg.eigh(standard @ standard.T)
    values = np.maximum(values, _LEAST_EIGENVALUE)
    factors = blend.views.axes if blend.views else None
    return axes * values**0.5 @ axes.T, Directions(axes * np.log(values) @ axes.T, factors)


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
        # The prior removes D only in proportion to the probability of a smooth effect.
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
