"""Estimate each correlation and standard deviation at a few places of one or two covariates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2, norm

from covregrf._analyze.columns import has_order
from covregrf._beyond.effects.curves import cell_curves
from covregrf._beyond.effects.design import MISSING, subgroups
from covregrf._beyond.effects.tables import cell_averages
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.tables import QUANTITY, honest_errors, margin
from covregrf._data.encoding import is_categorical
from covregrf._estimators.access import training_data

ALPHA = 0.05
RARE = 10  # rows: so few say too little to stand for the whole table
SHAKY = 3.0  # a t quantile above this means under about four degrees of freedom
_FEW_VALUES = 8  # a covariate with no more gets a subgroup for each; one with more gets a curve
_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles so far apart that a curve's errors are unrelated
_BETTER = 4.0  # in chi-square: a step that fits this much better than a line rules a slope out

Key = tuple[Any, ...]  # a quantity and its two responses


@dataclass(eq=False)
class Profile:
    """Averages in subgroups, or on a curve. A place is a value or label of each covariate."""

    model: LikelihoodForest
    columns: pd.DataFrame  # the covariates, in the fitted rows
    places: list[tuple[Any, ...]]
    members: np.ndarray  # (places, rows): a subgroup, or the fifth nearest to a point of a curve
    table: pd.DataFrame  # a row for each place and quantity; `flat` if a response is constant there
    is_curve: bool

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def ordered(self) -> bool:
        """Whether the places lie along one scale."""
        return self.columns.shape[1] == 1 and has_order(self.columns.iloc[:, 0])

    @cached_property
    def quantities(self) -> dict[Key, pd.DataFrame]:
        return _by_quantity(self.table)

    @cached_property
    def curves(self) -> dict[Key, pd.DataFrame]:
        """The whole curves, for drawing."""
        return _by_quantity(curve(self.model, self.columns.iloc[:, 0]))

    @cached_property
    def _slices(self) -> tuple[np.ndarray, dict[Key, pd.DataFrame]]:
        """Unsmoothed averages along the covariate, with its mean in each: curves hide steps."""
        x = scores(self.columns.iloc[:, 0])
        slices = in_subgroups(self.model, pd.DataFrame(x), _FEW_VALUES)
        return np.array([x[rows].mean() for rows in slices.members]), slices.quantities

    def gaps(self, first: int, last: int) -> pd.DataFrame:
        """Return how every quantity differs between two places, like a term of `effect_table`."""
        size = len(self.quantities)
        a, b = (self.table.iloc[i * size :][:size].reset_index(drop=True) for i in (first, last))
        gap = b["estimate"] - a["estimate"]
        pvalue = 2 * norm.sf(np.abs(gap) / np.hypot(a["error"], b["error"]))
        # The two places were chosen among all pairs of places.
        adjusted = pvalue * size * math.comb(len(self.places), 2)
        return a[QUANTITY].assign(term="", estimate=gap, pvalue=pvalue, adjusted=adjusted)

    def straightness(self, key: Key) -> float:
        """Test a weighted line through the slices by chi-square; ALPHA if one step fits better."""
        x, rows = self._slices[0], self._slices[1][key]
        x, rows = x[rows["sizeable"]], rows[rows["sizeable"]]
        if len(x) < 3:
            return 1.0
        line, step = _misfit(rows, x), min(_misfit(rows, 1.0 * (x > cut)) for cut in x[:-1])
        return float(min(chi2.sf(line, len(x) - 2), ALPHA if line > step + _BETTER else 1))


def profile(model: LikelihoodForest, columns: pd.DataFrame, wanted: list[Key]) -> Profile:
    """Follow one covariate by its curve or its levels, or two by their levels or halves."""
    columns = columns[training_data(model).kept]
    column, alone, grid = columns.iloc[:, 0], columns.shape[1] == 1, []
    if alone and has_order(column) and column.nunique() > _FEW_VALUES:
        ranks = (np.array(_SHARES) * column.count()).astype(int)
        grid = column.sort_values().iloc[ranks].unique().tolist()
    if len(grid) > 2:
        x = scores(column)
        points, shares = np.unique(np.sort(x)[ranks])[:, None], pd.Series(x).rank(pct=True)
        gaps = shares.to_numpy() - (x <= points).sum(axis=1, keepdims=True) / column.count()
        members = (np.abs(gaps) <= _SHARES[0]) | (x == points)
        table = curve(model, column, grid=points[:, 0]).assign(n=column.count() // len(grid))
        found = _judged(Profile(model, columns, [(each,) for each in grid], members, table, True))
    else:
        found = in_subgroups(model, columns, _FEW_VALUES if alone else 2)
    found.table = found.table[pd.MultiIndex.from_frame(found.table[QUANTITY]).isin(wanted)]
    return found


def curve(model: LikelihoodForest, column: pd.Series, **grid: Any) -> pd.DataFrame:
    """Estimate every quantity's curve along a column of the fitted rows; "x" holds the points."""
    table = cell_curves(model, scores(column), np.zeros(len(column), int), 0.95, **grid)
    if is_categorical(column):
        table["x"] = pd.Categorical.from_codes(table["x"].astype(int), dtype=column.dtype)
    return table.reset_index(drop=True)


def in_subgroups(model: LikelihoodForest, columns: pd.DataFrame, bins: int) -> Profile:
    """Average every quantity in each combination of the columns' levels or quantile bins."""
    values = [each.array if is_categorical(each) else scores(each) for _, each in columns.items()]
    bins = max(2, min(bins, len(columns) // RARE))
    cells, labels = subgroups(values, bins, training_data(model).sampling.weights)
    places = {i: each for i, each in enumerate(zip(*labels, strict=True)) if MISSING not in each}
    table = cell_averages(model, cells, 0.95).loc[list(places)].reset_index(drop=True)
    members = cells == np.array(list(places))[:, None]
    return _judged(Profile(model, columns, list(places.values()), members, table, False))


def _judged(found: Profile) -> Profile:
    """Mark the estimates that a statement can rest on, and those of a constant response."""
    data, table = training_data(found.model), found.table
    y = pd.DataFrame(data.y, columns=data.responses)
    constant = np.array([y[rows].nunique() == 1 for rows in found.members])
    at = np.arange(len(table)) * len(constant) // len(table)
    first, second = (constant[at, y.columns.get_indexer(table[side])] for side in QUANTITY[1:])
    table["sizeable"] = (table["n"] >= RARE) & (margin(table) <= SHAKY * table["se"])
    table["error"], table["flat"] = honest_errors(table), first | second
    return found


def scores(column: pd.Series) -> np.ndarray:
    """Return a covariate's values, or the positions of its levels; NaN where it is missing."""
    values = column.cat.codes.where(column.notna()) if is_categorical(column) else column
    return values.to_numpy(float, na_value=np.nan)


def variation(rows: pd.DataFrame) -> float:
    """Measure by chi-square how far one quantity is from being the same at every place."""
    return _misfit(rows[rows["sizeable"]], np.zeros(rows["sizeable"].sum()))


def _misfit(rows: pd.DataFrame, x: np.ndarray) -> float:
    """Return the sum of squared standardised residuals of a line in x through the estimates."""
    errors = rows["error"].to_numpy()
    design = np.column_stack([np.ones(len(x)), x - x[:1]]) / errors[:, None]
    target = rows["estimate"].to_numpy() / errors
    return float(((target - design @ np.linalg.lstsq(design, target)[0]) ** 2).sum())


def _by_quantity(table: pd.DataFrame) -> dict[Key, pd.DataFrame]:
    return dict(iter(table.groupby(QUANTITY, sort=False)))
