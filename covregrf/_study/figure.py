"""A summary as a figure."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from covregrf._study.grid import spelt, text
from covregrf._study.scoring import TITLES
from covregrf._support.canvas import plain_text

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = {
    "CovRegRF": "#D55E00",
    "covreg": "#0072B2",
    "pooled": "#8C8C8C",
    "LikelihoodForest": "#009E73",
}
_SPARE = ("#56B4E9", "#E69F00", "#CC79A7", "#222222", "#332288", "#999933", "#882255")
_WIDE_RANGE = 30  # on a linear axis, means this many times smaller than the largest look equal


class _TrueTypeFigure(Figure):
    """Journals refuse Type 3 fonts, which matplotlib embeds by default."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts later, under the settings that hold when it is closed.
        fonts: Any = {} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with plt.rc_context(fonts):
            super().savefig(fname, **options)


def draw_summary(summary: pd.DataFrame, keys: list[str], x: str, reference: str | None) -> Figure:
    """Draw a row of panels for each metric, or just one row if only `x` varies."""
    paired = set(summary.loc[summary["method"] == reference, "metric"])
    if paired:  # a metric that the reference does not give keeps its means
        differences = summary.assign(mean=summary["difference"], se=summary["difference_se"])
        summary = summary.mask(summary["metric"].isin(paired), differences)
    others = [key for key in keys if key != x and summary[key].nunique() > 1]
    facets = summary.apply(lambda row: spelt(row[others]), axis=1)
    metrics, titles = summary["metric"].unique(), facets.unique()
    shape = (len(metrics), len(titles)) if others else (1, len(metrics))
    size = max(2.5 * shape[1] + 0.5, 4.5), 2.1 * shape[0] + 0.9
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=_TrueTypeFigure)
    # Panels of different named processes need not have errors of one size.
    alike = others and all(summary[key].dtype.kind in "iuf" for key in others)
    axes = figure.subplots(*shape, sharex=True, sharey="row" if alike else False, squeeze=False)
    spare, markers = cycle(_SPARE), cycle("osD^vPX<>")
    styles: dict[str, dict[str, Any]] = {
        name: {"color": _COLOURS.get(name) or next(spare), "marker": next(markers), "ms": 4}
        for name in summary["method"].unique()
    }
    values = summary[x].unique()
    numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
    places = {value: value if numeric else place for place, value in enumerate(values)}
    for metric, panels in zip(metrics, axes.reshape(len(metrics), -1), strict=True):
        rows = summary[summary["metric"] == metric]
        for ax, title in zip(panels, titles, strict=True):
            shown = rows[facets[rows.index] == title]
            _draw_panel(ax, shown.assign(**{x: shown[x].map(places)}), x, styles, numeric)
            ax.set_title(plain_text(title) if ax in axes[0] else "", size="medium")
            means = (rows if alike else shown)["mean"]
            if metric == "stein" and means.max() > _WIDE_RANGE * means.min() > 0:
                ax.set_yscale("log")
        less = f"\nminus {reference}'s" if metric in paired else ""
        panels[0].set_ylabel(plain_text(TITLES.get(metric, metric) + less))
    for ax in axes[-1]:
        ax.set(xlabel=plain_text(x), xscale="log" if x == "n" and numeric else "linear")
        if not numeric or len(values) <= 6:
            names = [f"{value:.4g}" if numeric and x != "n" else text(value) for value in values]
            slant = {} if numeric else {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
            ax.set_xticks(list(places.values()), map(plain_text, names), **slant)
            ax.set_xticks([], minor=True)
    note = "Numbers count failed fits" if summary["failures"].any() else None
    handles = [Line2D([], [], **style) for style in styles.values()]
    where: dict[str, Any] = {"loc": "outside upper center", "ncols": min(len(styles), shape[1] + 1)}
    figure.legend(handles, list(map(plain_text, styles)), title=note, frameon=False, **where)
    return figure


def _draw_panel(ax: Axes, rows: pd.DataFrame, x: str, styles: dict, numeric: bool) -> None:
    for place, (name, style) in enumerate(styles.items()):
        own = rows[rows["method"] == name].sort_values(x)
        # Categories are not joined, and their methods stand side by side.
        at = own[x] + (0 if numeric else 0.6 * ((place + 0.5) / len(styles) - 0.5))
        if len(own):
            line = style | {"ls": "-" if numeric else "", "lw": 1.2, "label": plain_text(name)}
            ax.errorbar(at, own["mean"], own["se"].fillna(0), **line)
        for position, mean, count in zip(at, own["mean"], own["failures"], strict=True):
            if count:  # at the top of the panel if there is no mean
                top = (position, 0.9 - 0.08 * place), ("data", "axes fraction")
                point, axes = top if np.isnan(mean) else ((position, mean), "data")
                ax.annotate(count, point, (3, 3), axes, "offset points", color=style["color"])
                ax.update_datalim([(position, 0)], updatey=False)
    ax.spines[["top", "right"]].set_visible(False)
