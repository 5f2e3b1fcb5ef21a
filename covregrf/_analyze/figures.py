"""Draw the report's figures, each narrow enough for a phone."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from covregrf._analyze import markup, wording
from covregrf._analyze.findings import ALPHA, Finding, least_size, sizeable
from covregrf._data.encoding import is_categorical
from covregrf.plots import plot_effects

_MOST_EFFECTS = 8  # of each kind, in the overview
_MOST_BINS = 10
_PALETTE = list(sns.color_palette("colorblind"))
_STYLE = {
    "axes.prop_cycle": f"cycler(color={_PALETTE})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "svg.fonttype": "none",  # so the browser draws names in any script
    "svg.hashsalt": "covregrf",
    "text.parse_math": False,
}


@contextmanager
def _style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    source = base64.b64encode(picture.getvalue()).decode()
    return f'<img src="data:image/svg+xml;base64,{source}" alt="{markup.escape(description)}">'


def _fitted(text: str, width: int) -> str:
    """Shorten a label, and replace what SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= width else text[: width - 1] + "…"


def overview(effects: pd.DataFrame, claimed: bool) -> list[str]:
    """Draw the largest effects on correlations, and those on standard deviations."""
    clear = (effects["adjusted"] < ALPHA) & claimed
    effects = effects.assign(clear=clear, rank=least_size(effects).where(clear, -effects["pvalue"]))
    ranked = effects.sort_values("rank", ascending=False)
    # Every covariate with a clear effect appears before any appears a second time.
    ranked["turn"] = ranked.groupby(["quantity", "covariate"]).cumcount().gt(0) & clear
    ranked = ranked.sort_values(["clear", "turn"], ascending=[False, True], kind="stable")
    images = []
    for kind, rows in ranked.groupby("quantity"):
        rows = rows.head(_MOST_EFFECTS).sort_values("rank", ascending=False)
        with _style():
            figure = Figure((4.4, 0.8 + 0.56 * len(rows)), layout="constrained")
            ax = figure.add_subplot()
            plot_effects(rows.assign(adjusted=1.0 - rows["clear"]), ax)
            ax.set(yticks=[], ylim=(len(rows) - 0.83, -0.85))
            ax.spines["left"].set_visible(False)
            for place, row in enumerate(rows.itertuples()):
                pair = f"cor({row.response_1}, {row.response_2})"
                what = f"SD of {row.response_1}" if kind == "log_sd" else pair
                lines = [what, wording.short_comparison(row)]
                label = "\n".join(_fitted(line, 56) for line in lines)
                box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none", "pad": 0}
                ax.axhline(place + 0.17, color="0.9", linewidth=0.6, zorder=0)
                where = ax.get_yaxis_transform()
                ax.text(0, place - 0.14, label, transform=where, size=9, va="bottom", bbox=box)
            title = "Change in the correlation"
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            if kind == "log_sd":
                title = "Change in the standard deviation"
                ratios = _round_ratios(*ax.get_xlim())
                ax.set_xticks(np.log(ratios), [f"{r - 1:+.0%}" if r != 1 else "0" for r in ratios])
            ax.set_xlabel("")
            ax.set_title(title, loc="left", size=11, weight="bold")
            images.append(_image(figure, f"{title}, with 95% intervals"))
    return images


def _round_ratios(low: float, high: float) -> np.ndarray:
    """Choose ticks that are round percentages, for an axis of logarithms."""
    if high - low < 1.5:
        ratios = np.add(1, MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(*np.expm1([low, high])))
    else:
        ratios = np.array([0.1, 0.25, 0.5, 1, 2, 4, 10] if high - low < 4.5 else [0.01, 0.1, 1, 10])
    return ratios[(ratios > np.exp(low)) & (np.log(ratios.clip(1e-9)) < high)].round(9)


