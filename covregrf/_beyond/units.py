"""Sums, variances and leverages by independent unit, for the conditional test and the tables."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from covregrf._data.sampling import FEWEST_UNITS, INDEPENDENT, Sampling, members

_ROUNDING = 1e-9
_MOST_LEVERAGE = 0.9  # of a group; beyond it, stretching would magnify little but error


def standardised(columns: np.ndarray, roots: np.ndarray | float = 1.0) -> np.ndarray:
    """Centre and scale columns under the weights ``roots**2``; constant ones become zero."""
    varies = np.ptp(columns, axis=0) > 0
    centred = columns - (roots**2 * columns).mean(axis=0)
    deviations = np.sqrt(((roots * centred) ** 2).mean(axis=0))
    return centred * varies / np.where(varies, deviations, 1.0)


class Units:
    """The ``count`` independent units of n rows: their groups, or else the rows themselves.

    ``roots`` (n, 1) are the square roots of the rows' weights, so least squares on columns that
    are multiplied by them is weighted. A panel has two more ``ways`` to form units, by date and by
    subject. `variances`, `behind` and `spent` then give the most cautious of the answers.
    """

    def __init__(self, n: int, sampling: Sampling = INDEPENDENT) -> None:
        self.sampling, self.count = sampling, sampling.units(n)
        self.roots = sampling.weigh(np.ones((n, 1)), 0.5)
        self._members = None if sampling.groups is None else members(sampling.groups)
        crossed = () if sampling.subjects is None else (sampling.time, sampling.subjects)
        self.ways = [Units(n, Sampling(codes)) for codes in crossed]
        self._others = [way for way in self.ways if way.count >= FEWEST_UNITS]

    def totals(self, columns: np.ndarray) -> np.ndarray:
        """Add up columns (n, k) within each unit: (count, k)."""
        return columns if self._members is None else self._members @ columns

    def variances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the sum of the units' squared parts in each entry of ``first.T @ second``."""
        others = [way.variances(first, second) for way in self._others]
        if self._members is None:
            return np.max([(first**2).T @ second**2, *others], axis=0)
        rows, starts = self._members.indices, self._members.indptr
        second = np.ascontiguousarray(second)
        sums = (sparse.csr_array((column[rows], rows, starts)) @ second for column in first.T)
        return np.max([np.array([(each**2).sum(axis=0) for each in sums]), *others], axis=0)

    def behind(self, columns: np.ndarray) -> np.ndarray:
        """Return each column's effective units: sum(e)^2 / sum(e^2), e their sums of squares."""
        energy = self.totals(columns**2)
        own = energy.sum(axis=0) ** 2 / np.maximum((energy**2).sum(axis=0), 1e-300)
        return np.min([own, *(way.behind(columns) for way in self._others)], axis=0)

    def standardised(self, columns: np.ndarray) -> np.ndarray:
        """Give columns a weighted mean of 0 and variance of 1."""
        return standardised(columns, self.roots)

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        """Standardise columns and multiply them by ``roots``."""
        return self.roots * self.standardised(columns)

    def spent(self, basis: np.ndarray) -> np.ndarray:
        """Return the degrees of freedom that each orthonormal column takes from the units' means.

        It is 1 for a column that is constant within units, and 0 for one that averages out in each.
        """
        own = (self.totals(basis) ** 2 / self.totals(np.ones_like(self.roots))).sum(axis=0)
        others = (way.spent(basis) * self.count / way.count for way in self._others)
        return np.max([own, *others], axis=0)

    def rescaled(
        self, basis: np.ndarray, values: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Multiply each unit's values (n, m) by a function of its block of ``basis @ basis.T``.

        The function must be 1 at 0. With ``(1 - h) ** -0.5`` this is the HC2 correction for single
        rows, and Bell and McCaffrey's CR2 for groups.
        """
        if self._members is None:
            return values * gain((basis**2).sum(axis=1))[:, None]
        scaled = values.copy()
        for rows in self.sampling.by_size(len(basis)):
            axes, lengths, _ = np.linalg.svd(basis[rows], full_matrices=False)
            parts = axes.swapaxes(1, 2) @ values[rows]
            scaled[rows] += axes @ ((gain(lengths**2) - 1)[:, :, None] * parts)
        return scaled

    def restored(self, basis: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Apply the HC2 or CR2 correction to residuals (n, k) from an orthonormal basis."""
        least = _ROUNDING if self._members is None else 1 - _MOST_LEVERAGE
        return self.rescaled(basis, residuals, lambda h: np.maximum(1 - h, least) ** -0.5)
