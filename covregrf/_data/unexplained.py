"""Residuals of a quick least-squares fit on the covariates, for the checks of dependence.

Rows with similar covariates have similar means and spreads, which must not pass for dependence.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from covregrf._data.training import TrainingData

_MOST_TERMS = 150  # a bound on the cost
_COMMON = 20  # rows that a level needs for a term of its own, in all but small tables
_KNOTS = (0.5, 0.25, 0.75, 0.1, 0.9)  # quantiles, the most useful first
_FILLS = 10  # rounds in which the fit stands in for the missing values


def clipped(values: np.ndarray) -> np.ndarray:
    """Standardise the columns, winsorised by 0.5% at each end. Missing values become 0."""
    result = np.zeros(values.shape)
    for column, out in zip(values.T, result.T, strict=True):
        if len(observed := np.sort(column[~np.isnan(column)])):
            ends = observed[[len(observed) // 200, -1 - len(observed) // 200]]
            observed = observed.clip(*ends)
            if ends[0] < ends[1]:
                out[:] = np.nan_to_num(column.clip(*ends) - observed.mean()) / observed.std()
    return result


def smooth_basis(data: TrainingData, rich: bool = True) -> np.ndarray:
    """Return an orthonormal basis of dummies and linear splines; if ``rich``, products too."""
    x, levels, n = data.x, data.levels, len(data)
    numbers = clipped(x[:, levels == 0]).T

    def terms() -> Iterator[np.ndarray]:
        yield np.ones(n)
        yield from numbers
        for column in x.T[levels > 0]:
            values, counts = np.unique(column, return_counts=True)
            yield from (column == value for value in values[counts >= min(_COMMON, n / _COMMON)])
        for share in _KNOTS if rich else _KNOTS[:1]:
            yield from (np.maximum(column, np.quantile(column, share)) for column in numbers)
        if rich:
            yield from (first * second for first, second in combinations(numbers, 2))

    design = np.column_stack(list(islice(terms(), min(_MOST_TERMS, n // 4))))
    sizes, axes = np.linalg.eigh(design.T @ design)
    keep = sizes > 1e-12 * sizes.max()
    return design @ (axes[:, keep] / np.sqrt(sizes[keep]))


def unexplained(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the `clipped` residuals of columns on an orthonormal basis, with 0 where missing."""
    y, holes = clipped(values), np.isnan(values)
    for _ in range(_FILLS if holes.any() else 1):
        fit = basis @ (basis.T @ y)
        y = np.where(holes, fit, y)
    return clipped(np.where(holes, np.nan, y - fit))
