"""Find signs that rows are not independent: copies, repeated measures and series."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covregrf._data.serial import in_series
from covregrf._data.training import TrainingData
from covregrf._data.unexplained import clipped, smooth_basis, unexplained
from covregrf._support.notices import Advice, DependenceWarning, Option, warn

_FEWEST_COPIES = 0.02  # share of the rows; fewer do no harm
_MANY, _SMALL = 20, 30  # sets, and rows in a set
_ALIKE, _CLEAR = 0.1, 4.0  # the least likeness that matters, and its least z-score
_FINE = 8  # a covariate's usual gap, in smallest gaps, above which rounding explains no ties
_MOST_SETS, _MOST_COVARIATES = 1000, 15  # bounds on the cost


def _column_codes(values: np.ndarray) -> np.ndarray:
    return np.column_stack([pd.factorize(column)[0] + 1 for column in values.T])


def _hashes(codes: np.ndarray) -> np.ndarray:
    """Return terms whose sum over any of the columns is a 64-bit hash of those columns."""
    return codes * np.random.default_rng(0).integers(2**63, size=codes.shape[1])


def _sets(codes: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a table of codes."""
    return pd.factorize(_hashes(codes).sum(axis=1))[0]


def _sizes(sets: np.ndarray) -> np.ndarray:
    """Return the size of each row's set."""
    return np.bincount(sets)[sets]


def _chance_twins(codes: np.ndarray, p: int) -> np.ndarray:
    """Estimate, generously, how many identical rows each row would have among independent ones.

    Columns may be related, so it counts near misses: the rows that differ in one column, times the
    odds of agreeing there, and those that share only the p covariates or only the responses.
    """
    terms, n = _hashes(codes), len(codes)
    whole, left = terms.sum(axis=1), terms[:, :p].sum(axis=1)
    same = _sizes(pd.factorize(whole)[0])

    def others(hashes: np.ndarray) -> np.ndarray:
        return _sizes(pd.factorize(hashes)[0]) - same

    twins = others(left) * others(whole - left) / n
    for column in terms.T:
        agree = others(column).mean() / n
        twins += others(whole - column) * agree / (1 - agree)
    return twins


