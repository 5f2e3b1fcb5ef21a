"""The functions of the covariates that the tables and the conditional test adjust for."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from covregrf._beyond.regression.additive import expand, learn_basis, products
from covregrf._beyond.units import standardised
from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory

_MOST_LEVELS = 50  # dummies for a covariate in `plain_columns`; rarer levels share the intercept
_MOST_INTERACTING = 20  # main effects that are multiplied in pairs, at a cost of their square
_MOST_SWITCHING = 4  # the same, for products with whole splines
WAVES = {2: 1.0, 3: 0.5, 4: 0.25}  # k in cos(k pi rank): its weight in the conditional test


def mid_ranks(values: np.ndarray) -> np.ndarray:
    """Return (rank - 1/2) / count, with ties averaged and 1/2 where a value is missing."""
    seen, ranks = ~np.isnan(values), np.full(len(values), 0.5)
    _, places, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    ranks[seen] = (counts.cumsum() - counts / 2)[places] / len(places)
    return ranks


def main_effects(column: np.ndarray, levels: int) -> np.ndarray:
    """Return normal scores, or dummies for the commonest levels, and a mark where missing."""
    if levels:
        effects = column[:, None] == learn_basis(column[:, None], np.array([levels]))[0]
    else:
        effects = ndtri(mid_ranks(column))
    effects = np.column_stack([effects, np.isnan(column)]).astype(float)
    return effects[:, np.ptp(effects, axis=0) > 0]


def all_main_effects(data: TrainingData) -> list[np.ndarray]:
    """Return the `main_effects` of each covariate."""
    return [main_effects(*pair) for pair in zip(data.x.T, data.levels, strict=True)]


def waves(column: np.ndarray, levels: int) -> np.ndarray:
    """Return the cosines in `WAVES`, as far as a number has values for them; none for labels."""
    distinct = 0 if levels else len(np.unique(column[~np.isnan(column)]))
    return np.cos(np.pi * np.outer(mid_ranks(column), [k for k in WAVES if k < distinct]))


def lines(data: TrainingData) -> np.ndarray:
    """Return the numeric covariates, standardised, with their means in place of missing values."""
    values = data.x[:, (data.levels == 0) & ~np.isnan(data.x).all(axis=0)]
    return standardised(np.where(np.isnan(values), np.nanmean(values, axis=0), values))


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


def cubic_columns(data: TrainingData) -> np.ndarray:
    """Add to `plain_columns` a cubic in the ranks of each number and each complete response."""
    numbers = np.hstack([data.x[:, data.levels == 0], data.y[:, ~np.isnan(data.y).any(axis=0)]])
    ranks = np.nan_to_num(rankdata(numbers, axis=0, nan_policy="omit") / len(data) - 0.5)
    return np.hstack([np.ones((len(data), 1)), ranks, plain_columns(data), ranks**2, ranks**3])


def _mains(data: TrainingData, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised main effects, and those of them most correlated with ``targets``."""
    mains = standardised(np.hstack(all_main_effects(data)))
    relevance = ((mains.T @ standardised(targets)) ** 2).sum(axis=1)
    return mains, mains[:, np.argsort(-relevance, kind="stable")[:_MOST_INTERACTING]]


def switches(data: TrainingData, targets: np.ndarray) -> np.ndarray:
    """Return the signs of the centred main effects, alone and times each main effect.

    Among those most correlated with ``targets``, signs also multiply linear splines, which lets
    a curve differ between two classes.
    """
    chosen = _mains(data, targets)[1]
    signs, few = np.sign(chosen), chosen[:, :_MOST_SWITCHING]
    numeric = np.zeros(few.shape[1], dtype=int)
    splines = expand(few, numeric, learn_basis(few, numeric))
    return np.hstack(
        [signs, products(signs, chosen), products(np.sign(few), splines[:, splines.any(axis=0)])]
    )


def steps(data: TrainingData, residuals: np.ndarray) -> np.ndarray:
    """Return a step in each number, where the cumulative sum of a residual column peaks."""
    found = [np.empty((len(data), 0))]
    for x in data.x.T[data.levels == 0]:
        order = np.argsort(x)
        peaks = np.abs(residuals[order].cumsum(axis=0)).max(axis=1)
        peaks *= np.diff(x[order], append=np.nan) > 0  # not among ties or missing values
        found.append(x[:, None] > x[order[peaks.argmax()]])
    return np.hstack(found)


def dictionary(data: TrainingData, targets: np.ndarray) -> np.ndarray:
    """Return main effects, lines, squares, pairwise products and linear splines, all centred.

    The splines have n^(1/3) knots at quantiles. Simpler terms have a larger scale, so they come
    first among the principal components. With many covariates, only those most correlated with
    ``targets`` are multiplied.
    """
    x, levels, (n, p) = data.x, data.levels, data.x.shape
    if not p:
        return np.empty((n, 0))
    knots = round(n ** (1 / 3))
    mains, chosen = _mains(data, targets)
    width = 2 * mains.shape[1] + (knots + 5) * p + chosen.shape[1] ** 2
    require_memory(4 * 8.0 * n * width, "Use fewer rows or covariates.")
    first, second = np.triu_indices(chosen.shape[1], 1)
    blocks = [
        (1.0, mains),
        (0.1, lines(data)),
        (0.4, mains**2),
        (0.2, chosen[:, first] * chosen[:, second]),
        (0.2, expand(x, levels, learn_basis(x, levels, knots))),
    ]
    return np.hstack([weight * standardised(block) for weight, block in blocks])
