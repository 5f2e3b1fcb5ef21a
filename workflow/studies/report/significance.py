"""The figure and table of the permutation tests' level and power."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from studies.report.evidence import RISK, proportion
from studies.report.panels import draw_curve
from studies.report.results import SCENARIO_NAMES, Results, select
from studies.report.theme import OTHER_COLOURS

_SKY, _ORANGE, _PINK, _BLACK = OTHER_COLOURS
_LOOKS = {
    "h0_constant": (_SKY, "o--"),
    "h0_hidden": (_PINK, "D--"),
    "h1": (_BLACK, "s-"),
    "h1_noise": (_ORANGE, "^-"),
    "h0": (_SKY, "o--"),
    "h1_weakest": (_ORANGE, "^-"),
    "h1_strongest": (_BLACK, "s-"),
}


def plot_rejections(results: Results) -> Figure:
    """Draw Figure 3: rejection rates with exact binomial intervals."""
    sizes = sorted(results["power"]["n"].unique())
    alpha = results.settings["power"]["alpha"]
    fig, axes = plt.subplots(1, 2, figsize=(10.5, 5.4), sharey=True)
    for ax, test in zip(axes, ("global", "partial"), strict=True):
        rows = select(results["power"], test=test)
        scenarios = [name for name in SCENARIO_NAMES if rows["scenario"].eq(name).any()]
        for place, scenario in enumerate(scenarios):
            rates = [proportion(select(rows, scenario=scenario, n=n)["reject"]) for n in sizes]
            shift = (place - (len(scenarios) - 1) / 2) * 0.012 * len(sizes)
            draw_curve(ax, rates, SCENARIO_NAMES[scenario], *_LOOKS[scenario], shift)
        ax.axhline(alpha, color="black", linestyle=":", linewidth=1)
        ax.set_xticks(range(len(sizes)), map(str, sizes))
        ax.set(title=f"{test.title()} test", xlabel="Training rows", ylim=(-0.02, 1.02))
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, handlelength=3)
    axes[0].set_ylabel("Share of replications that reject")
    return fig


def _percent(rejections: pd.Series) -> str:
    rate = proportion(rejections)
    low, high = rate.interval(RISK)
    return f"{100 * rate.value:.0f} ({100 * low:.0f} to {100 * high:.0f})"


def rejection_table(results: Results) -> pd.DataFrame:
    """Tabulate Figure 3 in percent: test and scenario by size."""
    cells = results["power"].groupby(["test", "scenario", "n"])["reject"].apply(_percent)
    table = cells.unstack("n").add_prefix("n = ").rename(index=SCENARIO_NAMES)
    return table.reset_index()


def level_by_tuning(results: Results) -> pd.DataFrame:
    """Split the partial test's rejections of its null by which forest was tuned coarser."""
    rows = select(results["power"], test="partial", scenario="h0")
    larger = rows["nodesize"].gt(rows["control_nodesize"])
    kinds = larger.map({True: "larger than the controls'", False: "the same or smaller"})
    groups = rows["reject"].groupby(kinds.rename("the full forest's nodesize"))
    return groups.agg(**{"data sets": "size", "rejected": _percent}).reset_index()
