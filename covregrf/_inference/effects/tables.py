"""Tables of what changes with the covariates, by how much, and how surely."""

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from covregrf._data.inputs import check_integer, listed
from covregrf._data.training import TrainingData
from covregrf._data.wild import wild_values
from covregrf._estimators.access import (
    training_data,
)
from covregrf._inference.effects.design import check_size, linear_terms, subgroups
from covregrf._inference.effects.projection import Projection
from covregrf._inference.effects.scores import summarise, warn_of_doubts
from covregrf._likelihood.forest import LikelihoodForest
from covregrf._support.notices import DataWarning, InferenceWarning, warn

_NUMBERS = ["estimate", "se", "lower", "upper"]
_ENOUGH_ROWS = 20  # for a subgroup's raw variance to say anything


def effect_table(
    model: LikelihoodForest,
    covariates: Hashable | Iterable[Hashable] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the best linear summary of each correlation and log standard deviation.

    The effects are associations, each with the table's other covariates held fixed. They follow
    the fit's groups and weights. A change with no linear trend, such as a U, has a slope near
    zero: `subgroup_table` shows it. After a fit with ``robust=True``, both tables describe the
    rows that it kept, and their intervals take that choice of rows as given.

    Parameters
    ----------
    model : fitted LikelihoodForest
    covariates : str, int or list of them, optional
        Names or positions of the covariates to summarise by; all by default. The rest are not
        held fixed. Constant and collinear terms are left out, with a warning.
    level : float
        Coverage of each interval on its own.

    Returns
    -------
    DataFrame
        A row for each term and quantity, with these columns:

        - ``term``: a numeric covariate, for its slope per unit, or ``name[level]``, for the
          difference from the reference level. That is the first level with at least a quarter as
          many rows as the commonest; ``table.attrs["reference"]`` maps each covariate to it.
          Order a ``pandas.Categorical`` before the fit to choose it.
        - ``quantity``, ``response_1``, ``response_2``: "correlation" and a pair of responses, or
          "log_sd" and one response twice. ``exp(estimate)`` of the latter is a ratio of
          standard deviations.
        - ``estimate``, ``se``, ``lower``, ``upper``, ``pvalue``
        - ``adjusted``: the p-value by Holm's method, over the whole table.

        ``table.attrs["step"]`` maps each numeric covariate to a round step near its standard
        deviation, such as 10 years, by which to multiply a slope for reading.

    Warns
    -----
    InferenceWarning or DataWarning
        If very heavy tails or a strongly nonlinear mean may make the intervals too short, or if
        a wild value of a covariate decides its slopes.
    """
    data = _checked_data(model, level)
    chosen = list(range(model.n_features_in_)) if covariates is None else _find(data, covariates)
    terms = linear_terms(data, chosen)
    _warn_of_wild_covariates(data, chosen)
    projection = _project(data, terms.design, "terms", "Name fewer covariates.")
    _warn_of_lone([name for column, name in terms.names.items() if projection.lone[column]], data)
    warn_of_doubts(model)
    table = summarise(model, projection, level).loc[list(terms.names)]
    table[_NUMBERS] /= terms.units[table.index, None]
    table.insert(0, "term", [terms.names[column] for column in table.index])
    table["adjusted"] = holm(table["pvalue"].to_numpy())
    table.attrs.update(reference=terms.references, step=terms.steps)
    return table.reset_index(drop=True)


def subgroup_table(
    model: LikelihoodForest,
    by: Hashable | Iterable[Hashable],
    bins: int = 4,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the average of each correlation and log standard deviation in subgroups.

    These are averages over a subgroup's rows of values given all the covariates, so differences
    of mean within it do not count as spread. They follow the fit's groups and weights.

    Parameters
    ----------
    model : fitted LikelihoodForest
    by : str, int or list of one or two of them
        Names or positions of covariates. Rows that lack one form the subgroup "(missing)".
    bins : int
        The number of bins, of equal weight, of a numeric covariate; ties can change it. One with
        no more values than this gets a subgroup for each.
    level : float
        Coverage of each interval on its own.

    Returns
    -------
    DataFrame
        A row for each subgroup that has rows, and each quantity. The columns are one for each of
        `by` (with "_" added if its name is taken), ``n`` (the subgroup's rows), and ``quantity``,
        ``response_1``, ``response_2``, ``estimate``, ``se``, ``lower`` and ``upper``, as in
        `effect_table`.
    """
    data = _checked_data(model, level)
    bins, positions = check_integer("bins", bins, 1), _find(data, by)
    if len(positions) > 2:
        raise ValueError(f"by must name one or two covariates, not {len(positions)}.")
    labels = [subgroups(data, position, bins) for position in positions]
    codes = np.column_stack([label.codes for label in labels])
    _, firsts, cells = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    names = [" and ".join(str(label[row]) for label in labels) for row in firsts]
    table = cell_averages(model, cells.ravel(), level, names)
    warn_of_doubts(model)
    for place, (position, label) in enumerate(zip(positions, labels, strict=True)):
        name = data.covariates[position]
        while name in table.columns:
            name = f"{name}_"
        table.insert(place, name, label[firsts[table.index]])
    return table.reset_index(drop=True)


def cell_averages(
    model: LikelihoodForest, cells: np.ndarray, level: float, names: list[str] | None = None
) -> pd.DataFrame:
    """Average each quantity over the fitted rows with each code from 0; the index is the code."""
    data = training_data(model)
    counts, advice = np.bincount(cells), "Use fewer bins, or a covariate with fewer levels."
    check_size(len(cells), len(counts), advice)
    design = 1.0 * (cells[:, None] == np.arange(len(counts)))
    projection = _project(data, design, "subgroups", advice)
    if names is not None:
        _warn_of_lone([names[cell] for cell in np.flatnonzero(projection.lone)], data)
    table = summarise(model, projection, level).drop(columns="pvalue")
    bound = np.where(table["quantity"] == "correlation", 1.0, np.inf)
    for column in ("estimate", "lower", "upper"):
        table[column] = np.clip(table[column].to_numpy(), -bound, bound)
    table.insert(0, "n", counts[table.index])
    _warn_of_misfit(data, cells, table)
    return table


def _checked_data(model: LikelihoodForest, level: Any) -> TrainingData:
    if not isinstance(model, LikelihoodForest):
        raise TypeError(
            f"Intervals need a fitted LikelihoodForest, not {type(model).__name__}. "
            "Use LikelihoodForest().fit(X, Y)."
        )
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    return training_data(model)


def _find(data: TrainingData, keys: Any) -> list[int]:
    positions = data.find(keys)
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"Name at least one covariate, and none twice; got {keys!r}.")
    return positions


