"""Read a table as people save it."""

import os
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pandas as pd

from covregrf._analyze.files.archives import unpack
from covregrf._analyze.files.dates import DATE
from covregrf._analyze.files.formats import Cell, Grid, read_text
from covregrf._analyze.files.limits import check_size
from covregrf._analyze.files.typed import read_typed
from covregrf._analyze.files.values import is_missing, is_number, type_columns
from covregrf._analyze.files.workbook import SIGNATURES, read_workbook
from covregrf._data.inputs import check_integer, listed
from covregrf._support.notices import Advice, DataWarning, Option, warn

_ELSEWHERE = Advice("give ", Option("header_line"), " if the column names are elsewhere.")
_NO_NAME = re.compile(r"|Unnamed: 0|\.\.\.1")  # what R and pandas put above their row names
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average):?")
_STATISTIC = re.compile(r"(?i)(sd|se|sem|std|st\.? ?dev|median|min|max|n|count)\.?:?")
_NOTE = re.compile(r"(?i).*[:=]|[*†‡]+|((foot)?note|source|comment|remark|legend)s?(:.*)?")


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    line_numbers: bool = False,
) -> pd.DataFrame:
    """Read a CSV or TSV file, a workbook, or a Parquet, Feather, Stata, SAS or SPSS file.

    The format, compression, encoding, delimiter, decimal mark and header are detected. Titles,
    empty rows, padding and R's row numbers are dropped, and the usual spellings of missing become
    NaN. Where the file can be read in two ways, the error names the option that settles it.
    A `DataWarning` names any line that is left out, and text such as "<0.1" among numbers.
    The manual's page "Reading files" has the rules and the limits.

    Parameters
    ----------
    path : str or path
    encoding : str, optional
        The code page, such as "cp1252". It overrules all but a byte-order mark.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        The sheet of a workbook that holds several tables.
    header_line : int, optional
        The line that holds the column names, counted from 1.
    line_numbers : bool, default False
        Index the rows by their line in the file, so that messages about them point there. In a
        format without lines, the rows are numbered from 1.

    Returns
    -------
    DataFrame of shape (rows, columns)
        Columns hold numbers, booleans, dates, categories or text; zero-padded codes are text. Row
        names become a column "row name". ``attrs["format"]`` says how the file was read.

    Examples
    --------
    >>> from covregrf import read_table
    >>> with open("doses.csv", "w") as file:
    ...     print("dose;level", "0,5;12,25", "1,5;NA", sep="\\n", file=file)
    >>> read_table("doses.csv")
       dose  level
    0   0.5  12.25
    1   1.5    NaN
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    file = Path(path).expanduser()
    try:
        check_size(size=file.stat().st_size)
        content = unpack(file.read_bytes())
        table = read_typed(content, encoding)
        if table is None:
            is_workbook = content.startswith(SIGNATURES)
            grid = read_workbook(content, sheet) if is_workbook else read_text(content, encoding)
            table = _from_grid(grid, decimal, header_line)
    except ValueError as error:
        cause = error.args[0] if len(error.args) == 1 else str(error)  # it may be an Advice
    except MemoryError:
        cause = "it does not fit in memory. Save only the rows and columns that you need."
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        cause = f"its format needs another package. Run: pip install {package}"
    else:
        return table if line_numbers else table.reset_index(drop=True)
    raise ValueError(Advice(f"Cannot read {os.fspath(path)!r}: ", cause))


def _from_grid(grid: Grid, decimal: str | None, line: int | None) -> pd.DataFrame:
    if not grid.rows:
        raise ValueError("it is empty.")
    check_size(len(grid.rows), max(map(len, grid.rows.values())))
    if line is None:
        _check_header(grid, line := _find_header(grid))
    cells = _cells_below(grid, check_integer("header_line", line, 1))
    table = type_columns(_without_units(cells), decimal, grid.delimiter)
    table.attrs["format"] = f"{grid.description}, with the column names in line {line}"
    return table


def _filled(row: list[Cell]) -> list[int]:
    return [j for j, cell in enumerate(row) if cell != ""]


def _find_header(grid: Grid) -> int:
    """Return the first line that spans the table, past any titles, comments and notes."""
    top = dict(list(grid.rows.items())[:200])
    first = min(_filled(row)[0] for row in top.values())
    # The first column is not counted: titles fill it, and above row names it is empty.
    width = {line: len(_filled(row[first + 1 :])) for line, row in top.items()}
    full = sorted(width.values())[len(width) * 3 // 4]
    lines = [line for line in top if 2 * width[line] >= full]
    while len(lines) > 1 and re.match(r"#\s", str(top[lines[0]][first])):
        if width[lines[0]] == full and any(map(is_number, top[lines[1]])):
            break  # the header itself starts with "#"
        lines.pop(0)
    # Take the first row of full width that has no number, if it comes before the rows of numbers.
    numeric = [any(is_number(c) or (c and is_missing(c)) for c in top[line]) for line in lines]
    for i, line in enumerate(lines):
        if not numeric[i] and width[line] >= full and any(numeric[i:]):
            return line
        if i and numeric[i] and 2 * width[line] > full + 1:
            break
    return lines[0]


def _cells_below(grid: Grid, header_line: int) -> pd.DataFrame:
    """Arrange the rows below the header under their column names."""
    if header_line not in grid.rows:
        raise ValueError(f"line {header_line} is empty, so it cannot be the header.")
    header = grid.rows[header_line]
    rows = _first_table({n: row for n, row in grid.rows.items() if n > header_line}, header)
    _drop_footer(rows, header)
    if not rows:
        raise ValueError(f"it has no rows below the header in line {header_line}.")
    names = [str(cell) for cell in header]
    longer = [line for line, row in rows.items() if _filled(row[len(names) :])]
    if longer:
        regular = all(len(row) == len(names) + 1 for row in rows.values())
        if not regular or not _are_row_names([str(row[0]) for row in rows.values()]):
            cause = (
                f"line {longer[0]} has {len(rows[longer[0]])} fields, but the header in line "
                f"{header_line} has {len(names)}. Quote values that contain {grid.delimiter!r}, or "
            )
            raise ValueError(Advice(cause, _ELSEWHERE))
        names.insert(0, "")  # R's write.table gives its row names no header
    last = _filled(header)[-1]
    if shorter := [line for line, row in rows.items() if len(row) <= last]:
        message = f"Line(s) {listed(shorter)} end early; their last columns are read as missing."
        warn(DataWarning(message, "short lines", rows=len(shorter)))
    padded = [(row + [""] * len(names))[: len(names)] for row in rows.values()]
    columns = _name_columns(list(zip(*padded, strict=True)), names, header_line)
    return pd.DataFrame(columns, index=pd.Index(list(rows), name="line"), dtype=object)


def _first_table(rows: dict[int, list[Cell]], header: list[Cell]) -> dict[int, list[Cell]]:
    """Drop repeats of the header. One that follows a title starts another table, which is cut."""
    names, kept = [header[j] for j in _filled(header)], []

    def is_title(line: int) -> bool:
        row = [rows[line][j] for j in _filled(rows[line])]
        wordy = all(map(_is_word, row)) or (len(rows[line]) < len(names) and _is_word(row[0]))
        apart = line - 1 not in rows and (line + 1 in rows or len(row) == 1)  # not double spacing
        return (apart or (wordy and len(row) < len(names))) and not str(row[0]).startswith("#")

    for line, row in rows.items():
        if names[0] not in row or [row[j] for j in _filled(row)] != names:
            kept.append(line)
        elif len(kept) > 1 and is_title(kept[-1]):
            cause = f"Only the first table is read: line {kept[-1]} starts another. For that, give "
            warn(DataWarning(Advice(cause, Option("header_line", line), "."), "second table"))
            while len(kept) > 1 and is_title(kept[-1]):
                kept.pop()
            break
        elif kept and _filled(row)[-1] not in _filled(rows.get(line - 1, [])):
            message = f"Line {line} repeats the header, as a new table would. Its rows are read too"
            warn(DataWarning(f"{message}: delete them if they are totals.", "second header"))
    return {line: rows[line] for line in kept}


def _is_word(cell: Cell) -> bool:
    """Tell text from numbers, missing values and limits such as <0.1."""
    return not (is_number(cell) or is_missing(cell) or str(cell)[0] in "<>")


def _are_row_names(cells: list[str]) -> bool:
    """Tell R's row names (labels, or rising numbers) from the first half of a number like 1,5."""
    if all(map(str.isdecimal, cells)):
        return cells == sorted(set(cells), key=int)
    return len(set(cells)) == len(cells) and not all(map(is_number, cells))


