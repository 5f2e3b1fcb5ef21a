"""Panels of estimates along one covariate, coloured by another."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from covregrf._data.inputs import as_frame, find_column, is_labelled
from covregrf._estimators.access import training_data
from covregrf._estimators.base import CovarianceRegressor
from covregrf._inference.effects.design import quantile_bins
from covregrf._inference.effects.tables import cell_averages
from covregrf._likelihood.forest import LikelihoodForest
from covregrf._plots.canvas import MOST_LEVELS, add_legend, palette, panel_grid, plain_text

_FEWEST_ROWS = 10  # for a subgroup's interval to be drawn


def plot_along(
    panels: list[tuple[int, int, np.ndarray]],
    model: CovarianceRegressor,
    X: pd.DataFrame,
    along: Hashable,
    by: Hashable | None,
    axes: Any,
    bins: int | None,
) -> np.ndarray:
    """Draw each panel: two responses' positions, equal for a standard deviation, and values.

    With ``bins``, X holds the training rows, and the subgroups' intervals are drawn too.
    """
    x = X.iloc[:, find_column(along, list(X), "X")]
    grouping = None if by is None else X.iloc[:, find_column(by, list(X), "X")]
    groups = _levels(pd.Series([""] * len(X)) if grouping is None else grouping)
    levels = None if _is_numeric(x) else _levels(x)
    where = x.to_numpy(float, na_value=np.nan) if levels is None else levels.codes.astype(float)
    colours = palette(len(groups.categories))
    slot = 0.7 / len(colours)
    jitter = np.random.default_rng(0).uniform(-0.3 * slot, 0.3 * slot, len(x))
    opacity = float(np.clip(8 / np.sqrt(len(x)), 0.05, 0.5))
    bars = None
    if bins is not None and isinstance(model, LikelihoodForest):
        bars = _intervals(model, where, groups.codes, bins if levels is None else None, slot)
    axes, names = panel_grid(len(panels), axes), training_data(model).responses
    for ax, (j, k, values) in zip(axes, panels, strict=True):
        for group, colour in enumerate(colours):
            rows = (groups.codes == group) & np.isfinite(where) & np.isfinite(values)
            dots = pd.DataFrame({"x": where[rows], "y": values[rows]})
            if levels is None:
                pieces = np.clip(len(dots) // 15, 2, 12)
                means = dots.groupby(np.ceil(dots["x"].rank(pct=True) * pieces)).mean()
                ax.plot(means["x"], means["y"], color=colour, linewidth=2)
            else:
                dots["x"] += slot * (group + 0.5) - 0.35
                ax.plot(dots.groupby("x")["y"].mean(), "D", color=colour, markeredgecolor="black")
                dots["x"] += jitter[rows]
            ax.scatter(dots["x"], dots["y"], s=8, color=colour, alpha=opacity, linewidths=0)
        if bars is not None:
            _draw_intervals(ax, bars[(bars["j"] == j) & (bars["k"] == k)], colours, j == k)
        title = names[j] if j == k else f"{names[j]} and {names[k]}"
        quantity = "Standard deviation" if j == k else "Correlation"
        ax.set(title=plain_text(title), xlabel=plain_text(x.name), ylabel=quantity)
        if levels is not None:
            ticks = [plain_text(name) for name in levels.categories]
            ax.set_xticks(range(len(ticks)), ticks)
            if sum(map(len, ticks)) > 24:
                plt.setp(ax.get_xticklabels(), rotation=40, ha="right")
    if grouping is not None:
        add_legend(axes[0], list(groups.categories), colours, grouping.name)
    return axes


def _intervals(
    model: LikelihoodForest, where: np.ndarray, groups: np.ndarray, bins: int | None, slot: float
) -> pd.DataFrame | None:
    """Return the averages of each group in each bin or level, and their places on the axis."""
    data = training_data(model)
    where, groups = where[data.kept], groups[data.kept]
    pieces = where if bins is None else quantile_bins(where, bins, data.sampling.weights).codes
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
    position = {name: j for j, name in enumerate(data.responses)}
    table["j"], table["k"] = ([position[name] for name in table[f"response_{i}"]] for i in (1, 2))
    return table[table["group"] >= 0]


def _draw_intervals(ax: Axes, bars: pd.DataFrame, colours: list[Any], is_sd: bool) -> None:
    values = bars[["estimate", "lower", "upper"]].to_numpy().T
    middle, lower, upper = np.exp(values.clip(max=300)) if is_sd else values
    low, high = ax.get_ylim()
    shades = [colours[group] for group in bars["group"]]
    outline = [withStroke(linewidth=3.5, foreground="white")]
    ax.vlines(bars["x"], lower, upper, colors=shades, zorder=3, path_effects=outline)
    ax.scatter(bars["x"], middle, s=24, marker="s", facecolors="white", edgecolors=shades, zorder=4)
    ceiling = max(high, 2 * middle.max())
    if is_sd and upper.max() > ceiling and len(ax.get_shared_y_axes().get_siblings(ax)) == 1:
        ax.set_ylim(min(low, 0.9 * lower.min()), ceiling)  # one vague bar must not flatten the rest


def covariate_frame(model: CovarianceRegressor, X: Any) -> pd.DataFrame:
    """View X as a data frame, under its own names or else the model's."""
    frame = as_frame(X, "X")
    names = training_data(model).covariates
    return frame if is_labelled(X) else frame.set_axis(names, axis=1).infer_objects()


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def _levels(column: pd.Series) -> pd.Categorical:
    """A column as a few labelled groups, one of them for missing values if there are any."""
    if _is_numeric(column) and column.nunique() > 6:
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
