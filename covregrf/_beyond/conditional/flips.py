"""The statistic, and its null distribution from a wild bootstrap of independent units.

For a feature f and a score s, z is ``sum(f s)`` over its sandwich standard error. A draw, or flip,
multiplies each unit's part of every such sum by one random number of mean 0 and variance 1.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import log_ndtr, logsumexp

from covregrf._beyond.conditional.features import Features
from covregrf._beyond.conditional.panel import Stratum, strata
from covregrf._beyond.units import Units, standardised
from covregrf._data.sampling import members

_PILOT = 200  # further flips, which give the null mean and spread of each part of the statistic
_MOST_SIGNS = 300  # more units are flipped in this many batches, which costs no power to speak of
# The multipliers are as skewed as the scores, up to this. Mammen's (1993) 1 makes tails too heavy.
_MOST_SKEW = 2 / 3
_BLOCK = 1000  # flips at a time
_INTERACTING = 0.1  # the interactions' share of the statistic, and so roughly of the level


def _sums(layer: Stratum, most: int, rng: np.random.Generator) -> np.ndarray:
    """Add up the products in random batches of units, or a series' in order: (f, batches, k)."""
    sampling, count = layer.units.sampling, layer.units.count
    places = rng.permutation(count)[sampling.codes(len(layer.scores))]
    places = places if sampling.time is None else sampling.time
    batches = members(places * min(count, most) // count)
    return np.array([batches @ (feature[:, None] * layer.scores) for feature in layer.features.T])


class Flips:
    """The sums of products of features and scores, in batches whose signs can be flipped.

    A *part* of the statistic pairs one set of features with one of the first ``directions`` scores,
    or with the rest, and adds up their squared z-values. The ``scores`` (n, k) are orthogonal to
    the controls' ``basis``. For the flips they get back the variance that this projection took.
    """

    def __init__(
        self,
        own: list[Features],
        pairs: list[Features],
        scores: np.ndarray,
        basis: np.ndarray,
        directions: int,
        units: Units,
        rng: np.random.Generator,
    ) -> None:
        self._directions, self._rng, self._sets = directions, rng, [*own, *pairs]
        count = sum(len(features.weights) for features in own)
        shares = [(1 - _INTERACTING) / count] * count + [_INTERACTING / len(pairs) for _ in pairs]
        self._shares = np.repeat(shares, directions + 1)

        features = np.hstack([features.values for features in self._sets])
        trends = np.hstack([values[:, weights[0] > 0] for values, weights in own])
        layers = strata(features, scores, basis, trends, units)
        variances = [layer.units.variances(layer.features, layer.scores) for layer in layers]
        # With skewed scores, a small level's sum and sandwich variance are low together, which
        # inflates z. So each variance is at least the homoskedastic one, pooled over features.
        errors = np.full(variances[0].shape, 1e-300)
        for layer, variance in zip(layers, variances, strict=True):
            sizes = (layer.features**2).sum(axis=0) + 1e-300
            errors += np.maximum(variance, np.outer(sizes, variance.sum(axis=0) / sizes.sum()))
        errors = np.sqrt(errors)[:, None, :]
        self._sums = np.hstack([_sums(layer, _MOST_SIGNS // len(layers), rng) for layer in layers])
        self._sums /= errors
        missed = sum(layer.missed for layer in layers) / (sum(variances) + 1e-300)
        observed = self._parts(iter((features.T @ scores / np.sqrt(1 + missed))[:, None] / errors))
        totals = layers[-1].units.totals(layers[-1].scores[:, :1])
        skew = min(abs(np.mean(standardised(totals) ** 3)), _MOST_SKEW)
        self._high = (skew + np.sqrt(skew**2 + 4)) / 2
        # A cube root makes a chi-square nearly normal (Wilson and Hilferty 1931).
        pilot = np.cbrt(self._flipped(_PILOT))
        self._centre, self._spread = pilot.mean(axis=0), np.maximum(pilot.std(axis=0), 1e-12)
        self.statistic = float(self._combined(observed)[0])

    def null(self, draws: int) -> np.ndarray:
        """Return the statistics of new flips."""
        sizes = np.diff([*range(0, draws, _BLOCK), draws])
        return np.concatenate([self._combined(self._flipped(size)) for size in sizes])

    def _flipped(self, draws: int) -> np.ndarray:
        """Draw two-valued multipliers of mean 0 and variance 1; for symmetric scores, -1 or 1."""
        rises = self._rng.random((draws, self._sums.shape[1])) < 1 / (1 + self._high**2)
        signs = np.where(rises, self._high, -1 / self._high)
        return self._parts(signs @ sums for sums in self._sums)

    def _parts(self, cells: Iterator[np.ndarray]) -> np.ndarray:
        """Turn each feature's z-values (draws, k) into the parts (draws, parts)."""
        parts, first = [], self._directions
        for _, weights in self._sets:
            squares = [z**2 for z in islice(cells, weights.shape[1])]
            grouped = [np.column_stack([z[:, :first], z[:, first:].mean(axis=1)]) for z in squares]
            parts += list(np.tensordot(weights, grouped, 1))
        return np.hstack(parts)

    def _combined(self, parts: np.ndarray) -> np.ndarray:
        """Return -log10 of the weighted harmonic mean of the parts' approximate p-values."""
        z = (np.cbrt(parts) - self._centre) / self._spread
        return logsumexp(-log_ndtr(-z), axis=1, b=self._shares / self._shares.sum()) / np.log(10)