def _drop_footer(rows: dict[int, list[Cell]], header: list[Cell]) -> None:
    """Remove comments, and the notes and totals that close a table."""
    first, *others = _filled(header)
    labels = {line: str(row[_filled(row)[0]]) for line, row in rows.items()}
    counts = Counter(labels.values())
    top = list(rows.values())[:20]
    numeric = {j for j in (first, *others) if _mostly_numbers(_column(top, j))}
    marks_notes = 2 * sum(bool(_NOTE.fullmatch(text)) for text in labels.values()) <= len(rows)

    def is_note(line: int) -> bool:
        row, filled = rows[line], _filled(rows[line])
        if not others or is_number(labels[line]):
            return False
        if filled == [first] and (len(row) == 1 or " " in labels[line]):
            return True
        sparse = len(filled) <= max(2, len(others) / 2 + 1)
        wordy = not any(is_number(row[j]) or is_missing(row[j]) for j in filled)
        if marks_notes and _NOTE.fullmatch(labels[line]) and counts[labels[line]] == 1:
            return sparse or not any(is_number(row[j]) for j in filled[2:])
        prose = any(len(str(row[j]).split()) > 2 for j in numeric.intersection(filled))
        return wordy and sparse and prose

    dropped = {n for n in rows if labels[n][0] == "#" and len(_filled(rows[n])) == 1 and is_note(n)}
    closing = []
    for line in reversed(rows):
        closing.append(line)
        once = counts[labels[line]] == 1
        if is_note(line) or (once and _SUMMARY.fullmatch(labels[line])):
            dropped.update(closing)
        elif not (once and _STATISTIC.fullmatch(labels[line])):  # dropped only below a total
            break
    for line in sorted(dropped):
        message = f"Left out line {line}, which is a note or a total: {labels[line]!r}."
        warn(DataWarning(message, "note or total", rows=1))
        del rows[line]


