"""A summary as a LaTeX table."""

import re
import unicodedata

import numpy as np
import pandas as pd

from covregrf._study.grid import text
from covregrf._study.scoring import TITLES


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()


_COMMANDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"\\text{name}{{}}" for character, name in (_COMMANDS | {"|": "bar"}).items()},
    **{character: f"{{{character}}}" for character in "[*`"},  # after \\ or ! these are syntax
    # pdflatex has these only in mathematics.
    **{letter: f"$\\{_greek(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "∞": r"$\infty$"},
}


def _escape(name: object) -> str:
    return re.sub("-(?=-)", "-{}", " ".join(text(name).split()).translate(str.maketrans(_ESCAPES)))


def _estimate(mean: float, se: float, decimals: int) -> str:
    if np.isnan(mean):
        return "--"
    if se >= 10:  # the decimals of a wild mean would only widen its column
        decimals = 0
    form = f"z.{decimals}f" if abs(mean) < 1e6 and decimals <= 6 else ".2e"
    return f"{mean:{form}}".replace("-", "$-$") + ("" if np.isnan(se) else f" ({se:{form}})")


def latex_table(summary: pd.DataFrame, keys: list[str], reference: str | None) -> str:
    """Write a row for each setting and method, and a column for each metric."""
    decimals = {}  # enough for two digits of a metric's median standard error
    for metric, rows in summary.groupby("metric", sort=False):
        errors = rows["se"][rows["se"] > 0]
        decimals[metric] = (
            max(0, 1 - int(np.floor(np.log10(errors.median())))) if len(errors) else 3
        )
    titles = [TITLES.get(metric, metric) for metric in decimals]
    lines = [
        "% Means, with Monte Carlo standard errors in brackets. Needs \\usepackage{booktabs}.",
        f"\\begin{{tabular}}{{{'l' * (len(keys) + 1)}{'r' * (len(titles) + 1)}}}",
        "\\toprule",
        " & ".join(map(_escape, [*keys, "Method", *titles, "Failures"])) + r" \\",
    ]

    def add(labels: list[str], rows: pd.DataFrame, mean: str, se: str, last: str) -> None:
        found = {row["metric"]: (row[mean], row[se]) for _, row in rows.iterrows()}
        cells = [_estimate(*found[m], decimals[m]) if m in found else "" for m in decimals]
        lines.append(" & ".join([*labels, *cells, last]) + r" \\")

    for setting, block in summary.groupby(keys, sort=False):
        lines.append("\\midrule")
        labels = list(map(_escape, setting))
        for method, rows in block.groupby("method", sort=False):
            add([*labels, _escape(method)], rows, "mean", "se", str(rows["failures"].max()))
            labels = [""] * len(keys)
            if reference not in (None, method) and rows["difference"].notna().any():
                minus = f"\\quad $-$ {_escape(reference)}"
                add([*labels, minus], rows, "difference", "difference_se", "")
    return "\n".join([*lines, "\\bottomrule", "\\end{tabular}", ""])