def copies(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return group codes that join identical rows, or None if hardly any are copies.

    Rows of few and common values are often identical by chance. All rows, or else those of rare
    values, are joined if far more of them repeat than chance explains. If every row stands a
    multiple of k times, they are joined at least in sets of k.
    """
    n = len(y)
    if len(np.unique(y[:, 0])) > (1 - _FEWEST_COPIES) * n:
        return None
    codes = _column_codes(np.hstack([x, y]))
    sets, fewest = _sets(codes), max(_FEWEST_COPIES * n, 2)
    if n - sets.max() - 1 <= fewest:
        return None
    sizes, twins = _sizes(sets), _chance_twins(codes, x.shape[1])
    elsewhere = np.array([_sizes(column) for column in codes.T]) - sizes
    by_chance = n * (np.maximum(elsewhere, elsewhere.mean(axis=1, keepdims=True)) / n).prod(axis=0)
    times = np.gcd.reduce(sizes) if sets.max() >= _MANY else 1
    turns = pd.Series(sets).groupby(sets).cumcount().to_numpy() // times
    for rows in (by_chance < 0.01, np.ones(n, dtype=bool)):
        pairs = twins[rows].sum() / 2
        if len(np.unique(sets[rows & (sizes > 1)])) > pairs + _CLEAR * np.sqrt(pairs):
            turns = np.where(rows, 0, turns)
    groups = pd.factorize(sets + n * turns)[0]
    return groups if n - groups.max() - 1 > fewest else None


def _more_alike(sets: np.ndarray, shared: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether rows are clearly closer to their own set than to that nearest in ``shared``."""
    order, sizes = np.argsort(sets, kind="stable"), np.bincount(sets)
    starts, tried = np.cumsum(sizes) - sizes, np.flatnonzero(sizes > 1)[:_MOST_SETS]
    places = clipped(shared[order[starts]])
    found = KDTree(places).query(places[tried], 2)[1]
    nearest = np.where(found[:, 0] == tried, found[:, 1], found[:, 0])
    likeness = np.zeros(len(tried))
    for turn in range(4):  # a few pairs from each set
        own, mate, stranger = (
            residuals[order[starts[which] + place % sizes[which]]]
            for which, place in ((tried, turn), (tried, turn + 1), (nearest, turn))
        )
        within, between = (((own - other) ** 2).sum(axis=1) for other in (mate, stranger))
        # The floor keeps tiny differences, as between tied responses, from counting in full.
        likeness += (between - within) / (between + within + 0.3 * own.shape[1]) / 4
    return likeness.mean() > max(_ALIKE, _CLEAR * likeness.std() / np.sqrt(len(tried)))


def repeated_measures(data: TrainingData) -> tuple[np.ndarray, bool] | None:
    """Find many small sets of rows that share covariates and are more alike than chance.

    Returns their codes, and whether they are beyond doubt: they share a value too exact for any
    new row to share it by chance. Else they share all covariates, or all but one, such as time.
    """
    x, levels, (n, p) = data.x, data.levels, data.x.shape
    gaps = [gap[~np.isnan(gap)] for gap in np.diff(np.sort(x, axis=0), axis=0).T]
    gaps = [gap[gap > 0] for gap in gaps]
    tied = np.array([len(gap) + 1 < 0.9 * n for gap in gaps])
    candidates = [
        ([j], True)
        for j in np.flatnonzero(tied & (levels == 0)).tolist()
        if len(gaps[j]) >= _MANY and np.median(gaps[j]) >= _FINE * gaps[j].min()
    ]
    choices = [range(p), *(combinations(range(p), p - 1) if 1 < p <= _MOST_COVARIATES else ())]
    candidates += [(list(columns), False) for columns in choices if tied[list(columns)].all()]
    residuals = None
    for columns, exact in candidates:
        sets = _sets(_column_codes(x[:, columns]))
        if exact:
            sets = pd.factorize(np.where(np.isnan(x[:, columns[0]]), n + np.arange(n), sets))[0]
        sizes = np.bincount(sets)
        small = sizes[(sizes > 1) & (sizes <= (n / 10 if exact else _SMALL))]
        if len(small) >= _MANY and small.sum() >= n * (0.2 if len(columns) == p else 0.6):
            residuals = unexplained(smooth_basis(data), data.y) if residuals is None else residuals
            if _more_alike(sets, x[:, columns], residuals):
                return sets, exact and sizes.max() <= n / 10
    return None


def warn_of_dependence(data: TrainingData, regroup: bool = False) -> np.ndarray | None:
    """Warn if rows that came without groups seem to need them.

    With ``regroup`` the caller uses the groups that are beyond doubt, which are returned. Copies
    then need no warning.
    """
    harm = "Taken as independent, they make estimates, regions and tests far too confident."
    groups, n = copies(data.x, data.y), len(data)
    if groups is not None:
        distinct = np.isin(np.arange(n), np.unique(groups, return_index=True)[1])
        if not regroup:
            warn(
                DependenceWarning(
                    f"{n - distinct.sum()} of {n} rows are exact copies of other rows. {harm} "
                    "Drop the duplicates, or pass groups= with one label for all copies of a row.",
                    "copies",
                    rows=n - distinct.sum(),
                )
            )
            return None
        data = data.with_rows(distinct)
    if found := repeated_measures(data):
        sets, certain = found
        if regroup and certain:
            groups, harm = sets if groups is None else sets[groups], "Each is taken as a group."
        warn(
            DependenceWarning(
                f"{(np.bincount(sets) > 1).sum()} small sets of rows share covariates and are "
                f"more alike than chance, as repeated measures are. {harm} Pass groups= with the "
                "subject of each row, or groups=range(len(X)) if the rows are independent.",
                "repeated measures",
            )
        )
    elif in_series(data):
        warn(
            DependenceWarning(
                Advice(
                    "Consecutive rows are more alike than chance, in their values or their spread, "
                    f"as in a time series or a panel. {harm} Pass ",
                    Option("time"),
                    " with the date of each row of a series, or ",
                    Option("groups"),
                    " with the subject of each row of a panel. If the rows are independent, give "
                    "each a group of its own.",
                ),
                "series",
            )
        )
    return groups if regroup and groups is not None and groups.max() >= _MANY // 4 else None
