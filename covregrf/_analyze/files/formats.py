"""Split a delimited text file into rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from covregrf._analyze.files.encodings import decode
from covregrf._analyze.files.limits import check_size

Cell = str | float
"""Trimmed text, or a number that a workbook stored as one."""


class Grid(NamedTuple):
    """The rows that are not empty, by their line in the file."""

    rows: dict[int, list[Cell]]
    delimiter: str | None
    description: str


_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # first wins a tie
_LONGEST_FIELD = 2**31 - 1  # the most that the csv module accepts on every system
_ONE_NUMBER = re.compile(r"(-?\d+(,\d+)?)?\s*")
_QUOTED_LINES = re.compile(
    r'(?<=[\t;|,\n])"[^"\n]*+(?:""[^"\n]*+)*+\n(?:[^"]++|"")*+"(?=[\t;|,\n])'
)
_BLANKS = " \t\r\n\xa0\u2009\u202f\u200b\u3000\ufeff\x1a"


def clean(text: str) -> str:
    """Trim a cell, and spell its accents and line breaks in one way."""
    text = text.strip(_BLANKS)
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))


def _split(lines: list[str], delimiter: str, strict: bool = False) -> dict[int, list[Cell]]:
    rows: dict[int, list[Cell]] = {}
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line, usual_limit = 1, csv.field_size_limit(_LONGEST_FIELD)
    try:
        for row in reader:
            cells: list[Cell] = [clean(cell) for cell in row]
            if any(cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has an unmatched quotation mark ({error}).") from None
    finally:
        csv.field_size_limit(usual_limit)
    return rows


def read_text(content: bytes, encoding: str | None) -> Grid:
    """Decode a text file and split it at the delimiter that gives the most regular rows."""
    height = max(content.count(b"\n"), content.count(b"\r"), 1)
    check_size(height, 1 + max(content.count(mark.encode()) for mark in _DELIMITERS) // height)
    check_size(line=max(map(len, content.splitlines()), default=0))
    text, encoding = decode(content, encoding)
    lines = io.StringIO(text, newline=None).readlines() or [""]
    top = _QUOTED_LINES.sub("text", "".join(lines)).split("\n", 200)[:200]

    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in _split(top, delimiter).values())
        return max((count for width, count in widths.items() if width > 1), default=0)

    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        delimiter, lines[0] = hint[1], ""
    elif not set(lines[0]) & set(_DELIMITERS) and all(map(_ONE_NUMBER.fullmatch, lines[1:])):
        delimiter = ";"  # a single column, whose commas are decimal marks
    else:
        delimiter = max(_DELIMITERS, key=regularity)
    try:
        rows = _split(lines, delimiter, strict=True)
    except ValueError:  # strict splitting also refuses harmless padding after a closing quote
        padding = re.compile(rf'(?<=")[ \xa0]+(?={re.escape(delimiter)}|$)')
        rows = _split([padding.sub("", line) for line in lines], delimiter, strict=True)
    separators = _DELIMITERS.get(delimiter, repr(delimiter))
    return Grid(rows, delimiter, f"{encoding} text separated by {separators}")
