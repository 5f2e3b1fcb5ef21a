"""Average the correlations and log standard deviations in subgroups, and draw those averages."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from covregrf._beyond.effects.tables import cell_averages
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._beyond.plots.tables import in_units


def averages_by(
    model: LikelihoodForest, labels: pd.DataFrame, fewest: int = 1
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the averages for each combination of labels, indexed by code, and each row's code.

    A fitted row that lacks a label, or whose subgroup has under ``fewest`` rows, has code -1.
    """
    cells = labels.groupby(list(labels), observed=True).ngroup()
    codes = pd.factorize(cells.where(cells.map(cells.value_counts()) >= fewest), sort=True)[0]
    table = cell_averages(model, codes - codes.min(), 0.95)
    return table.set_axis(table.index + codes.min()).loc[0:], codes


def draw_intervals(ax: Axes, x: Any, rows: pd.DataFrame, colours: Any, **marker: Any) -> None:
    """Draw one quantity's averages as markers, and their intervals as vertical bars."""
    middle, lower, upper = in_units(rows).to_numpy().T
    outline = [withStroke(linewidth=3.5, foreground="white")]
    ax.vlines(x, lower, upper, colors=colours, zorder=3, path_effects=outline)
    ax.scatter(x, middle, edgecolors=colours, zorder=4, **marker)
