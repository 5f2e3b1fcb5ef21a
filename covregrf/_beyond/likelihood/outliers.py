"""Flag the rows whose out-of-sample Mahalanobis distance is implausibly large.

Squared distances are referred to an F(q, 10 + n / 10) law, scaled to their median. Outliers inflate
a fit and so mask each other. The first fit therefore sees winsorised responses, and flags tail
probabilities below 0.01. Up to two more fits use the unflagged rows, and flag those below 0.0001.
A class that is flagged whole would never be learnt. So where a classification tree finds the flags
concentrated in the covariates, the law is scaled to the median of that region instead.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import stats

from covregrf._beyond.likelihood.holes import Estimates
from covregrf._data.training import TrainingData
from covregrf._data.wild import wild_values
from covregrf._support.incomplete import comparable_squares
from covregrf._support.notices import DataWarning, warn

_BAND = 0.05  # the share of rows at each end that may be wild without moving the clipping points
_DOUBTFUL, _IMPLAUSIBLE = 1e-2, 1e-4  # tail probabilities
_REFITS = 2
_CROWD = 5  # the fewest marked rows, or groups, that make a crowd
_REGIONS, _DENSE, _CHANCE = 30, 1 / 3, 1e-3  # places searched, share marked, and chance of that
_LEAST_FREEDOM, _LOCAL = 10, 10  # an estimate rests on about a tenth of the rows, and on ten more


def _crowds(marked: np.ndarray, data: TrainingData) -> Iterator[np.ndarray]:
    """Yield the rows of each level or region in which a third or more are marked, beyond chance."""
    from sklearn.tree import DecisionTreeClassifier  # slow to import, and seldom needed

    if marked.sum() < _CROWD:
        return
    x, levels, groups = data.x, data.levels, data.sampling.codes(len(data))
    columns = list(pd.DataFrame(x).rank(method="dense").fillna(0).to_numpy().T)
    for column in x.T[levels > 0]:
        values, counts = np.unique(column[marked], return_counts=True)
        columns += [column == value for value in values[counts >= _CROWD]]
    features = np.column_stack(columns)
    tree = DecisionTreeClassifier(min_samples_leaf=_CROWD, max_leaf_nodes=_REGIONS, random_state=0)
    share = len(np.unique(groups[marked])) / (groups.max() + 1)
    for node in tree.fit(features, marked).decision_path(features).T.astype(bool).toarray():
        found, size = (len(np.unique(groups[rows])) for rows in (node & marked, node))
        clear = stats.binom.sf(found - 1, size, share) < _CHANCE / features.size
        if clear and found >= _CROWD and marked[node].mean() >= _DENSE:
            yield node


def find_outliers(data: TrainingData, pilot: Callable[..., Estimates]) -> np.ndarray:
    """Mark the outlying rows. ``pilot(y, rows)`` fits the marked rows, and estimates all."""
    n, y = len(data), data.y
    # Where most rows share one value, the others are events. Distance says nothing about them.
    seen = ~np.isnan(y)
    smooth = stats.mode(y, nan_policy="omit").count < seen.sum(axis=0) / 2
    wild = wild_values(y) & ~smooth
    tame = np.where(wild, np.nan, y)
    wild = (wild & (np.nanmax(tame, axis=0) > np.nanmin(tame, axis=0))).any(axis=1)
    y, q = y[:, smooth], smooth.sum()
    if not q:
        return wild
    slips = wild_values(y).sum(axis=1) > 0  # too far beyond the tail for company to excuse them

    law = stats.f(q, _LEAST_FREEDOM + n / _LOCAL)  # wider than chi-squared, as estimates are local

    def beyond(squares: np.ndarray, tail: float) -> np.ndarray:
        return squares > np.median(squares) * law.isf(tail) / law.median()

    def thinned(marked: np.ndarray, squares: np.ndarray) -> np.ndarray:
        for rows in _crowds(marked & ~slips, data):
            marked[rows] &= slips[rows] | beyond(squares[rows], _IMPLAUSIBLE)
        return wild | marked

    low, high = np.nanquantile(y, [_BAND, 1 - _BAND], axis=0, method="nearest")
    if n * _BAND < 1:
        low, high = np.sort(y, axis=0)[1], -np.sort(-y, axis=0)[1]
    clipped = np.clip(y, 2 * low - high, 2 * high - low)
    means, covariances = pilot(clipped, ~wild)
    # A clipped value is doubtful unless the covariates foretell it, as in a small, distant class.
    unforetold = (np.abs(clipped - y) > 0) & (np.abs(clipped - means) > (high - low) / 2)
    far = beyond(comparable_squares(clipped, means, covariances), _DOUBTFUL)
    doubtful = unforetold.any(axis=1) | far
    outliers = thinned(doubtful, comparable_squares(y, means, covariances))
    for _ in range(_REFITS):
        squares = comparable_squares(y, *pilot(y, ~outliers))
        before, outliers = outliers, thinned(beyond(squares, _IMPLAUSIBLE), squares)
        if not outliers.any() or (outliers == before).all():
            break
    if (rows := next(_crowds(outliers, data), None)) is not None:
        message = (
            f"robust=True sets aside {outliers[rows].sum()} of {rows.sum()} rows that have similar "
            "covariates. Look at outliers_: if they are a real class, use robust=False."
        )
        warn(DataWarning(message, "crowded outliers", rows=outliers[rows].sum()))
    return outliers
