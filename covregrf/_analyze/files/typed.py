"""Read the formats that store each column with its type: those of Arrow, Stata, SAS and SPSS."""

import io
import math
import re
from collections.abc import Callable

import pandas as pd

from covregrf._analyze.files.encodings import decode
from covregrf._analyze.files.formats import clean
from covregrf._support.notices import DataWarning, warn

_SAS_RECORD = 80  # bytes; a transport file is padded with blanks to a multiple of it
_SAS_ZERO = 16.0**-65  # what pandas makes of a zero in a transport file


def _arrow(file: io.BytesIO) -> pd.DataFrame:
    from pyarrow import ipc, parquet

    is_parquet = file.getvalue().startswith(b"PAR1")
    return (parquet.read_table(file) if is_parquet else ipc.open_file(file).read_all()).to_pandas()


def _stata(file: io.BytesIO) -> pd.DataFrame:
    table = pd.read_stata(io.BytesIO(file.getvalue()), convert_categoricals=False)
    try:
        labelled = pd.read_stata(file).select_dtypes("category")
    except ValueError:
        message = "Several values share one label, so the codes are read instead of the labels."
        warn(DataWarning(message, "repeated labels"))
        return table
    for name, column in labelled.items():
        if column.cat.categories.dtype.kind not in "iuf":  # else no value present has a label
            table[name] = column
    return table


def _spss(file: io.BytesIO) -> pd.DataFrame:
    import pyreadstat  # pandas.read_spss would sort the labels by the alphabet

    table, about = pyreadstat.read_sav(file)
    for name, labels in about.variable_value_labels.items():
        codes = sorted(table[name].dropna().unique())
        if labels.keys() & codes:
            names = {code: labels.get(code, code) for code in codes}
            ordered = about.variable_measure[name] == "ordinal" or not labels.keys() >= set(codes)
            levels = list(dict.fromkeys(names.values()))
            table[name] = pd.Categorical(table[name].map(names), levels, ordered=ordered)
    return table


def _sas_transport(file: io.BytesIO) -> pd.DataFrame:
    content = file.getvalue()
    if len(content) % _SAS_RECORD or content.count(b"HEADER RECORD*******MEMB") > 1:
        raise ValueError("it does not hold exactly one whole table")
    if content.startswith(b"HEADER RECORD*******LIBV8"):  # which pandas does not know
        import pyreadstat

        return pyreadstat.read_xport(file)[0]
    with pd.read_sas(file, format="xport", encoding=None, iterator=True) as reader:
        # Pandas takes empty text in the last rows for padding, and would drop as many rows.
        filled = len(content.rstrip(b" ")) - reader.record_start
        reader.nobs = math.ceil(filled / reader.record_length)
        return reader.read().replace(_SAS_ZERO, 0.0)


_READERS: dict[str, tuple[bytes, Callable[[io.BytesIO], pd.DataFrame]]] = {
    "Parquet": (rb"PAR1[\x00-\x08\x15\x19]", _arrow),
    "Feather": (rb"ARROW1\0", _arrow),
    "Stata": (rb"<stata_dta>|[f-s][\x00-\x02]\x01", _stata),
    "SPSS": (rb"\$FL[23]", _spss),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", _sas_transport),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", lambda f: pd.read_sas(f, format="sas7bdat", encoding=None)),
}


def read_typed(content: bytes, encoding: str | None) -> pd.DataFrame | None:
    """Read a file in one of these formats, with its rows numbered from 1; else return None."""
    if re.match(rb"(RD[XA]\d\n)?X\n\0\0\0", content):
        raise ValueError("it is in R's own format. Save the table with write.csv().")
    kind = next((kind for kind, (start, _) in _READERS.items() if re.match(start, content)), None)
    if kind is None:
        return None
    try:
        table = _READERS[kind][1](io.BytesIO(content))
    except (ModuleNotFoundError, MemoryError):
        raise
    except Exception as error:  # the readers have no common class of errors
        raise ValueError(
            f"it starts as a {kind} file, but cannot be read as one ({error}). If it is not cut "
            "short or damaged, export it as CSV."
        ) from error
    if table.empty:
        raise ValueError("it is empty.")
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        names = [name or "row name" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    table = pd.DataFrame({str(name): _plain(column, encoding) for name, column in table.items()})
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
        message = f"Column {column.name!r} holds durations, which are read as days."
        warn(DataWarning(message, "durations", [column.name]))
        return (column / pd.Timedelta(days=1)).astype(float)
    if kind in ("integer", "floating", "decimal", "empty"):
        return column.astype(float if kind != "integer" or column.hasnans else "int64")
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind == "bytes":
        page = decode(b"\n".join(column.dropna()).replace(b"\0", b""), encoding)[1]
        column = column.str.decode(page)
    if column.dtype == object or kind in ("bytes", "string"):  # missing text is held as ""
        return column.map(lambda value: clean(str(value)) or None, na_action="ignore")
    return column
