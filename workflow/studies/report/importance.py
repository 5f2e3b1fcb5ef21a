"""The figure of importance ranks."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from studies.report.evidence import mean
from studies.report.panels import draw_curve, legend_on_top
from studies.report.results import DGPS, Results, mean_ranks, select
from studies.report.theme import OTHER_COLOURS

_GROUPS = {"real": (OTHER_COLOURS[3], "o-"), "noise": (OTHER_COLOURS[1], "s-")}


def plot_ranks(results: Results) -> Figure:
    """Draw Figure S8: the mean rank of real and noise covariates against sample size."""
    ranks = mean_ranks(results["importance"])
    sizes = sorted(ranks["n"].unique())
    fig, axes = plt.subplots(1, 2, figsize=(9.5, 4.2))
    for ax, dgp in zip(axes, DGPS[2:], strict=True):
        noise = select(results["importance"], dgp=dgp).groupby("covariate")["noise"].first()
        total, real = len(noise), (~noise).sum()
        for group, (colour, style) in _GROUPS.items():
            means = [mean(select(ranks, dgp=dgp, n=n)[group]) for n in sizes]
            draw_curve(ax, means, f"{group} covariates", colour, style)
        for bound, label in (((real + 1) / 2, "perfect separation"), ((real + 1 + total) / 2, "")):
            ax.axhline(bound, color="0.5", linestyle=":", label=label)
        ax.set_xticks(range(len(sizes)), map(str, sizes))
        ax.set(title=f"{dgp}: {real} real, {total - real} noise", xlabel="Training rows")
        ax.set(ylim=(1, total), ylabel="Mean rank (1 is most important)")
    legend_on_top(fig)
    return fig


def covariate_ranks(results: Results, dgp: str) -> pd.DataFrame:
    """Tabulate each real covariate's mean rank by size, beside that of the noise."""
    rows = select(results["importance"], dgp=dgp)
    rows = rows.assign(covariate=rows["covariate"].mask(rows["noise"], "noise"))
    table = rows.pivot_table(index="n", columns="covariate", values="rank")
    return table[[*table.columns.drop("noise"), "noise"]].reset_index()
