"""Turn a fitted model's covariates into the columns that scores are regressed on."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._support.memory import require_memory
from covregrf._support.notices import DataWarning, warn

MISSING = "(missing)"
_ALIASED = 1e-6  # of a column's length: less than this is left when it repeats earlier ones
_COMMON = 0.25  # of the commonest level's rows: enough for a reference level
_MOST_LEVELS = 50


class Terms(NamedTuple):
    """A design of full rank, and the names and units of the columns that are reported."""

    design: np.ndarray
    names: dict[int, Hashable]
    units: np.ndarray
    references: dict[Hashable, Any]
    steps: dict[Hashable, float]


def linear_terms(data: TrainingData, positions: list[int]) -> Terms:
    """Give a number a slope, and each level but the reference a contrast.

    Rows that lack a covariate get an intercept of their own, which is not reported.
    """
    n = len(data.x)
    check_size(n, 1 + sum(data.levels[j] + 2 for j in positions), "Name fewer covariates.")
    columns: list[tuple[Hashable, np.ndarray]] = []
    gaps, references, steps, constant = [], {}, {}, []
    for j in positions:
        name, x, levels = data.covariates[j], data.x[:, j], data.categories[j]
        missing = np.isnan(x)
        if len(np.unique(x[~missing])) < 2:
            constant.append(name)
        elif levels is None:
            columns.append((name, np.where(missing, 0.0, x - x[~missing].mean())))
            whole = len(np.unique(x[~missing])) == 2  # a step from one value to the other
            steps[name] = float(
                np.ptp(x[~missing]) if whole else 10 ** np.round(np.log10(np.nanstd(x)))
            )
        else:
            counts = np.bincount(x[~missing].astype(int))
            first = int(np.argmax(counts >= _COMMON * counts.max()))
            references[name] = levels[first]
            others = (code for code in range(len(levels)) if code != first)
            columns += [(f"{name}[{levels[code]}]", 1.0 * (x == code)) for code in others]
        if missing.any():
            gaps.append(1.0 * missing)
    design = np.column_stack([np.ones(n), *gaps, *(column for _, column in columns)])
    units = np.abs(design).max(axis=0)
    design /= units
    kept = _independent(design)
    labels = dict(enumerate((name for name, _ in columns), start=1 + len(gaps)))
    names = {new: labels[old] for new, old in enumerate(kept) if old in labels}
    if not names:
        chosen = listed(data.named(positions))
        raise ValueError(f"There is no effect to estimate: none of {chosen} varies on its own.")
    if constant:
        warn(
            DataWarning(
                f"Left out {listed(constant)}: a constant covariate has no effect to estimate.",
                "constant covariates",
                constant,
            )
        )
    if aliased := [name for old, name in labels.items() if old not in kept]:
        warn(
            DataWarning(
                f"Left out {listed(aliased)}: collinear with earlier terms, whose estimates "
                "include that effect. Choose among them with covariates=[...].",
                "collinear terms",
                aliased,
            )
        )
    return Terms(design[:, kept], names, units[kept], references, steps)


def _independent(design: np.ndarray) -> list[int]:
    """Find the columns that are no linear function of those before them."""
    basis, kept = np.empty(design.shape[::-1]), list[int]()
    for position, column in enumerate(design.T):
        rest, known = column / np.linalg.norm(column), basis[: len(kept)]
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - (known @ rest) @ known
        if (length := np.linalg.norm(rest)) > _ALIASED:
            basis[len(kept)] = rest / length
            kept.append(position)
    return kept


def nonlinear_part(data: TrainingData, values: np.ndarray) -> np.ndarray:
    """Remove from values (n, m) the slopes on all numbers, and the means of all common levels."""
    columns = [np.ones((len(values), 1))]
    for x, levels in zip(data.x.T, data.levels, strict=True):
        missing = np.isnan(x)
        if levels:
            commonest = np.argsort(-np.bincount(x[~missing].astype(int)))[:_MOST_LEVELS]
            columns.append(x[:, None] == commonest)
        elif not missing.all():
            x = np.nan_to_num(x - np.nanmean(x))
            columns.append(np.column_stack([x / (np.abs(x).max() or 1), missing]))
    design, values = np.hstack(columns), values - values.mean(axis=0)
    return values - design @ np.linalg.lstsq(design.T @ design, design.T @ values)[0]


def subgroups(data: TrainingData, position: int, bins: int) -> pd.Categorical:
    """Label the rows by level, by value if a number has at most ``bins``, or by quantile bin."""
    x, levels = data.x[:, position], data.categories[position]
    if levels is None:
        labels = quantile_bins(x, bins, data.sampling.weights)
    else:
        codes = np.nan_to_num(x, nan=-1).astype(int)
        labels = pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False))
    if labels.isna().any():
        labels = labels.add_categories([] if MISSING in labels.categories else [MISSING])
        labels = labels.fillna(MISSING)
    return labels.remove_unused_categories()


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
