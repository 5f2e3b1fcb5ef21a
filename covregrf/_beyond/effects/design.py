"""Turn a fitted model's covariates into numbers, plain columns and subgroups."""

import numpy as np
import pandas as pd

from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

MISSING = "(missing)"
_MOST_LEVELS = 50


def numbers(data: TrainingData, position: int) -> np.ndarray:
    """Return a numeric covariate, or an ordered one's places among its declared levels."""
    x, levels, order = data.x[:, position], data.categories[position], data.orders[position]
    if levels is None or order is None:
        return x
    places = np.array([*(order.index(level) for level in levels), np.nan])
    return places[np.nan_to_num(x, nan=-1).astype(int)]


def plain_columns(data: TrainingData) -> np.ndarray:
    """Return columns for an intercept, a slope on each number, and each common level."""
    columns = [np.ones((len(data), 1))]
    for x, levels in zip(data.x.T, data.levels, strict=True):
        missing = np.isnan(x)
        if levels:
            commonest = np.argsort(-np.bincount(x[~missing].astype(int)))[:_MOST_LEVELS]
            columns.append(x[:, None] == commonest)
        elif not missing.all():
            x = np.nan_to_num(x - np.nanmean(x))
            columns.append(x[:, None] / (np.abs(x).max() or 1))
            columns += [missing[:, None]] * bool(missing.any())
    return np.hstack(columns)


def subgroups(data: TrainingData, position: int, bins: int | np.ndarray) -> pd.Categorical:
    """Label the rows by level, or a number's by its cut-points or by `quantile_bins`."""
    x, levels = data.x[:, position], data.categories[position]
    if levels is not None:
        codes = np.nan_to_num(x, nan=-1).astype(int)
        labels = pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False))
    elif isinstance(bins, np.ndarray):
        labels = _cut(x, bins)
    else:
        labels = quantile_bins(x, bins, data.sampling.weights)
    if labels.isna().any():
        labels = labels.add_categories([] if MISSING in labels.categories else [MISSING])
        labels = labels.fillna(MISSING)
    return labels.remove_unused_categories()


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
