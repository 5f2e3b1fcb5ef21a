"""Files with typed columns are read by their own encodings, labels, formats and row counts."""

import datetime
import decimal
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet

from covregrf import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def sas_file(name):
    """Find a file from the tests of epam/parso, which are not part of this project."""
    beside = Path(os.environ.get("COVREGRF_THYROID", "")).parent / "sas"
    file = Path(os.environ.get("COVREGRF_SAS_FILES", beside), f"{name}.sas7bdat")
    if not file.exists():
        pytest.skip(f"Set COVREGRF_SAS_FILES to a folder with {file.name}, from epam/parso.")
    return file


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("all_rand_normal_with_deleted", 36),
        ("all_rand_normal_with_deleted2", 32),
        ("data_page_with_deleted", 997),
        ("comp_deleted", 3),
    ],
)
def test_deleted_sas_rows_stay_deleted(name, rows):
    assert len(read_table(sas_file(name))) == rows


@pytest.mark.parametrize(
    ("code", "page", "option", "name", "value"),
    [
        (20, "utf-8", None, "Öl", "Łódź"),
        (61, "cp1251", None, "Рост", "да"),
        (60, "cp1250", None, "Věk", "Plzeň"),
        (62, "cp1251", "cp1251", "Рост", "да"),  # the option overrules the header
        (0, "utf-8", None, "Öl", "Łódź"),  # the header declares nothing
        (20, "cp1252", None, "Höhe", "Zürich"),  # the text cannot be what the header declares
    ],
)
def test_a_sas_file_is_read_in_the_encoding_that_it_declares(path, code, page, option, name, value):
    content = sas_file("data_page_with_deleted").read_bytes()
    content = content.replace(b"VAR1", name.encode(page).ljust(4))
    content = content.replace(b"column1", value.encode(page).ljust(7))
    path.write_bytes(content[:70] + bytes([code]) + content[71:])
    assert read_table(path, encoding=option).loc[0, name] == value


WRITERS = {
    **{
        f"stata {version}": lambda table, path, labels, version=version: table.to_stata(
            path, write_index=False, version=version, value_labels=labels
        )
        for version in (114, 117, 118)
    },
    "spss": lambda t, path, labels: pyreadstat.write_sav(t, path, variable_value_labels=labels),
    "transport 5": lambda table, path, _: pyreadstat.write_xport(
        table, path, file_format_version=5
    ),
    "transport 8": lambda table, path, _: pyreadstat.write_xport(
        table, path, file_format_version=8
    ),
}


@pytest.mark.parametrize("program", WRITERS)
@pytest.mark.parametrize("page", ["cp1251", "koi8_r"])
def test_a_named_encoding_is_used_for_names_text_and_labels(path, program, page):
    table = pd.DataFrame({"QQQQ": ["ZZZZ", "b"], "code": [1, 2]})
    WRITERS[program](table, path, {"code": {1: "JJJ", 2: "x"}})
    content = path.read_bytes()
    for mark, word in {b"QQQQ": "Рост", b"ZZZZ": "Омск", b"JJJ": "нет"}.items():
        content = content.replace(mark, word.encode(page))
    path.write_bytes(content)
    first = read_table(path, encoding=page).loc[0].to_dict()
    assert first == {"Рост": "Омск", "code": 1 if "transport" in program else "нет"}
    with pytest.raises(ValueError, match="utf-8"):
        read_table(path, encoding="utf-8")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_gives_its_dates(path, version):
    formats = {"a": "DATE9.", "b": "YYQ6.", "c": "DATETIME20.", "d": "TIME8.", "e": "8.2"}
    table = pd.DataFrame(dict.fromkeys(formats, (90000.0, np.nan)))
    pyreadstat.write_xport(table, path, file_format_version=version, variable_format=formats)
    day, found = (
        pd.Timestamp(datetime.date(1960, 1, 1) + datetime.timedelta(90000)),
        read_table(path),
    )
    assert found.loc[0].tolist() == [day, day, pd.Timestamp("1960-01-02 01:00"), 90000, 90000]
    assert found.loc[1].isna().all()


