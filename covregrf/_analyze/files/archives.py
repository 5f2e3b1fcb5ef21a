"""Take a file out of its compression."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from importlib import import_module
from typing import Any

from covregrf._analyze.files.limits import check_size

_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_OTHER_ARCHIVES = re.compile(rb"(?s)7z\xbc\xaf|Rar!\x1a|.{257}ustar(\0|  \0)")
_MOST_LAYERS = 4  # as in a zip of a zip of a gzip file; an archive can also hold itself


def _unzip(file: io.BytesIO) -> Any:
    """Open the only file of an archive. Return None for a workbook, which is a zip file too."""
    archive = zipfile.ZipFile(file)
    check_size(unpacked=sum(part.file_size for part in archive.infolist()))
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.[^./]|$)", name)]
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}.intersection(names):
        return None
    if len(names) != 1:
        cause = f"it is a zip archive of {len(names)} files that are not hidden: {names[:5]}"
        raise ValueError(f"{cause}. Unpack it, and name the one with the table.")
    return archive.open(names[0])


_OPENERS: dict[str, tuple[bytes, Any]] = {
    "gzip file": (rb"\x1f\x8b", gzip.open),
    "bzip2 file": (rb"BZh\d(1AY&SY|\x17rE8P)", bz2.open),
    "xz file": (rb"\xfd7zXZ", lzma.open),
    "zstd file": (rb"\(\xb5/\xfd", lambda f: import_module("pyarrow").input_stream(f, "zstd")),
    "zip archive or workbook": (rb"PK(\x03\x04|\x05\x06)", _unzip),
}


def unpack(content: bytes) -> bytes:
    """Return what a compressed file holds, and any other file as it is."""
    for _ in range(_MOST_LAYERS + 1):
        if _OTHER_ARCHIVES.match(content):
            raise ValueError("it is a tar, 7z or RAR archive. Unpack it, and name the table in it.")
        kind = next((k for k, (start, _) in _OPENERS.items() if re.match(start, content)), None)
        try:
            if kind is None or (stream := _OPENERS[kind][1](io.BytesIO(content))) is None:
                return content
            unpacked = io.BytesIO()
            while unpacked.write(stream.read(2**22)):
                check_size(unpacked=unpacked.tell())
        except _DAMAGE as error:
            cause = f"it starts as a {kind}, but is cut short, damaged or protected by a password"
            raise ValueError(f"{cause} ({error}). Get a new copy, or unpack it yourself.") from None
        content = unpacked.getvalue()
    raise ValueError(f"it is compressed more than {_MOST_LAYERS} times over. Unpack it yourself.")
