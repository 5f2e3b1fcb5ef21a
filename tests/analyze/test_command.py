"""`covregrf analyze`, from the arguments to the files."""

import csv
import html
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from awkward_table import DOSE, RESPONSES, write_table

from covregrf import DataWarning, effect_table
from covregrf._analyze.command import main
from covregrf._analyze.markup import Section
from covregrf.report import Report

FILES = ["effects.csv", "estimates.csv", "report.html", "report.ipynb"]


def contents(folder):
    return {file.name: file.is_file() and file.read_bytes() for file in Path(folder).iterdir()}


@pytest.mark.filterwarnings("ignore:The tails")
def test_the_files_keep_text_as_text_and_the_notebook_makes_them_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wild = np.r_[np.random.default_rng(1).normal(size=199), 999999]
    weights = (1 + np.arange(200) % 3) * (np.arange(200) != 2)
    data = write_table("é {x} $1.csv", lab=wild, pair=np.arange(200) // 2, w=weights)
    options = ["--groups=pair", "--weights=w", "--n-permutations=19"]
    main(["analyze", data, "--responses", ",".join([*RESPONSES, "lab"]), *options])
    monkeypatch.chdir("é {x} $1-report")
    first = contents(".")
    assert sorted(first) == FILES

    page = first["report.html"].decode()
    assert "<b>" not in page
    assert "<i>" not in page
    top = html.unescape(page[: page.index("<figure")])
    assert f"changes with {DOSE}" in top
    assert "999999 in line 201" in top
    assert "100 groups by pair, weighted by w" in top
    for name in FILES[:2]:
        rows = list(csv.reader(first[name].decode("utf-8-sig").splitlines()))
        assert not any(cell.startswith("=") for row in rows for cell in row)
        assert any("'=cost $ #1" in row for row in rows)

    notebook, names = nbformat.read("report.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert "999999" in code[2].outputs[0].data["text/html"]
    assert not any("._" in cell.source for cell in code)
    for name in FILES[:3]:
        Path(name).unlink()
    for cell in code:
        exec(cell.source, names)
    assert contents(".") == first

    model, rows = names["model"], pd.read_csv("estimates.csv", index_col="line")
    assert rows.loc[[4, 5, 6], "estimate"].tolist() == ["predicted", "out of bag", "out of bag"]
    assert rows.loc[6, "sd(007)"] ** 2 == pytest.approx(model.oob_covariances_[3, 2, 2])
    predicted = model.predict_correlation(names["table"].data.loc[[4]])[0, 0, 2]
    assert rows.loc[4, "cor(=cost $ #1, 007)"] == pytest.approx(predicted)
    np.testing.assert_allclose(pd.read_csv("effects.csv")["lower"], effect_table(model)["lower"])


def test_a_second_run_keeps_what_the_first_did_not_write(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Report, "overview", Section(""))  # drawing takes most of the time
    monkeypatch.setattr(Report, "panels", Section(""))
    write_table("t.csv", n=40, transform=[7, 8] * 20)
    (out := Path("t-report")).mkdir()
    (out / "effects.csv").write_text("mine")
    main(["analyze", "t.csv", "--responses=007"])
    assert str(tmp_path / out / "effects-kept-1.csv") in capsys.readouterr().err

    notebook = nbformat.read(out / "report.ipynb", as_version=4)
    notebook.cells[0].source = "My notes"
    nbformat.write(notebook, out / "report.ipynb")
    before = contents(out)
    main(["analyze", "t.csv", "--responses=007", "--transform=rank:007"])
    assert "report-kept-1.ipynb" in capsys.readouterr().err
    after = contents(out)
    assert after.pop("report-kept-1.ipynb") == before["report.ipynb"]
    assert after.pop("effects-kept-1.csv") == b"mine"
    assert sorted(after) == FILES
    assert all(after[name] != before[name] for name in FILES)
    rows = pd.read_csv(out / "estimates.csv")
    assert rows["transform"].tolist() == [7, 8] * 20
    assert set(rows["transform_"]) == {"rank:007"}

    (out / "effects.csv").write_text("mine again")
    monkeypatch.chdir(out)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    with pytest.warns(DataWarning, match="effects-kept-2.csv"):
        exec(code, {})
    assert Path("effects-kept-2.csv").read_text() == "mine again"
    assert len(contents(".")) == len(FILES) + 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("t.csv", "required: --responses"),
        ("t.csv --respones a,b", "'--respones' is not an option. Did you mean --responses?"),
        ("t.csv --responses a b", "'b' is not an option. Lists take commas"),
        ("none.csv --responses a", "There is no file"),
        ("t.csv --responses 007,Patent", "no column 'Patent' (nearest: 'patient')"),
        ("t.csv --responses 007 --covariates 007", "both a response and a covariate"),
        ("t.csv --responses 007 --covariates study", "only one value"),
        ("t.csv --responses 007", "'<0.1' in line 3. Correct or empty those cells, or list the"),
        ("t.csv --responses lab", "'lab' must be numeric, but line 3 holds '<0.1'"),
        ("t.csv --responses 007 --weights minus", "negative in 1 of 200 rows, first in line 2"),
        ("t.csv --responses 007 --groups few", "gives 2 groups"),
        ("t.csv --responses 007 --covariates few --out t.csv/x", "choose another --out"),
        ("t.csv --responses 007 --covariates patient", "'patient' has 200 levels"),
        ("t.csv --responses 007 --transform log", "Use --transform rank"),
        ("t.csv --responses 007 --covariates minus --time few", "--groups"),
        ("marks.csv --responses a", "(with --decimal ,)"),
        ("same.csv --responses a", "All 30 rows are the same"),
        ("effects.csv --responses 007 --out .", "would replace its own table"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    write_table("t.csv", lab=[1, "<0.1", *range(198)], minus=range(-1, 199), few=[1, 2] * 100)
    write_table("effects.csv")
    Path("marks.csv").write_text("a;b\n1,234;5\n")
    Path("same.csv").write_text("a,b\n" + "1,2\n" * 30)
    before = contents(".")
    with pytest.raises(SystemExit) as stop:
        main(["analyze", *arguments.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert stop.value.code
    assert contents(".") == before


@pytest.mark.parametrize(
    "mistake", ["--header-line=0", "--encoding=bogus", "--responses=,", "--transform=sqrt"]
)
def test_a_mistaken_option_is_named_before_the_file_is_sought(mistake, capsys):
    with pytest.raises(SystemExit):
        main(["analyze", "none.csv", "--responses=a", mistake])
    assert mistake.split("=")[0] in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    ["--help", "analyze none.csv --responses a", "analyze x --responses a --n-permutations 5"],
)
def test_options_are_answered_before_the_library_is_imported(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "covregrf", *arguments.split()]
    imported = subprocess.run(command, capture_output=True, text=True).stderr
    assert "covregrf._analyze.command" in imported
    assert "numpy" not in imported


@pytest.mark.parametrize("fault", ["terminated", "in use"])
def test_an_earlier_report_survives_a_failure_whole(fault, tmp_path, monkeypatch):
    data, out, replace = write_table(tmp_path / "t.csv", n=40), tmp_path / "out", Path.replace
    out.mkdir()
    for name in FILES:
        (out / name).write_text("earlier")

    def save(self, folder):
        for name in FILES[:3]:
            Path(folder, name).write_text("later")
        if fault == "terminated":
            signal.raise_signal(signal.SIGTERM)

    def refuse(self, target):
        if target == out / "report.html" and self.read_text() == "later":
            raise PermissionError(13, "In use", str(target))
        return replace(self, target)

    monkeypatch.setattr(Report, "save", save)
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(SystemExit):
        main(["analyze", data, "--responses=007", f"--out={out}", "--n-permutations=19"])
    assert contents(out) == dict.fromkeys(FILES, b"earlier")
