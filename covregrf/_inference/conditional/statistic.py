"""The conditional test: given the controls, do the tested covariates go with the scatter of Y?

Each row gets scores of its residual's scatter, and features of the tested covariates. The controls
are projected out of both, so a false association needs both adjustments to fail in the same way.
Flipping the signs of the units' products gives the null distribution, with no forest regrown.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from covregrf._data.inputs import check_variation, listed
from covregrf._data.training import TrainingData
from covregrf._estimators.access import (
    ForestModel,
)
from covregrf._inference.conditional import adjust
from covregrf._inference.conditional.features import (
    MOST_PRODUCTS,
    Features,
    interactions,
    own_features,
)
from covregrf._inference.conditional.scores import scatter_scores
from covregrf._inference.units import Units
from covregrf._support.memory import require_memory
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.progress import progress

FEWEST_ROWS = 20
FEWEST_GROUPS = 10
_BLOCK = 250  # sign flips drawn at a time
_PILOT = 200  # further flips, which only put the statistic's parts on one scale
_INTERACTING = 0.1  # the interactions' share of the statistic, and so roughly of the level


def _parts(
    signs: np.ndarray, sets: list[Features], scores: np.ndarray, directions: int, units: Units
) -> np.ndarray:
    """Return, for each row of signs, the sums of squared z-values that make up the statistic.

    A part pairs one set of features with one of the first ``directions`` scores, or with the rest.
    ``scores`` (2, n, k) holds them as they are, for the observed values in the first row of the
    result, and with their variance restored, for the ``signs`` (draws, units) in the other rows.
    """
    parts = []
    for values, weights in sets:
        squares = []
        for feature in values.T:
            products = units.totals(scores[1] * feature[:, None])
            variances = np.maximum(np.einsum("gk,gk->k", products, products), 1e-300)
            cells = np.vstack([feature @ scores[0], signs @ products]) ** 2 / variances
            squares.append(np.column_stack([cells[:, :directions], cells[:, directions:].mean(1)]))
        parts.append(np.einsum("sk,kbd->bsd", weights, squares).reshape(1 + len(signs), -1))
    return np.hstack(parts)


def _combined(parts: np.ndarray, pilot: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return -log10 of the weighted harmonic mean of the parts' approximate p-values."""
    parts, pilot = np.cbrt(parts), np.cbrt(pilot)  # a cube root makes a chi-square nearly normal
    z = (parts - pilot.mean(axis=0)) / np.maximum(pilot.std(axis=0), 1e-12)
    return logsumexp(-log_ndtr(-z), axis=1, b=shares / shares.sum()) / np.log(10)


def _check_size(units: Units, p: int, q: int) -> None:
    n = len(units.roots)
    if n < FEWEST_ROWS:
        raise ValueError(
            f"The conditional test needs at least {FEWEST_ROWS} rows with every response, but "
            f"got {n}. Add rows."
        )
    if units.count < FEWEST_GROUPS:
        raise ValueError(
            f"The conditional test needs at least {FEWEST_GROUPS} groups, but got {units.count}. "
            "If rows are independent within each, make the groups a categorical covariate instead."
        )
    width = 10 * q**2 + 2 * _BLOCK + min(p**2, MOST_PRODUCTS)
    require_memory(8.0 * n * width, "Use fewer rows or responses.")


def conditional_statistics(
    forest: ForestModel,
    data: TrainingData,
    tested: list[int],
    controls: list[int],
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """Return the statistic and its null distribution. ``forest`` supplies only its settings."""
    data = adjust.stabilised(data)
    units = Units(len(data), data.sampling)
    _check_size(units, len(data.covariates), len(data.responses))
    check_variation(data.y, data.responses, allow_collinear=True)
    focused, entries = scatter_scores(forest, data, tested, controls, units, rng)
    directions = focused.shape[1]

    own = {j: own_features(data.x[:, j], data.levels[j]) for j in tested}
    targets = np.hstack([focused, *(features.values for features in own.values())])
    basis = adjust.control_basis(data.with_covariates(controls), targets, units)
    scores = adjust.remove(basis, units.weighted(np.hstack([focused, entries])))
    own = {j: features.adjusted(basis, units) for j, features in own.items()}
    own = {j: features for j, features in own.items() if features.values.size}
    if not own:
        warn(
            InferenceWarning(
                f"There is nothing to test in {listed(data.named(tested))}: "
                "it is constant, or the controls determine it. The p-value is 1.",
                "nothing to test",
                data.named(tested),
            )
        )
        return 0.0, np.zeros(draws)
    pairs = interactions(data, list(own), basis, scores[:, :directions], units)
    count = sum(len(features.weights) for features in own.values())
    shares = [(1 - _INTERACTING) / count] * count + [_INTERACTING / len(pairs) for _ in pairs]

    # The projection shrank the scores, and the flips must have the variance that it removed.
    scores, total, blocks = np.stack([scores, units.restored(basis, scores)]), _PILOT + draws, []
    with progress(total, "Sign flips") as bar:
        for start in range(0, total, _BLOCK):
            signs = rng.choice([-1.0, 1.0], (min(_BLOCK, total - start), units.count))
            parts = _parts(signs, [*own.values(), *pairs], scores, directions, units)
            blocks.append(parts[1:])
            bar.update(len(signs))
    pilot, null = np.split(np.vstack(blocks), [_PILOT])
    statistics = _combined(np.vstack([parts[:1], null]), pilot, np.repeat(shares, directions + 1))
    return float(statistics[0]), statistics[1:]
