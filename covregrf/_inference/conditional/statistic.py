"""The conditional test: given the controls, do the tested covariates go with the scatter of Y?

Each row gets scores of its residual's scatter, and features of the tested covariates. The controls
are projected out of both, so a false association needs both adjustments to fail in the same way.
Flipping the signs of the rows' products gives the null distribution, with no forest regrown.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from covregrf._data.inputs import listed, warn
from covregrf._estimators.forest_base import BaseForest
from covregrf._inference.conditional import adjust
from covregrf._inference.conditional.scores import scatter_scores
from covregrf._support.memory import require_memory
from covregrf._support.progress import progress

_FEWEST_ROWS = 20
_WAVES = {2: 1.0, 3: 0.5, 4: 0.25}  # half periods of a cosine over the ranks: its weight
_BLOCK = 100  # sign flips drawn at a time
_PILOT = 200  # further flips, which only put the statistic's parts on one scale
_NOTHING_LEFT = 1e-6  # share of a feature's variance


class _Features(NamedTuple):
    """Functions of one covariate (n, k), and their weights (sets, k) in each set that is tested."""

    values: np.ndarray
    weights: np.ndarray


def _features(column: np.ndarray, levels: int) -> _Features:
    """A category has one set, its dummies. A number has its trend, alone and with curves."""
    mains = adjust.main_effects(column, levels)
    flat = np.ones(mains.shape[1])
    distinct = 0 if levels else len(np.unique(column[~np.isnan(column)]))
    waves = {period: weight for period, weight in _WAVES.items() if period < distinct}
    if not waves:
        return _Features(mains, flat[None])
    curves = np.cos(np.pi * np.outer(adjust.mid_ranks(column), list(waves)))
    weights = np.array([[*flat, *np.zeros(len(waves))], [*flat, *waves.values()]])
    return _Features(np.hstack([mains, curves]), weights)


def _adjusted(features: _Features, basis: np.ndarray) -> _Features:
    """Take the controls out of features, and drop those that the controls determine."""
    values = adjust.remove(basis, adjust.standardised(features.values))
    left = values.var(axis=0) > _NOTHING_LEFT
    weights = features.weights[:, left]
    return _Features(values[:, left], weights[weights.any(axis=1)])


def _parts(
    signs: np.ndarray, covariates: list[_Features], scores: np.ndarray, directions: int
) -> np.ndarray:
    """Return, for each row of signs, the sums of squared z-values that make up the statistic.

    A part pairs one set of features with one of the first ``directions`` scores, or with the rest.
    ``signs`` has shape (1 + draws, n); its first row, of ones, gives the observed values, and the
    other rows differ only in sign.
    """
    parts = []
    for values, weights in covariates:
        squares = []
        for feature in values.T:
            products = scores * feature[:, None]
            variances = np.maximum((products * signs[-1][:, None]) ** 2, 1e-300).sum(axis=0)
            cells = (signs @ products) ** 2 / variances
            squares.append(np.column_stack([cells[:, :directions], cells[:, directions:].mean(1)]))
        parts.append(np.einsum("sk,kbd->bsd", weights, squares).reshape(len(signs), -1))
    return np.hstack(parts)


def _combined(parts: np.ndarray, pilot: np.ndarray) -> np.ndarray:
    """Return -log10 of the harmonic mean of the parts' approximate p-values."""
    parts, pilot = np.cbrt(parts), np.cbrt(pilot)  # a cube root makes a chi-square nearly normal
    z = (parts - pilot.mean(axis=0)) / np.maximum(pilot.std(axis=0), 1e-12)
    return logsumexp(-log_ndtr(-z), axis=1, b=1 / z.shape[1]) / np.log(10)


def conditional_statistics(
    model: BaseForest,
    x: np.ndarray,
    y: np.ndarray,
    tested: list[int],
    controls: list[int],
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """Return the statistic and its null distribution, for data that ``model`` has encoded."""
    n, q = y.shape
    if n < _FEWEST_ROWS:
        raise ValueError(
            f"The conditional test needs at least {_FEWEST_ROWS} rows with every response, but "
            f"got {n}. Add rows."
        )
    require_memory(8.0 * n * (10 * q**2 + 2 * _BLOCK), "Use fewer rows or responses.")
    focused, entries = scatter_scores(model, x, y, tested, controls, rng)

    covariates = [_features(x[:, j], model._levels[j]) for j in tested]
    targets = np.hstack([focused, *(features.values for features in covariates)])
    basis = adjust.control_basis(x[:, controls], model._levels[controls], targets)
    scores = adjust.remove(basis, np.hstack([focused, entries]))
    covariates = [_adjusted(features, basis) for features in covariates]
    covariates = [features for features in covariates if features.values.size]
    if not covariates:
        warn(
            f"There is nothing to test in {listed(model._covariate_names[j] for j in tested)}: "
            "it is constant, or the controls determine it. The p-value is 1."
        )
        return 0.0, np.zeros(draws)

    # The projection shrank the features, and the flips must have the variance that it removed.
    stretch, total, blocks = adjust.stretch((basis**2).sum(axis=1)), _PILOT + draws, []
    with progress(total, "Sign flips") as bar:
        for start in range(0, total, _BLOCK):
            flips = rng.choice([-1.0, 1.0], (min(_BLOCK, total - start), n)) * stretch
            parts = _parts(np.vstack([np.ones(n), flips]), covariates, scores, focused.shape[1])
            blocks.append(parts[1:])
            bar.update(len(flips))
    pilot, null = np.split(np.vstack(blocks), [_PILOT])
    return float(_combined(parts[:1], pilot)[0]), _combined(null, pilot)