def _project(data: TrainingData, design: np.ndarray, what: str, advice: str) -> Projection:
    n, k = design.shape
    if 2 * k > n:
        raise ValueError(f"{n} rows are too few for {k} {what}: each needs two. {advice}")
    return Projection(design, data.sampling)


def _warn_of_lone(names: list[Any], data: TrainingData) -> None:
    if names:
        unit = "row" if data.sampling.groups is None else "group"
        warn(
            InferenceWarning(
                f"The estimates for {listed(names)} rest on a single {unit}, so they say little "
                "and their intervals are very wide. Merge rare levels, or leave that covariate "
                "out.",
                "lone estimates",
                names,
            )
        )


def _warn_of_wild_covariates(data: TrainingData, positions: list[int]) -> None:
    """A forest sees only a covariate's ranks, but a slope sees its values."""
    for j in positions:
        present = ~np.isnan(data.x[:, j])
        values, rows = data.x[present, j], np.flatnonzero(data.kept)[present]
        is_measurement = not data.levels[j] and len(np.unique(values)) > 2
        if is_measurement and (wild := wild_values(values[:, None])[:, 0]).any():
            warn(
                DataWarning(
                    f"Covariate {listed([data.covariates[j]])} has {wild.sum()} wild value(s), "
                    f"such as {values[wild][0]:.7g} at position {rows[wild][0]}, which decide its "
                    "slopes. Correct them or mark them as missing, and fit again.",
                    "wild covariate",
                    [data.covariates[j]],
                    wild.sum(),
                )
            )


def _warn_of_misfit(data: TrainingData, cells: np.ndarray, table: pd.DataFrame) -> None:
    """Removing a good mean cannot leave a subgroup clearly more spread than its raw values are."""
    weights = data.sampling.weigh(np.ones(len(cells)))
    totals, misfit = np.bincount(cells, weights), []
    lower = table.loc[table["quantity"] == "log_sd", "lower"].to_numpy().reshape(len(totals), -1)
    for name, y, bound in zip(data.responses, data.y.T, lower.T, strict=True):
        centred = y - (np.bincount(cells, weights * y) / totals)[cells]
        variances = np.bincount(cells, weights * centred**2) / totals
        if ((variances < np.exp(2 * bound)) & (np.bincount(cells) >= _ENOUGH_ROWS)).any():
            misfit.append(name)
    if misfit:
        warn(
            InferenceWarning(
                f"In some subgroups the standard deviation of {listed(misfit)} is estimated well "
                "above that of their raw values, because the fitted mean predicts them poorly "
                "and its error counts as spread. Take logarithms of skewed responses and "
                "covariates.",
                "poor mean",
                misfit,
            )
        )


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values by Holm's method."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
