"""Take a file out of its compression."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib

_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _unzstd(content: bytes) -> bytes:
    import pyarrow

    return pyarrow.input_stream(pyarrow.py_buffer(content), compression="zstd").read()


def _unzip(content: bytes) -> bytes:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content  # most likely a damaged workbook, and reported as one
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|$)", name)]
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}.intersection(names):
            return content  # a workbook
        if len(names) != 1:
            raise ValueError(
                f"it is a zip archive of {len(names)} files, such as {names[:5]}. Unpack it, and "
                "name the one with the table."
            )
        return archive.read(names[0])


_UNPACKERS = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": lambda content: bz2.BZ2File(io.BytesIO(content)).read(),
    rb"\xfd7zXZ": lzma.decompress,
    rb"\x28\xb5\x2f\xfd": _unzstd,
    rb"PK\x03\x04": _unzip,
}


def unpack(content: bytes) -> bytes:
    """Return what a compressed file holds, and any other file as it is."""
    unpacker = next((f for start, f in _UNPACKERS.items() if re.match(start, content)), bytes)
    try:
        return unpacker(content)
    except _DAMAGE as error:
        raise ValueError(
            f"it is compressed, but cut short, damaged or protected by a password ({error}). "
            "Get a new copy, or unpack it yourself."
        ) from None
