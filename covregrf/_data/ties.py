"""Find rows that repeat one subject's continuous responses, whatever their covariates.

Counts, ratings and rounded values also tie, by chance. Ties are taken for repeats only if:

1. rows tie in all the columns far more often than the product of each column's tie rate predicts;
2. ties outnumber the near misses, one step of the recording grid apart, in every direction; and
3. points are repeated nearly as often where the data are sparse as where they are dense.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter1d
from scipy.spatial import KDTree

from covregrf._data.unexplained import clipped

_FEWEST_VALUES = 20  # distinct ones; a response with fewer is not continuous
_MOST_COLUMNS = 6  # responses that are compared: near misses cost up to 3 to this power
_LEAST_REPEATED = 0.1  # share of the rows; fewer repeats hardly change a standard error
_CLEAR = 4.0  # standard errors by which ties must exceed near misses
_FEWEST_IN_TAILS = 6  # repeated points among the sparsest quarter; fewer occur by chance
# The least ratios in rule 1, for each further column, and in rule 3. Heaping and rates reach less.
_COINCIDENT, _EVEN = 10.0, 0.6
_DENOMINATORS = np.append(np.arange(1, 61), 1000)  # of small ratios, and of three decimals


def _grid_positions(column: np.ndarray) -> np.ndarray:
    """Number the distinct values so that two differ by 1 only if they are neighbours on a grid.

    The grid's step is the least of the nearby gaps, so that a transformed grid is recognised too.
    """
    values, codes = np.unique(column, return_inverse=True)
    gaps = np.diff(values)
    return np.append(0, np.where(gaps < 1.9 * minimum_filter1d(gaps, 7), 1, 2).cumsum())[codes]


def _tie_rate(sizes: np.ndarray) -> float:
    """Return the chance that two rows are in one set, given the sets' sizes."""
    return float(sizes @ (sizes - 1) / sizes.sum() ** 2)


def _beyond_chance(y: np.ndarray) -> bool:
    """Whether the complete rows of ``y`` tie far more than rounding explains."""
    counts = pd.DataFrame(y).value_counts(sort=False)
    points, sizes = counts.index.to_frame().to_numpy(), counts.to_numpy()
    repeated = (sizes > 1).sum()
    if repeated < _FEWEST_VALUES or len(sizes) > (1 - _LEAST_REPEATED) * sizes.sum():
        return False
    if y.shape[1] == 1:  # no other response confirms the ties, so ratios of counts are ruled out
        gaps = np.abs(points - np.round(points * _DENOMINATORS) / _DENOMINATORS)
        rare = (gaps < 6e-5).any(axis=1).mean() < 0.5 and repeated > 2 / 3 * len(sizes)
    else:
        each = [_tie_rate(counts.groupby(level=j).sum().to_numpy()) for j in range(y.shape[1])]
        rare = _tie_rate(sizes) > _COINCIDENT ** (len(each) - 1) * np.prod(each)
    if not rare:
        return False
    grid = np.column_stack([_grid_positions(column) for column in points.T])
    first, second = KDTree(grid).query_pairs(1, p=np.inf, output_type="ndarray").T
    steps = (grid[first] - grid[second]) @ 3 ** np.arange(y.shape[1])  # a number for each direction
    near = np.bincount(np.abs(steps), minlength=1).max()
    scaled = clipped(points)
    reach = KDTree(scaled).query(scaled, [6])[0][:, 0]
    sparse = reach >= np.quantile(reach, 0.75)
    in_tails = (sizes[sparse] > 1).sum() >= _FEWEST_IN_TAILS
    evenly = np.log(sizes[sparse]).mean() > np.log(sizes[~sparse]).mean() * _EVEN
    return bool(repeated > near + _CLEAR * np.sqrt(near) and in_tails and evenly)


def _equal_rows(y: np.ndarray) -> np.ndarray:
    """Number the sets of equal rows. A row with holes joins the fullest row that agrees with it."""
    seen, sets = ~np.isnan(y), np.arange(len(y))
    order = np.argsort(-seen.sum(axis=1), kind="stable")
    patterns = np.unique(seen[seen.any(axis=1)], axis=0)
    for pattern in patterns[np.argsort(-patterns.sum(axis=1))]:
        rows = order[seen[order][:, pattern].all(axis=1)]
        _, first, which = np.unique(y[rows][:, pattern], True, True, axis=0)
        own = (seen[rows] == pattern).all(axis=1)
        sets[rows[own]] = sets[rows[first[which[own]]]]
    return sets


def repeated_responses(y: np.ndarray) -> np.ndarray | None:
    """Return group codes for the rows that repeat continuous responses, or None if few do.

    It tries all the tied responses together, then each pair, and then each alone.
    """
    n, frame = len(y), pd.DataFrame(y)
    distinct = frame.nunique().sort_values(ascending=False, kind="stable")
    few = distinct <= (1 - _LEAST_REPEATED) * frame.count()[distinct.index]
    tied = distinct.index[few & (distinct >= _FEWEST_VALUES)][:_MOST_COLUMNS]
    for count in sorted({len(tied), 2, 1} - {0}, reverse=True):
        for columns in map(list, combinations(tied, count)):
            if _beyond_chance(y[:, columns]):
                sets = _equal_rows(y[:, columns])
                common = np.bincount(sets)[sets] > n / 10  # such as all zeros: no one subject's
                return pd.factorize(np.where(common, n + np.arange(n), sets))[0]
    return None
