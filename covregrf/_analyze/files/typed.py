"""Read the formats that store each column with its type: those of Arrow, Stata, SAS and SPSS."""

import contextlib
import io
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat
from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

from covregrf._analyze.files.dates import read_clock
from covregrf._analyze.files.encodings import decode
from covregrf._analyze.files.formats import clean
from covregrf._analyze.files.limits import check_size
from covregrf._data.inputs import warn_of
from covregrf._support.notices import Advice

_BYTES = "ISO-8859-1"  # maps each byte to one character, so the text can be decoded afterwards
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f]")  # bytes that text does not hold
_SAS_RECORD = 80  # bytes; a transport file is padded with blanks to a multiple of it
# Display formats that make a number a time: its origin (none for a duration) and unit in seconds.
_SAS_TIMES = {
    "|".join([*sas_datetime_formats, "IS8601D[NTZ]", "NLDATM.*"]): ("1960", 1),
    "|".join([*sas_date_formats, "IS8601DA", "NLDATE.*"]): ("1960", 86400),
}
_SPSS_TIMES = {".?DATE.*|YMDHMS|(Q|MO|WK)YR": ("1582-10-14", 1), "[DM]?TIME": (None, 1)}


def _arrow(content: bytes, encoding: str | None) -> pd.DataFrame:
    from pyarrow import ipc, parquet

    if content.startswith(b"PAR1"):
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows, len(file.schema_arrow))
        return file.read().to_pandas(integer_object_nulls=True)
    file = ipc.open_file(io.BytesIO(content))
    check_size(sum(map(len, map(file.get_batch, range(file.num_record_batches)))), len(file.schema))
    return file.read_pandas(integer_object_nulls=True)


def _decoded(table: pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """Decode the names, text and labels of a table that was read with one character a byte."""
    words = {name for name, column in table.items() if column.dtype.kind == "O"}
    cells = [*table, *(cell for name in sorted(words) for cell in table[name].dropna().unique())]
    raw = {cell: cell.encode(_BYTES) for cell in cells if isinstance(cell, str)}
    page = decode(b" ".join(b" ".join(raw.values()).split()), encoding)[1]
    text = {cell: raw[cell].decode(page) if cell in raw else cell for cell in cells}
    return pd.DataFrame({text[n]: c.map(text) if n in words else c for n, c in table.items()})


def _labelled(column: pd.Series, labels: dict[Any, str], ordered: bool) -> pd.Series:
    """Turn codes into categories in the order of the codes, unless none present has a label."""
    if not labels or not labels.keys() & (codes := sorted(column.dropna().unique())):
        return column
    names = {code: labels.get(code, code) for code in codes}
    levels, partly = list(names.values()), not labels.keys() >= set(codes)
    if len(set(levels)) < len(codes):
        warn_of(column, "repeated labels", "is read as codes, as several share one label.")
        return column
    return column.map(names).astype(pd.CategoricalDtype(levels, ordered or partly))


def _stata(content: bytes, encoding: str | None) -> pd.DataFrame:
    class Reader(pd.io.stata.StataReader):  # it has no public way to do either of these
        def _set_encoding(self) -> None:
            self._encoding = _BYTES if encoding or self._format_version < 118 else "utf-8"

        def with_labels(self) -> tuple[pd.DataFrame, list[dict[Any, str]]]:
            check_size(columns=len(self.variable_labels()), rows=self._nobs)
            return self.read(), [self.value_labels().get(name, {}) for name in self._lbllist]

    with Reader(io.BytesIO(content), convert_categoricals=False) as reader:
        table, labels = reader.with_labels()
    for (name, column), names in zip(table.items(), labels, strict=True):
        table[name] = _labelled(column, names, ordered=True)
    return _decoded(table, encoding) if encoding else table


def _readstat(
    read: Any, times: dict, content: bytes, encoding: str | None, declared: bool = True
) -> pd.DataFrame:
    """Read with pyreadstat, but convert the times here: it would cut durations to 24 hours."""
    declared = declared and not encoding
    options = {"encoding": None if declared else _BYTES, "disable_datetime_conversion": True}
    about = read(io.BytesIO(content), metadataonly=True, **options)[1]
    check_size(about.number_rows or 1, about.number_columns)
    table = read(io.BytesIO(content), **options)[0]
    for name, column in table.items():
        shown = (about.original_variable_types[name] or "").rstrip("0123456789.").upper()
        for formats, (origin, unit) in times.items():
            if column.dtype.kind == "f" and re.fullmatch(formats, shown):
                elapsed = (column * unit * 1e6).round().to_numpy().astype("timedelta64[us]")
                table[name] = np.datetime64(origin) + elapsed if origin else elapsed
        if labels := about.variable_value_labels.get(name):
            table[name] = _labelled(table[name], labels, about.variable_measure[name] == "ordinal")
    return table if declared else _decoded(table, encoding)


def _sas(content: bytes, encoding: str | None) -> pd.DataFrame:
    read = partial(_readstat, pyreadstat.read_sas7bdat, _SAS_TIMES)
    with contextlib.suppress(pyreadstat.ReadstatError, UnicodeError):  # the header may be wrong
        return read(content, encoding, declared=content[70] > 0)  # that byte names the encoding
    return read(content[:70] + b"\0" + content[71:], encoding, declared=False)


def _sas_transport(content: bytes, encoding: str | None) -> pd.DataFrame:
    about = pyreadstat.read_xport(io.BytesIO(content), metadataonly=True, encoding=_BYTES)[1]
    start = content.index(b"HEADER RECORD*******OBS") + _SAS_RECORD
    rows, rest = divmod(len(content) - start, sum(about.variable_storage_width.values()))
    stated = int(content[start - 32 : start - 17].strip() or 0)  # by version 8 only
    cut = len(content) % _SAS_RECORD or rest >= _SAS_RECORD or not content.endswith(b" " * rest)
    if cut or rows < stated or content.count(b"HEADER RECORD*******MEMB") > 1:
        raise ValueError("it does not hold exactly one whole table")
    check_size(rows, len(about.column_names))
    return _readstat(pyreadstat.read_xport, _SAS_TIMES, content, encoding, declared=False)


_READERS: dict[str, tuple[bytes, Any]] = {
    "Parquet": (rb"PAR1[\x00-\x08\x15\x19]", _arrow),
    "Feather": (rb"ARROW1\0", _arrow),
    "Stata": (rb"<stata_dta>|[f-s][\x00-\x02]\x01", _stata),
    "SPSS": (rb"\$FL[23]", partial(_readstat, pyreadstat.read_sav, _SPSS_TIMES)),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", _sas_transport),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", _sas),
}


