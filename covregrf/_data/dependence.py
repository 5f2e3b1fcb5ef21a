"""Find signs that rows are not independent: copies, repeated measures and series."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from covregrf._data.levels import warn_of_confined_levels
from covregrf._data.serial import in_series
from covregrf._data.ties import repeated_responses
from covregrf._data.training import TrainingData
from covregrf._data.unexplained import clipped, smooth_basis, unexplained
from covregrf._support.notices import Advice, DependenceWarning, Option, warn

_FEWEST_COPIES = 0.02  # share of the rows; fewer do no harm
_MANY, _SMALL = 20, 30  # subjects show as at least so many sets, of at most so many rows each
_ALIKE, _CLEAR = 0.1, 4.0  # the least likeness in `_more_alike` that matters, and its least z-score
_FINE = 8  # a covariate's median gap over its least gap, above which rounding explains no ties
_MOST_SETS, _MOST_COVARIATES = 1000, 15  # bounds on the cost
_HARM = "Taken as independent, they make estimates, regions and tests far too confident."


def _hashes(values: np.ndarray) -> np.ndarray:
    """Return terms whose sum over any of the columns is a 64-bit hash of those columns."""
    codes = np.column_stack([pd.factorize(column)[0] + 1 for column in values.T])
    return codes * np.random.default_rng(0).integers(2**63, size=codes.shape[1])


def _sizes(keys: np.ndarray) -> np.ndarray:
    """Return for each row how many rows have its key."""
    sets = pd.factorize(keys)[0]
    return np.bincount(sets)[sets]


def _chance_twins(terms: np.ndarray, p: int) -> np.ndarray:
    """Estimate, erring high, how many identical rows each row would have among independent ones.

    Columns may be related, so it counts near misses in the `_hashes`. For each column it adds the
    rows that differ in that column alone, times the odds that two rows agree there. It also adds
    ``a b / n``, where ``a`` rows share only the p covariates and ``b`` rows only the responses.
    """
    whole, left = terms.sum(axis=1), terms[:, :p].sum(axis=1)
    n, same = len(terms), _sizes(whole)
    twins = (_sizes(left) - same) * (_sizes(whole - left) - same) / n
    for column in terms.T:
        agree = (_sizes(column) - same).mean() / n
        twins += (_sizes(whole - column) - same) * agree / (1 - agree)
    return twins


def copies(x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return group codes that join identical rows, or None if hardly any are copies.

    Identical rows are joined if their sets outnumber ``m + 4 sqrt(m)``, where ``m`` pairs are
    expected by `_chance_twins`. This is tested for all rows, and for those whose values are so rare
    that independent columns would give them under 0.01 twins. If every row occurs a multiple of k
    times, as in a table that was stacked on itself, rows are joined at least in sets of k.
    """
    n = len(y)
    if len(np.unique(y[:, 0])) > (1 - _FEWEST_COPIES) * n:
        return None
    terms = _hashes(np.hstack([x, y]))
    sets, fewest = pd.factorize(terms.sum(axis=1))[0], max(_FEWEST_COPIES * n, 2)
    if n - sets.max() - 1 <= fewest:
        return None
    sizes, twins = _sizes(sets), _chance_twins(terms, x.shape[1])
    elsewhere = np.array([_sizes(column) for column in terms.T]) - sizes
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
    """Whether residuals are clearly closer within sets than between neighbouring sets.

    Let ``w`` be a row's squared distance to a row of its own set, and ``b`` to one of the set
    nearest in the covariates ``shared``. The likeness is the mean of ``(b - w) / (b + w + 0.3 q)``.
    """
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

    A set shares one continuous covariate, all covariates, or all but one (such as time). Returns
    the sets' codes and whether they are certainly subjects, which only the first kind is.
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
        sets = pd.factorize(_hashes(x[:, columns]).sum(axis=1))[0]
        if exact:
            sets = pd.factorize(np.where(np.isnan(x[:, columns[0]]), n + np.arange(n), sets))[0]
        sizes = np.bincount(sets)
        small = sizes[(sizes > 1) & (sizes <= (n / 10 if exact else _SMALL))]
        if len(small) >= _MANY and small.sum() >= n * (0.2 if len(columns) == p else 0.6):
            residuals = unexplained(smooth_basis(data), data.y) if residuals is None else residuals
            if _more_alike(sets, x[:, columns], residuals):
                return sets, exact and sizes.max() <= n / 10
    return None


def warn_of_dependence(
    data: TrainingData, regroup: bool = False, join_copies: bool = True
) -> np.ndarray | None:
    """Warn if rows seem to need groups, or if those given hide a level. Return the groups to use.

    With ``regroup`` the caller uses the groups that are certain. Unless ``join_copies`` is off,
    those include copies, which then need no warning.
    """
    if data.sampling.declared:
        warn_of_confined_levels(data)
        return data.sampling.groups
    groups, n = copies(data.x, data.y), len(data)
    if groups is not None:
        distinct = np.isin(np.arange(n), np.unique(groups, return_index=True)[1])
        if not (regroup and join_copies):
            message = (
                f"{n - distinct.sum()} of {n} rows are exact copies of other rows. {_HARM} "
                "Drop the duplicates, or pass groups= with one label for all copies of a row."
            )
            warn(DependenceWarning(message, "copies", rows=n - distinct.sum()))
            return None
        data = data.with_rows(distinct)
    sets, certain = repeated_measures(data) or (None, False)
    sign, harm = "share covariates and are more alike than chance", _HARM
    if not certain and (same := repeated_responses(data.y)) is not None:
        sets, certain, sign = same, True, "repeat the same values of continuous responses"
    if sets is not None:
        if regroup and certain:
            groups, harm = sets if groups is None else sets[groups], "Each is taken as a group."
        message = (
            f"{(np.bincount(sets) > 1).sum()} small sets of rows {sign}, like repeated measures. "
            f"{harm} Pass groups= with the subject of each row, or groups=range(len(X)) if the "
            "rows are independent."
        )
        warn(DependenceWarning(message, "repeated measures"))
    elif in_series(data):
        advice = Advice(
            "Consecutive rows are more alike than chance, in their values or their spread, as in "
            f"a time series or a panel. {_HARM} Pass ",
            Option("time"),
            " with the date of each row of a series, and for a panel also ",
            Option("groups"),
            " with its subject. If the rows are independent, give each a group of its own.",
        )
        warn(DependenceWarning(advice, "series"))
    return groups if regroup and groups is not None and groups.max() >= _MANY // 4 else None
