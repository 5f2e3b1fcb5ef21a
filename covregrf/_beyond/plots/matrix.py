"""Draw the rows of an `effect_table` or a `subgroup_table` as heat maps."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import norm

from covregrf._beyond.plots.tables import QUANTITY, honest_errors, leading_columns, per_step
from covregrf._support.canvas import panel_grid, plain_text
from covregrf._support.seriation import like_side_by_side

_ALPHA = 0.05
_MOST_WRITTEN = 8  # responses; with more, the cells are too small for their numbers
_CELL = 0.17  # inches, enough for a name in small type
_COLOURS = plt.get_cmap("RdBu_r").with_extremes(bad="0.85")


def draw_matrices(table: pd.DataFrame, axes: Any, most: int, changes: bool) -> np.ndarray:
    """Draw a heat map for each term or subgroup, all on one colour scale."""
    if changes:
        cells = per_step(table).assign(clear=table["adjusted"] < _ALPHA, rank=table["pvalue"])
    else:
        cells = _subgroups(table)
    pairs = cells[cells["quantity"] != "log_sd"]
    if pairs.empty:
        raise ValueError("A heat map needs correlations, and so two or more responses.")
    names = like_first(cells)
    label = pairs["quantity"].iloc[0].replace("_", " ")
    if changes:
        # The scale reaches every clear change, but not the wildest noise of a rare level.
        sizes = pairs["estimate"].abs()
        limit = np.nan_to_num(np.fmax(sizes[pairs["clear"]].max(), sizes.quantile(0.98))) or 1.0
        label = f"change in the {label}"
        label += " (diagonal: log SD)" * (len(pairs) < len(cells))
    else:
        cells, limit = pairs, 1.0
    ranks = cells.groupby("panel")["rank"].min()
    shown = sorted(ranks.nsmallest(most).index)
    side = max(2.8, 1.1 + _CELL * len(names), 0.9 + 0.42 * min(len(names), _MOST_WRITTEN))
    axes = panel_grid(len(shown), axes, (side, side))
    for ax, panel in zip(axes, shown, strict=True):
        image = _draw_matrix(ax, cells[cells["panel"] == panel], names, limit)
    if cells["clear"].any():
        label += "\n• a clear change" if changes else "\n• clearly unlike the other subgroups"
    if len(shown) < len(ranks):
        which = "clearest terms" if changes else "largest subgroups"
        label += f"\nOnly the {len(shown)} {which} of {len(ranks)} are shown"
    bar = axes[0].figure.colorbar(
        image, ax=list(axes), location="bottom", shrink=0.7, aspect=35, pad=0.02
    )
    bar.set_label(label[0].upper() + label[1:], size="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.locator_params(nbins=5)
    return axes


def _subgroups(table: pd.DataFrame) -> pd.DataFrame:
    """Test each average against the inverse-variance mean of the rest (Bonferroni z-tests)."""
    table = table[table["quantity"] != "log_sd"]
    *by, size = leading_columns(table)
    titles = [
        ", ".join([*map("{}: {}".format, by, labels), f"n = {n:,}"])
        for *labels, n in table[[*by, size]].itertuples(index=False)
    ]
    variance = honest_errors(table) ** 2
    own = pd.DataFrame({"weight": 1 / variance, "sum": table["estimate"] / variance}).fillna(0)
    rest = own.groupby(table.groupby(QUANTITY).ngroup().to_numpy()).transform("sum") - own
    z = (table["estimate"] - rest["sum"] / rest["weight"]) / np.sqrt(variance + 1 / rest["weight"])
    return table[[*QUANTITY, "estimate"]].assign(
        panel=pd.factorize(np.array(titles))[0],
        title=titles,
        clear=z.abs() > norm.isf(_ALPHA / 2 / max(len(table), 1)),
        rank=-table[size],
    )


def like_first(cells: pd.DataFrame) -> list[Hashable]:
    """Put like responses side by side: in the table's own order, or else by its average values."""
    names = list(dict.fromkeys([*cells["response_1"], *cells["response_2"]]))
    if set(names) <= set(known := cells.attrs.get("order", ())):
        return [name for name in known if name in names]
    average = cells.groupby(QUANTITY[1:], sort=False)["estimate"].mean().reset_index()
    return [names[j] for j in like_side_by_side(_square(average, "estimate", names))]


def _square(cells: pd.DataFrame, column: str, names: list[Hashable]) -> np.ndarray:
    place = {name: j for j, name in enumerate(names)}
    j, k = ([place[name] for name in cells[side]] for side in QUANTITY[1:])
    matrix = np.full((len(names), len(names)), np.nan)
    matrix[j, k] = matrix[k, j] = cells[column]
    return matrix


def _draw_matrix(ax: Axes, cells: pd.DataFrame, names: list[Hashable], limit: float) -> Any:
    values, clear = _square(cells, "estimate", names), _square(cells, "clear", names) == 1
    image = ax.imshow(values, _COLOURS, vmin=-limit, vmax=limit, interpolation="none")
    written = len(names) <= _MOST_WRITTEN
    for j, k in np.argwhere(np.isfinite(values) if written else clear):
        text = f"{values[j, k]:z.2f}" * written + "•" * int(clear[j, k])
        colour = "white" if abs(values[j, k]) > 0.6 * limit else "black"
        ax.text(k, j, text, ha="center", va="center", size=8 if written else 11, color=colour)
    labels = [plain_text(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=90, size=8)
    ax.set_yticks(range(len(names)), labels, size=8)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(plain_text(cells["title"].iloc[0]), size="medium")
    return image
