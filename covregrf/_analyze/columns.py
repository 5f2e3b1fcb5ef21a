"""Judge what a column of a user's table is: a covariate, an identifier, or of no use."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from covregrf._analyze.files.dates import DATE
from covregrf._data.encoding import holds_measurements, is_categorical, stray_text
from covregrf._data.inputs import check_columns, listed
from covregrf._support.notices import Advice, Option

Names = str | Sequence[str]
IN_YEARS = " (in years)"
_MOST_UNKNOWN = 5  # names in one message; looking for the nearest to each is slow
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|n[°º].*|row[\W_]?names?"
    r"|(u?subj(ect)?|patient|participant|respondent|person|household|family|animal|cluster)"
    r"[\W_]?(id|no|nr|num|number|code)?)|.*[a-z]I[Dd]"
)
_TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(t|time|date|year|yr|quarter|month|week|day|hour|period|wave|visit|age)s?"
    r"([\W_\d].*)?"
)
_YEAR = r"(1[89]|20)\d\d(\D.*)?"  # also 1990Q1 and 1990-03
_MANY_UNITS = 20  # fewer labels, with no telling name, are ordinary categories
_SMALL_UNIT = 10  # rows
_SHARED = 1.5  # dates in a group, and groups on a date, on average: chance ties stay below it
_MOST_LABELS = 5  # in one notice


def split_names(names: Names, available: list[str], where: str = "The table") -> list[str]:
    """Split at commas, except those within a column's name, and refuse unknown names."""
    known = set(available)
    if isinstance(names, str):
        pieces, start, names = names.split(","), 0, []
        longest = 1 + max(name.count(",") for name in available)
        while start < len(pieces):
            ends = range(min(start + longest, len(pieces)), start, -1)
            joined = {end: ",".join(pieces[start:end]).strip() for end in ends}
            start = next((end for end in ends if joined[end] in known), start + 1)
            names += filter(None, [joined[start]])
    check_columns([name for name in names if name not in known][:_MOST_UNKNOWN], available, where)
    return list(dict.fromkeys(names))


def why_unusable(column: pd.Series, asked_for: bool) -> str:
    """Say why a column cannot be a covariate, or nothing if it can."""
    distinct, present = column.nunique(), column.count()
    if column.nunique(dropna=False) < 2:
        return "it has only one value" if present else "it is empty"
    if asked_for:
        return ""
    if _ID_NAME.fullmatch(str(column.name)) and distinct >= min(_MANY_UNITS / 2, present / 2):
        return "it looks like an identifier"
    if has_order(column) or holds_measurements(column):
        return ""
    if distinct > 12 and column.dropna().astype(str).str.fullmatch(DATE.pattern).all():
        return "its dates could not be read"
    if distinct > present / 2 or distinct >= max(_MANY_UNITS, present / _SMALL_UNIT):
        return f"it looks like an identifier ({distinct} different labels in {present} rows)"
    return ""


