"""What the tests must know of how the rows were sampled: their groups and their weights."""

from collections.abc import Callable

import numpy as np

from covregrf._data.sampling import INDEPENDENT, Sampling, members

_ROUNDING = 1e-9
_MOST_LEVERAGE = 0.9  # of a group; beyond it, stretching would magnify little but error


def standardised(columns: np.ndarray, roots: np.ndarray | float = 1.0) -> np.ndarray:
    """Centre and scale columns under the weights ``roots**2``; constant ones become zero."""
    varies = np.ptp(columns, axis=0) > 0
    centred = columns - (roots**2 * columns).mean(axis=0)
    deviations = np.sqrt(((roots * centred) ** 2).mean(axis=0))
    return centred * varies / np.where(varies, deviations, 1.0)


class Leverages:
    """How strongly a fit on an orthonormal basis (n, k) draws each unit's rows toward itself."""

    def __init__(self, basis: np.ndarray, sampling: Sampling) -> None:
        self.of_rows = (basis**2).sum(axis=1)
        self._blocks = [
            (rows, *np.linalg.svd(basis[rows], full_matrices=False)[:2])
            for rows in ([] if sampling.groups is None else sampling.by_size(len(basis)))
        ]

    def scale(self, values: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Multiply each unit's values (n, m) by a function of its block of the hat matrix.

        The function must be 1 at 0. With ``(1 - h) ** -0.5`` this is the HC2 correction for single
        rows, and Bell and McCaffrey's CR2 for groups.
        """
        if not self._blocks:
            return values * gain(self.of_rows)[:, None]
        scaled = values.copy()
        for rows, axes, lengths in self._blocks:
            parts = axes.swapaxes(1, 2) @ values[rows]
            scaled[rows] += axes @ ((gain(lengths**2) - 1)[:, :, None] * parts)
        return scaled


class Units:
    """The independent units of n rows, and the rows' weights.

    Parameters
    ----------
    n : int
    sampling : Sampling
        Without groups, each row is a unit.

    Attributes
    ----------
    count : int
        The number of units.
    blocks : list of ndarray of shape (units, size)
        The rows of the units of each size, in their given order.
    roots : ndarray of shape (n, 1)
        The weights' square roots. Least squares on columns multiplied by them is weighted.
    """

    def __init__(self, n: int, sampling: Sampling = INDEPENDENT) -> None:
        self.sampling, self.groups, codes = sampling, sampling.groups, sampling.codes(n)
        self.roots = sampling.weigh(np.ones((n, 1)), 0.5)
        self.sizes = np.bincount(codes)
        self.count = len(self.sizes)
        self.blocks = sampling.by_size(n)
        self._members = members(codes)

    def totals(self, columns: np.ndarray) -> np.ndarray:
        """Add up columns (n, k) within each unit: (count, k)."""
        return columns if self.groups is None else self._members @ columns

    def variances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Estimate the variance of each entry of ``first.T @ second``, if its mean is zero."""
        if self.groups is None:
            return (first**2).T @ second**2
        sums = (self.totals(first * column[:, None]) for column in second.T)
        return np.column_stack([(total**2).sum(axis=0) for total in sums])

    def behind(self, columns: np.ndarray) -> np.ndarray:
        """Return the effective number of units that each column's sum of squares rests on."""
        energy = self.totals(columns**2)
        return energy.sum(axis=0) ** 2 / np.maximum((energy**2).sum(axis=0), 1e-300)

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
        return (self.totals(basis) ** 2 / self.sizes[:, None]).sum(axis=0)

    def restored(self, basis: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Give each unit's residuals (n, k) the variance that fitting an orthonormal basis took."""
        least = _ROUNDING if self.groups is None else 1 - _MOST_LEVERAGE
        leverages = Leverages(basis, self.sampling)
        return leverages.scale(residuals, lambda h: np.maximum(1 - h, least) ** -0.5)
