"""Regress each score on the rows that have it, weighted so that they stand for all rows.

A row with a missing response lacks only the scores that need that response. If such rows are more
common in some places than in others, the rest are weighted by the inverse of their chance of being
observed. That chance is fitted from the covariates and the responses that no row lacks.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from covregrf._beyond.bases import cubic_columns
from covregrf._beyond.effects.aliasing import independent
from covregrf._beyond.effects.projection import Layout, Projection
from covregrf._data.training import TrainingData

FEWEST_ROWS = 20  # that have a score, for any estimate from it
_FEWEST_NEAR = 5  # the same, as an effective number of rows behind one target
_CLEAR = 2.0  # standard errors; a weaker term does not count toward the chance
_RAREST = 0.2  # the least probability, over the average: it caps the weights


class Observed:
    """One layout's regressions, for scores that are NaN where a response is missing.

    Attributes
    ----------
    whole : Projection
        That of all rows.
    """

    def __init__(self, data: TrainingData, layout: Layout) -> None:
        self._data, self._layout = data, layout
        self.whole = Projection(layout, data.sampling)
        self._latest = np.ones(len(data), dtype=bool), self.whole

    def projection(self, rows: np.ndarray) -> Projection | None:
        """Return the projection of the marked rows, or None if they are too few."""
        if rows.all():
            return self.whole
        if (count := self.whole.presence[rows].sum()) < min(FEWEST_ROWS, len(rows) / 2):
            return None
        if not np.array_equal(rows, self._latest[0]):
            weights = self.whole.weights[rows] / self._chances(rows)[rows]
            sampling = replace(self._data.sampling.subset(rows), weights=weights)
            layout = self._layout._replace(design=self._layout.design[rows])
            self._latest = rows, Projection(layout, sampling)
        projection = self._latest[1]
        return projection if projection.leverage.sum() < count - 1 else None

    def infer(
        self, guess: np.ndarray, noise: np.ndarray, spread: np.ndarray, least: float
    ) -> np.ndarray:
        """Do as `Projection.infer`. A target that too few rows inform has the estimate NaN."""
        if (seen := ~np.isnan(noise)).all():
            return self.whole.infer(guess, noise, spread, least)
        found = np.empty((3, self.whole.loads.shape[1], noise.shape[1]))
        found.T[:] = np.nan, np.inf, 1.0
        alike: dict[bytes, list[int]] = {}
        for column, rows in enumerate(seen.T):
            alike.setdefault(rows.tobytes(), []).append(column)
        for columns in alike.values():
            if projection := self.projection(rows := seen[:, columns[0]]):
                part = np.ix_(rows, columns)
                results = projection.infer(guess[part], noise[part], spread[part], least)
                known = projection.known & self._informed(rows)
                found[np.ix_(range(3), known, columns)] = results[:, known]
        return found

    def _informed(self, rows: np.ndarray) -> np.ndarray:
        """Mark the targets for which these rows hold half of the `_shares`, or five rows' worth."""
        shares, counts = self._shares
        kept = rows @ shares
        return (kept >= 0.5) | (kept * counts >= _FEWEST_NEAR)

    @cached_property
    def _shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's share s of each target's squared unweighted loads, and 1 / sum(s^2)."""
        whole = self.whole
        shares = (whole.loads / whole.weights[:, None]) ** 2 * whole.presence[:, None]
        shares /= shares.sum(axis=0)
        return shares, 1 / (shares**2).sum(axis=0)

    @cached_property
    def _basis(self) -> np.ndarray:
        """Orthonormal columns, without the constant, on which the chances are regressed."""
        root = np.sqrt(self.whole.presence)[:, None]
        basis, triangle = np.linalg.qr(cubic_columns(self._data) * root)
        return (basis @ np.linalg.qr(triangle[:, independent(triangle)])[0])[:, 1:]

    def _chances(self, rows: np.ndarray) -> np.ndarray:
        """Fit each row's probability of being marked, by a linear probability model.

        A coefficient with the z-value z is multiplied by max(1 - 4 / z^2, 0).
        """
        root = np.sqrt(self.whole.presence)
        average = np.average(rows, weights=root**2)
        terms, bar = (root * rows) @ self._basis, _CLEAR**2 * average * (1 - average)
        terms *= 1 - bar / np.maximum(terms**2, max(bar, np.finfo(float).tiny))
        fitted = self._basis @ terms / np.maximum(root, np.finfo(float).eps)
        return np.clip(average + fitted, _RAREST * average, 1)
