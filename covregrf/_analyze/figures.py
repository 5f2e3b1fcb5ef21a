"""Draw the report's figures, each narrow enough for a phone."""

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from covregrf._analyze import wording
from covregrf._analyze.effects import least_size
from covregrf._analyze.evidence import Evidence
from covregrf._analyze.findings import UNEVEN, Finding
from covregrf._analyze.profiles import curve
from covregrf._analyze.table import Table
from covregrf._beyond.effects.tables import cell_averages
from covregrf._beyond.plots.curves import draw_curve, draw_intervals, limit_spread_axis
from covregrf._beyond.plots.matrix import like_first
from covregrf._beyond.plots.tables import QUANTITY, in_units, is_spread, short_name
from covregrf._estimators.access import training_data
from covregrf._support.canvas import MOST_LEVELS
from covregrf.plots import plot_effects, plot_matrix

Image = tuple[str, str]  # SVG in base 64, and its description

_MOST_EFFECTS = 8  # of each kind, in the overview
_LETTERS = 38  # that fit across a panel
_PALETTE = list(sns.color_palette("colorblind"))
_STYLE = {
    "axes.prop_cycle": f"cycler(color={_PALETTE})",
    "axes.formatter.useoffset": False,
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


def _axes(width: float, height: float) -> Any:
    return Figure((width, height), layout="constrained").add_subplot()


def _image(ax: Any, description: str) -> Image:
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return base64.b64encode(picture.getvalue()).decode(), description


def _fitted(text: str, width: int) -> str:
    """Shorten a label, and replace what SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= width else text[: width - 1] + "…"


def overview(effects: pd.DataFrame, X: pd.DataFrame, found: list[Finding]) -> list[Image]:
    """Draw the largest effects on correlations, and those on standard deviations."""
    notes, clear = {}, effects["clear"]
    for finding in found:
        key = (*finding.profile.covariates, *finding.key)
        if finding.classes is not None:
            notes[key] = f" (on average; differs by {finding.classes.loc[0, 'by']})"
        elif finding.linear < UNEVEN:
            notes[key] = " (on average; not a straight line)"
    effects = effects.assign(rank=least_size(effects).where(clear, -effects["pvalue"]))
    ranked = effects.sort_values("rank", ascending=False)
    # Every covariate with a clear effect appears before any appears a second time.
    ranked["turn"] = ranked.groupby(["quantity", "covariate"]).cumcount().gt(0) & clear
    ranked = ranked.sort_values(["clear", "turn"], ascending=[False, True], kind="stable")
    images = []
    for kind, rows in ranked.groupby("quantity"):
        rows = rows.head(_MOST_EFFECTS).sort_values("rank", ascending=False)
        with _style():
            ax = _axes(4.4, 0.8 + 0.56 * len(rows))
            plot_effects(rows.assign(adjusted=1.0 - rows["clear"]), ax)
            ax.set(yticks=[], ylim=(len(rows) - 0.83, -0.85), xlabel="")
            ax.spines["left"].set_visible(False)
            for place, row in enumerate(rows.itertuples()):
                lines = [short_name(row, "SD"), wording.short_comparison(row, X)]
                lines[1] += notes.get((row.term, row.quantity, row.response_1, row.response_2), "")
                label = "\n".join(_fitted(line, 56) for line in lines)
                box = {"facecolor": "white", "alpha": 0.85, "edgecolor": "none", "pad": 0}
                ax.axhline(place + 0.17, color="0.9", linewidth=0.6, zorder=0)
                where = ax.get_yaxis_transform()
                ax.text(0, place - 0.14, label, transform=where, size=9, va="bottom", bbox=box)
            if kind == "log_sd":
                title, ticks = "Ratio of standard deviations", _round_ratios(*ax.get_xlim())
                ax.set_xticks(np.log(ticks), [wording.number(tick) for tick in ticks])
            else:
                title = "Change in the correlation"
                ax.set_xticks(_ticks_around_zero(*ax.get_xlim()))
            ax.set_title(title, loc="left", size=11, weight="bold")
            images.append(_image(ax, f"{title}, with 95% intervals"))
    return images


def _ticks_around_zero(low: float, high: float, whole: bool = False) -> np.ndarray:
    """Choose round ticks within a range, and at least one on each side of zero."""
    locator = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole)
    step = np.diff(locator.tick_values(min(low, 0), max(high, 0)))[0]
    return (step * np.arange(min(np.ceil(low / step), -1), max(high // step, 1) + 1)).round(12)


def _round_ratios(low: float, high: float) -> np.ndarray:
    """Choose round ratios on both sides of one, for an axis of their logarithms."""
    if high - low < 1.4:
        ratios = 1 + _ticks_around_zero(*np.expm1([low, high]))
        return ratios[ratios > 0]
    base = 2.0 if high - low < 5.5 else 10.0
    low, high = np.clip([low, high], -30, 30) / np.log(base)
    return base ** _ticks_around_zero(low, high, whole=True)


def maps(evidence: Evidence) -> list[Image]:
    """Draw the overall correlations, and the main finding's comparison for every pair."""
    model, names, effects = evidence.model, evidence.responses, evidence.effects
    main, X = next(iter(evidence.clear), None), evidence.table.X
    overall = cell_averages(model, np.zeros(len(training_data(model)), int), 0.95)
    tables = [("Correlations overall", overall[overall[QUANTITY[1:]].isin(names).all(axis=1)])]
    if main is not None and main.effect is not None:
        title = f"Change with {wording.short_comparison(main.effect, X)}"
        tables.append((title, effects[effects["term"] == main.effect.term]))
    elif main is not None and main.stated:
        values = main.rows["estimate"].to_numpy()
        first, last = sorted(each(main.stated, key=values.item) for each in (min, max))
        gaps = main.profile.gaps(first, last)
        by, columns = main.profile.covariates, [X[name] for name in main.profile.covariates]
        ends = (
            "; ".join(map(wording.label, main.profile.places[i], columns)) for i in (last, first)
        )
        tables.append((f"Change with {'; '.join(by)}: {' vs '.join(ends)}", gaps))
    order, side, images = like_first(tables[0][1]), max(3.9, 1 + 0.18 * len(names)), []
    for title, rows in tables:
        rows.attrs["order"] = order
        with _style():
            ax = _axes(side, side + 0.9)
            plot_matrix(rows, axes=ax)
            for axis in ax.xaxis, ax.yaxis:
                axis.set_ticklabels([_fitted(str(name), 20) for name in order])
            ax.set_title(textwrap.fill(_fitted(title, 100), _LETTERS), size=10, weight="bold")
            images.append(_image(ax, title))
    return images


def panels(findings: list[Finding], table: Table) -> list[Image]:
    """Draw each finding's curve or subgroups, with the covariate across and the quantity up.

    Correlations share their limits. Each standard deviation keeps its unit, and starts at zero.
    """
    drawn, images = [], []
    with _style():
        for finding in findings:
            ax, first = _axes(3.7, 3.1), finding.rows.iloc[0]
            colour, by = _PALETTE[is_spread(finding.rows)], finding.profile.covariates
            if finding.classes is not None:
                rows, note = _draw_classes(ax, finding, table.X), ""
            elif finding.profile.is_curve:
                rows, note = finding.profile.curves[finding.key], ""
                draw_curve(ax, rows["x"], rows, colour)
                ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
            else:
                rows, note = _draw_subgroups(ax, finding, table.X, colour)
            title = wording.quantity(first, table)
            title = _fitted(title[0].upper() + title[1:], 100)
            ax.set_xlabel(_fitted("; ".join(by), 40) + note)
            ax.figure.suptitle(textwrap.fill(title, _LETTERS), size=10, weight="bold")
            ax.axhline(0, color="0.4", linewidth=0.8)
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: wording.number(value)))
            ax.grid(axis="y", color="0.92")
            ax.set_axisbelow(True)
            drawn.append((ax, rows, f"{title} by {wording.series(by)}, with 95% intervals"))
        reach = [_reach(rows) for _, rows, _ in drawn if not is_spread(rows)]
        for ax, rows, description in drawn:
            if is_spread(rows):
                ax.set_ylim(0, 1.05 * _reach(rows)[1])
                limit_spread_axis(ax, in_units(rows)["estimate"].max())
            else:
                ax.set_ylim(np.min(reach) - 0.05, np.max(reach) + 0.05)
                ax.set_yticks(_ticks_around_zero(*ax.get_ylim()))
            images.append(_image(ax, description))
    return images


