"""Estimate each correlation and standard deviation at a few places of one or two covariates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2, norm

from covregrf._analyze.columns import has_order
from covregrf._beyond.effects.curves import curve_table
from covregrf._beyond.effects.design import MISSING
from covregrf._beyond.effects.tables import subgroup_table
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.tables import QUANTITY, honest_errors, leading_columns, margin
from covregrf._data.encoding import is_categorical
from covregrf._estimators.access import training_data

ALPHA = 0.05
RARE = 10  # rows: so few say too little to stand for the whole table
SHAKY = 3.0  # standard errors in half an interval: that of under five groups, or heavy rows
_FEW_VALUES = 8  # a covariate with no more gets a subgroup for each; one with more gets a curve
_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles so far apart that a curve's errors are unrelated
_BETTER = 4.0  # in chi-square: a step that fits this much better than a line rules a slope out

Key = tuple[Any, ...]  # a quantity and its two responses


@dataclass(eq=False)
class Profile:
    """Averages in subgroups, or on a curve. A place is a value or label of each covariate."""

    model: LikelihoodForest
    columns: pd.DataFrame
    places: list[tuple[Any, ...]]
    counts: np.ndarray  # the rows at each place, or near it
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
        return _by_quantity(curve_table(self.model, self.covariates[0]))

    @cached_property
    def _slices(self) -> tuple[np.ndarray, dict[Key, pd.DataFrame]]:
        """Unsmoothed averages along the covariate, with its mean in each: curves hide steps."""
        table = _subgroups(self.model, self.covariates, _FEW_VALUES)
        counts = table.drop_duplicates(0)["n"].to_numpy()
        values = np.sort(scores(self.columns.iloc[training_data(self.model).kept, 0]))
        means = [piece.mean() for piece in np.split(values, counts.cumsum())[:-1]]
        return np.array(means), _by_quantity(table)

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
        """Return a p-value for a straight line; at most ALPHA if a single step fits better."""
        if not self.ordered:
            return 1.0
        x, rows = self._slices[0], self._slices[1][key]
        x, rows = x[rows["sizeable"]], rows[rows["sizeable"]]
        if len(x) < 3:
            return 1.0
        line, step = _misfit(rows, x), min(_misfit(rows, 1.0 * (x > cut)) for cut in x[:-1])
        return float(min(chi2.sf(line, len(x) - 2), ALPHA if line > step + _BETTER else 1))


def profile(
    model: LikelihoodForest, X: pd.DataFrame, names: tuple[str, ...], wanted: set[Key]
) -> Profile:
    """Follow one covariate by its curve or its levels, or two by their levels or halves."""
    column, grid = X[names[0]].dropna(), []
    if len(names) == 1 and has_order(column) and column.nunique() > _FEW_VALUES:
        ranks = (np.array(_SHARES) * len(column)).astype(int)
        grid = column.sort_values().iloc[ranks].unique().tolist()
    if is_curve := len(grid) > 2:
        table = _judged(curve_table(model, names[0], grid=grid), len(column) // len(grid))
    else:
        table = _subgroups(model, names, _FEW_VALUES if len(names) == 1 else 2)
    table = table[[key in wanted for key in table[QUANTITY].itertuples(index=False, name=None)]]
    firsts = table[[*range(len(names)), "n"]].drop_duplicates()
    places = list(firsts.iloc[:, :-1].itertuples(index=False, name=None))
    data, columns = training_data(model), X[list(names)]
    y = pd.DataFrame(data.y, columns=data.responses)
    constant = pd.DataFrame(
        [y[_rows_at(columns[data.kept], place, is_curve)].nunique() == 1 for place in places]
    )
    at = np.repeat(np.arange(len(places)), len(wanted))
    flat = [constant.to_numpy()[at, y.columns.get_indexer(table[side])] for side in QUANTITY[1:]]
    table = table.assign(flat=flat[0] | flat[1])
    return Profile(model, columns, places, firsts.iloc[:, -1].to_numpy(), table, is_curve)


def _rows_at(columns: pd.DataFrame, place: tuple[Any, ...], is_curve: bool) -> np.ndarray:
    """Mark the rows of a subgroup, or the fifth of them that lie nearest to a point of a curve."""
    rows = np.ones(len(columns), dtype=bool)
    for (_, column), value in zip(columns.items(), place, strict=True):
        if is_curve:
            shares = column.rank(pct=True)
            inside = (shares - (column <= value).sum() / column.count()).abs() <= _SHARES[0]
            inside |= column == value
        elif isinstance(value, pd.Interval) and not is_categorical(column):
            inside = column.between(value.left, value.right, "right")
        else:
            inside = column == value
        rows &= inside.to_numpy(bool, na_value=False)
    return rows


def scores(column: pd.Series) -> np.ndarray:
    """Return a covariate's present values, or the positions of its ordered levels."""
    column = column.dropna()
    return (column.cat.codes if is_categorical(column) else column).to_numpy(float)


def variation(rows: pd.DataFrame) -> float:
    """Measure by chi-square how far one quantity is from being the same at every place."""
    return _misfit(rows[rows["sizeable"]], np.zeros(rows["sizeable"].sum()))


def _misfit(rows: pd.DataFrame, x: np.ndarray) -> float:
    errors = rows["error"].to_numpy()
    design = np.column_stack([np.ones(len(x)), x - x[:1]]) / errors[:, None]
    target = rows["estimate"].to_numpy() / errors
    return float(((target - design @ np.linalg.lstsq(design, target)[0]) ** 2).sum())


def _subgroups(model: LikelihoodForest, names: tuple[str, ...], bins: int) -> pd.DataFrame:
    bins = max(2, min(bins, len(training_data(model).y) // RARE))
    table = subgroup_table(model, list(names), bins=bins)
    table = table[(table.iloc[:, : len(names)].astype(object) != MISSING).all(axis=1)]
    return _judged(table.drop(columns="n"), table["n"])


def _judged(table: pd.DataFrame, n: int | pd.Series) -> pd.DataFrame:
    """Number the covariates' columns, and mark the estimates that a statement can rest on."""
    table = table.rename(columns={name: j for j, name in enumerate(leading_columns(table))})
    sizeable = (n >= RARE) & (margin(table) <= SHAKY * table["se"])
    return table.assign(n=n, sizeable=sizeable, error=honest_errors(table))


def _by_quantity(table: pd.DataFrame) -> dict[Key, pd.DataFrame]:
    return dict(iter(table.groupby(QUANTITY, sort=False)))
