"""Figures and tables of error along the nodesize ladder."""

from collections.abc import Sequence
from itertools import product

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from studies.report.panels import draw_boxes, legend_on_top
from studies.report.results import DGPS, MAES, METRIC_NAMES, Results, rung_rows, select
from studies.report.theme import METHOD_COLOURS, OTHER_COLOURS

_PAPER_MAD = {5: 0.125, 10: 0.099, 20: 0.076, 40: 0.053, 79: 0.048, 158: 0.131}


def plot_ladders(results: Results, dgps: Sequence[str]) -> Figure:
    """Draw Figure S3 or S4: a row of panels for each DGP and MAE, a column for each size."""
    rows = rung_rows(results["accuracy"])
    rungs = select(rows, dgp=dgps[0]).groupby("n")["rung"].nunique()
    fig, axes = plt.subplots(
        4, len(rungs), figsize=(12.5, 10), sharey="row", width_ratios=rungs + 1.5, squeeze=False
    )
    for panels, (dgp, metric) in zip(axes, product(dgps, MAES), strict=True):
        panels[0].set_ylabel(f"{dgp}\n{METRIC_NAMES[metric]}")
        for ax, n in zip(panels, rungs.index, strict=True):
            cell = select(rows, dgp=dgp, n=n)
            sizes, fixed = zip(*reversed(list(cell.groupby("nodesize")[metric])), strict=True)
            tuned, last = select(cell, tuned=True)[metric], len(sizes) + 0.3
            draw_boxes(ax, fixed, range(len(sizes)), OTHER_COLOURS[0], label="fixed nodesize")
            draw_boxes(ax, [tuned], [last], METHOD_COLOURS["CovRegRF"], label="tuned nodesize")
            ax.set_xticks([*range(len(sizes)), last], [*map(str, sizes), "tuned"], size=8.5)
            ax.set_xlim(-0.6, last + 0.7)
    for top, bottom, n in zip(axes[0], axes[-1], rungs.index, strict=True):
        top.set_title(f"n = {n}")
        bottom.set_xlabel("nodesize")
    legend_on_top(fig)
    return fig


def best_nodesizes(results: Results) -> pd.DataFrame:
    """Tabulate, for each setting, the fixed nodesize of least mean error and the usual choice."""
    table = []
    for (dgp, n), cell in rung_rows(results["accuracy"]).groupby(["dgp", "n"]):
        means = cell.groupby("nodesize")[list(MAES)].mean()
        tuned = select(cell, tuned=True)
        row = {"DGP": dgp, "n": n, "ladder": f"{means.index[-1]} to {means.index[0]}"}
        row |= {f"best for {METRIC_NAMES[metric]}": means[metric].idxmin() for metric in MAES}
        row["tuning's commonest choice"] = tuned["nodesize"].mode()[0]
        cost = (tuned[list(MAES)].mean() / means.min()).mean() - 1
        table.append(row | {"tuned error over best": f"{cost:+z.0%}"})
    return pd.DataFrame(table)


def direction(results: Results) -> str:
    """Say which end of the ladder did better on DGP3 and DGP4."""
    rows = rung_rows(results["accuracy"])
    ladders = [
        cell.groupby("nodesize")[metric].mean()
        for _, cell in rows[rows["dgp"].isin(DGPS[2:])].groupby(["dgp", "n"])
        for metric in MAES
    ]
    smallest = sum(ladder.argmin() == 0 for ladder in ladders)
    largest = sum(ladder.argmin() == len(ladder) - 1 for ladder in ladders)
    return (
        f"Of this run's {len(ladders)} combinations of DGP, size and MAE, the least mean error "
        f"came at the smallest nodesize in **{smallest}**, at the largest in **{largest}**, and "
        f"in between in **{len(ladders) - smallest - largest}**."
    )


def worked_example(results: Results) -> pd.DataFrame:
    """Make Table S1 from the first replication of DGP2 with 1000 rows."""
    rows = select(rung_rows(results["accuracy"]), dgp="DGP2", n=1000, replication=0)
    if rows.empty:
        raise ValueError("Table S1 needs n = 1000: add it to the accuracy study's sizes.")
    rows = rows.sort_values("nodesize")
    table = {
        "nodesize": rows["nodesize"],
        "compared with": rows["nodesize"].shift(-1, fill_value=0),
        "MAD": rows["mad"].round(4),
        "chosen": rows["tuned"].map({True: "yes", False: "no"}),
        "MAD in the paper": rows["nodesize"].map(_PAPER_MAD),
    }
    return pd.DataFrame(table).iloc[:-1]
