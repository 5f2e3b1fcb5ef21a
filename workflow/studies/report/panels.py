"""Drawing parts for report notebooks, users' own among them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from studies.report.evidence import RISK, Estimate

_INK = "0.15"


def draw_boxes(
    ax: Axes,
    samples: Sequence[pd.Series],
    positions: Sequence[float] | np.ndarray,
    colour: str,
    *,
    width: float = 0.65,
    label: str | None = None,
    means: bool = False,
) -> None:
    """Draw a box for each sample, and say above it how many values were not finite."""
    finite = [sample[np.isfinite(sample)] for sample in samples]
    line = {"color": _INK, "linewidth": 0.8}
    ax.boxplot(
        finite,
        positions=positions,
        widths=width,
        label=label,
        manage_ticks=False,
        patch_artist=True,
        showcaps=False,
        showmeans=means,
        boxprops={"facecolor": colour, "edgecolor": colour},
        whiskerprops={"color": colour, "linewidth": 1.1},
        medianprops=line | {"solid_capstyle": "butt"},
        flierprops={"marker": ".", "markersize": 3, "mfc": colour, "mec": "none"},
        meanprops={"marker": "o", "markersize": 6, "mfc": "white", "mec": _INK},
    )
    for position, sample, kept in zip(positions, samples, finite, strict=True):
        if lost := len(sample) - len(kept):
            write_on_top(ax, position, f"{lost}∞")
    ax.grid(visible=False, axis="x")


def write_on_top(ax: Axes, position: float, text: str) -> None:
    """Write a small remark at the top of the panel, above a box."""
    remark = ax.text(position, 0.975, text, ha="center", va="top", size=7.5)
    remark.set(transform=ax.get_xaxis_transform(), backgroundcolor="white")


def draw_boxes_by_size(ax: Axes, table: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """Draw the columns named in ``colours`` side by side at each ``n`` of the table's index."""
    sizes = sorted(table.index.unique("n"))
    step = 0.8 / len(colours)
    for place, (column, colour) in enumerate(colours.items()):
        samples = [table[column].xs(n, level="n") for n in sizes]
        positions = np.arange(len(sizes)) + (place - (len(colours) - 1) / 2) * step
        draw_boxes(ax, samples, positions, colour, width=0.8 * step, label=column)
    ax.set_xticks(range(len(sizes)), map(str, sizes))
    ax.set_xlim(-0.55, len(sizes) - 0.45)


def draw_curve(
    ax: Axes, estimates: Sequence[Estimate], label: str, colour: str, style: str, shift: float = 0
) -> None:
    """Join estimates at 0, 1, 2... with their 95% intervals; ``style`` is a format like "o--"."""
    values = np.array([estimate.value for estimate in estimates])
    arms = np.abs(np.array([estimate.interval(RISK) for estimate in estimates]).T - values)
    places = np.arange(len(values)) + shift
    ax.errorbar(places, values, arms, fmt=style, color=colour, label=label, elinewidth=1, ms=5)


def logarithmic(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with plain numbers as labels."""
    ax.set_yscale("log")
    ax.autoscale(axis="y")
    decades = np.ptp(np.log10(ax.get_ylim()))
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 4, 5, 7)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def legend_on_top(
    fig: Figure, columns: int | None = None, colours: Mapping[str, Any] | None = None
) -> None:
    """Give the figure one legend: of these colours, or else that of its first panel."""
    handles, labels = fig.axes[0].get_legend_handles_labels()
    if colours:
        handles, labels = [Patch(color=colour) for colour in colours.values()], list(colours)
    fig.legend(handles, labels, loc="outside upper center", ncols=columns or len(labels))