def read_typed(content: bytes, encoding: str | None) -> pd.DataFrame | None:
    """Read a file in one of these formats, with its rows numbered from 1; else return None."""
    if re.match(rb"(RD[XA]\d\n)?X\n\0\0\0", content):
        raise ValueError("it is in R's own format. Save the table with write.csv().")
    kind = next((kind for kind, (start, _) in _READERS.items() if re.match(start, content)), None)
    if kind is None:
        return None
    try:
        table = _READERS[kind][1](content, encoding)
    except Exception as error:  # the readers have no common class of errors
        worded = any(isinstance(part, Advice) for part in error.args)
        if worded or isinstance(error, ModuleNotFoundError | MemoryError):
            raise
        fix = "If it is not cut short or damaged, name its encoding or export it as CSV."
        raise ValueError(f"it is not a readable {kind} file ({error}). {fix}") from None
    if table.empty:
        raise ValueError("it is empty.")
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        names = [name or "row name" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    columns: dict[str, pd.Series] = {}
    for name, column in table.items():
        column = _plain(column, encoding)
        if not columns.setdefault(str(name), column).equals(column):
            raise ValueError(f"it has different columns named {name!r}. Rename them.")
    table = pd.DataFrame(columns)
    table.attrs["format"] = f"a {kind} file"
    return table


def _plain(column: pd.Series, encoding: str | None) -> pd.Series:
    """Give a column one of the types that a text file would give it, or leave it categorical."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if kind == "period":
        return column.dt.to_timestamp()
    if column.dtype.kind == "m":
        warn_of(column, "durations", "holds durations, which are read as days.")
        return (column / pd.Timedelta(days=1)).astype(float)
    if kind in ("integer", "floating", "decimal", "empty"):
        numbers = column.astype(float)
        if kind == "integer" and not column.hasnans and int(column.max()) < 2**63:
            return column.astype("int64")
        if kind == "floating" or not (numbers.abs() >= 2**53).any():
            return numbers
        column = column.astype(object)  # floats would merge such identifiers, so they become text
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind == "bytes":
        column = _from_binary(column, encoding)
    if column.dtype == object or kind in ("bytes", "string", "time"):  # missing text is held as ""
        column = column.map(lambda value: clean(str(value)) or None, na_action="ignore")
    return read_clock(column) if kind == "time" else column


def _from_binary(column: pd.Series, encoding: str | None) -> pd.Series:
    """Decode a column of bytes if it is text, and else spell its bytes in hexadecimal."""
    cells = [cell.rstrip(b"\0") for cell in column.dropna().unique()]  # without the padding
    if encoding or not any(map(_CONTROL.search, cells)):
        with contextlib.suppress(ValueError):
            text = column.str.decode(decode(b" ".join(cells), encoding)[1])
            if text.map(clean, na_action="ignore").nunique() == len(cells):
                return text
    warn_of(column, "bytes", "holds bytes of no known encoding, which are read in hexadecimal.")
    return column.map(bytes.hex, na_action="ignore")