@pytest.mark.parametrize(("version", "width"), [(8, 2), (8, 3), (5, 3)])
def test_a_transport_file_cut_between_its_records_is_refused(path, version, width):
    table = pd.DataFrame(np.full((200, width), 0.1)).add_prefix("x")
    pyreadstat.write_xport(table, path, file_format_version=version)
    path.write_bytes(path.read_bytes()[: -20 * 80])
    with pytest.raises(ValueError, match="one whole table"):
        read_table(path)


@pytest.mark.parametrize("shown", ["TIME8", "DTIME11", "MTIME8"])
def test_an_spss_duration_can_exceed_a_day(path, shown):
    moment = (datetime.date(2021, 4, 1) - datetime.date(1582, 10, 14)).total_seconds()
    table = pd.DataFrame({"wait": [90000.0], "day": moment, "quarter": moment})
    formats = {"wait": shown, "day": "EDATE10", "quarter": "QYR8"}
    pyreadstat.write_sav(table, path, variable_format=formats)
    with pytest.warns(UserWarning, match="'wait' holds durations, which are read as days"):
        assert read_table(path).loc[0].tolist() == [25 / 24, *[pd.Timestamp("2021-04-01")] * 2]


@pytest.mark.parametrize("program", ["stata 118", "spss"])
def test_only_the_column_with_a_repeated_label_loses_its_labels(path, program):
    labels = {"a": {1: "no", 2: "no"}, "b": {1: "low", 2: "high", 3: "high"}}
    WRITERS[program](pd.DataFrame({"a": [1, 2], "b": [1, 2]}), path, labels)
    with pytest.warns(UserWarning, match="'a' is read as codes"):
        assert read_table(path).to_dict("list") == {"a": [1, 2], "b": ["low", "high"]}


def test_stata_keeps_long_text_and_quarters_beside_labels(path):
    table = pd.DataFrame({"note": ["é" * 3000], "when": pd.Timestamp("1960-04-01"), "a": 1})
    options = {"convert_dates": {"when": "tq"}, "value_labels": {"a": {1: "yes"}}}
    table.to_stata(path, write_index=False, version=118, **options)
    assert read_table(path).loc[0].tolist() == ["é" * 3000, pd.Timestamp("1960-04-01"), "yes"]


@pytest.fixture(params=[parquet.write_table, feather.write_feather])
def arrow(request, path):
    def write_and_read(table, **options):
        request.param(table, path)
        return read_table(path, **options)

    return write_and_read


@pytest.mark.parametrize(
    ("first", "kind", "hole"),
    [
        (2**53, pa.int64(), []),
        (2**53, pa.int64(), [None]),
        (-(2**62), pa.int64(), [None]),
        (2**63, pa.uint64(), []),
        (decimal.Decimal(10**20), pa.decimal128(30), []),
    ],
)
def test_large_integers_are_kept_exactly(arrow, first, kind, hole):
    table = pa.table({"id": pa.array([first, first + 1, *hole], kind)})
    for written in (table, pa.table(table.to_pandas(types_mapper=pd.ArrowDtype))):
        assert list(map(str, arrow(written)["id"].dropna())) == [str(first), str(first + 1)]


def test_a_repeated_name_is_refused_unless_the_columns_are_equal(arrow):
    with pytest.raises(ValueError, match="different columns named 'a'"):
        arrow(pa.table([[1, 2], [3, 4], [5, 6]], ["a", "b", "a"]))
    indexed = pd.DataFrame({"id": ["x", "y"], "b": 1}).set_index("id", drop=False)
    assert arrow(pa.table(indexed)).to_dict("list") == {"id": ["x", "y"], "b": [1, 1]}


@pytest.mark.parametrize(
    "cells", [[b"\x01\t", b"\x01\n"], [b"\xff\xfe\x93", b"\x81"], [b"a", b"a "]]
)
def test_binary_columns_are_text_or_else_hexadecimal(arrow, cells):
    with pytest.warns(UserWarning, match="'key' holds bytes"):
        table = arrow(pa.table({"key": cells, "town": ["Köln".encode(), None]}))
    assert list(map(bytes.fromhex, table["key"])) == cells and table.loc[0, "town"] == "Köln"


def test_an_arrow_time_of_day_becomes_hours(arrow):
    with pytest.warns(UserWarning, match="read as hours"):
        assert arrow(pa.table({"at": [datetime.time(8, 30), None]})).loc[0, "at"] == 8.5
