"""Figures that compare the forest with covreg and the pooled covariance."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.report.panels import draw_boxes_by_size, legend_on_top, logarithmic
from studies.report.results import DGPS, MAES, METRIC_NAMES, RUN, Results, method_rows
from studies.report.theme import METHOD_COLOURS

_COLOURS = {method: METHOD_COLOURS[method] for method in ("CovRegRF", "covreg", "pooled")}


def accuracy_note(results: Results, covreg: bool = False) -> str:
    """State the accuracy study's settings, with covreg's if it is shown."""
    details = [f"{results.settings['n_test']} test rows"]
    if covreg:
        details.append(results.covreg_note())
    return results.note("accuracy", *details, "q = 5 in DGP3 and DGP4", "p = 3 in DGP4")


def _errors(results: Results, metric: str) -> pd.DataFrame:
    return method_rows(results["accuracy"]).pivot(index=RUN, columns="method", values=metric)


def _mae_panels(
    tables: dict[str, pd.DataFrame], dgps: Sequence[str], colours: dict[str, str]
) -> Figure:
    """Draw a row of panels for each table, whose key labels the row, and a column for each DGP."""
    fig, axes = plt.subplots(2, 2, figsize=(9.5, 6.8), sharex=True)
    for row, (label, table) in zip(axes, tables.items(), strict=True):
        row[0].set_ylabel(label)
        for ax, dgp in zip(row, dgps, strict=True):
            draw_boxes_by_size(ax, table.loc[dgp], colours)
    for top, bottom, dgp in zip(*axes, dgps, strict=True):
        top.set_title(dgp)
        bottom.set_xlabel("Training rows")
    legend_on_top(fig)
    return fig


def plot_errors(results: Results, dgps: Sequence[str]) -> Figure:
    """Draw Figure 1 or 2: the three methods' MAEs on two DGPs."""
    tables = {METRIC_NAMES[metric]: _errors(results, metric) for metric in MAES}
    fig = _mae_panels(tables, dgps, _COLOURS)
    for ax in fig.axes:
        ax.set_ylim(bottom=0)
    return fig


def plot_differences(results: Results, dgps: Sequence[str]) -> Figure:
    """Draw Figure S5 or S6: each rival's MAE less the forest's on two DGPs."""
    suffix, tables = " less CovRegRF", {}
    for metric in MAES:
        errors = _errors(results, metric)
        differences = errors.sub(errors["CovRegRF"], axis=0).add_suffix(suffix)
        tables[f"Difference in {METRIC_NAMES[metric]}"] = differences
    fig = _mae_panels(
        tables, dgps, {name + suffix: _COLOURS[name] for name in ("covreg", "pooled")}
    )
    for ax in fig.axes:
        ax.axhline(0, color="black", linestyle="--", linewidth=1)
    return fig


def plot_stein_loss(results: Results) -> Figure:
    """Draw Figure S7: the three methods' Stein's loss on the four DGPs."""
    losses = _errors(results, "stein")
    fig, axes = plt.subplots(2, 2, figsize=(9.5, 6.8), sharex=True)
    for ax, dgp in zip(axes.flat, DGPS, strict=True):
        draw_boxes_by_size(ax, losses.loc[dgp], _COLOURS)
        logarithmic(ax)
        ax.set_title(dgp)
    plt.setp(axes[:, 0], ylabel="Stein's loss")
    plt.setp(axes[-1], xlabel="Training rows")
    legend_on_top(fig)
    return fig


def error_ratios(results: Results) -> pd.DataFrame:
    """Tabulate the geometric mean of forest/covreg error: DGP and measure by size."""
    ratios = {}
    for metric, name in METRIC_NAMES.items():
        logs = np.log(_errors(results, metric))
        ratios[name] = np.exp((logs["CovRegRF"] - logs["covreg"]).groupby(["dgp", "n"]).mean())
    table = pd.DataFrame(ratios).stack().unstack("n").add_prefix("n = ")
    return table.rename_axis(["DGP", "measure"]).reset_index()