def panels(findings: list[Finding], X: pd.DataFrame) -> list[str]:
    """Draw each finding's subgroups.

    Correlations share their limits. Each standard deviation keeps its unit, and its axis runs from
    zero to one shared multiple of its average. Crowded labels go down the side.
    """
    tables = [_drawn_bins(finding) for finding in findings]
    names = [wording.quantity(bins.iloc[0]) for bins in tables]
    averages = {name: bins["estimate"].mean() for name, bins in zip(names, tables, strict=True)}
    typical = [averages[name] for name in names]
    low, high, multiple = -0.2, 0.2, 1.0
    for bins, average in zip(tables, typical, strict=True):
        if bins["quantity"].iloc[0] == "correlation":
            low, high = min(low, bins["lower"].min()), max(high, bins["upper"].max())
        else:
            top = min(bins["upper"].max(), 2 * bins["estimate"].max())
            multiple = max(multiple, top / average)
    images = []
    for finding, bins, average in zip(findings, tables, typical, strict=True):
        first, by = bins.iloc[0], "; ".join(finding.covariates)
        values = [X[name] for name in finding.covariates]
        is_sd, places = first["quantity"] == "log_sd", np.arange(len(bins))
        colour, title = _PALETTE[int(is_sd)], wording.quantity(first)
        title = title[0].upper() + title[1:]
        labels = [
            ";\n".join(_fitted(text, 20) for text in map(wording.bin_label, parts, values))
            for parts in bins["bin"]
        ]
        if ordered := len(values) == 1 and not is_categorical(values[0]):
            labels = [label.replace(" to ", " to\n").replace(" or ", "\nor ") for label in labels]
        lines = "\n".join(labels).split("\n")
        sideways = max(map(len, lines)) * len(labels) > 38
        turn = slice(None, None, -1 if sideways else 1)
        with _style():
            height = max(3.1, 0.9 + 0.19 * len(lines) * sideways)
            figure = Figure((3.7, height), layout="constrained")
            ax = figure.add_subplot()
            groups, scale = [ax.xaxis, ax.yaxis][turn]
            bars, rule = (ax.hlines, ax.axvline) if sideways else (ax.vlines, ax.axhline)
            bars(places, bins["lower"], bins["upper"], color=colour, linewidth=2)
            ax.plot(*(places, bins["estimate"])[turn], "o-" if ordered else "o", c=colour, lw=0.8)
            rule(0, color="0.4", linewidth=0.8)
            groups.set_ticks(places, labels, size=9)
            groups.set_label_text(_fitted(by, 40))
            limits = (0, 1.05 * multiple * average) if is_sd else (low - 0.05, high + 0.05)
            xlim, ylim = [(-0.5, len(bins) - 0.5)[turn], limits][turn]
            ax.set(xlim=xlim, ylim=ylim)
            scale.set_major_locator(MaxNLocator(4 if sideways else 8, steps=[1, 2, 5, 10]))
            scale.set_major_formatter(FuncFormatter(lambda value, _: wording.number(value)))
            scale.grid(color="0.92")
            ax.set_axisbelow(True)
            figure.suptitle(textwrap.fill(_fitted(title, 100), 38), size=10, weight="bold")
            images.append(_image(figure, f"{title} by {by}, with 95% intervals"))
    return images


def _drawn_bins(finding: Finding) -> pd.DataFrame:
    """Keep the subgroups compared and the largest others, with standard deviations in units."""
    bins, effect = finding.bins.assign(stated=False), finding.effect
    if effect is None:
        bins.loc[bins.index[list(finding.extremes)], "stated"] = True
    else:
        bins["stated"] = [label in (effect.level, effect.reference) for (label,) in bins["bin"]]
    if (kept := sizeable(bins) | bins["stated"]).sum() > 1:
        bins = bins[kept]
    bins = bins.nlargest(_MOST_BINS, ["stated", "n"]).sort_index()
    if bins["quantity"].iloc[0] == "log_sd":
        numbers = ["estimate", "lower", "upper"]
        bins[numbers] = np.exp(bins[numbers].clip(upper=700))
    return bins
