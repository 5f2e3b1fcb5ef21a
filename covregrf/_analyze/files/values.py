"""Give each column of cells its type."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from covregrf._analyze.files.dates import DATE, read_clock, read_dates
from covregrf._analyze.files.formats import Cell
from covregrf._data.encoding import holds_codes, stray_text
from covregrf._data.inputs import listed, row_name, warn_of
from covregrf._support.notices import Advice, DataWarning, Option, warn

_MISSING = re.compile(
    r"|NA|na|NaN|nan|NaT|NULL|null|\.+|\?|(?i:n/a|n\.a\.?|<na>|\\n|\(blank\)"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|null!|name\?|spill!|calc!))"
)
_DASHES = re.compile("[-\u2013\u2014]+")
# These are missing in a column of numbers, dates or booleans. In one of text they are labels.
_MISSING_WORDS = {"none", "nil", "missing", "unknown", "na", "nan", "nat", "null"}
_TWO_CAPITALS = re.compile("[A-Z]{2}")  # such as countries, among which NA is Namibia
_KEPT = "It is kept as text: correct those cells, or empty them if missing."
_TRUTH = {"true": True, "false": False}
_ACCOUNTING = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")  # (1.5) and 1.5- are negative
_UNIT = re.compile(r"^[$€£¥] ?|(?<=^-)[$€£¥]| ?[%$€£¥]$")
_ASCII = {0x2212: ord("-")} | {c: c - 0xFEE0 for c in range(0xFF01, 0xFF5F)}  # minus, full width
_MOST_VOTES = 2000  # distinct cells of a column that are examined for the decimal mark
_GROUPING = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"-?\d+([{mark}]\d+)?") for mark in _GROUPING}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other} '\u2019\u202f\u2009]\d{{3}})+)([{mark}]\d*)?"
        rf"|[{mark}]\d+)([eE][-+]?\d+)?|[-+]?(?i:inf|infinity)"
    )
    for mark, other in _GROUPING.items()
}


def _number(cell: Cell, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    if not _NUMBERS[decimal].fullmatch(cell):
        cell = _ACCOUNTING.sub(r"-\1\2", _UNIT.sub("", cell.translate(_ASCII)))
        if not _NUMBERS[decimal].fullmatch(cell):
            return None
    return float(re.sub(rf"[^-+\w{decimal}]", "", cell).replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(_number(cell, mark) is not None for mark in _NUMBERS)


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell stands for a missing value in a column of any type."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


def _present(column: pd.Series) -> list[Cell]:
    """List the distinct cells that do not stand for a missing value."""
    distinct = dict.fromkeys(column.tolist())
    words = [cell for cell in distinct if isinstance(cell, str) and not cell[-1:].isdigit()]
    missing = set(filter(is_missing, words))
    if "+" not in distinct:  # beside a plus, a minus is a test result
        missing.update(filter(_DASHES.fullmatch, words))
    if doubtful := {word for word in words if word.casefold() in _MISSING_WORDS}:
        rest = [str(cell) for cell in distinct.keys() - missing - doubtful]
        typed = [is_number(c) or bool(DATE.fullmatch(c)) or c.casefold() in _TRUTH for c in rest]
        if 2 * sum(typed) > len(rest):
            missing |= doubtful
        elif "NA" in missing and len(rest) > 2 and all(map(_TWO_CAPITALS.fullmatch, rest)):
            if "" in missing:  # the file has another way to say missing
                missing.remove("NA")
            else:
                text = "holds codes, but 'NA' is read as missing. If it is a code, rename it."
                warn_of(column, "NA among codes", text)
    return [cell for cell in distinct if cell not in missing]


def _votes(cells: list[Cell], delimiter: str | None) -> Counter[str]:
    """Count the cells that show each decimal mark, in a mostly numeric column."""
    read = {c: [m for m in ".," if _number(c, m) is not None] for c in cells[:_MOST_VOTES]}
    if 2 * sum(map(bool, read.values())) <= len(read):
        return Counter()
    # Between commas, 1.234 shows a point, although it is also a number under the other mark.
    pointed = {cell for cell in read if delimiter == "," and "." in str(cell)}
    return Counter(m[0] for cell, m in read.items() if len(m) == 1 or (m and cell in pointed))


def _decimal_mark(column: pd.Series, cells: list[Cell], delimiter: str | None) -> str:
    """Take the point if the file does not show its decimal mark, unless that changes a value."""
    for cell in cells:
        if _number(cell, ".") != _number(cell, ",") and ("," in str(cell) or delimiter == ";"):
            place = row_name(column.index, column.tolist().index(cell))
            cause = f"{cell!r} in {place}, column {column.name!r}, is ambiguous: it may be "
            point, comma = (
                Advice(f"{_number(cell, mark):g} (with ", Option("decimal", mark)) for mark in ".,"
            )
            raise ValueError(Advice(cause, point, ") or ", comma, "). Name the decimal mark."))
    return "."


def _typed(column: pd.Series, cells: list[Cell], decimal: str) -> pd.Series:
    if holds_codes(cell for cell in cells if isinstance(cell, str)):
        return column.map({cell: str(cell) for cell in cells})
    numbers = {cell: _number(cell, decimal) for cell in cells}
    units = set(re.findall("[%$€£¥]", "".join(map(str, cells))))
    if None not in numbers.values() and len(units) <= 1:
        values = np.array([numbers.get(cell) for cell in column.tolist()], float)
        if units:
            warn_of(column, "units dropped", f"is read as numbers, without {listed(units)}.")
        whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
        return pd.Series(values.astype(np.int64) if whole else values, column.index)
    if all(str(cell).casefold() in _TRUTH for cell in cells):
        truth = column.map({cell: _TRUTH[str(cell).casefold()] for cell in cells})
        return truth.astype("boolean" if truth.hasnans else bool)
    text = column.map({cell: str(cell) for cell in cells})
    undated = [cell for cell in cells if not DATE.fullmatch(str(cell))]
    if not undated:
        return read_dates(text)
    if 2 * len(undated) < len(cells):
        place = row_name(column.index, column.tolist().index(undated[0]))
        warn_of(column, "unread dates", f"holds dates, but also {undated[0]!r} in {place}. {_KEPT}")
    # Respell the numbers with a decimal point, so that stray_text reports only the other cells.
    spelt = {cell: str(cell) if n is None else f"{n:.15g}" for cell, n in numbers.items()}
    if problem := stray_text(mixed := column.map(spelt)):
        warn(DataWarning(f"{problem} {_KEPT}", "stray text", [column.name]))
        return mixed
    return read_clock(text)


def type_columns(table: pd.DataFrame, decimal: str | None, delimiter: str | None) -> pd.DataFrame:
    """Turn cells into numbers, booleans, dates or text, with NaN for the spellings of missing."""
    present = {name: _present(column) for name, column in table.items()}
    votes = {name: _votes(cells, delimiter) for name, cells in present.items()}
    shown = {name: max(".,", key=v.__getitem__) for name, v in votes.items() if v}
    stored = {n: sum(isinstance(c, float) for c in present[n][:_MOST_VOTES]) for n in present}
    # The file's mark is the one that more cells show. A workbook's own fractions show the point.
    totals = sum(votes.values(), Counter({".": sum(stored.values())}))
    if totals["."] and totals[","] and delimiter != ";":  # 2,4 may be a list of two answers
        examined = (str(cell) for name in shown for cell in present[name][:_MOST_VOTES])
        totals[","] -= sum(bool(re.fullmatch(r"\d,\d", cell)) for cell in examined)
    usual = max(".,", key=totals.__getitem__)
    likely = usual if set(shown.values()) == {usual} else None
    columns = {}
    for name, column in table.items():
        cells = present[name]
        mark = decimal or shown.get(name) or likely or _decimal_mark(column, cells, delimiter)
        if decimal or stored[name] or shown.get(name, usual) == usual:
            columns[name] = _typed(column, cells, mark)
            continue
        example = next(cell for cell in cells if _number(cell, ".") != _number(cell, ","))
        cause = f"is kept as text: it holds {example!r}, but the file's decimal mark is {usual!r}. "
        warn_of(column, "two decimal marks", cause, "Or give ", Option("decimal", mark), ".")
        columns[name] = column.map({cell: str(cell) for cell in cells})
    return pd.DataFrame(columns, index=table.index)
