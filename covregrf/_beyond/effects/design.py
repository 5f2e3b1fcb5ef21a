"""Read a fitted model's covariates as numbers or as subgroups."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

MISSING = "(missing)"
BINS = 4  # of a number that splits a curve; one with no more values is taken as a category


def numbers(data: TrainingData, position: int) -> np.ndarray:
    """Return a numeric covariate, or an ordered one's places among its declared levels."""
    x, levels, order = data.x[:, position], data.categories[position], data.orders[position]
    if levels is None or order is None:
        return x
    places = np.array([*(order.index(level) for level in levels), np.nan])
    return places[np.nan_to_num(x, nan=-1).astype(int)]


def covariate_columns(
    data: TrainingData, positions: list[int]
) -> list[np.ndarray | pd.Categorical]:
    """Return fitted covariates as numbers or as labels, for `subgroups`."""
    return [
        data.x[:, j]
        if (levels := data.categories[j]) is None
        else pd.Categorical.from_codes(
            np.nan_to_num(data.x[:, j], nan=-1).astype(int), pd.Index(levels, tupleize_cols=False)
        )
        for j in positions
    ]


def subgroups(
    columns: Iterable[np.ndarray | pd.Categorical],
    bins: int | np.ndarray,
    weights: np.ndarray | None = None,
) -> tuple[np.ndarray, list[pd.Categorical]]:
    """Cross-classify rows by columns of labels or of numbers.

    Numbers are cut at the points ``bins``, or into that many `quantile_bins`. Missing values get
    the label `MISSING`. Returns each row's subgroup, numbered from 0 in the order of the labels,
    and for each column the subgroups' labels.
    """
    labels = []
    for column in columns:
        if not isinstance(column, pd.Categorical):
            column = (
                _cut(column, bins)
                if isinstance(bins, np.ndarray)
                else quantile_bins(column, bins, weights)
            )
        if column.isna().any():
            column = column.add_categories([] if MISSING in column.categories else [MISSING])
            column = column.fillna(MISSING)
        labels.append(column.remove_unused_categories())
    codes = np.column_stack([label.codes for label in labels])
    _, firsts, cells = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return cells, [label[firsts] for label in labels]


def _cut(x: np.ndarray, cuts: np.ndarray) -> pd.Categorical:
    """Cut numbers as ``pandas.cut`` does, with one more bin at an end that leaves some out."""
    below, above = len(cuts) == 1 or (x < cuts[0]).any(), len(cuts) == 1 or (x > cuts[-1]).any()
    edges = np.union1d(cuts, [-np.inf] * int(below) + [np.inf] * int(above))
    return pd.cut(x, edges, include_lowest=bool((x == edges[0]).any()))


def quantile_bins(x: np.ndarray, bins: int, weights: np.ndarray | None = None) -> pd.Categorical:
    """Cut numbers as ``pandas.qcut`` does, but give a value that fills a bin one to itself."""
    present = x[~np.isnan(x)]
    values = np.unique(present)
    if len(values) <= bins:
        return pd.Categorical(x, ordered=True)
    shares = np.linspace(0, 1, bins + 1)
    if weights is None:
        cuts = np.quantile(present, shares)
    else:
        cuts = np.quantile(present, shares, method="inverted_cdf", weights=weights[~np.isnan(x)])
        cuts[-1] = values[-1]  # which a negligible weight would lose to rounding
    edges, repeats = np.unique(cuts, return_counts=True)
    below = np.r_[values[0] - (values[1] - values[0]), values]
    edges = np.union1d(edges, below[np.searchsorted(values, edges[repeats > 1])])
    return pd.cut(x, edges, include_lowest=bool(edges[0] == values[0]))


def check_size(n: int, columns: int, advice: str) -> None:
    """Refuse a design that cannot fit in memory."""
    require_memory(8.0 * 12 * n * columns, advice)
