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

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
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
        sheets = {
            name: _rows(book.get_sheet_by_name(name), _uncalculated(content, name))
            for name in (visible if sheet is None else [sheet])
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise ValueError(
            f"it is not a readable xlsx, xls or ods workbook ({error}). If it is damaged, old or "
            "password-protected, save it again as plain xlsx or CSV."
        ) from error
    if not sheets:
        raise ValueError(f"it has no visible sheet. Give sheet, one of {listed(book.sheet_names)}.")
    tables = [
        name
        for name, rows in sheets.items()
        if sum(len(row) - row.count("") > 1 for row in rows.values()) > 1
    ]
    if len(tables) > 1:
        raise ValueError(
            f"sheets {listed(tables)} all hold tables. Choose one, as in sheet={tables[0]!r}."
        )
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    return Grid(sheets[name], None, f"sheet {name!r} of a workbook")


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return int(value) if value % 1 == 0 and abs(value) < 2**63 else value
    return clean(str(value))


def _rows(page: Any, formulas: dict[tuple[int, int], str]) -> dict[int, list[Cell]]:
    rows = [list(map(_cell, row)) for row in page.to_python(skip_empty_area=False)]
    for (i, j), formula in formulas.items():
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = formula
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    for (top, j), (bottom, _) in page.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1] if j < width else ():
            row[j] = rows[top][j]  # a label merged downward holds for all its rows
    return {line: row for line, row in enumerate(rows, 1) if row.count("") < width}


def _uncalculated(content: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """Find the xlsx formulas saved without a result, which calamine takes for empty cells."""
    if not content.startswith(SIGNATURES[0]):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        try:
            index = ElementTree.fromstring(parts.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            links = ElementTree.fromstring(parts.read("xl/_rels/workbook.xml.rels"))
            entry = {page.get("name"): page.attrib for page in index}[sheet]
            key = next(value for name, value in entry.items() if name.endswith("}id"))
            target = {link.get("Id"): link.attrib["Target"] for link in links}[key]
            text = parts.read(target[1:] if target[0] == "/" else f"xl/{target}")
        except KeyError:  # another format
            return {}
    found = {}
    for letters, line, formula in _NO_RESULT.findall(text.decode(errors="replace")):
        column = sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters[::-1]))
        found[int(line) - 1, column - 1] = "=" + html.unescape(formula)
    return found