def _column(rows: list[list[Cell]], j: int) -> list[Cell]:
    return [row[j] for row in rows if j < len(row) and not is_missing(row[j])]


def _mostly_numbers(cells: list[Cell]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def _name_columns(table: list[tuple], names: list[str], header_line: int) -> dict[str, tuple]:
    """Name the columns; drop those with no name and nothing in them but row numbers."""
    kept: dict[int, str] = {}
    for j, name in enumerate(names):
        if not name and table[j].count("") == len(table[j]):
            continue
        cells = [] if kept or not _NO_NAME.fullmatch(name) else list(map(str, table[j]))
        if cells and len(set(cells)) == len(cells):
            if any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1)):
                continue
            name = "row name"
        kept[j] = name or f"column {j + 1}"
    if repeated := [name for name, count in Counter(kept.values()).items() if count > 1]:
        cause = f"line {header_line} names several columns {listed(repeated)}. Rename them, or "
        raise ValueError(Advice(cause, _ELSEWHERE))
    return {name: table[j] for j, name in kept.items()}


def _without_units(table: pd.DataFrame) -> pd.DataFrame:
    """Drop a first row that has words or dashes, and no number, above every column of numbers."""
    first, *rest = table.iloc[:21].to_numpy().tolist()
    above = [cell for cell, *below in zip(first, *rest, strict=True) if _mostly_numbers(below)]
    units = list(filter(_is_word, above))
    if len(units) < 2 or any(map(is_number, first)):
        return table
    line = int(table.index[0])
    cause = f"Left out line {line}, which looks like a row of units: {listed(units)}. "
    message = Advice(cause, "If it holds the column names, give ", Option("header_line", line), ".")
    warn(DataWarning(message, "row of units", rows=1))
    return table.iloc[1:]


def _check_header(grid: Grid, line: int) -> None:
    """Refuse a header that looks like the rows below it, which means that the file has none."""
    header = grid.rows[line]
    below = [row for n, row in grid.rows.items() if n > line]
    rows = [row for row in below if row != header][:200]
    if below and not rows:
        raise ValueError(
            f"all its {len(below) + 1} rows are the same: {listed(header)}. A table needs a line "
            "of column names, then rows that differ."
        )
    cells = {j: c for j, c in enumerate(header) if not is_missing(c) and str(c)[0] not in "<>"}
    columns = {j: _column(rows, j) for j in cells}
    numbers = {j: str(cell) for j, cell in cells.items() if is_number(cell)}
    dates = [j for j, cell in cells.items() if DATE.fullmatch(str(cell))]
    words = [j for j in cells if j not in numbers and j not in dates]
    if any(any(map(is_number, columns[j][:20])) for j in words):
        return
    repeated = [cells[j] in columns[j] for j in words]
    is_data = any(DATE.fullmatch(str(cell)) for j in dates for cell in columns[j][:1])
    if numbers:
        is_data |= any(repeated) or not _could_be_names(numbers, columns)
    if is_data or (len(repeated) > 1 and all(repeated)):
        cause = f"it has no header: line {line} looks like data, not column names: {listed(header)}"
        fix, option = ". Add a line of names above it, or give ", Option("header_line", line)
        raise ValueError(Advice(cause, fix, option, " if these are the names."))
    if numbers:
        names = listed(numbers.values())
        message = f"Line {line} is taken as the header, although it holds numbers: {names}."
        warn(DataWarning(message, "numbers as names"))


def _could_be_names(numbers: dict[int, str], columns: dict[int, list[Cell]]) -> bool:
    """Accept distinct whole numbers as names if they are consecutive, or far from their columns."""
    if not all(map(str.isdecimal, numbers.values())) or len(set(numbers.values())) < len(numbers):
        return False
    if {abs(int(b) - int(a)) for a, b in pairwise(numbers.values())} == {1}:
        return True
    for j, name in numbers.items():
        values = [int(cell) for cell in map(str, columns[j]) if cell.isdecimal()]
        low, high = min(values, default=0), max(values, default=0)
        if not values or max(low - int(name), int(name) - high) > high - low + 1:
            return True  # the name lies outside the column's range by more than that range's width
    return False
