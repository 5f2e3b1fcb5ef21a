"""Features: the functions of the tested covariates that the scores are compared with."""

from typing import NamedTuple

import numpy as np

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.regression.additive import products
from covregrf._beyond.units import Units
from covregrf._data.training import TrainingData

MOST_PRODUCTS = 500  # columns, over all pairs of covariates
_NOTHING_LEFT = 1e-6  # of a feature's variance: with less left, the controls determine it
_FEWEST_UNITS = 8  # the least effective number of units behind a product


class Features(NamedTuple):
    """Columns (n, k), and their weights (sets, k) in each set that is tested."""

    values: np.ndarray
    weights: np.ndarray

    def only(self, keep: np.ndarray) -> "Features":
        """Keep the marked columns, and the sets that hold any of them."""
        weights = self.weights[:, keep]
        return Features(self.values[:, keep], weights[weights.any(axis=1)])

    def adjusted(self, basis: np.ndarray, units: Units) -> "Features":
        """Take the controls out of weighted columns, and drop those that they determine."""
        values = adjust.remove(basis, units.weighted(self.values))
        return Features(values, self.weights).only((values**2).mean(axis=0) > _NOTHING_LEFT)


def own_features(column: np.ndarray, levels: int) -> Features:
    """Return one set for a category, its dummies, and two for a number: without and with waves."""
    mains, curves = bases.main_effects(column, levels), bases.waves(column, levels)
    flat, count = np.ones(mains.shape[1]), curves.shape[1]
    weights = np.array([[*flat, *np.zeros(count)], [*flat, *[*bases.WAVES.values()][:count]]])
    return Features(np.hstack([mains, curves]), weights[: 1 + bool(count)])


def interactions(
    data: TrainingData, tested: list[int], basis: np.ndarray, scores: np.ndarray, units: Units
) -> list[Features]:
    """Return the adjusted products of each tested covariate with each other covariate.

    A product is (a - E[a | controls]) b, with a and b the two main effects, each bounded by tanh.
    It is thereby uncorrelated with any function of the controls, also one outside the basis. If the
    pairs are too many, those with the largest main effects on the ``scores`` (n, k) are kept.
    """
    mains = (np.tanh(1.5 * main) for main in bases.all_main_effects(data))
    factors = {j: units.standardised(main) for j, main in enumerate(mains) if main.size}
    relevance = {j: np.mean(((units.roots * f).T @ scores) ** 2) for j, f in factors.items()}

    def adjusted(values: np.ndarray) -> Features:
        return Features(values, np.ones((1, values.shape[1]))).adjusted(basis, units)

    left = {j: adjusted(factors[j]).values / units.roots for j in tested}
    pairs = [(j, k) for j in tested for k in factors if k > j or k not in left]
    pairs.sort(key=lambda pair: -relevance[pair[0]] - relevance[pair[1]])
    found, room = [], MOST_PRODUCTS
    for j, k in pairs:
        if not 0 < (width := left[j].shape[1] * factors[k].shape[1]) <= room:
            continue
        room -= width
        both = adjusted(products(left[j], factors[k]))
        # Scores are skewed, so flipping the signs of only a few would give a false null.
        worth = units.behind(units.roots * both.values)
        found.append(both.only(worth >= min(_FEWEST_UNITS, units.count / 4)))
    return [each for each in found if each.values.size]
