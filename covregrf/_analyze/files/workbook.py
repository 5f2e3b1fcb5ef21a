"""Split a sheet of an xlsx, xlsb, xls or ods workbook into rows of cells."""

import datetime
import html
import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from covregrf._analyze.files.formats import Cell, Grid, clean
from covregrf._analyze.files.limits import check_size
from covregrf._data.inputs import listed
from covregrf._support.notices import Advice, Option

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DAMAGE = (CalamineError, OSError, OverflowError, BadZipFile, zlib.error, ElementTree.ParseError)
# Calamine stores every cell of a sheet's bounding rectangle, at 32 bytes each. A rectangle of more
# cells than this is refused if it is also this many times the number of cells that are stored.
_MOST_CELLS, _MOST_EMPTINESS = 5_000_000, 100
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)
_ODS_TAG = re.compile(rb'<table:(?:covered-)?table-(row|cell)\b(?!-)((?:[^">]|"[^"]*")*+)')
_ODS_HOURS = re.compile(r"^PT(\d+)H(\d\d)M([\d.]+)S$")  # Calamine leaves 24 hours or more as text
_XLSB_RECORD = re.compile(rb"(?s)([\x80-\xff]?.)([\x80-\xff]{0,3}.)")  # its type and its length
_Span = tuple[int, int, int]  # a filled cell's first row, last row and column, counted from 0


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    """Read the named sheet of a workbook, or its only visible table."""
    try:
        # Calamine loads every sheet of an ods workbook as it opens it, so they are checked first.
        ods = re.split(rb"<table:table\s", _part(content, "content.xml"))[1:]
        merged = [_survey(_ods_cells(source), number) for number, source in enumerate(ods)]
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        if sheet is not None and sheet not in book.sheet_names:
            raise ValueError(f"it has no sheet {sheet!r}, only {listed(book.sheet_names)}.")
        sheets = {n: _rows(book, content, n, merged) for n in ([sheet] if sheet else visible)}
    except _DAMAGE as error:
        cause = f"it is not a readable xlsx, xls or ods workbook ({error}). If it is damaged, old"
        raise ValueError(f"{cause} or password-protected, save it as plain xlsx or CSV.") from error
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
    if isinstance(value, datetime.timedelta) and value.days > 0:  # spelt as a shorter one is
        hours, rest = str(value).split()[-1].split(":", 1)
        return f"{24 * value.days + int(hours)}:{rest}"
    return clean(_ODS_HOURS.sub(r"\1:\2:\3", str(value)))


def _rows(book: Any, content: bytes, sheet: str, ods: list[list[_Span]]) -> dict[int, list[Cell]]:
    number = book.sheet_names.index(sheet)
    xml, binary = _source(content, number, "xml"), _source(content, number, "bin")
    xlsx = ((int(c[2]) - 1, 0, _column_number(c[1])) for c in _FILLED.finditer(xml))
    merged = ods[number] if ods else _survey(xlsx if xml else _xlsb_cells(binary), number)
    page = book.get_sheet_by_name(sheet)
    merged += [(top, bottom, j) for (top, j), (bottom, _) in page.merged_cell_ranges or ()]
    rows: list[list[Any]] = page.to_python(skip_empty_area=False)
    # Calamine takes a formula that was saved without a result for an empty cell.
    for letters, line, formula in _NO_RESULT.findall(xml):
        i, j = int(line) - 1, _column_number(letters)
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = "=" + html.unescape(formula.decode(errors="replace"))
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    for top, bottom, j in merged:
        for row in rows[top + 1 : bottom + 1] if j < width else ():
            row[j] = rows[top][j]  # a label merged downward holds for all its rows
    filled = {n: list(map(_cell, row)) for n, row in enumerate(rows, 1) if row.count("") < width}
    return {line: row for line, row in filled.items() if row.count("") < width}


def _column_number(letters: bytes) -> int:
    return 26 * (_column_number(letters[:-1]) + 1) + letters[-1] - 65 if letters else -1


def _letters(column: int) -> str:
    return "" if column < 0 else _letters(column // 26 - 1) + chr(65 + column % 26)


def _survey(cells: Iterator[_Span], sheet: int) -> list[_Span]:
    """Return the cells that span several rows. Refuse a sheet that could exhaust the memory."""
    count, height, width, merged = 0, 0, 0, []
    for top, bottom, column in cells:
        count, height, width = count + 1, max(height, top + 1), max(width, column + 1)
        merged += [(top, bottom, column)] if bottom > top else []
    if height * width > max(_MOST_CELLS, _MOST_EMPTINESS * count):
        raise ValueError(
            f"sheet {sheet + 1} stores only {count:,} cells, but they reach as far as "
            f"{_letters(width - 1)}{height}. Delete the stray cells outside the table."
        )
    check_size(height, width)
    return merged


def _ods_cells(source: bytes) -> Iterator[_Span]:
    row = column = -1
    for tag in _ODS_TAG.finditer(source):
        counts = {key: int(n) for key, n in re.findall(rb'number-([\w-]+)="(\d+)"', tag[2])}
        if tag[1] == b"row":
            row, column = row + counts.get(b"rows-repeated", 1), -1
        else:
            column += counts.get(b"columns-repeated", 1)
            if b"office:value-type" in tag[2]:
                yield row, row + counts.get(b"rows-spanned", 1) - 1, column


def _xlsb_cells(source: bytes) -> Iterator[_Span]:
    row = end = 0
    while head := _XLSB_RECORD.match(source, end):  # both numbers have 7 bits a byte, lowest first
        kind, size = (sum((b & 127) << 7 * k for k, b in enumerate(x)) for x in head.groups())
        first = int.from_bytes(source[head.end() : head.end() + 4], "little")
        end = head.end() + size
        row = first if kind == 0 else row  # BrtRowHdr
        if 2 <= kind <= 11:  # BrtCellRk to BrtFmlaError: the cells with a value
            yield row, row, first
        elif kind == 176:  # BrtMergeCell
            yield struct.unpack_from("<3I", source, head.end())


def _part(content: bytes, name: str) -> bytes:
    """Return a file from inside a workbook, or nothing if its format has no such file."""
    parts = ZipFile(io.BytesIO(content)) if content.startswith(SIGNATURES[0]) else None
    return parts.read(name) if parts and name in parts.namelist() else b""


def _source(content: bytes, sheet: int, suffix: str) -> bytes:
    """Follow the link from an xlsx ("xml") or xlsb ("bin") workbook to the file of a sheet."""
    index = _part(content, f"xl/workbook.{suffix}").replace(b"\0", b"")  # xlsb has UTF-16
    keys = re.findall(rb":id=[\"']([^\"']+)" if suffix == "xml" else rb"rId\d+", index)
    links = ElementTree.fromstring(_part(content, f"xl/_rels/workbook.{suffix}.rels") or "<none/>")
    targets = {link.attrib["Id"].encode(): link.attrib["Target"] for link in links}
    target = targets.get(keys[sheet], "") if sheet < len(keys) else ""
    return _part(content, target[1:] if target.startswith("/") else f"xl/{target}")
