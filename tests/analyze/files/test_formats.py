"""Other programs' formats, dates and code pages give the values that were saved."""

import csv
import datetime
import decimal
import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from covregrf import read_table
from covregrf._support.notices import as_flags
from covregrf.report import Table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame({"town": ["Zürich", None, "Köln"], "w": [0.0, 1.5, np.nan], "y": [1.25, 2, 0]})


def zstd(path):
    path.write_bytes(pa.compress(TABLE.to_csv().encode(), "zstd", asbytes=True))


WRITERS = {
    "parquet": TABLE.to_parquet,
    "feather": TABLE.to_feather,
    "stata 114": lambda path: TABLE.to_stata(path, write_index=False),
    "stata 118": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "stata gzip": lambda path: TABLE.to_stata(path, write_index=False, compression="gzip"),
    "spss": lambda path: pyreadstat.write_sav(TABLE, path),
    "spss compressed": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "transport 5": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
    "transport 8": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=8),
    **{
        k: lambda path, k=k: TABLE.to_csv(path, compression=k) for k in ["gzip", "bz2", "xz", "zip"]
    },
    "zstd": zstd,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no suffix"


@pytest.mark.parametrize("name", WRITERS)
def test_format_is_known_by_its_content_and_refused_when_cut_short(path, name):
    WRITERS[name](path)
    pd.testing.assert_frame_equal(read_table(path), TABLE.fillna(np.nan), check_exact=True)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 - 1])
    with pytest.raises(ValueError, match="damaged"):
        read_table(path)


@pytest.mark.parametrize(("name", "package"), [("parquet", "pyarrow"), ("zstd", "pyarrow")])
def test_a_missing_reader_gets_its_command(path, monkeypatch, name, package):
    WRITERS[name](path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ValueError, match=f"pip install {package}$"):
        read_table(path)


def test_parquet_keeps_its_index_and_order_and_gives_plain_types(path):
    days = pd.date_range("2021-03-01 10:00", periods=2, tz="Europe/Berlin", name="day")
    grade = pd.Categorical(["high", "low"], ["low", "high"], ordered=True)
    columns = {"grade": grade, "price": [decimal.Decimal("1.5"), None], "tags": [[1], [2]]}
    columns["count"] = pd.array([3, None], "int8[pyarrow]")
    pd.DataFrame(columns | {"born": [datetime.date(1980, 1, 2), None]}, days).to_parquet(path)
    table = read_table(path, line_numbers=True)
    first = [pd.Timestamp("2021-03-01 09:00"), "high", 1.5, "[1]", 3, pd.Timestamp("1980-01-02")]
    assert table.loc[1].tolist() == first
    assert table["grade"].dtype == grade.dtype and (table.dtypes[["price", "count"]] == "f8").all()


@pytest.mark.parametrize("program", ["stata", "spss"])
def test_labelled_values_keep_the_order_of_their_codes(path, program):
    codes = pd.DataFrame({"grade": [3, 1, 2], "age": [80, 9, 18], "pay": [5, 7, 6]})
    labels = {"grade": {1: "low", 2: "mid", 3: "high"}, "age": {80: "80+"}, "pay": {99: "refused"}}
    if program == "stata":
        codes.to_stata(path, write_index=False, value_labels=labels)
    else:
        scales = {"grade": "ordinal"}
        pyreadstat.write_sav(codes, path, variable_value_labels=labels, variable_measure=scales)
    table = read_table(path)
    assert table["grade"].sort_values().tolist() == ["low", "mid", "high"]
    assert table["age"].sort_values().tolist() == [9, 18, "80+"]
    assert table["grade"].cat.ordered and table["age"].cat.ordered
    assert table["pay"].sum() == 18


def test_a_transport_file_keeps_its_last_rows_when_their_text_is_empty(path):
    table = pd.DataFrame({"y": np.arange(8.0), "note": ["twenty letters long."] + [""] * 7})
    pyreadstat.write_xport(table, path, file_format_version=5)
    assert read_table(path)["y"].tolist() == list(range(8))


