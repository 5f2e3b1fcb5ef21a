"""Figures that compare the four ways of turning a forest's leaves into an estimate."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from studies.report.panels import draw_boxes, write_on_top
from studies.report.results import (
    AGGREGATION_NAMES,
    DGPS,
    MAES,
    METRIC_NAMES,
    Results,
    excess_error,
)
from studies.report.theme import METHOD_COLOURS, OTHER_COLOURS


def _draw(ax: Axes, excess: pd.DataFrame) -> None:
    # A few runs lie hundreds of percent out; on their scale the boxes would be slivers.
    lower, upper = excess.quantile(0.25), excess.quantile(0.75)
    top = 1.15 * max((upper + 1.5 * (upper - lower)).max(), excess.mean().max(), 1)
    ax.set_ylim(-0.04 * top, top)
    for place, name in enumerate(AGGREGATION_NAMES):
        colour = METHOD_COLOURS["CovRegRF"] if name == "bop_oob" else OTHER_COLOURS[0]
        draw_boxes(ax, [excess[name]], [place], colour, means=True)
        if beyond := excess[name].gt(top).sum():
            write_on_top(ax, place, f"↑ {beyond}")
    labels = [label.replace(", ", ",\n") for label in AGGREGATION_NAMES.values()]
    ax.set_xticks(range(len(labels)), labels, size=8)
    ax.set_xlim(-0.55, len(labels) - 0.45)


def _label(axes: Sequence[Axes]) -> None:
    for ax, metric in zip(axes, MAES, strict=True):
        ax.set_ylabel(f"Excess {METRIC_NAMES[metric]} (%)")


def plot_by_dgp(results: Results) -> Figure:
    """Draw Figure S1: each aggregation's excess error, a column of panels for each DGP."""
    fig, axes = plt.subplots(2, 4, figsize=(13, 6.8), sharex=True)
    for row, metric in zip(axes, MAES, strict=True):
        excess = excess_error(results["accuracy"], metric)
        for ax, dgp in zip(row, DGPS, strict=True):
            _draw(ax, excess.loc[dgp])
    for ax, dgp in zip(axes[0], DGPS, strict=True):
        ax.set_title(dgp)
    _label(axes[:, 0])
    return fig


def plot_overall(results: Results) -> Figure:
    """Draw Figure S2: each aggregation's excess error over all runs."""
    fig, axes = plt.subplots(1, 2, figsize=(9.5, 4.4))
    for ax, metric in zip(axes, MAES, strict=True):
        excess = excess_error(results["accuracy"], metric)
        _draw(ax, excess)
        ax.set_title(f"All DGPs and sizes, {len(excess)} runs")
    _label(axes)
    return fig


def mean_excess(results: Results) -> pd.DataFrame:
    """Tabulate the figures' white circles: measure and DGP by aggregation."""
    parts = {}
    for metric in MAES:
        excess = excess_error(results["accuracy"], metric)
        parts[METRIC_NAMES[metric]] = excess.groupby("dgp").mean().T.assign(all=excess.mean()).T
    table = pd.concat(parts, names=["measure", "DGP"]).rename(columns=AGGREGATION_NAMES)
    return table.reset_index()
