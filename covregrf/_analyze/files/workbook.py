"""Split a sheet of an xlsx, xlsb, xls or ods workbook into rows of cells."""

import html
import io
import re
import zipfile
import zlib
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from covregrf._analyze.files.formats import Cell, Grid, clean
from covregrf._data.inputs import listed
from covregrf._support.notices import Advice, Option

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (CalamineError, OverflowError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
# Calamine stores every cell of the rectangle that holds a sheet's values, at 32 bytes each. A
# rectangle that is this large, and this many times larger than its content, comes from a stray.
_MOST_CELLS, _MOST_EMPTINESS = 5_000_000, 100
_FILLED = re.compile(r'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_NO_RESULT = re.compile(
    r'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    """Read the named sheet of a workbook, or its only visible table."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"it has no sheet {sheet!r}, only {listed(book.sheet_names)}.")
        sheets = {name: _rows(book, content, name) for name in ([sheet] if sheet else visible)}
    except _DAMAGE as error:
        raise ValueError(
            f"it is not a readable xlsx, xls or ods workbook ({error}). If it is damaged, old or "
            "password-protected, save it again as plain xlsx or CSV."
        ) from error
    if not sheets:
        choice = f" one of {listed(book.sheet_names)}."
        raise ValueError(Advice("it has no visible sheet. Give ", Option("sheet"), choice))
    tables = [
        name
        for name, rows in sheets.items()
        if sum(len(row) - row.count("") > 1 for row in rows.values()) > 1
    ]
    if len(tables) > 1:
        cause = f"sheets {listed(tables)} all hold tables. "
        raise ValueError(Advice(cause, "Choose one, as in ", Option("sheet", tables[0]), "."))
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    return Grid(sheets[name], None, f"sheet {name!r} of a workbook")


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return int(value) if value % 1 == 0 and abs(value) < 2**63 else value
    return clean(str(value))


def _rows(book: CalamineWorkbook, content: bytes, sheet: str) -> dict[int, list[Cell]]:
    source = _source(content, sheet)
    _refuse_strays(source, sheet)
    page = book.get_sheet_by_name(sheet)
    rows: list[list[Any]] = page.to_python(skip_empty_area=False)
    # Calamine takes a formula that was saved without a result for an empty cell.
    for letters, line, formula in _NO_RESULT.findall(source):
        i, j = int(line) - 1, _column_number(letters) - 1
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = "=" + html.unescape(formula)
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    for (top, j), (bottom, _) in page.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if j < width else ():
            row[j] = rows[top][j]  # a label merged downward holds for all its rows
    filled = {n: list(map(_cell, row)) for n, row in enumerate(rows, 1) if row.count("") < width}
    return {line: row for line, row in filled.items() if row.count("") < width}


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters[::-1]))


def _refuse_strays(source: str, sheet: str) -> None:
    """Name a cell so far from the others that loading the sheet could exhaust the memory."""
    if not (cells := _FILLED.findall(source)):
        return
    right = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    bottom = max(cells, key=lambda cell: int(cell[1]))
    if _column_number(right[0]) * int(bottom[1]) > max(_MOST_CELLS, _MOST_EMPTINESS * len(cells)):
        corners = " and ".join(dict.fromkeys(map("".join, (right, bottom))))
        raise ValueError(
            f"sheet {sheet!r} has only {len(cells):,} filled cells, but they reach as far as "
            f"{corners}. Delete the stray cells outside the table, or name another sheet."
        )


def _source(content: bytes, sheet: str) -> str:
    """Return the XML of a sheet of an xlsx workbook, and nothing for the other formats."""
    if not content.startswith(SIGNATURES[0]):
        return ""
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        try:
            index = ElementTree.fromstring(parts.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            links = ElementTree.fromstring(parts.read("xl/_rels/workbook.xml.rels"))
            entry = {page.get("name"): page.attrib for page in index}[sheet]
            key = next(value for name, value in entry.items() if name.endswith("}id"))
            target = {link.get("Id"): link.attrib["Target"] for link in links}[key]
            text = parts.read(target[1:] if target[0] == "/" else f"xl/{target}")
        except KeyError:  # another format
            return ""
    return text.decode(errors="replace") if target.endswith(".xml") else ""
