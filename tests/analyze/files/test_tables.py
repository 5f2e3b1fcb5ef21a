"""Files as people save them read the same as the clean file, or are refused with the cause."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from covregrf import read_table
from covregrf._data.encoding import learn_levels

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["town", "age", "Größe", "smoker"]
ROWS = [
    ["Zürich", 34, 1.72, True],
    ["Köln", 51, None, False],
    [None, 29, -0.5, False],
    ["Bern", 62, 1250.25, True],
]
CLEAN = (
    "town,age,Größe,smoker\nZürich,34,1.72,TRUE\nKöln,51,,FALSE\n,29,-0.5,FALSE\n"
    "Bern,62,1250.25,TRUE\n"
)
LINES = CLEAN.splitlines()
EXPECTED = pd.DataFrame(ROWS, columns=HEADER).fillna(np.nan)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "my {table} $1.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


def with_row_names(corner, names):
    return "\n".join(a + b for a, b in zip([corner, *names], LINES, strict=True))


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "quoted decimal commas": CLEAN.replace("1.72", '"1,72"')
    .replace("-0.5", '"-0,5"')
    .replace("1250.25", '"1250,25"'),
    "thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Survey of 2024\n\n" + CLEAN,
    "padded title": "Survey,,,\nExported,2024-05-01,,\n,,,\n" + CLEAN,
    "title with commas": "Survey, first wave, final\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "padding": CLEAN.replace(",", " ,\xa0").replace("Bern", ' "Bern"'),
    "empty edges": "\n".join(f",{line}," for line in LINES),
    "repeated header": "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "write.csv": with_row_names('"",', ['"1",', '"2",', '"3",', '"4",']),
    "write.table": with_row_names("", ["1,", "2,", "3,", "4,"]),
    "pandas index": with_row_names(",", ["0,", "1,", "2,", "3,"]),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "accounting minus": CLEAN.replace("-0.5", "(0.5)"),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},").replace("\n,", f"\n{word},")
        for word in ["NA", "N/A", "n/a", "NaN", "NULL", "#N/A", "#DIV/0!", ".", "?", "-"]
    },
    "missing number as a word": CLEAN.replace(",,", ",None,"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_reads_as_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(VARIANTS[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN + "Total,176,1251.47,\n", "line 6.*Total"),
        (CLEAN + "\nSource: our survey,,,\n", "line 7.*Source"),
        ("\n".join([LINES[0], ",years,m,", *LINES[1:]]), "line 2.*units"),
    ],
)
def test_lines_that_are_not_data_are_left_out_with_a_warning(read, content, notice):
    with pytest.warns(UserWarning, match=notice):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause", "option", "first_row"),
    [
        ("a,b\nPlzeň,1\n".encode("cp1250"), "line 2.*Plzeň", {"encoding": "cp1250"}, ["Plzeň", 1]),
        ("a;b\n1,234;5\n", "'1,234' in line 2", {"decimal": ","}, [1.234, 5]),
        ("a;b\n1.234;5\n", "ambiguous", {"decimal": ","}, [1234, 5]),
        ("0.5,1.5\n2.5,3\n", "looks like data", {"header_line": 1}, [2.5, 3]),
    ],
)
def test_ambiguous_file_is_refused_until_an_option_settles_it(
    read, content, cause, option, first_row
):
    with pytest.raises(ValueError, match=cause) as error:
        read(content)
    assert f"{next(iter(option))}=" in str(error.value)
    assert read(content, **option).iloc[0].tolist() == first_row


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3\n", "several columns 'a'"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 fields"),
        ("a,b\n7,5,1\n2,5,3\n", "line 2 has 3 fields"),
        ('a,b\n1,"x\n2,y\n', "line 2 has an unmatched quot"),
        (b"\x89PNG\x08\x00 not text", "NUL"),
        (b"PK\x03\x04 cut short", "zip archive or workbook, but is cut short"),
        (b"\xd0\xcf\x11\xe0", "old or password"),
        (CLEAN.encode() + "Köln,1,2,TRUE".encode("cp1252"), "line 6 is not"),
    ],
)
def test_broken_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize(("word", "page"), [("Łódź", "cp1250"), ("µg/L °C café", "cp1252")])
def test_code_page_is_found_when_only_one_makes_sense(read, word, page):
    assert read(f"a,b\n{word},1\n".encode(page)).loc[0, "a"] == word


def test_stray_text_is_named_with_its_line_and_kept(read):
    with pytest.warns(UserWarning, match="'b' holds numbers, but also '<0,1' in line 4"):
        table = read("Title\na;b\n1;0,5\n2;<0,1\n3;2,5\n", line_numbers=True)
    assert table["b"].to_dict() == {3: "0.5", 4: "<0,1", 5: "2.5"}


def test_a_column_mostly_below_a_limit_is_not_silently_text(read):
    with pytest.warns(UserWarning, match="'<0.1' in line 2, '<0.1' in line 3"):
        read("a,b\nx,<0.1\ny,<0.1\nz,0.5\n")


def test_single_column_with_decimal_commas(read):
    assert read("x\n1,5\n2,25\n").to_dict("list") == {"x": [1.5, 2.25]}


def test_labels_that_resemble_missing_values_are_kept(read):
    table = read("drug,result,ion,n\nNone,+,Na,1\naspirin,-,K,2\n")
    assert table.iloc[:, :3].to_numpy().tolist() == [["None", "+", "Na"], ["aspirin", "-", "K"]]


def test_row_names_and_numeric_names_stay_text(read):
    table = read('"",id,2020,007\nMazda,a,1,2\nVolvo,b,3,4\n', header_line=1)
    assert list(table) == ["row name", "id", "2020", "007"]
    with pytest.warns(UserWarning, match="taken as the header"):
        assert list(read("town,2020,2021\nBern,1,2\nKöln,3,4\n")) == ["town", "2020", "2021"]


def test_dates_are_read_unless_day_and_month_are_ambiguous(read):
    for dates in ["2024-02-03 2024-01-15", "03.02.2024 15.01.2024", "2/3/2024 1/15/2024"]:
        table = read("when,n\n{},1\n{},2\n".format(*dates.split()))
        assert table["when"].dt.strftime("%F").tolist() == ["2024-02-03", "2024-01-15"]
    with pytest.warns(UserWarning, match="day and month"):
        assert read("when,n\n02/03/2024,1\n").loc[0, "when"] == "02/03/2024"


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_random_numbers_survive_to_the_last_digit(read, delimiter, decimal):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 4)) * 10.0 ** rng.integers(-12, 12, (50, 4))
    table = pd.DataFrame(values, columns=list("abcd"))
    found = read(table.to_csv(sep=delimiter, decimal=decimal))
    pd.testing.assert_frame_equal(found, table, check_exact=True)


def test_workbook(tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active["A1"] = "Notes on the survey"
    sheet = book.create_sheet("wave 1")
    for row in [["Survey"], [], HEADER, *ROWS]:
        sheet.append([None, *row])
    sheet["D4"] = " 1,72 "  # a number stored as text
    book.save(path)
    pd.testing.assert_frame_equal(read_table(path), EXPECTED)

    other = book.create_sheet("wave 2")
    for row in [["site", "=dose", "day"], ["A", 1, datetime.date(2024, 2, 3)], [None, 2]]:
        other.append(row)
    other.merge_cells("A2:A3")
    book.save(path)
    with pytest.raises(ValueError, match="'wave 1', 'wave 2' all hold tables"):
        read_table(path)
    table = read_table(path, sheet="wave 2")
    assert table[["site", "=dose"]].to_numpy().tolist() == [["A", 1], ["A", 2]]
    assert table.loc[0, "day"] == pd.Timestamp("2024-02-03")


def test_workbook_with_a_missing_style_and_a_formula_without_a_result(read):
    book, saved, damaged = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [["a", "b"], [1, 0.5], [2, "=B2*2"], [3, 1.5]]:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(damaged, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'<c r="A2"', b'<c r="A2" s="99"'))
    with pytest.warns(UserWarning, match=r"'=B2\*2' in line 3"):
        assert read(damaged.getvalue())["a"].tolist() == [1, 2, 3]


def test_open_document_sheet(read):
    text = '<table:table-cell office:value-type="string" office:string-value="{}"/>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = [text("a") + text("b"), text("007") + number(1), text("7") + number(2.5)]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as parts:
        parts.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        parts.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        parts.writestr("content.xml", f'<table:table table:name="s">{body}</table:table>')
    assert read(saved.getvalue()).to_dict("list") == {"a": ["007", "7"], "b": [1, 2.5]}


def column(read, cells):
    return read("a,n\n" + "".join(f"{cell},{i}\n" for i, cell in enumerate(cells.split(" "))))["a"]


@pytest.mark.parametrize(
    "labels",
    [
        "01234 1234 00501",
        "01234 1234 99501 K1A0B1",
        "008.5 8.5 250.00",
        "9007199254740993 9007199254740992",
        "-9007199254740993 -9007199254740992",
        "1:10 1:20 1:40",
        "12:30 45:30",
        "1/1000 1/100 1/10",
        "FRA NAT DEU NAN",
        "Ann Nat Nan Null nat",
    ],
)
def test_codes_and_labels_stay_as_they_were_typed(read, labels):
    assert column(read, labels).tolist() == labels.split()


def test_many_padded_codes_are_categories_without_complaint(read):
    codes = column(read, " ".join(f"{i:03}" for i in range(80, 120)))
    assert len(learn_levels(codes)) == 40


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("012.5 007 100.0", [12.5, 7, 100]),
        ("05 -03 0", [5, -3, 0]),
        ("1 NAN Null 2", [1, None, None, 2]),
        ("2024-01-02 NAT", [pd.Timestamp("2024-01-02"), None]),
        ("FR NA  DE US", ["FR", "NA", None, "DE", "US"]),
    ],
)
def test_padded_measurements_and_words_for_missing_follow_their_column(read, cells, expected):
    assert [None if pd.isna(value) else value for value in column(read, cells)] == expected


def test_na_among_country_codes_is_pointed_out(read):
    with pytest.warns(UserWarning, match="'NA' is read as missing"):
        assert column(read, "FR NA DE US").count() == 3


@pytest.mark.parametrize("table", [CLEAN, "a,b\n1,2\n3,4\n5,7\n", "a,b\nx,2\ny,4\nz,7\n"])
@pytest.mark.parametrize(
    "footer",
    [
        "Note:,values in mg",
        "Source,WHO\nNote:,values in mg",
        "Exported:,2024-05-01",
        "n =,4",
        "Anmerkung,Werte in mg",
        "Note: in mg, as weighed, at noon, by us, twice",
        "Mean,3\nSD,1",
    ],
)
def test_closing_notes_are_left_out(read, table, footer):
    with pytest.warns(UserWarning, match="a note or a total"):
        pd.testing.assert_frame_equal(read(table + footer), read(table))


@pytest.mark.parametrize("last", ["Max,7", "Eve,NA", "Eve,"])
def test_a_last_row_of_data_is_kept(read, last):
    assert len(read(f"a,b\nAnn,2\nBob,4\n{last}\n")) == 3


@pytest.mark.parametrize(
    "content",
    [
        "1,5,1\n2,3,4\n3,6,2\n",
        "0.5,0.5\n1.5,2\n",
        "1,Bern,34\n2,Köln,51\n3,Rom,29\n",
        "1.5,NA,3\n2.5,1,4\n3.5,2,5\n",
        "1.5,,3\n2.5,1,4\n3.5,2,5\n",
        "2024-01-02,a\n2024-01-03,b\n",
        "red,yes\nblue,yes\nred,no\n",
    ],
)
def test_a_missing_header_is_named_as_the_cause(read, content):
    with pytest.raises(ValueError, match="no header: line 1"):
        read(content)


def test_rows_that_are_all_the_same(read):
    with pytest.raises(ValueError, match="all its 3 rows are the same"):
        read("1,2\n" * 3)
    assert read("a,b\n" + "1,2\n" * 3).to_dict("list") == {"a": [1] * 3, "b": [2] * 3}


@pytest.mark.parametrize(
    "title",
    [
        *["Totals", "\nTotals by town,,,\nin 2024,,,\n", "Totals, 2024"],
        *["\nTotals,2024,,", "\n2024,,,\n", "\nTotals, by town, in May, 2024"],
    ],
)
def test_a_titled_second_table_is_left_out_with_a_notice(read, title):
    content = f"{CLEAN}{title}\n{LINES[0]}\nAll,176,9.5,TRUE\n"
    line = content.count("\n") - 1
    with pytest.warns(UserWarning, match=f"Only the first table.*header_line={line}"):
        pd.testing.assert_frame_equal(read(content), EXPECTED)
    assert read(content, header_line=line)["age"].tolist() == [176]


def test_double_spacing_makes_no_title(read):
    with pytest.warns(UserWarning, match="repeats the header"):
        assert len(read((CLEAN * 2).replace("\n", "\n\n"))) == 8


@pytest.mark.parametrize(("between", "rows"), [("", 8), ("Totals,2024,,", 9)])
def test_a_header_repeated_after_a_gap_or_a_doubtful_title_is_pointed_out(read, between, rows):
    with pytest.warns(UserWarning, match="Line 7 repeats the header"):
        assert len(read(f"{CLEAN}{between}\n{CLEAN}")) == rows


@pytest.mark.parametrize(
    ("content", "numbers", "text"),
    [
        ('y,b\n0.5,"2,4"\n1.25,3\n', [0.5, 1.25], ["2,4", "3"]),
        ('y,b\n1.234,"2,4"\n5.678,"1,3"\n', [1.234, 5.678], ["2,4", "1,3"]),
        ("y\tb\n0.5\t2,4\n1.25\t1,2,4\n2\t1\n", [0.5, 1.25, 2], ["2,4", "1,2,4", "1"]),
        ('y,b\n0.5,"2,4"\n1,"1,3"\n', [0.5, 1], ["2,4", "1,3"]),
        ("y\tb\n0.5\t2,4\n1\t1,3\n", [0.5, 1], ["2,4", "1,3"]),
        ("y\tb\n0,25\t1.1\n1,75\t1.1\n", [0.25, 1.75], ["1.1", "1.1"]),
        ("y;b\n0,5;1.10\n1,25;1.1\n2,5;1.1\n", [0.5, 1.25, 2.5], ["1.10", "1.1", "1.1"]),
    ],
)
def test_a_file_has_one_decimal_mark(read, content, numbers, text):
    with pytest.warns(UserWarning, match="'b' is kept as text.*decimal="):
        assert read(content).to_dict("list") == {"y": numbers, "b": text}
