"""The statistic, and its null distribution from flipping the signs of independent units."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import log_ndtr, logsumexp

from covregrf._beyond.conditional.features import Features
from covregrf._beyond.units import Units, standardised
from covregrf._data.sampling import members

_PILOT = 200  # further flips, which only put the statistic's parts on one scale
_MOST_SIGNS = 300  # more units are flipped in this many batches, which costs no power to speak of
# A multiplier of skewness 1 (Mammen's) gives a sum its third moment, but also too heavy tails.
_MOST_SKEW = 2 / 3
_BLOCK = 1000  # flips at a time
_INTERACTING = 0.1  # the interactions' share of the statistic, and so roughly of the level


class Flips:
    """The sums of products of features and scores, in batches whose signs can be flipped.

    A *part* of the statistic pairs one set of features with one of the first ``directions`` scores,
    or with the rest, and adds up their squared z-values. The ``scores`` (n, k) come as they are,
    for the observed statistic, and ``restored`` to the variance that the projection took.
    """

    def __init__(
        self,
        own: list[Features],
        pairs: list[Features],
        scores: np.ndarray,
        restored: np.ndarray,
        directions: int,
        units: Units,
        rng: np.random.Generator,
    ) -> None:
        self._directions, self._rng, self._sets = directions, rng, [*own, *pairs]
        count = sum(len(features.weights) for features in own)
        shares = [(1 - _INTERACTING) / count] * count + [_INTERACTING / len(pairs) for _ in pairs]
        self._shares = np.repeat(shares, directions + 1)

        time, self._count = units.sampling.time, min(units.count, _MOST_SIGNS)
        places = rng.permutation(units.count)[units.sampling.codes(len(scores))]
        batches = members((places if time is None else time) * self._count // units.count)
        features = np.hstack([features.values for features in self._sets])
        sums = np.empty((len(features.T), self._count, len(scores.T)))
        for feature, out in zip(features.T, sums, strict=True):
            out[:] = batches @ (feature[:, None] * restored)
        # Scores are skewed, so a small level whose sum is low by chance also has a low variance of
        # its own. Dividing by that would inflate its z-value, and flips cannot imitate this.
        sizes, variances = (features**2).sum(axis=0), units.variances(features, restored)
        shared = np.outer(sizes, variances.sum(axis=0) / sizes.sum())
        errors = np.sqrt(np.maximum(variances, shared) + 1e-300)[:, None, :]
        self._sums = np.divide(sums, errors, out=sums)
        observed = self._parts(iter((features.T @ scores)[:, None, :] / errors))
        skew = min(abs(np.mean(standardised(units.totals(restored[:, :1])) ** 3)), _MOST_SKEW)
        self._high = (skew + np.sqrt(skew**2 + 4)) / 2
        # A cube root makes a chi-square nearly normal.
        pilot = np.cbrt(self._flipped(_PILOT))
        self._centre, self._spread = pilot.mean(axis=0), np.maximum(pilot.std(axis=0), 1e-12)
        self.statistic = float(self._combined(observed)[0])

    def null(self, draws: int) -> np.ndarray:
        """Return the statistics of new flips."""
        sizes = np.diff([*range(0, draws, _BLOCK), draws])
        return np.concatenate([self._combined(self._flipped(size)) for size in sizes])

    def _flipped(self, draws: int) -> np.ndarray:
        """Draw two-valued multipliers of mean 0 and variance 1; for symmetric scores, -1 or 1."""
        rises = self._rng.random((draws, self._count)) < 1 / (1 + self._high**2)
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
