"""Put results into plain words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze.findings import YEARS, Finding
from covregrf._data.encoding import is_categorical
from covregrf._plots.tables import LARGEST_CHANGE


def series(names: Sequence[Any], most: int = 6) -> str:
    """Write "a, b and c"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def number(value: float, digits: int = 3) -> str:
    """Write significant digits, with an exponent only for the very large and small."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    text = f"{value:,.{max(places, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def drawn_pvalue(result: Any) -> float:
    """Count the observed statistic among the draws, which keeps a p-value above zero."""
    draws = len(result.null_distribution)
    return float((result.pvalue * draws + 1) / (draws + 1))


def pvalue(value: float) -> str:
    """Write "= 0.043" or "< 0.001", never rounding up to the threshold of 0.05."""
    if value < 0.001:
        return "< 0.001"
    return f"= {min(value, 0.049) if value < 0.05 else value:.{3 if value < 0.1 else 2}f}"


def quantity(row: Any) -> str:
    """Name a row's correlation or standard deviation."""
    if row.quantity == "correlation":
        return f"correlation of {row.response_1} and {row.response_2}"
    return f"standard deviation of {row.response_1}"


def comparison(row: Any, X: pd.DataFrame) -> str:
    """Say what an effect compares, to end a sentence."""
    held = ", with the other covariates held fixed" * (X.shape[1] > 1)
    if row.level is not None:
        return f"where {row.covariate} is {row.level} than where it is {row.reference}{held}"
    return f"for each increase of {number(row.step, 4)} in {row.covariate}{held}"


def short_comparison(row: Any) -> str:
    """Say what an effect compares, as a label."""
    if row.level is not None:
        return f"{row.covariate}: {row.level} vs {row.reference}"
    return f"{row.covariate}: +{number(row.step, 4)}"


def change(row: Any, value: float, sign: str = "") -> str:
    """Write a change of a correlation as a difference, and of a log SD as a percentage."""
    if row.quantity == "correlation":
        return (
            f"{np.clip(value, -LARGEST_CHANGE, LARGEST_CHANGE):{sign}.{2 if row.se > 0.01 else 3}f}"
        )
    percent = 100 * math.expm1(min(value, 20))
    return f"{percent:{sign},.{0 if row.se > 0.015 else 1}f}%"


def effect_sentence(row: Any, X: pd.DataFrame) -> str:
    """State a slope or contrast that is clearly not zero, with its interval."""
    rises = row.estimate > 0
    ends = (row.lower, row.upper) if rises else (row.upper, row.lower)
    size, near, far = (change(row, value).lstrip("-") for value in (row.estimate, *ends))
    if row.level is None:
        verb = f"{'rises' if rises else 'falls'} by {size} ({near} to {far})"
    else:
        verb = f"is {size} ({near} to {far}) {'higher' if rises else 'lower'}"
    return f"The {quantity(row)} {verb} {comparison(row, X)}."


def finding_sentence(finding: Finding, X: pd.DataFrame) -> str:
    """State a finding, by its slope or contrast if that describes it, or else by two bins."""
    if finding.effect is not None:
        return effect_sentence(finding.effect, X)
    bins = finding.bins.iloc[list(finding.extremes)]
    values, places = bins[["estimate", "lower", "upper"]].to_numpy(), 2
    if bins["quantity"].iloc[0] == "log_sd":
        values = np.exp(values)
        places = max(0, 1 - math.floor(math.log10((values[:, 2] - values[:, 1]).min())))
    low, high = (f"{a:,.{places}f} ({b:,.{places}f} to {c:,.{places}f})" for a, b, c in values)
    first, second = (
        series(
            [
                f"{n} is {bin_label(b, X[n])}"
                for n, b in zip(finding.covariates, labels, strict=True)
            ]
        )
        for labels in bins["bin"]
    )
    return f"The {quantity(bins.iloc[0])} averages {low} where {first}, but {high} where {second}."


def bin_label(label: Any, values: pd.Series) -> str:
    """Name a subgroup; a bin of numbers by the values in it."""
    if is_categorical(values):
        return number(label, 6) if isinstance(label, float) else str(label)
    comma = "" if values.dropna().between(*YEARS).all() else ","
    if not isinstance(label, pd.Interval):
        return number(label, 6).replace(",", comma)
    inside = values[(values > label.left) & (values <= label.right)]
    ends = (inside.min(), inside.max()) if len(inside) else (label.left, label.right)
    largest, spread = values.abs().max(), values.std()
    digits = max(3, 2 + math.ceil(math.log10(largest / spread)))
    low, high = (number(end, digits).replace(",", comma) for end in ends)
    if low == high:
        return low
    if ends[0] == values.min():
        return f"up to {high}"
    return f"{low} or more" if ends[1] == values.max() else f"{low} to {high}"


def limit_sentence(row: Any, X: pd.DataFrame) -> str:
    """State the largest change that an interval allows."""
    end = row.upper if row.upper > -row.lower else row.lower
    size = change(row, end).lstrip("-")
    if row.level is None:
        verb = f"{'rises' if end > 0 else 'falls'} by as much as {size}"
    else:
        verb = f"is as much as {size} {'higher' if end > 0 else 'lower'}"
    return f"The data cannot rule out that the {quantity(row)} {verb} {comparison(row, X)}."
