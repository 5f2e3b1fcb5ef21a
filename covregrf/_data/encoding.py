"""Turn covariates of any column type into the float matrix that the estimators read.

Numbers stay as they are. A categorical covariate with L levels becomes 0, ..., L - 1, and a level
not seen in training becomes L. Missing is NaN in both. If the levels are ordered, the code of a
declared but unseen level is interpolated between its neighbours', and an undeclared one is NaN.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from covregrf._data.inputs import as_numbers, holds_times, listed, row_name
from covregrf._support.notices import DataWarning, warn

Levels = list[Any] | None
"""A covariate's levels in the order of their codes, or None if it is numeric."""

_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_PADDED = re.compile(r"0\d")
_LONG = re.compile(r"-?\d{16,}")
_MEASURED = re.compile(r"[-<>≤≥]=? ?\d|\d*[.,]\d+$")
_MOST_CODES = 10  # more distinct numbers than this are measurements, not codes like 1, 2, "3+"


def is_categorical(column: pd.Series) -> bool:
    """Tell whether a column holds labels (text, categories, booleans) rather than numbers."""
    if column.dtype.kind in "fiuc" or holds_times(column):
        return False
    return pd.api.types.infer_dtype(column.dropna()) not in _NUMERIC_OBJECTS


def holds_codes(values: Iterable[Any]) -> bool:
    """Tell whether a float would lose digits of these labels: leading zeros, or beyond 2^53."""
    labels = set(map(str, values))
    padded = {label for label in labels if _PADDED.match(label)}
    if any(abs(float(label)) >= 2**53 for label in filter(_LONG.fullmatch, labels)):
        return True
    if padded and any(map(_MEASURED.match, labels)):  # fixed-width measurements, as in 012.5
        return any(label.lstrip("0") in labels for label in padded)
    return any(map(str.isdecimal, padded))


def stray_text(column: pd.Series) -> str | None:
    """Describe the text in a column that is mostly numbers; None if it is not such a column."""
    present = column.dropna()
    text = pd.to_numeric(present.astype(object), errors="coerce").isna().to_numpy()
    if text.all() or not text.any() or holds_codes(present.unique()):
        return None
    limits = present[text].astype(str).str.match(r"[<>≤≥]=? ?[-.\d]").sum()  # such as "<0.1"
    if text.sum() - limits > len(text) / 2 and not holds_measurements(present):
        return None
    places = [
        f"{listed([present.iloc[i]])} in {row_name(present.index, i)}"
        for i in np.flatnonzero(text)[:3]
    ]
    rest = f" and text in {text.sum() - 3} more" if text.sum() > 3 else ""
    return f"Column {listed([column.name])} holds numbers, but also {', '.join(places)}{rest}."


def holds_measurements(column: pd.Series) -> bool:
    """Tell whether a column of labels is mostly numbers, too many to be codes."""
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    count = pd.to_numeric(distinct, errors="coerce").count()
    return count > max(_MOST_CODES, len(distinct) / 2) and not holds_codes(distinct)


def learn_levels(column: pd.Series) -> Levels:
    """Find the levels that occur in a training column."""
    if not is_categorical(column):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    try:
        levels = column.dropna().unique().tolist()
    except TypeError as error:
        raise TypeError(
            f"Covariate {listed([column.name])} holds containers, but each value of the X "
            "argument must be a string, a boolean or a number."
        ) from error
    if problem := stray_text(column):
        fix = 'Correct that text or mark it as missing; for labels, use .astype("category").'
        if holds_measurements(column):
            raise ValueError(f"{problem} {fix}")
        message = f"{problem} It is treated as categorical. {fix}"
        warn(DataWarning(message, "text among numbers", [column.name]))
    elif holds_measurements(column):
        message = (
            f"Covariate {listed([column.name])} holds numbers stored as text and is treated as "
            'categorical. Settle its type with pandas.to_numeric or .astype("category").'
        )
        warn(DataWarning(message, "numbers as text", [column.name]))
    return sorted(levels, key=str)


def declared_order(column: pd.Series) -> Levels:
    """Return all the levels of an ordered Categorical, from the lowest; else None."""
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    return column.cat.categories.tolist() if ordered else None


def encode(
    frame: pd.DataFrame, levels: Sequence[Levels], warns: bool = True, orders: Sequence[Levels] = ()
) -> np.ndarray:
    """Return the covariates as a fresh (n, p) array."""
    x = np.empty(frame.shape)
    for j, ((_, column), known, order) in enumerate(zip_longest(frame.items(), levels, orders)):
        if known is None:
            x[:, j] = as_numbers(column, "Covariate")
        else:
            x[:, j] = _codes(column, known, order, warns)
    return x


def _codes(column: pd.Series, levels: list[Any], order: Levels, warns: bool) -> np.ndarray:
    positions, found = pd.factorize(column)
    code_of: dict[Any, float] = {level: code for code, level in enumerate(levels)}
    other, fate = float(len(levels)), "send such rows to the larger child at each split on it"
    if order is not None:
        seen = [place for place, level in enumerate(order) if level in code_of]
        between = np.interp(range(len(order)), seen, range(len(seen)))
        code_of = dict(zip(order, between, strict=True))
        other, fate = np.nan, "take them as missing"
    # The last entry serves the position -1, which marks a missing value.
    codes = np.array([*(code_of.get(level, other) for level in found), np.nan])[positions]
    if warns and (unseen := [level for level in found if level not in code_of]):
        rows = column.isin(unseen).sum()
        message = (
            f"Covariate {listed([column.name])} has levels not seen in training, in {rows} of "
            f"{len(codes)} rows: {listed(unseen)} (known: {listed(levels)}). Forests {fate}."
        )
        warn(DataWarning(message, "unseen levels", [column.name], rows))
    return codes
