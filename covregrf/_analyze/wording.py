"""Put results into plain words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze.findings import UNEVEN, Finding, scale_end
from covregrf._analyze.profiles import ALPHA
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


def drivers(named: dict[str, tuple[float, list[str]]], found: list[Finding]) -> str:
    """List the covariates that matter in the order of their findings, each with its p-value."""
    order = dict.fromkeys([*(finding.profile.covariates[0] for finding in found), *named])
    return series([f"{' or '.join(named[n][1])} (p {pvalue(named[n][0])})" for n in order])


def short_comparison(row: Any, X: pd.DataFrame) -> str:
    """Say what an effect compares, as a label."""
    values, name = X[row.covariate], row.covariate
    name += f" ({series(row.free, 2)} not fixed)" * bool(row.free)
    if row.level is None:
        return f"{name}: +{_step(row, values)}"
    return f"{name}: {label(row.level, values)} vs {label(row.reference, values)}"


def _step(row: Any, values: pd.Series) -> str:
    unit = (" level" if row.step == 1 else " levels") * is_categorical(values)
    return number(row.step, 4) + unit


def _held(row: Any, X: pd.DataFrame) -> str:
    """Say which covariates an effect holds fixed."""
    but = f" except {series(row.free)}" * bool(row.free)
    return f"with the other covariates{but} held fixed" * (1 + len(row.free) < X.shape[1])


def _change(row: Any, value: float, sign: str = "", as_ratio: bool = False) -> str:
    """Write a change of a correlation as a difference, and of a log SD as a percentage or ratio."""
    if row.quantity == "correlation":
        places = 2 if row.se > 0.01 else 3
        return f"{np.clip(value, -LARGEST_CHANGE, LARGEST_CHANGE):{sign}z.{places}f}"
    ratio = math.exp(min(value, 20))
    if as_ratio:
        return f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 1 else 2}f}"
    return f"{100 * (ratio - 1):{sign}z,.{0 if row.se > 0.015 else 1}f}%"


def _doubles(row: Any, value: float) -> bool:
    """Tell whether a standard deviation rises so much that a percentage would puzzle."""
    return bool(row.quantity == "log_sd" and value >= math.log(2))


def signed(row: Any) -> str:
    """Write an effect and its interval: "+6% (-2% to +15%)", or "2.4 times (1.9 to 3.1)"."""
    ratio = _doubles(row, row.estimate)
    size, low, high = (_change(row, v, "+", ratio) for v in (row.estimate, row.lower, row.upper))
    return f"{size}{' times' * ratio} ({low} to {high})"


def _effect(row: Any, limit: float | None = None) -> str:
    """Put a slope or contrast after "it": with its interval, or else as a limit."""
    size = row.estimate if limit is None else limit
    if limit is None and row.lower < 0 < row.upper:
        return f"changes by {signed(row)}"
    ratio, ends = _doubles(row, size), sorted([row.lower, row.upper], key=abs)
    amount, near, far = (_change(row, v, as_ratio=ratio).lstrip("-") for v in (size, *ends))
    amount += " times" * (ratio and row.level is not None)
    amount = f"{amount} ({near} to {far})" if limit is None else f"as much as {amount}"
    if row.level is not None:
        return f"is {amount} {'as large' if ratio else 'higher' if size > 0 else 'lower'}"
    return f"{'is multiplied' if ratio else 'rises' if size > 0 else 'falls'} by {amount}"


def _per_step(row: Any, X: pd.DataFrame) -> str:
    return f"for each increase of {_step(row, X[row.covariate])} in {row.covariate}"


def levels(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    """Write one quantity's estimates and limits, to the digits that the intervals support."""
    values, places = in_units(rows)[["estimate", "lower", "upper"]].to_numpy(), [2] * len(rows)
    if is_spread(rows):
        finest = np.fmin(values[:, 0] / 10, (values[:, 2] - values[:, 1]) / 3)
        if values[:, 0].max() < 3 * values[:, 0].min():
            finest[:] = finest.min()
        places = np.fmax(0, -np.floor(np.log10(finest))).clip(max=20).astype(int).tolist()
    return [tuple(f"{v:z,.{n}f}" for v in row) for row, n in zip(values, places, strict=True)]


