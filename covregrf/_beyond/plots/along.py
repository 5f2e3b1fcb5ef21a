"""Panels of estimates along one covariate, coloured by another."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from covregrf._beyond.effects.curves import cell_curves
from covregrf._beyond.effects.design import MISSING, subgroups
from covregrf._beyond.effects.tables import cell_averages
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.curves import draw_curve, draw_intervals, label_panel, limit_spread_axis
from covregrf._beyond.plots.tables import QUANTITY, in_units
from covregrf._data.encoding import is_categorical
from covregrf._data.inputs import as_frame, check_integer, find_column, is_labelled
from covregrf._estimators.access import training_data
from covregrf._estimators.base import CovarianceRegressor
from covregrf._support.canvas import MOST_LEVELS, add_legend, palette, panel_grid, plain_text
from covregrf._support.matrices import correlations

_FEWEST_ROWS = 10  # for a subgroup's interval to be drawn
_FEW_VALUES = 6  # a number with no more is shown by its values


def plot_along(
    pairs: list[tuple[int, int]],
    model: CovarianceRegressor,
    X: Any,
    along: Hashable,
    by: Hashable | None,
    covariances: Any,
    axes: Any,
    intervals: bool | None,
    bins: int | None,
) -> np.ndarray:
    """Draw a panel for each pair of response positions; (j, j) stands for a standard deviation."""
    data = training_data(model)
    matrices = np.asarray(model.predict(X) if covariances is None else covariances, dtype=float)
    possible = isinstance(model, LikelihoodForest) and data.are_rows_of(X)
    X, names = covariate_frame(model, X), data.responses
    if matrices.shape != (shape := (len(X), len(names), len(names))):
        raise ValueError(f"covariances must have shape {shape}, not {matrices.shape}.")
    if intervals and not possible:
        raise ValueError("Intervals need a LikelihoodForest, and its training rows in order as X.")
    bins = None if bins is None else check_integer("bins", bins, 1)
    x = X.iloc[:, find_column(along, list(X), "X")]
    grouping = None if by is None else X.iloc[:, find_column(by, list(X), "X")]
    groups = _levels(pd.Series([""] * len(X)) if grouping is None else grouping)
    levels = _levels(x) if is_categorical(x) else None
    where = x.to_numpy(float, na_value=np.nan) if levels is None else levels.codes.astype(float)
    colours = palette(len(groups.categories))
    slot = 0.7 / len(colours)
    jitter = np.random.default_rng(0).uniform(-0.3 * slot, 0.3 * slot, len(x))
    opacity = float(np.clip(8 / np.sqrt(len(x)), 0.05, 0.5))
    added = pd.DataFrame()
    as_curves = levels is None and bins is None and x.nunique() > _FEW_VALUES
    if isinstance(model, LikelihoodForest) and possible and (intervals is None or intervals):
        fitted = where[data.kept], groups.codes[data.kept]
        if as_curves:
            added = cell_curves(model, *fitted, 0.95).rename_axis("group").reset_index()
        else:
            added = _bars(model, *fitted, (bins or _FEW_VALUES) if levels is None else None, slot)
    by_pair = dict(iter(added.groupby(QUANTITY[1:], sort=False))) if len(added) else {}
    axes, scaled = panel_grid(len(pairs), axes), correlations(matrices)
    for ax, (j, k) in zip(axes, pairs, strict=True):
        values = np.sqrt(matrices[:, j, j]) if j == k else scaled[:, j, k]
        own = by_pair.get((names[min(j, k)], names[max(j, k)]), pd.DataFrame({"group": []}))
        for group, colour in enumerate(colours):
            rows = (groups.codes == group) & np.isfinite(where) & np.isfinite(values)
            dots = pd.DataFrame({"x": where[rows], "y": values[rows]})
            if as_curves and len(curve := own[own["group"] == group]):
                draw_curve(ax, curve["x"], curve, colour)
            elif levels is None:
                pieces = np.clip(len(dots) // 15, 2, 12)
                means = dots.groupby(np.ceil(dots["x"].rank(pct=True) * pieces)).mean()
                ax.plot(means["x"], means["y"], color=colour, linewidth=2)
            else:
                dots["x"] += slot * (group + 0.5) - 0.35
                ax.plot(dots.groupby("x")["y"].mean(), "D", color=colour, markeredgecolor="black")
                dots["x"] += jitter[rows]
            ax.scatter(dots["x"], dots["y"], s=8, color=colour, alpha=opacity, linewidths=0)
        if len(own) and not as_curves:
            shades = [colours[group] for group in own["group"]]
            draw_intervals(ax, own["x"], own, shades, s=24, marker="s", facecolors="white")
        if len(own) and j == k:
            limit_spread_axis(ax, max(np.nanmax(values), in_units(own)["estimate"].max()))
        label_panel(ax, "log_sd" if j == k else "correlation", names[j], names[k], x.name)
        if levels is not None:
            ticks = [plain_text(name) for name in levels.categories]
            ax.set_xticks(range(len(ticks)), ticks)
            if sum(map(len, ticks)) > 24:
                plt.setp(ax.get_xticklabels(), rotation=40, ha="right")
    if grouping is not None:
        add_legend(axes[0], list(groups.categories), colours, grouping.name)
    return axes


def _bars(
    model: LikelihoodForest, where: np.ndarray, groups: np.ndarray, bins: int | None, slot: float
) -> pd.DataFrame:
    """Return the averages of each group in each bin or level, and their places on the axis."""
    weights = training_data(model).sampling.weights
    cells = subgroups([pd.Categorical(groups), where], bins or MOST_LEVELS + 1, weights)[0]
    # The rows that get no bar are pooled, so that many tiny subgroups do not make the table fail.
    cells[(np.bincount(cells)[cells] < _FEWEST_ROWS) | np.isnan(where)] = -1
    rows, codes = pd.DataFrame({"x": where, "group": groups}), pd.factorize(cells, sort=True)[0]
    places = rows[cells >= 0].groupby(codes[cells >= 0]).agg({"x": "median", "group": "first"})
    offsets, width = slot * (places["group"] + 0.5) - 0.35, places["x"].max() - places["x"].min()
    places["x"] += offsets + 0.3 * slot if bins is None else offsets * width / 12
    return cell_averages(model, codes, 0.95).join(places, how="inner")


def covariate_frame(model: CovarianceRegressor, X: Any) -> pd.DataFrame:
    """View X as a data frame, under its own names or else the model's."""
    frame = as_frame(X, "X")
    names = training_data(model).covariates
    return frame if is_labelled(X) else frame.set_axis(names, axis=1).infer_objects()


def _levels(column: pd.Series) -> pd.Categorical:
    """A column as a few labelled groups, one of them for missing values if there are any."""
    if not is_categorical(column) and column.nunique() > _FEW_VALUES:
        thirds = pd.qcut(column.astype(float), 3, duplicates="drop").cat.remove_unused_categories()
        ranges = column.groupby(thirds.array, observed=True).agg(["min", "max"]).to_numpy(float)
        labels = [f"{low:g} to {high:g}" for low, high in ranges]
        column = thirds.cat.rename_categories(labels) if len(set(labels)) == len(labels) else thirds
    levels = pd.Categorical(column).remove_unused_categories()
    if len(levels.categories) > MOST_LEVELS:
        rare = pd.Series(levels).value_counts().index[MOST_LEVELS - 1 :]
        pooled = f"({len(rare)} others)"
        levels = levels.add_categories(pooled)
        levels[levels.isin(rare)] = pooled
    levels = levels.add_categories([] if MISSING in levels.categories else [MISSING])
    return levels.fillna(MISSING).remove_unused_categories()