def _reach(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the range of zero, the estimates, and the intervals that rest on enough rows."""
    values = in_units(rows).to_numpy()
    sizeable = np.asarray(rows.get("sizeable", [True] * len(rows)))
    shown = np.r_[0, values[:, 0], values[sizeable | ~sizeable.any()].ravel()]
    return np.nanmin(shown), np.nanmax(shown)


def _draw_classes(ax: Any, finding: Finding, X: pd.DataFrame) -> pd.DataFrame:
    """Draw the curve of each class that the sentence names, and return their rows."""
    classes, drawn = wording.stated_classes(finding.classes), list[pd.DataFrame]()
    along, by = finding.profile.columns.iloc[:, 0], X[classes["by"].iloc[0]]
    for place, label in enumerate(classes["label"]):
        rows = curve(finding.profile.model, along.where(by.isin([label])))
        drawn.append(rows := rows[(rows[QUANTITY] == finding.key).all(axis=1)])
        draw_curve(ax, rows["x"], rows, _PALETTE[place])
    labels = [_fitted(wording.label(label, by), 16) for label in classes["label"]]
    title = _fitted(by.name, _LETTERS)
    ax.figure.legend(ax.lines, labels, title=title, loc="outside lower center", ncols=2)
    ax.figure.set_figheight(3.9)
    return pd.concat(drawn)


def _draw_subgroups(
    ax: Any, finding: Finding, X: pd.DataFrame, colour: Any
) -> tuple[pd.DataFrame, str]:
    """Draw the subgroups compared and the largest others. Return them, and a note on the rest."""
    profile, ranks = finding.profile, finding.rows["n"].astype(float).reset_index(drop=True)
    ranks[list(finding.stated)] = np.inf
    shown = sorted(ranks.nlargest(MOST_LEVELS).index)
    rows, columns = finding.rows.iloc[shown], [X[name] for name in profile.covariates]
    places = range(len(shown))
    faces = [colour if sizeable else "white" for sizeable in rows["sizeable"]]
    draw_intervals(ax, places, rows, [colour], facecolors=faces)
    labels = [
        "; ".join(_fitted(text, 26) for text in map(wording.label, profile.places[i], columns))
        for i in shown
    ]
    room = _LETTERS // len(labels)
    if max(map(len, " ".join(labels).split()), default=0) <= room:
        ax.set_xticks(places, [textwrap.fill(label, room) for label in labels], size=9)
    else:
        ax.set_xticks(places, labels, size=9, rotation=40, ha="right", rotation_mode="anchor")
        ax.figure.set_figheight(3.1 + 0.04 * max(map(len, labels)))
    ax.set_xlim(-0.5, len(shown) - 0.5)
    rest = len(ranks) - len(shown)
    return rows, f"\n(not shown: the {rest} smallest of {len(ranks)} subgroups)" * (rest > 0)
