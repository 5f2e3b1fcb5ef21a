"""Panels of estimates along one covariate, coloured by another."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from covregrf._beyond.effects.curves import cell_curves
from covregrf._beyond.effects.design import quantile_bins
from covregrf._beyond.effects.tables import cell_averages
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.curves import draw_curve, label_panel, limit_spread_axis
from covregrf._beyond.plots.tables import in_units
from covregrf._data.inputs import as_frame, check_integer, find_column, is_labelled
from covregrf._estimators.access import training_data
from covregrf._estimators.base import CovarianceRegressor
from covregrf._support.canvas import MOST_LEVELS, add_legend, palette, panel_grid, plain_text

_FEWEST_ROWS = 10  # for a subgroup's interval to be drawn
_FEW_VALUES = 6  # a number with no more is shown by its values


def plot_along(
    panels: list[tuple[int, int, np.ndarray]],
    model: CovarianceRegressor,
    X: pd.DataFrame,
    along: Hashable,
    by: Hashable | None,
    axes: Any,
    intervals: bool,
    bins: int | None,
) -> np.ndarray:
    """Draw each panel: two responses' positions, equal for a standard deviation, and values.

    With ``intervals``, X holds the training rows, and curves or subgroups' averages are added.
    """
    bins = None if bins is None else check_integer("bins", bins, 1)
    x = X.iloc[:, find_column(along, list(X), "X")]
    grouping = None if by is None else X.iloc[:, find_column(by, list(X), "X")]
    groups = _levels(pd.Series([""] * len(X)) if grouping is None else grouping)
    levels = None if _is_numeric(x) else _levels(x)
    where = x.to_numpy(float, na_value=np.nan) if levels is None else levels.codes.astype(float)
    colours = palette(len(groups.categories))
    slot = 0.7 / len(colours)
    jitter = np.random.default_rng(0).uniform(-0.3 * slot, 0.3 * slot, len(x))
    opacity = float(np.clip(8 / np.sqrt(len(x)), 0.05, 0.5))
    data, added = training_data(model), None
    as_curves = levels is None and bins is None and x.nunique() > _FEW_VALUES
    if intervals and isinstance(model, LikelihoodForest):
        fitted = where[data.kept], groups.codes[data.kept]
        if as_curves:
            added = cell_curves(model, *fitted, 0.95).rename_axis("group").reset_index()
        else:
            added = _subgroups(
                model, *fitted, (bins or _FEW_VALUES) if levels is None else None, slot
            )
    axes, names = panel_grid(len(panels), axes), data.responses
    for ax, (j, k, values) in zip(axes, panels, strict=True):
        own = pd.DataFrame({"group": []})
        if added is not None and len(added):
            own = added[
                added["response_1"].isin([names[min(j, k)]])
                & added["response_2"].isin([names[max(j, k)]])
            ]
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
            _draw_subgroups(ax, own, colours)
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


def _subgroups(
    model: LikelihoodForest, where: np.ndarray, groups: np.ndarray, bins: int | None, slot: float
) -> pd.DataFrame | None:
    """Return the averages of each group in each bin or level, and their places on the axis."""
    weights = training_data(model).sampling.weights
    pieces = where if bins is None else quantile_bins(where, bins, weights).codes
    rows = pd.DataFrame({"x": where, "group": groups, "piece": pieces})
    cells = rows.groupby(["group", "piece"])["x"]
    rows.loc[cells.transform("count") < _FEWEST_ROWS, ["group", "piece"]] = -1
    cells = rows.groupby(["group", "piece"])["x"]
    if (rows["group"] < 0).all():
        return None
    places = cells.median().reset_index()
    offsets = slot * (places["group"] + 0.5) - 0.35
    places["x"] += offsets + 0.3 * slot if bins is None else offsets * np.ptp(places["x"]) / 12
    table = cell_averages(model, cells.ngroup().to_numpy(), 0.95).join(places)
    return table[table["group"] >= 0]


def _draw_subgroups(ax: Axes, bars: pd.DataFrame, colours: list[Any]) -> None:
    middle, lower, upper = in_units(bars).to_numpy().T
    shades = [colours[group] for group in bars["group"]]
    outline = [withStroke(linewidth=3.5, foreground="white")]
    ax.vlines(bars["x"], lower, upper, colors=shades, zorder=3, path_effects=outline)
    ax.scatter(bars["x"], middle, s=24, marker="s", facecolors="white", edgecolors=shades, zorder=4)


def covariate_frame(model: CovarianceRegressor, X: Any) -> pd.DataFrame:
    """View X as a data frame, under its own names or else the model's."""
    frame = as_frame(X, "X")
    names = training_data(model).covariates
    return frame if is_labelled(X) else frame.set_axis(names, axis=1).infer_objects()


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _levels(column: pd.Series) -> pd.Categorical:
    """A column as a few labelled groups, one of them for missing values if there are any."""
    if _is_numeric(column) and column.nunique() > _FEW_VALUES:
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
    if levels.isna().any():
        levels = levels.add_categories("(missing)").fillna("(missing)")
    return levels.remove_unused_categories()