def test_files_that_hold_no_single_table_are_told_apart(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name in ["a.csv", "b.csv", "__MACOSX/._a.csv"]:
            archive.writestr(name, "x\n1\n")
    with pytest.raises(ValueError, match="zip archive of 2 files"):
        read_table(path)
    path.write_bytes(gzip.compress(b"X\n\0\0\0\3\0\4"))
    with pytest.raises(ValueError, match="R's own format"):
        read_table(path)


def read_cells(path, cells, encoding="utf-8"):
    path.write_text("a,n\n" + "".join(f'"{cell}",1\n' for cell in cells), encoding=encoding)
    return read_table(path)["a"]


@pytest.mark.parametrize(
    ("spelling", "precision"),
    [
        *[(f"%Y-%m-%dT%H:%M:%S{zone}", "s") for zone in ["Z", "+00:00", "+0000", "+00", " UTC"]],
        *[(day, "D") for day in ["%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"]],
        *[(f"%m/%d/%Y{clock}", "min") for clock in [" %I:%M %p", ", %I:%M\u202f%p", " %H:%M"]],
        ("%d%b%Y:%H:%M:%S.%f", "us"),
        ("%a, %d %b %Y %H:%M:%S GMT", "s"),
    ],
)
def test_random_dates_survive(path, spelling, precision):
    offsets = pd.to_timedelta(np.random.default_rng(0).integers(10**15, size=200), "us")
    dates = (pd.Timestamp("1990") + offsets).floor(precision)
    assert read_cells(path, dates.strftime(spelling)).tolist() == dates.tolist()


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("3/14/21", "2021-03-14"),
        ("3/14/2021 1:30 PM", "2021-03-14 13:30"),
        ("Sept. 1st, 2021 12:05am", "2021-09-01 00:05"),
        ("2021-03-01T10:00:00-05:30", "2021-03-01 15:30"),
        ("2021-03", "2021-03-01"),
        ("March 2021", "2021-03-01"),
    ],
)
def test_dates_of_several_spellings_share_a_column(path, cell, meaning):
    found = read_cells(path, [cell, "NA", "2020-01-02T03:00+01:00"]).dropna()
    assert found.tolist() == [pd.Timestamp(meaning), pd.Timestamp("2020-01-02 02:00")]


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        (["3/4/21", "5/6/21"], "day and month"),
        (["21-03-14", "21-03-30"], "day and year"),
        (["3/14/35", "3/15/41"], "1941 to 2035"),
        (["2015-W53", "2016-W53"], "not valid"),
        (["2021-11-07 01:30 IST", "2021-11-07 01:10 CST"], "zones 'CST', 'IST'"),
        (["2021-02-30", "2021-02-03"], "not valid"),
        (["2021-02-01", "pending", "2021-02-03"], "also 'pending' in line 3"),
    ],
)
def test_doubtful_dates_are_pointed_out(path, cells, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_cells(path, cells)


@pytest.mark.parametrize(
    ("spelling", "step"),
    [
        *[(form, "QS") for form in ["%YQ{}", "Q{} %Y", "%Y-Q{}", "%Yq{}", "%Y Q{}", "Q{}/%Y"]],
        *[(form, "MS") for form in ["%YM%m", "%Y-M%m", "%m/%Y", "%m-%Y"]],
        *[(form, "W-MON") for form in ["%G-W%V", "%GW%V"]],
        ("%G-W%V-%u", "D"),
    ],
)
def test_a_period_stands_for_its_first_day(path, spelling, step):
    days = pd.date_range("1959-12-01", periods=240, freq=step)
    cells = [day.strftime(spelling).format(day.quarter) for day in days]
    assert read_cells(path, cells).tolist() == days.tolist()


@pytest.mark.parametrize(
    ("cells", "hours"),
    [(["08:30", "9:15", "23:00"], [8.5, 9.25, 23]), (["12:30 AM", "1:00:36 pm"], [0.5, 13.01])],
)
def test_a_time_of_day_becomes_hours(path, cells, hours):
    with pytest.warns(UserWarning, match="read as hours"):
        assert read_cells(path, cells).tolist() == pytest.approx(hours)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Europe/London"])
def test_named_zones_keep_the_order_when_the_clocks_go_back(path, zone):
    moments = pd.date_range("2020-10-24", "2020-11-02", freq="40min")
    cells = moments.tz_localize("UTC").tz_convert(zone).strftime("%Y-%m-%d %H:%M %Z")
    assert read_cells(path, cells).tolist() == moments.tolist()


@pytest.mark.parametrize(
    "spelling", ["{0}Q{1}", "Q{1} {0}", "{0}M0{1}", "{0}-W0{1}", "0{1}/{0}", ""]
)
def test_new_kinds_of_time_serve_a_report(path, spelling):
    times = [
        spelling.format(1960 + i // 4, 1 + i % 4) or f"{8 + i // 6}:{i % 6}0" for i in range(60)
    ]
    order = np.random.default_rng(0).permutation(60)
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 2)), columns=["x", "y"])
    table.assign(when=np.array(times)[order]).to_csv(path, index=False)
    for column in (Table(path, "y", time="when").sampling["time"], Table(path, "y").X.iloc[:, 1]):
        assert column.dtype.kind in "Mf" and (column.rank() - 1).tolist() == order.tolist()


