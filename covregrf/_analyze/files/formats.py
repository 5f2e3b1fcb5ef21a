"""Split a delimited text file into rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

Cell = str | float
"""Trimmed text, or a number that a workbook stored as one."""


class Grid(NamedTuple):
    """The rows that are not empty, by their line in the file."""

    rows: dict[int, list[Cell]]
    delimiter: str | None
    description: str


_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}  # first wins a tie
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gb18030"]
_OTHER_PAGES += ["cp949", "cp950", "mac_roman", "cp850"]
# What Latin text does not contain unless it was decoded wrongly: a long run of accents, a capital
# after a small letter, or a symbol inside a word.
_GARBLED = re.compile(
    r"[À-ž]{4}|[a-zß-ÿ][À-ÖØ-ÞŠŽŸŒ]|[£¥¯][À-ž]"
    r"|\w[¡-¬¯³¶¹¼-¿„†‡‰ƒ\xb8\u201a\u2039\u203a][^\W\d]"
)
_ONE_NUMBER = re.compile(r"(-?\d+(,\d+)?)?\s*")
_BLANKS = " \t\r\n\xa0\u2009\u202f\u200b\u3000\ufeff\x1a"


def clean(text: str) -> str:
    """Trim a cell, and spell its accents and line breaks in one way."""
    text = text.strip(_BLANKS)
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))


def _guess_code_page(content: bytes) -> str:
    """Choose the only legacy code page that makes sense of the text, or show the candidates."""
    from charset_normalizer import from_bytes

    pieces = dict.fromkeys(re.split(rb"[\r\n\t,;\"]+", content))
    unusual = [piece for piece in pieces if not piece.isascii()]
    if any(re.search(rb"[\xc3-\xc5][\x80-\xbf]", piece) and _is_utf8(piece) for piece in unusual):
        line = next(n for n, text in enumerate(content.splitlines(), 1) if not _is_utf8(text))
        raise ValueError(f"it is UTF-8, but line {line} is not. Retype that line's accents.")
    sample = b" ".join(unusual)
    readings: dict[str, str] = {}
    for page in _LATIN_PAGES:
        text = sample.decode(page, errors="replace")
        if "\ufffd" not in text and not _GARBLED.search(text):
            readings.setdefault(text, page)
    if "cp1252" not in readings.values():
        for match in from_bytes(sample, cp_isolation=_OTHER_PAGES, threshold=0.1):
            text = str(match)
            if not _GARBLED.search(text) and not re.search(r"(?i)[a-z][Ͱ-๿]|[Ͱ-๿][a-z]", text):
                readings.setdefault(text, match.encoding)
    if len(readings) == 1:
        return next(iter(readings.values()))
    pages = list(readings.values()) or _LATIN_PAGES
    telling = max(unusual, key=lambda piece: len({piece.decode(p, "replace") for p in pages}))
    line = len(content[: content.index(telling) + 1].splitlines())
    options = ", ".join(f"{telling.decode(page, 'replace')[:40]!r} ({page})" for page in pages)
    raise ValueError(
        f"it is not UTF-8, and its code page is ambiguous: line {line} could read {options}. "
        f"Name the right one, as in encoding={pages[0]!r}, or save the file as UTF-8."
    )


def _is_utf8(content: bytes) -> bool:
    return content.decode("utf-8", errors="ignore").encode() == content


def _decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None:
        even, odd = content[::2].count(0), content[1::2].count(0)
        if max(even, odd) > len(content) / 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        elif even + odd:
            raise ValueError(
                "it holds NUL bytes: it is damaged, or not text or a workbook. Export it as CSV."
            )
        else:
            encoding = "utf-8" if _is_utf8(content) else _guess_code_page(content)
    try:
        return content.decode(encoding).lstrip("\ufeff"), encoding
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"it is not {encoding} text ({error}). Name its encoding.") from None


def _split(lines: list[str], delimiter: str, strict: bool = False) -> dict[int, list[Cell]]:
    rows: dict[int, list[Cell]] = {}
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            cells: list[Cell] = [clean(cell) for cell in row]
            if any(cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has an unmatched quotation mark ({error}).") from None
    return rows


def read_text(content: bytes, encoding: str | None) -> Grid:
    """Decode a text file and split it at the delimiter that gives the most regular rows."""
    text, encoding = _decode(content, encoding)
    lines = io.StringIO(text, newline=None).readlines()

    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in _split(lines[:200], delimiter).values())
        return max((count for width, count in widths.items() if width > 1), default=0)

    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        delimiter, lines[0] = hint[1], ""
    elif (
        lines
        and not set(lines[0]) & set(_DELIMITERS)
        and all(map(_ONE_NUMBER.fullmatch, lines[1:]))
    ):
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
