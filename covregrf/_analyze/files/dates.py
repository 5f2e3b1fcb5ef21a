"""Read dates and times as people and programs write them."""

import re

import pandas as pd

from covregrf._support.notices import DataWarning, warn

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"\d\d(?:\d\d)?"
_DAYS = [
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    rf"\d\d?[-/]\d\d?[-/]{_YEAR}",
    r"\d\d?\. ?\d\d?\. ?\d{4}|\d\d\.\d\d\.\d\d",  # but 1.2.10 is a version or a section
    rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
    rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
    rf"(?:19|20)\d\d-(?:0[1-9]|1[0-2])|{_MONTH}[- ]\d{{4}}",  # a month stands for its first day
]
DATE = re.compile(
    rf"(?i:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({'|'.join(_DAYS)})"
    r"(?:(?:[T:]|,? +)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    "[ \u202f]?([AP]M)?"  # not a raw string, as Arrow's patterns lack this escape
    r" ?(?:Z|[A-Z]{2,3}T|UTC)? ?([-+]\d\d(?::?\d\d)?)?)?)"
)
_FIELD = re.compile("|".join([r"\d+", *_MONTHS]))
_FIRST_YEAR = 1940  # of the century that two digits stand for
_LONGEST_SPAN = pd.Timedelta(days=50 * 365)  # beyond which that century is in doubt


def _as_iso(cell: str, order: str) -> str:
    """Rewrite a date. `order`, such as "dmy", applies if the date does not show its own."""
    parts = DATE.fullmatch(cell)
    assert parts is not None  # the caller has checked
    day, hour, minutes, half, offset = parts.groups("")
    fields = _FIELD.findall(day.lower())
    if len(fields) == 2:
        fields, order = [*fields, "1"], "myd" if fields[0].isalpha() else "ymd"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[0].isalpha() or fields[1].isalpha():
        order = "mdy" if fields[0].isalpha() else "dmy"
    year, month, number = (fields[order.index(part)] for part in "ymd")
    if len(year) == 2:
        year = str(_FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100)
    month = str(_MONTHS.index(month) + 1) if month.isalpha() else month
    hour = str(int(hour) % 12 + 12 * (half.upper() == "PM")) if half else hour
    clock = f"{hour:0>2}{minutes.replace(',', '.') or ':00'}{offset or 'Z'}"
    return f"{year}-{month:0>2}-{number:0>2}T{clock}"


def read_dates(text: pd.Series) -> pd.Series:
    """Read a column of dates, unless its days, months and years could be in another order."""

    def reading(order: str) -> pd.Series:
        iso = text.map({cell: _as_iso(cell, order) for cell in text.dropna().unique()})
        return pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)

    def in_order(dates: pd.Series) -> bool:
        return dates.dropna().is_monotonic_increasing or dates.dropna().is_monotonic_decreasing

    first = text.dropna().iloc[0]
    valid = [dates for dates in map(reading, ["dmy", "mdy"]) if dates.count() == text.count()]
    cause = "day and month could be swapped" if valid else "some are not valid dates"
    if valid and valid[0].equals(valid[-1]):
        dates = valid[0]
        if f"{dates.dropna().iloc[0].year}" in first:
            return dates
        # Years of two digits seldom come first. If they do, the days that were taken for years
        # spread far wider, and they cannot be what puts the rows in order.
        rival, span = reading("ymd"), dates.max() - dates.min()
        narrower = rival.count() == text.count() and rival.max() - rival.min() < span / 2
        if not narrower or (in_order(dates) and not in_order(rival)):
            if span > _LONGEST_SPAN:
                message = (
                    f"Column {text.name!r}: its years are read as {dates.min().year} to "
                    f"{dates.max().year}. If that is wrong, write them with four digits."
                )
                warn(DataWarning(message, "short years", [text.name]))
            return dates
        cause = "day and year could be swapped"
    message = (
        f"Column {text.name!r} is kept as text: it holds dates like {first!r}, but {cause}. "
        "Write them as year-month-day, as in 2021-03-14."
    )
    warn(DataWarning(message, "unread dates", [text.name]))
    return text