def test_month_ends_with_short_years_are_not_doubted(path):
    dates = pd.date_range("2005", "2020", freq="ME")
    assert read_cells(path, dates.strftime("%d/%m/%y")).tolist() == dates.tolist()


@pytest.mark.parametrize("labels", [["1.2.10", "1.3.11"], ["2011-12", "2012-13"], ["12ABC34"]])
def test_labels_that_resemble_dates_are_kept(path, labels):
    assert read_cells(path, labels).tolist() == labels


LABELS = {
    "cp950": ["男 女", "是 否", "高 中 低", "北部 南部", "體重"],
    "gb18030": ["男 女", "是 否", "东部 西部", "城市 农村"],
    "cp949": ["남 여", "서울 부산 대구", "성별 나이 키", "남자 여자"],
    "cp932": ["男 女", "はい いいえ"],
    "cp1251": ["м ж", "да нет", "Москва Казань"],
    "koi8_r": ["Москва Казань Омск"],
    "cp1253": ["α β", "ναι όχι", "Αθήνα Πάτρα"],  # noqa: RUF001
    "cp1255": ["כן לא"],
    "cp874": ["ชาย หญิง"],
}


@pytest.mark.parametrize(("page", "text"), [(p, text) for p in LABELS for text in LABELS[p]])
def test_short_labels_are_read_rightly_or_their_page_is_advised(path, page, text):
    try:
        found = read_cells(path, text.split(), page)
    except ValueError as error:
        assert any(f"{word!r} ({page})" in str(error) for word in text.split())
        assert "--encoding " in as_flags(error)
        found = read_table(path, encoding=page)["a"]
    assert found.tolist() == text.split()


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1251", "Москва Казань Новосибирск Екатеринбург Владивосток Челябинск"),
        ("cp949", "서울특별시 부산광역시 대구광역시 인천광역시 경기도 강원도 제주도"),
        ("gb18030", "北京市 上海市 广州市 深圳市 重庆市 天津市 武汉市"),
    ],
)
def test_longer_text_shows_its_page(path, page, text):
    assert read_cells(path, text.split(), page).tolist() == text.split()


@pytest.mark.parametrize("label", ["°C", "µm", "in €", "it\u2019s", "Ärzte", "±", "a \u2013 b"])
def test_one_western_sign_is_not_taken_for_another_script(path, label):
    assert read_cells(path, [label], "cp1252").tolist() == [label]


def test_a_very_long_field_is_read(path):
    limit = csv.field_size_limit()
    assert read_cells(path, ["é" + "ab" * limit, "x"], "cp1252").str.len().max() == 2 * limit + 1
    assert read_cells(path, ["a;b\n" * limit, "x"]).str.len().max() == 4 * limit - 1
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("place", ["XFD2000", "XFD1048576"])
def test_a_far_stray_cell_is_named(path, place):
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 2], [3, 4]]:
        book.active.append(row)
    book.active[place].number_format = "0.0"  # a style alone does no harm
    book.save(path)
    assert read_table(path).shape == (2, 2)
    book.active[place] = "x"
    book.save(path)
    with pytest.raises(ValueError, match=f"as far as {place}"):
        read_table(path)


def test_a_spill_error_is_missing_and_a_huge_date_is_a_number(path):
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, "#SPILL!"], [20210301, 4]]:
        book.active.append(row)
    book.active["B2"].data_type, book.active["A3"].number_format = "e", "yyyy-mm-dd"
    book.save(path)
    np.testing.assert_array_equal(read_table(path), [[1, np.nan], [20210301, 4]])
