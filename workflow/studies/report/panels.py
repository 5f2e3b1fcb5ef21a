"""Finishing touches that several figures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter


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