def has_order(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, dates or ordered categories."""
    return not is_categorical(column) or getattr(column.dtype, "ordered", False)


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool((column.dropna() % 1 == 0).all())


def counts_rows(column: pd.Series) -> bool:
    """Tell whether a column's whole numbers rise from row to row."""
    return column.is_monotonic_increasing and column.is_unique and _is_whole(column)


def _is_time(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or _TIME_NAME.fullmatch(str(column.name)):
        return True
    return all(re.fullmatch(_YEAR, str(value)) for value in column.dropna().unique())


def dates_each_row(column: pd.Series) -> bool:
    """Tell whether a column gives nearly every row a date, or a count of periods, of its own."""
    is_clock = column.dtype.kind == "M" or _is_whole(column)
    return is_clock and column.nunique() >= 0.9 * len(column) and _is_time(column)


def crosses(column: pd.Series, groups: pd.Series) -> bool:
    """Tell whether a column holds calendar dates that change within groups and that they share."""
    if not _is_time(column) or re.search(r"(?i)(\b|_)(age|visit)", str(column.name)):
        return False  # those count from each subject's own start, so bring no common shocks
    dates, sharing = column.groupby(groups).nunique(), groups.groupby(column).nunique()
    return bool(dates.mean() >= _SHARED and sharing.mean() >= _SHARED)


def _never_meet_twice(first: pd.Series, second: pd.Series) -> bool:
    """Tell whether rows agree in both columns 50 times more rarely than independence predicts."""
    present = first.notna() & second.notna()
    a, b = (pd.factorize(column[present])[0] for column in (first, second))
    cells = pd.factorize(a * len(b) + b)[0]
    in_a, in_b, in_both = ((np.bincount(codes) - 1.0)[codes].sum() / 2 for codes in (a, b, cells))
    chance = in_a * in_b / max(len(a) * (len(a) - 1) / 2, 1)
    return chance > 8 and in_both <= chance / 50


def _indexes_panel(column: pd.Series, table: pd.DataFrame, distinct: pd.Series) -> bool:
    """Tell whether a column names the units of a panel, and another their occasions."""
    units = distinct[column.name]
    if units < 3 or _is_time(column):
        return False
    codes = is_categorical(column) or (column.min() <= 1 and column.max() <= 2 * units)
    return any(
        ((codes and units >= _MANY_UNITS / 2) or _is_time(table[name]))
        and _never_meet_twice(column, table[name])
        for name in distinct.index[distinct.between(0.8 * column.count() / units, len(table) / 1.5)]
    )


def repeated_identifier(table: pd.DataFrame) -> str | None:
    """Find the column that most likely names a subject with several rows."""
    found, distinct = {}, table.nunique()
    for name, column in table.items():
        if has_order(column) and not (_is_whole(column) or _ID_NAME.fullmatch(str(name))):
            continue
        sizes = column.value_counts()
        units, rows = len(sizes), sizes.sum()
        if units == rows:
            continue
        in_runs = column.ne(column.shift()).sum() == units
        if _ID_NAME.fullmatch(str(name)) and units >= _MANY_UNITS / 2:
            found[name] = (2, False, False, units)
        elif _indexes_panel(column, table, distinct):
            many = units >= _MANY_UNITS / 2
            found[name] = (1 if many else -1, is_categorical(column), in_runs, units)
        elif units >= _MANY_UNITS and rows >= 1.5 * units and sizes.max() < rows / 5:
            # Sex or year of birth stays the same within a subject, and within little else.
            varying = table.columns[distinct > 1]
            fixed = (table.groupby(column)[varying].nunique().max() == 1).sum() > 1
            if is_categorical(column):
                likely = in_runs or fixed or sizes.nunique() == 1
            else:
                likely = in_runs and (fixed or sizes.nunique() == 1 or column.iloc[0] == 1)
            if likely:
                found[name] = (0, False, False, units)
    return max(found, key=found.__getitem__, default=None)


def covariate_name(column: pd.Series) -> str:
    """Name a column as a covariate, with its unit if it holds dates."""
    return str(column.name) + IN_YEARS * (column.dtype.kind == "M")


def as_covariate(column: pd.Series) -> pd.Series:
    """Turn dates into years, and labels into categories."""
    if column.dtype.kind == "M":
        return 1970 + (column - pd.Timestamp("1970", tz=column.dt.tz)) / pd.Timedelta(days=365.2425)
    if column.nunique() == 1:  # as a box that is ticked or not
        return column.astype(object).map(str, na_action="ignore").fillna("empty").astype("category")
    if has_order(column):
        return column
    if holds_measurements(column) and (problem := stray_text(column)):
        advice = " Correct or empty those cells, or list the other columns in "
        raise ValueError(Advice(problem, advice, Option("covariates"), "."))
    return column.astype("category")


def labels_among_numbers(column: pd.Series) -> str:
    """Say where an ordered column of numbers places its text, which may be a code for missing."""
    if not getattr(column.dtype, "ordered", False):
        return ""
    levels = pd.Series(column.cat.remove_unused_categories().cat.categories, dtype=object)
    is_text = pd.to_numeric(levels.astype(str), errors="coerce").isna()
    if not 0 < is_text.sum() < len(levels) / 2:
        return ""
    places = [
        f"{levels[i]!r} " + (f"above {levels[i - 1]}" if i else f"below {levels[1]}")
        for i in levels.index[is_text][:_MOST_LABELS]
    ]
    return (
        f"Covariate {column.name!r} holds numbers and labels, and its order puts "
        f"{', '.join(places)}. If a label means that there is no answer, mark it as missing."
    )


def describe(column: pd.Series) -> tuple[str, str]:
    """Give a column's type and its values, in a few words."""
    if not column.count():
        return "empty", ""
    if column.dtype.kind == "M":
        return "dates, in years", f"{column.min():%Y-%m-%d} to {column.max():%Y-%m-%d}"
    if getattr(column.dtype, "ordered", False):
        return "ordered categories", f"{column.min()} to {column.max()}"
    if is_categorical(column):
        return "categories", listed(column.value_counts().index, 4)
    return "numbers", f"{column.min():.6g} to {column.max():.6g}"