def _where(finding: Finding, place: int, again: bool = False) -> str:
    """Write "where age is 20 and sex is f", or for a lone covariate named ``again``, "it"."""
    columns, values = finding.profile.columns, finding.profile.places[place]
    subjects = ["it"] if again and len(values) == 1 else list(columns)
    labels = map(label, values, (column for _, column in columns.items()))
    return "where " + series(list(map("{} is {}".format, subjects, labels)))


def course(finding: Finding, table: Table) -> str:
    """State a quantity's levels, with their intervals unless a slope or contrast will follow."""
    rows, parts = finding.rows.iloc[list(finding.stated)], []
    for turn, (middle, low, high) in enumerate(levels(rows)):
        level = middle + f" ({low} to {high})" * (finding.effect is None)
        level = "0 (all values are equal)" if rows["flat"].iloc[turn] else level
        parts.append(f"{level} {_where(finding, finding.stated[turn], turn > 0)}")
    words = f"goes from {' to '.join(parts)}" if len(parts) == 2 else f"is {series(parts)}"
    uneven = finding.linear < UNEVEN and len(parts) == 2
    return f"{quantity(rows.iloc[0], table)} {words}" + ", but not at a steady rate" * uneven


def finding_sentence(finding: Finding, table: Table) -> str:
    """State a finding's numbers. The ends of an uneven curve are given only if they differ."""
    X, effect, name = table.X, finding.effect, quantity(finding.rows.iloc[0], table)
    if (rows := finding.classes) is not None:
        first, parts = rows.iloc[0], list[str]()
        for row in stated_classes(rows).itertuples():
            where = f"{'it' if parts else row.by} is {label(row.label, X[row.by])}"
            parts.append(f"{_effect(row)} where {where}")
        held = f"{_held(first, X)}, " * (X.shape[1] > 2)
        return (
            f"The trend of the {name} depends on {first.by} (p {pvalue(first.q)}): {held}"
            f"{_per_step(first, X)} it {series(parts)}."
        )
    if effect is None:
        sentence = course(finding, table)
    else:
        held, slope = _held(effect, X), effect.level is None
        stated = f"{_effect(effect)} {_per_step(effect, X) if slope else 'there'}"
        ends = finding.rows.iloc[list(finding.stated)]
        but = "but " * bool((ends["estimate"].diff().iloc[1] > 0) != (effect.estimate > 0))
        sentence = f"{course(finding, table)}; {but}{held}{', ' * bool(held)}it {stated}"
        if finding.linear <= ALPHA and ends["lower"].max() < ends["upper"].min():
            sentence = f"{name} {stated}, on average{' and ' * bool(held)}{held}"
    if near := scale_end(finding):
        place, mean, end = near
        sentence += (
            f"; but the spread may only follow the mean, which is {number(mean)} "
            f"{_where(finding, place)}, near the end of the scale (no value is "
            f"{'above' if end > mean else 'below'} {number(end)})"
        )
    return f"The {sentence}."


def stated_classes(rows: pd.DataFrame) -> pd.DataFrame:
    """Pick the clearest three rising and three falling slopes, from the highest to the lowest."""
    clearest = rows.sort_values("pvalue").groupby(rows["estimate"] > 0).head(3)
    return clearest.sort_values("estimate", ascending=False)


def limit_sentence(row: Any, table: Table) -> str:
    """State the largest change that an interval allows, and then the estimate."""
    values, stated = table.X[row.covariate], _effect(row, max(row.lower, row.upper, key=abs))
    if row.level is None:
        stated += f" {_per_step(row, table.X)}"
    else:
        than = "as" if stated.endswith("as large") else "than"
        level, reference = label(row.level, values), label(row.reference, values)
        stated += f" where {row.covariate} is {level} {than} where it is {reference}"
    stated = ", ".join(filter(None, [stated, _held(row, table.X)]))
    stated += f"; the estimate{', from little independent data,' * bool(row.rare)} is {signed(row)}"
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
