"""Figures and tables of the thyroid example."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from covregrf import CovRegRF
from studies.report import hormones
from studies.report.hormones import CORRELATIONS, GROUP, HORMONES, VARIANCES
from studies.report.panels import logarithmic
from studies.report.results import Results, select
from studies.report.theme import OTHER_COLOURS

_PAPER_PVALUES = {"global": "< 1/500", "age": "0.42", "sex": "< 1/500", "diagnosis": "< 1/500"}
_PAPER_IMPORTANCE = {"diagnosis": "1", "sex": "0.011", "age": "0.001"}
_MARKERS = {"female": "o", "male": "^"}
_COLOURS = [OTHER_COLOURS[index] for index in (1, 2, 0, 3)]


def _first_fit(results: Results) -> pd.DataFrame:
    return select(results["thyroid_estimates"], replication=0)


def thyroid_note(results: Results) -> str:
    """State the settings of the fit that the figures show."""
    fit = _first_fit(results)
    nodesize = f"tuned nodesize {fit['nodesize'].iloc[0]}"
    return results.note("thyroid_estimates", "mtry = 1", nodesize, f"{len(fit)} subjects")


def _by_age(results: Results, entries: Sequence[str], columns: int) -> Figure:
    cohort, estimates = results.subjects(), hormones.estimated(_first_fit(results))
    overall, own = hormones.sampled(cohort), hormones.sampled_by_group(cohort)
    groups = list(zip(estimates.groupby(GROUP), _COLOURS, strict=True))
    fig, axes = plt.subplots(2, columns, figsize=(10.5, 7), sharex=True)
    for ax, entry in zip(axes.flat, entries, strict=True):
        for place, ((group, rows), colour) in enumerate(groups):
            look = {"color": colour, "marker": _MARKERS[group[1]]}
            ax.scatter(rows["age"], rows[entry], s=7, linewidths=0, label=", ".join(group), **look)
            ax.scatter(84.5 + 1.5 * place, own.loc[group, entry], s=50, edgecolors="white", **look)
        ax.axhline(overall[entry], color="black", linestyle="--", linewidth=1)
        ax.axvspan(82, 92, color="0.94", zorder=0)
        ax.set_xticks([20, 40, 60, 80, 87], ["20", "40", "60", "80", "\nsample"])
        ax.set(title=entry, xlim=(18, 92))
    plt.setp(axes[-1], xlabel="Age")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    handles.append(Line2D([], [], color="black", linestyle="--", linewidth=1))
    labels.append("whole cohort")
    fig.legend(handles, labels, loc="outside upper center", ncols=5, markerscale=2.5)
    return fig


def plot_correlations(results: Results) -> Figure:
    """Draw Figure 4: the six estimated correlations against age."""
    fig = _by_age(results, CORRELATIONS, columns=3)
    plt.setp(fig.axes[::3], ylabel="Correlation")
    return fig


def plot_variances(results: Results) -> Figure:
    """Draw Figure S9: the four estimated variances against age."""
    fig = _by_age(results, VARIANCES, columns=2)
    for ax in fig.axes:
        logarithmic(ax)
    plt.setp(fig.axes[::2], ylabel="Variance")
    return fig


def tests_table(results: Results) -> pd.DataFrame:
    """Tabulate the global test and the three partial tests beside the paper's p-values."""
    table = []
    for tested, paper in _PAPER_PVALUES.items():
        rows = select(results["thyroid_tests"], tested=tested)
        test = rows.iloc[0]
        nodesizes = test[["nodesize", "control_nodesize"]].dropna()
        table.append(
            {
                "tested": "all three" if tested == "global" else tested,
                "statistic": test["statistic"],
                "median if permuted": rows["null_statistic"].median(),
                "nodesize (full, control)": ", ".join(f"{size:.0f}" for size in nodesizes),
                "permutations": len(rows),
                "p": f"{test['pvalue']:.3g}" if test["pvalue"] else f"< 1/{len(rows)}",
                "p in the paper": paper,
            }
        )
    return pd.DataFrame(table)


def importance_table(results: Results) -> pd.DataFrame:
    """Tabulate importance, scaled to the largest, beside the paper's."""
    scaled = hormones.scaled_importance(results["thyroid_importance"])
    table = {
        f"mean of {len(scaled)} seeds": scaled.mean(),
        "lowest": scaled.min(),
        "highest": scaled.max(),
        "in the paper": pd.Series(_PAPER_IMPORTANCE),
    }
    return pd.DataFrame(table).loc[list(_PAPER_IMPORTANCE)].rename_axis("covariate").reset_index()


def _group_means(results: Results) -> pd.DataFrame:
    return hormones.estimated(_first_fit(results)).groupby(GROUP)[VARIANCES + CORRELATIONS].mean()


def group_table(results: Results, entries: Sequence[str]) -> pd.DataFrame:
    """Tabulate each group's mean estimates above its own sample values."""
    parts = {
        "forest": _group_means(results),
        "sample": hormones.sampled_by_group(results.subjects()),
    }
    table = pd.concat(parts, names=["source"]).reset_index()
    return table.sort_values(GROUP, kind="stable")[[*GROUP, "source", *entries]]


def mtry_table(results: Results) -> pd.DataFrame:
    """Tabulate each group's TSH variance: its own, the paper's forest's, and with mtry = 2."""
    cohort = results.subjects()
    forest = CovRegRF(results.settings["n_estimators"], max_features=2, random_state=0, n_jobs=1)
    forest.fit(cohort[["age", "sex", "diagnosis"]], cohort[list(HORMONES)])
    refitted = cohort.assign(variance=forest.oob_covariances_[:, 0, 0]).groupby(
        GROUP, observed=True
    )
    table = {
        "subjects": refitted.size(),
        "sample": hormones.sampled_by_group(cohort)["Var(TSH)"],
        "forest, mtry = 1": _group_means(results)["Var(TSH)"],
        "forest, mtry = 2": refitted["variance"].mean(),
    }
    return pd.DataFrame(table).reset_index()


def worst_factor(table: pd.DataFrame, column: str) -> float:
    """Give the largest factor, up or down, between a column of `mtry_table` and the sample's."""
    return float(np.exp(np.abs(np.log(table[column] / table["sample"])).max()))
