"""Archives and workbooks give their table or a true message, and no file outgrows the limits."""

import bz2
import datetime
import gzip
import io
import lzma
import struct
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from covregrf import read_table
from covregrf._analyze.files.limits import _LIMITS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CSV = b"a,b\n1,2\n3,5\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "table").write_bytes(content)
        return read_table(tmp_path / "table", **options)

    return write_and_read


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"./": "", "./a.csv": content, "./.DS_Store": "x"}),
}


@pytest.mark.parametrize("name", PACKERS)
def test_nested_archives_are_opened_and_truncated_ones_named(read, name):
    content = PACKERS[name](CSV)
    for packed in (content, zipped({"inner": content})):
        assert read(packed).to_dict("list") == {"a": [1, 3], "b": [2, 5]}
    with pytest.raises(ValueError, match=f"starts as a {name}.* cut short"):
        read(content[:-9])


def test_archives_that_are_not_opened_are_named(read):
    with tarfile.open(fileobj=(saved := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    with pytest.raises(ValueError, match="it is a tar"):
        read(saved.getvalue())
    with pytest.raises(ValueError, match="zip archive of 0 files"):
        read(zipped({}))
    content = CSV
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="more than 4 times"):
        read(content)


def ods(*rows):
    body = "".join(f"<table:table-row{row}</table:table-row>" for row in rows)
    sheets = f'<table:table table:name="notes"></table:table><table:table table:name="s">{body}'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    content = f"{sheets}</table:table>"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


def ods_cell(value, more=""):
    kind, field = ("string", "string-value") if isinstance(value, str) else ("float", "value")
    return f'<table:table-cell office:value-type="{kind}" office:{field}="{value}" {more}/>'


def xlsb(cells, merged=()):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + (
            bytes([len(body)]) + body
        )

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for (i, j), value in cells.items():
        sheet += record(0, struct.pack("<I21x", i)) + record(
            6, struct.pack("<I4x", j) + text(value)
        )
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *span)) for span in merged)
    book = record(156, bytes(8) + text("rId1") + text("s")) + record(144) + record(132)
    links = '<Relationships><Relationship Id="rId1" Target="worksheets/s.bin"/></Relationships>'
    parts = {"xl/workbook.bin": book, "xl/_rels/workbook.bin.rels": links}
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
    main = f'<Relationship Id="rId1" Type="{kind}" Target="xl/workbook.bin"/>'
    parts |= {"[Content_Types].xml": "", "_rels/.rels": f"<Relationships>{main}</Relationships>"}
    return zipped(parts | {"xl/worksheets/s.bin": sheet})


def test_merged_cells_are_filled_in_ods_and_xlsb(read):
    gap = '><table:table-cell table:number-columns-repeated="2"/>'
    from_ods = ods(
        f' table:number-rows-repeated="2"{gap}',
        gap + ods_cell("site") + ods_cell("y"),
        gap + ods_cell("A", 'table:number-rows-spanned="2"') + ods_cell(1),
        gap + "<table:covered-table-cell/>" + ods_cell(2),
        gap + "<table:table-cell/>" + ods_cell(3),
        f' table:number-rows-repeated="1048570"{gap}',
    )
    cells = {(2, 2): "site", (2, 3): "y", (3, 2): "A", (3, 3): "1", (4, 3): "2", (5, 3): "3"}
    for content in (from_ods, xlsb(cells, [(3, 4, 2, 2)])):
        assert read(content).fillna("").to_dict("list") == {"site": ["A", "A", ""], "y": [1, 2, 3]}


def test_ods_and_xlsb_sheets_are_measured_before_they_are_loaded(read):
    row = ' table:number-rows-repeated="1000">' + ods_cell(
        1, 'table:number-columns-repeated="9000"'
    )
    for content in (ods(row), xlsb({(0, 0): "a", (999, 8999): "b"})):
        with pytest.raises(ValueError, match="as far as MHD1000"):
            read(content)


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_s_times_and_durations_become_hours(read):
    times = [datetime.time(8, 30), datetime.timedelta(hours=2), datetime.timedelta(hours=49.5)]
    with pytest.warns(UserWarning, match="read as hours"):
        assert read(xlsx([["t", "n"], *([t, 1] for t in times)]))["t"].tolist() == [8.5, 2, 49.5]


def test_answers_stay_text_beside_a_workbook_s_numbers(read):
    with pytest.warns(UserWarning, match="'b' is kept as text"):
        table = read(xlsx([["a", "b"], [0.5, "2,4"], [1.5, 3]]))
    assert table["b"].tolist() == ["2,4", "3"]


@pytest.mark.parametrize("pack", [*PACKERS.values(), lambda _: xlsx([["a"], [1]])])
def test_unpacking_stops_at_the_limit(read, monkeypatch, pack):
    monkeypatch.setitem(_LIMITS, "unpacked bytes", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 unpacked bytes"):
        read(pack(CSV * 100))


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: path.write_bytes(xlsx([list(table), *table.to_numpy().tolist()])),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "stata": pd.DataFrame.to_stata,
    "spss": pyreadstat.write_sav,
    "transport": pyreadstat.write_xport,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_keeps_to_the_limits(tmp_path, monkeypatch, name):
    WRITERS[name](pd.DataFrame(np.eye(12)).add_prefix("x"), tmp_path / "table")
    for unit, limit in {"cells": 100, "rows": 10, "columns": 10, "bytes": 100}.items():
        monkeypatch.setitem(_LIMITS, unit, limit)
        with pytest.raises(ValueError, match=f": it has more than the limit of {limit} {unit}"):
            read_table(tmp_path / "table")


def test_a_table_of_100_000_columns_is_refused(read):
    with pytest.raises(ValueError, match="limit of 20,000 columns"):
        read(b"a," * 100_000 + b"\n" + b"1," * 100_000)


def test_one_long_line_is_refused(read, monkeypatch):
    monkeypatch.setitem(_LIMITS, "bytes in a line", 100)
    assert len(read(b"a,b\r" + b"1,2\r" * 100)) == 100
    with pytest.raises(ValueError, match="limit of 100 bytes in a line"):
        read(b"a,b\n" + b"1,2\n" * 100 + b"x" * 101)
