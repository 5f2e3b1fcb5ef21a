"""Draw curves with their intervals and bands, and subgroups' averages with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from covregrf._beyond.plots.tables import QUANTITY, in_units, is_spread, leading_columns
from covregrf._support.canvas import add_legend, palette, panel_grid, plain_text

_HEADROOM = 2  # an axis of standard deviations ends by this multiple of the largest estimate


def label_panel(ax: Axes, quantity: str, first: Any, second: Any, along: Any) -> None:
    """Name the responses, the quantity and the covariate."""
    title = first if quantity == "log_sd" else f"{first} and {second}"
    name = "standard deviation" if quantity == "log_sd" else quantity.replace("_", " ")
    ax.set(title=plain_text(title), xlabel=plain_text(along), ylabel=name.capitalize())


def draw_curve(ax: Axes, x: pd.Series, rows: pd.DataFrame, colour: Any) -> None:
    """Draw one quantity's curve, its pointwise intervals in a darker shade than its band."""
    values = in_units(rows)
    if isinstance(x.dtype, pd.CategoricalDtype):
        names = dict(enumerate(map(plain_text, x.cat.categories)))
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names.get(round(place), "")))
        x = x.cat.codes
    ax.plot(x, values["estimate"], color=colour, linewidth=2, marker="o" * (len(x) == 1))
    for low, high in ("band_lower", "band_upper"), ("lower", "upper"):
        ax.fill_between(x, values[low], values[high], color=colour, alpha=0.16, linewidth=0)


def draw_intervals(ax: Axes, x: Any, rows: pd.DataFrame, colours: Any, **marker: Any) -> None:
    """Draw one quantity's averages as markers, and their intervals as vertical bars."""
    middle, lower, upper = in_units(rows).to_numpy().T
    outline = [withStroke(linewidth=3.5, foreground="white")]
    ax.vlines(x, lower, upper, colors=colours, zorder=3, path_effects=outline)
    ax.scatter(x, middle, edgecolors=colours, zorder=4, **marker)


def limit_spread_axis(ax: Axes, largest: float) -> None:
    """Keep one vague interval from flattening everything else in a panel."""
    alone = len(ax.get_shared_y_axes().get_siblings(ax)) == 1
    if alone and ax.get_ylim()[1] > _HEADROOM * largest:
        ax.set_ylim(0, _HEADROOM * largest)


def draw_curves(table: pd.DataFrame, axes: Any) -> np.ndarray:
    """Draw a panel for each quantity, and in it a curve for each level of ``by``."""
    *by, along = leading_columns(table)
    codes, levels = pd.factorize(table[by[0]] if by else np.zeros(len(table)))
    colours = palette(len(levels))
    panels = table.groupby(QUANTITY, sort=False).indices
    axes = panel_grid(len(panels), axes)
    for ax, positions in zip(axes, sorted(panels.values(), key=min), strict=True):
        rows = table.iloc[positions]
        for code, curve in rows.groupby(codes[positions]):
            draw_curve(ax, curve[along], curve, colours[code])
        quantity, first, second = rows[QUANTITY].iloc[0]
        label_panel(ax, quantity, first, second, along)
        if is_spread(rows):
            limit_spread_axis(ax, in_units(rows)["estimate"].max())
        else:
            ax.axhline(0, color="0.4", linewidth=0.8)
    if by:
        add_legend(axes[0], list(levels), colours, by[0])
    return axes
