"""Read dates and times as people and programs write them."""

import contextlib
import datetime
import re

import pandas as pd

from covregrf._data.inputs import listed, warn_of

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY, _YEAR = r"\d\d?(?:st|nd|rd|th)?", r"\d\d(?:\d\d)?"
_ERA = r"(?:1[6-9]|20)\d\d"  # a year beside a single number; 1/1000 is a dilution
_DAYS = [
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    rf"\d\d?[-/]\d\d?[-/]{_YEAR}",
    r"\d\d?\. ?\d\d?\. ?\d{4}|\d\d\.\d\d\.\d\d",  # but 1.2.10 is a version or a section
    rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
    rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
    # A month, quarter or ISO week stands for its first day.
    rf"(?:19|20)\d\d-(?:0[1-9]|1[0-2])|{_MONTH}[- ]\d{{4}}|(?:0?[1-9]|1[0-2])[-/]{_ERA}",
    rf"{_ERA}[-/:._ ]?(?:q[1-4]|m\d\d?|w\d\d?(?:-[1-7])?)|q[1-4][-/_ ]?{_ERA}",
]
DATE = re.compile(
    rf"(?i:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({'|'.join(_DAYS)})"
    r"(?:(?:[T:]|,? +)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    "[ \u202f]?([AP]M)?"  # not a raw string, as Arrow's patterns lack this escape
    r" ?(Z|[A-Z]{2,3}T|UTC)? ?([-+]\d\d(?::?\d\d)?)?)?)$"
)
# Hours east of UTC. A column must keep to one region, as names like CST mean others elsewhere.
_REGIONS = [
    {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
]
# Beyond 24 hours, only the seconds show that 45:30 is not minutes and seconds.
_HOURS = re.compile(r"(?i)([01]?\d|2[0-4]|\d+(?=:..:)):([0-5]\d)(?::([0-5]\d[.,]?\d*))?\s?([AP]M)?")
_FIELD = re.compile("|".join([r"\d+", *_MONTHS]))
_FIRST_YEAR = 1940  # of the century that two digits stand for
_LONGEST_SPAN = pd.Timedelta(days=50 * 365)  # beyond which that century is in doubt


def _hour(hour: str, half: str) -> int:
    return int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour or 0)


def _first_day(period: str) -> str:
    """Spell a quarter or an ISO week as the day on which it starts; leave any other date."""
    if quarter := re.search(r"q(\d)", period):
        return f"{period.replace(quarter[0], '').strip('-/:._ ')}-{3 * int(quarter[1]) - 2}-1"
    if week := re.fullmatch(r"(\d{4}).?w(\d+)-?(\d)?", period):
        with contextlib.suppress(ValueError):  # no such week, and then no such month either
            return str(datetime.date.fromisocalendar(*map(int, week.groups("1"))))
    return period


def _as_iso(parts: tuple[str, ...], order: str, zones: dict[str, int]) -> str:
    """Rewrite the groups of DATE. `order`, such as "dmy", applies if they show no other."""
    day, hour, minutes, half, zone, offset = parts
    fields = _FIELD.findall(_first_day(day.lower()))
    if len(fields) == 2:
        fields, order = [*fields, "1"], "ymd" if len(fields[0]) == 4 else "myd"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[0].isalpha() or fields[1].isalpha():
        order = "mdy" if fields[0].isalpha() else "dmy"
    year, month, number = (fields[order.index(part)] for part in "ymd")
    if len(year) == 2:
        year = str(_FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100)
    month = str(_MONTHS.index(month) + 1) if month.isalpha() else month
    offset = offset or f"{zones.get(zone.upper(), 0):+03}:00"
    clock = f"{_hour(hour, half):02}{minutes.replace(',', '.') or ':00'}{offset}"
    return f"{year}-{month:0>2}-{number:0>2}T{clock}"


def read_dates(text: pd.Series) -> pd.Series:
    """Read a column of dates, unless its days, months and years could be in another order."""
    cells = {cell: DATE.findall(cell)[0] for cell in text.dropna().unique().tolist()}
    names = {"UTC" if offset else zone.upper() for *_, zone, offset in cells.values()} - {""}
    zones = next((zones for zones in _REGIONS if len(names) > 1 and names <= zones.keys()), {})

    def reading(order: str) -> pd.Series:
        iso = text.map({cell: _as_iso(parts, order, zones) for cell, parts in cells.items()})
        return pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)

    def in_order(dates: pd.Series) -> bool:
        return dates.dropna().is_monotonic_increasing or dates.dropna().is_monotonic_decreasing

    first = next(iter(cells))
    valid = [dates for dates in map(reading, ["dmy", "mdy"]) if dates.count() == text.count()]
    cause = "day and month could be swapped" if valid else "some are not valid dates"
    if len(names) > 1 and not zones:
        cause = f"the time zones {listed(sorted(names))} have no sure offsets"
    elif valid and valid[0].equals(valid[-1]):
        dates = valid[0]
        if re.search(r"\d{4}", cells[first][0]):
            return dates
        # With two digits, the year may come first. That order is a rival if it gives less than half
        # the time span, unless the rows are sorted by date under the usual order alone.
        rival, span = reading("ymd"), dates.max() - dates.min()
        narrower = rival.count() == text.count() and rival.max() - rival.min() < span / 2
        if not narrower or (in_order(dates) and not in_order(rival)):
            if span > _LONGEST_SPAN:
                years = f"has its years read as {dates.min().year} to {dates.max().year}. "
                warn_of(text, "short years", years, "If that is wrong, write four digits.")
            return dates
        cause = "day and year could be swapped"
    problem = f"is kept as text: it holds dates like {first!r}, but {cause}. "
    warn_of(text, "unread dates", problem, "Write them as in 2021-03-14 or 2021-03-14T01:30-04:00.")
    return text


def read_clock(text: pd.Series) -> pd.Series:
    """Read times of day or durations, such as 08:30, as hours; return other text as it is."""
    hours = {}
    for cell in text.dropna().unique():
        if not (parts := _HOURS.fullmatch(cell)):
            return text
        hour, minutes, seconds, half = parts.groups("")
        fraction = int(minutes) / 60 + float(seconds.replace(",", ".") or 0) / 3600
        hours[cell] = _hour(hour, half) + fraction
    if all(re.fullmatch(r"1:\d\d", cell) for cell in hours):  # ratios, such as dilutions
        return text
    warn_of(text, "hours", f"is read as hours: {cell!r} becomes {hours[cell]:.6g}.")
    return text.map(hours).astype(float)
