"""Decode text, and find its encoding if none is named."""

import re
import unicodedata

from covregrf._support.notices import Advice, Option

_MARKED = ["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"]  # the longest marks first
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254"]
_RARE_LATIN_PAGES = ["cp1257", "mac_roman", "cp850"]  # tried only if cp1252 gives garbled text
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_r", "cp866"]
# The pages of two bytes a character, each with the bytes of the characters in everyday use.
_EVERYDAY = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6].",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf].",
}
_TYPICAL_SHARE = 0.75  # of the words; the others may hold rare characters, as names do
_ENOUGH_BYTES = 40  # with fewer, the statistics of charset_normalizer often pick a wrong script
# What Latin text does not contain unless it was decoded wrongly: a long run of accents, a capital
# after a small letter, an accent without a letter, or a symbol inside a word.
_GARBLED = re.compile(
    r"[À-ž]{4}|[a-zß-ÿ][À-ÖØ-ÞŠŽŸŒ]|[£¥¯][À-ž]|[¨\u02c7-\u02dd\u2500-\u25a0]"
    r"|\w[¡-¬¯³¶¹¼-¿„†‡‰ƒ\xb8\u201a\u2039\u203a][^\W\d]"
)
# Western signs in their usual places, as in °C, µg or 5 €. Other scripts have letters there.
_SIGNS = re.compile(
    rb"\xb0[CFNSEW]\b|\xb5[A-Za-z]|(?<![\x80-\xff])[\x80\x85\x89\x91-\x97\x99\xa0\xa3\xa5\xa7"
    rb"\xa9-\xab\xae\xb0-\xb3\xb5\xb7\xba-\xbe\xd7]$"
)
# Lone accents among plain letters, as in Zürich.
_WESTERN_WORD = re.compile(rb"(?=.*[A-Za-z]{2})(?!.*[\x80-\xff]{2})")
_LATIN_IN_UTF8 = re.compile(rb"[A-Za-z][\xc3-\xc5]|[\xc3-\xc5].[a-z]")


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text and its encoding. A byte-order mark overrules the encoding given."""
    encoding = next((e for e in _MARKED if content.startswith("\ufeff".encode(e))), encoding)
    if encoding is None:
        even, odd = content[::2].count(0), content[1::2].count(0)
        if max(even, odd) > len(content) / 4 > 2 * min(even, odd):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
        elif even + odd:
            raise ValueError("it holds NUL bytes: it is damaged, or not text. Export it as CSV.")
        else:
            encoding = "utf-8" if _decodes(content, "utf-8") else _guess_code_page(content)
    try:
        return content.decode(encoding).lstrip("\ufeff"), encoding
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"it is not {encoding} text ({error}). Name its encoding.") from None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_typical(word: bytes, page: str) -> bool:
    """Tell whether a word looks like one of a script other than Latin."""
    if _WESTERN_WORD.match(word):
        return False
    if page in _EVERYDAY:
        return re.fullmatch(rb"(?:[@-~]|%b)+" % _EVERYDAY[page], word) is not None
    kinds = "".join(map(unicodedata.category, re.sub("[@-~]", "", word.decode(page))))
    mixed = re.search(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]", word)
    # It has letters, and no symbol, number, control character or capital after a small letter.
    return not mixed and "L" in kinds and not re.search("[SNC]|LlLu", kinds)


def _clear_favourite(pages: list[str], words: list[bytes]) -> str | None:
    """Let charset_normalizer choose among scripts other than Latin, if there is enough text."""
    from charset_normalizer import from_bytes

    sample = b" ".join(words)
    if not pages or set(pages) & set(_LATIN_PAGES) or sum(b > 127 for b in sample) < _ENOUGH_BYTES:
        return None
    if "cp949" in pages and all(_is_typical(word, "cp949") for word in words):
        return "cp949"  # its everyday bytes are a subset of those of Chinese
    found = [match.encoding for match in from_bytes(sample, cp_isolation=pages, threshold=0.1)]
    # It often takes Chinese for Thai, so a one-byte page wins only if no two-byte page is left.
    trusted = set(pages) & set(_EVERYDAY) or pages
    return found[0] if len(found) == 1 and found[0] in trusted else None


def _guess_code_page(content: bytes) -> str:
    """Choose the only legacy code page that makes sense of the text, or show the candidates."""
    words = [w for w in dict.fromkeys(re.findall(rb"[@-~\x80-\xff]+", content)) if not w.isascii()]
    utf8 = [word for word in words if len(word) > 2 and _decodes(word, "utf-8")]
    if 2 * len(utf8) > len(words) > 2 or any(map(_LATIN_IN_UTF8.search, utf8)):
        lines = enumerate(content.splitlines(), 1)
        line = next(number for number, text in lines if not _decodes(text, "utf-8"))
        raise ValueError(f"it is UTF-8, but line {line} is not. Retype that line's accents.")
    pages = [*_LATIN_PAGES, *_ALPHABETS, *_EVERYDAY, *_RARE_LATIN_PAGES]
    sample, telling = b" ".join(words), [w for w in words if not _SIGNS.sub(b"", w).isascii()]
    possible = [page for page in pages if _decodes(content, page)]
    has_latin = re.search(rb"[A-Za-z]{2}", sample)
    readings: dict[str, str] = {}
    for page in possible:
        text = sample.decode(page, "replace")
        if page in _RARE_LATIN_PAGES and ("cp1252" in readings.values() or not has_latin):
            continue
        if page in _LATIN_PAGES + _RARE_LATIN_PAGES:
            sensible = not _GARBLED.search(text)
        else:
            sensible = sum(_is_typical(w, page) for w in telling) > _TYPICAL_SHARE * len(telling)
        if sensible:
            readings.setdefault(text, page)
    likely = list(readings.values())
    if likely == ["cp874"]:  # nearly any bytes pass for Thai, rare Chinese characters included
        likely += [page for page in possible if page in _EVERYDAY]
    if len(likely) == 1:
        return likely[0]
    if favourite := _clear_favourite(likely, words):
        return favourite
    likely = likely or possible
    word = max(words, key=lambda w: (len({w.decode(p, "replace") for p in likely}), len(w)))
    line = len(content[: content.index(word) + 1].splitlines())
    place = f"line {line}" if re.search(rb"[\r\n]", content) else "one word"
    options = ", ".join(f"{word.decode(p, 'replace')[:20]!r} ({p})" for p in likely)
    others = ", ".join(page for page in possible if page not in likely)
    cause = f"it is not UTF-8, and its code page is ambiguous: {place} could read {options}. "
    cause += f"Less likely are {others}. " if others else ""
    fix = "Name the right one, as in ", Option("encoding", likely[0])
    raise ValueError(Advice(cause, *fix, ", or save the file as UTF-8."))
