"""The figures of the report that goes beyond the paper."""

import textwrap
from collections.abc import Iterable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from studies.report import beyond, evidence
from studies.report.beyond import FORESTS
from studies.report.hormones import GROUP, HORMONES
from studies.report.panels import draw_curve, legend_on_top, logarithmic
from studies.report.results import Results, select
from studies.report.theme import METHOD_COLOURS, OTHER_COLOURS

_SHIFTS = (-0.1, 0.1)
_GUIDE = {"color": "0.3", "linestyle": "--", "linewidth": 1}


def _name_places(ax: Axes, names: Iterable[object], width: int = 12) -> None:
    labels = [textwrap.fill(str(name), width) for name in names]
    ax.set_xticks(range(len(labels)), labels)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.grid(visible=False, axis="x")


def plot_accuracy(results: Results) -> Figure:
    """Draw the loss ratio in the paper's settings, and on the other DGPs."""
    paper, other = beyond.ratio_groups(results)
    fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), sharey=True, width_ratios=(2, 3.4))
    dgps, sizes = (list(dict.fromkeys(labels)) for labels in zip(*paper, strict=True))
    for place, (dgp, colour) in enumerate(zip(dgps, OTHER_COLOURS, strict=True)):
        draw_curve(left, [paper[dgp, n] for n in sizes], dgp, colour, "o-", 0.06 * place - 0.09)
    _name_places(left, sizes)
    left.set(title="The paper's DGPs", xlabel="Training rows")
    left.set_ylabel("Stein's loss, LikelihoodForest / CovRegRF")
    dgps, sizes = (list(dict.fromkeys(labels)) for labels in zip(*other, strict=True))
    for place, n in enumerate(sizes):
        ratios, shift = [other[dgp, n] for dgp in dgps], 0.15 * (place - (len(sizes) - 1) / 2)
        shade = to_hex(plt.get_cmap("BuGn")(0.2 + 0.75 * (place + 1) / len(sizes)))
        draw_curve(right, ratios, f"n = {n}", shade, "osD^v"[place % 5], shift)
    _name_places(right, dgps)
    right.set_title("DGPs that it was not tuned on")
    for ax in (left, right):
        ax.axhline(1, **_GUIDE)
        ax.legend(ncols=2, loc="lower left")
    logarithmic(left)
    return fig


def plot_thyroid(results: Results) -> Figure:
    """Draw each group's estimated variances beside its sample variances."""
    fig, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True)
    if "beyond_thyroid" not in results.studies:
        fig.clear()
        fig.set_figheight(1)
        fig.text(0.5, 0.5, "Not run: the thyroid file was not supplied.", ha="center")
        return fig
    table = results["beyond_thyroid"]
    for ax, hormone in zip(axes.flat, HORMONES, strict=True):
        for method, shift in zip(FORESTS, _SHIFTS, strict=True):
            groups = select(table, method=method).groupby(GROUP)[hormone]
            means = [evidence.ratio(values, 1) for _, values in groups]
            draw_curve(ax, means, method, METHOD_COLOURS[method], "o", shift)
        sampled = table.groupby(GROUP)[f"sample_{hormone}"].mean()
        places = np.arange(len(sampled))
        ax.hlines(sampled, places - 0.3, places + 0.3, "0.15", label="sample variance", zorder=1)
        ax.set_xticks(places, map("\n".join, sampled.index))
        ax.set_title(f"Var({hormone})")
        logarithmic(ax)
    legend_on_top(fig)
    return fig


def _draw_forests(ax: Axes, results: Results, measure: str, dgps: list[str]) -> None:
    for method, shift in zip(FORESTS, _SHIFTS, strict=True):
        means = [beyond.at_largest(results, measure, dgp, method) for dgp in dgps]
        draw_curve(ax, means, method, METHOD_COLOURS[method], "o", shift)
    _name_places(ax, dgps, 9)


def plot_mean(results: Results) -> Figure:
    """Draw both forests' losses on DGP3 without and with a moving mean."""
    fig, ax = plt.subplots(figsize=(5.5, 3.6))
    _draw_forests(ax, results, "stein", ["DGP3", beyond.WITH_MEAN])
    _name_places(ax, ["constant mean", "nonlinear mean"], 20)
    ax.set_ylabel("Stein's loss")
    logarithmic(ax)
    legend_on_top(fig)
    return fig


def plot_regions(results: Results) -> Figure:
    """Draw the coverage of the 90% regions, and how their volumes compare."""
    fig, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8))
    dgps = beyond.region_dgps(results)
    _draw_forests(left, results, "coverage", dgps)
    left.axhspan(0.88, 0.92, color="0.5", alpha=0.12, linewidth=0)
    left.axhline(0.9, **_GUIDE)
    left.set(title="Coverage", ylabel="Share of new rows inside")
    ratios = [beyond.volume_ratio(results, dgp) for dgp in dgps]
    draw_curve(right, ratios, "ratio", OTHER_COLOURS[3], "o")
    _name_places(right, dgps, 9)
    right.axhline(1, **_GUIDE)
    right.set(title="Median volume", ylabel="LikelihoodForest / CovRegRF")
    logarithmic(right)
    legend_on_top(fig)
    return fig


def plot_tests(results: Results) -> Figure:
    """Draw both partial tests' rejections under the nulls and the alternatives."""
    shares = beyond.rejections(results)
    cases = list(dict.fromkeys((name, n) for name, n, method in shares if method == "permutation"))
    fig, axes = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(2, 1))
    colours = METHOD_COLOURS["CovRegRF"], OTHER_COLOURS[3]
    for ax, kind, title in zip(axes, ("h0", "h1"), ("True nulls", "Real effects"), strict=True):
        shown = [(name, n) for name, n in cases if name.startswith(kind)]
        for method, colour, shift in zip(beyond.TESTS, colours, _SHIFTS, strict=True):
            points = [shares[*case, method] for case in shown]
            draw_curve(ax, points, beyond.TESTS[method], colour, "o", shift)
        _name_places(ax, [f"{beyond.SCENARIOS[name]}, n\xa0=\xa0{n}" for name, n in shown])
        ax.axhline(0.05, **_GUIDE)
        ax.set(title=title, ylabel="Data sets rejected")
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter("{x:.0%}")
    legend_on_top(fig)
    return fig
