"""Put results into plain words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze.findings import Finding
from covregrf._analyze.scales import TRANSFORMS, chosen
from covregrf._analyze.table import Table
from covregrf._beyond.plots.tables import LARGEST_CHANGE, in_units, is_spread
from covregrf._data.encoding import is_categorical

_YEARS = (1500, 2200)  # written without a comma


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


def quantity(row: Any, table: Table, spread: str = "standard deviation") -> str:
    """Name a row's correlation or standard deviation, and its scale if that was changed."""
    names = list(dict.fromkeys([row.response_1, row.response_2]))
    return f"{spread if len(names) == 1 else 'correlation'} of {series(names)}{scale(table, names)}"


def scale(table: Table, names: list[str]) -> str:
    """Name the scale of those responses that are transformed, to follow their names."""
    kinds, parts = chosen(table.transform, list(table.Y)), []
    for kind, words in TRANSFORMS.items():
        if (own := [name for name in names if kinds.get(name) == kind]) == names:
            return f" on the {words} scale"
        parts += [f"{series(own)} on the {words} scale"] * bool(own)
    return f" ({'; '.join(parts)})" * bool(parts)


def short_comparison(row: Any, X: pd.DataFrame) -> str:
    """Say what an effect compares, as a label."""
    values = X[row.covariate]
    if row.level is None:
        return f"{row.covariate}: +{_step(row, values)}"
    return f"{row.covariate}: {label(row.level, values)} vs {label(row.reference, values)}"


def _step(row: Any, values: pd.Series) -> str:
    unit = (" level" if row.step == 1 else " levels") * is_categorical(values)
    return number(row.step, 4) + unit


def _held(row: Any, X: pd.DataFrame) -> str:
    """Say what an effect holds fixed, which cannot be the categories nested in its own."""
    others = X.drop(columns=row.covariate)
    nested = [
        name
        for name, column in others.select_dtypes("category").items()
        if X[row.covariate].groupby(column, observed=True).nunique().max() == 1
    ]
    but = f" except {series(nested)}" * bool(nested)
    return f"with the other covariates{but} held fixed" * (len(nested) < others.shape[1])


def change(row: Any, value: float, sign: str = "", as_ratio: bool = False) -> str:
    """Write a change of a correlation as a difference, and of a log SD as a percentage or ratio."""
    if row.quantity == "correlation":
        places = 2 if row.se > 0.01 else 3
        return f"{np.clip(value, -LARGEST_CHANGE, LARGEST_CHANGE):{sign}.{places}f}"
    ratio = math.exp(min(value, 20))
    if as_ratio:
        return f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 1 else 2}f}"
    return f"{100 * (ratio - 1):{sign},.{0 if row.se > 0.015 else 1}f}%"


def doubles(row: Any, value: float) -> bool:
    """Tell whether a standard deviation rises so much that a percentage would puzzle."""
    return bool(row.quantity == "log_sd" and value >= math.log(2))


def _effect(row: Any, values: pd.Series, size: float, ends: Sequence[float] = ()) -> str:
    """State a slope or contrast: with the ends of its interval, or else as a limit."""
    ratio = doubles(row, size)
    amount, *near_far = (change(row, v, as_ratio=ratio).lstrip("-") for v in (size, *ends))
    amount += " times" * (ratio and row.level is not None)
    amount = f"{amount} ({' to '.join(near_far)})" if ends else f"as much as {amount}"
    if row.level is not None:
        return f"is {amount} {'as large' if ratio else 'higher' if size > 0 else 'lower'}"
    verb = "is multiplied" if ratio else "rises" if size > 0 else "falls"
    return f"{verb} by {amount} for each increase of {_step(row, values)} in {row.covariate}"


def finding_sentence(finding: Finding, table: Table) -> str:
    """State a quantity's levels, and then its slope or contrast if that describes the change."""
    rows, effect = finding.rows.iloc[list(finding.stated)], finding.effect
    values, places = in_units(rows)[["estimate", "lower", "upper"]].to_numpy(), [2] * len(rows)
    if is_spread(rows):  # two digits, or as many as the interval can vouch for
        finest = np.minimum(values[:, 0] / 10, (values[:, 2] - values[:, 1]) / 3)
        if values[:, 0].max() < 3 * values[:, 0].min():
            finest[:] = finest.min()
        places = np.maximum(0, -np.floor(np.log10(finest))).astype(int).tolist()
    levels = []
    for turn, (place, digits) in enumerate(zip(finding.stated, places, strict=True)):
        middle, low, high = (f"{v:z,.{digits}f}" for v in values[turn])
        names = finding.profile.covariates
        labels = map(label, finding.profile.places[place], (table.X[name] for name in names))
        subjects = ["it"] if turn and len(names) == 1 else names
        where = series([f"{name} is {text}" for name, text in zip(subjects, labels, strict=True)])
        level = middle + f" ({low} to {high})" * (effect is None)
        levels.append(
            f"{'0 (all values are equal)' if rows['flat'].iloc[turn] else level} where {where}"
        )
    course = f"goes from {' to '.join(levels)}" if len(levels) == 2 else f"is {series(levels)}"
    sentence = f"The {quantity(rows.iloc[0], table)} {course}"
    if effect is None:
        return sentence + ", but not at a steady rate" * (finding.uneven and len(levels) == 2) + "."
    ends = sorted([effect.lower, effect.upper], key=abs)
    stated = _effect(effect, table.X[effect.covariate], effect.estimate, ends)
    but = "but " * bool((values[1, 0] > values[0, 0]) != (effect.estimate > 0))
    held = _held(effect, table.X)
    there = " there" * (effect.level is not None)
    return f"{sentence}; {but}{held}{', ' * bool(held)}it {stated}{there}."


def limit_sentence(row: Any, table: Table) -> str:
    """State the largest change that an interval allows."""
    values = table.X[row.covariate]
    stated = _effect(row, values, row.upper if row.upper > -row.lower else row.lower)
    if row.level is not None:
        than = "as" if stated.endswith("as large") else "than"
        level, reference = label(row.level, values), label(row.reference, values)
        stated += f" where {row.covariate} is {level} {than} where it is {reference}"
    stated = ", ".join(filter(None, [stated, _held(row, table.X)]))
    return f"The data cannot rule out that the {quantity(row, table)} {stated}."


def label(place: Any, values: pd.Series) -> str:
    """Name a level or a value of a covariate, or a bin by the values in it."""
    if is_categorical(values):
        return number(place, 6) if isinstance(place, float) else str(place)
    comma = "" if values.dropna().between(*_YEARS).all() else ","
    gap = max(np.diff(np.unique(values.dropna())).min(), values.std() / 50)
    digits = max(3, 1 + math.floor(math.log10(values.abs().max()) - math.floor(math.log10(gap))))
    ends = [place]
    if isinstance(place, pd.Interval):
        inside = values[(values > place.left) & (values <= place.right)]
        ends = [inside.min(), inside.max()] if len(inside) else [place.left, place.right]
    words = dict.fromkeys(number(end, digits).replace(",", comma) for end in ends)
    return " to ".join(words)
