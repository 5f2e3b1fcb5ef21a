"""The report on a user's table."""

import csv
import html
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, cross_val_score

from studies import analyze_models as analysis
from studies.analyze_request import file_digest, parse_request, report_folder
from studies.analyze_table import load_table, split_names

ROOT = Path(__file__).parents[2]
RESPONSES = ["=cost $ #1", "Größe, <b>cm</b>", "007"]
DOSE, SITE = "dose {mg} $a_$", "_site"


def write_table(path, n=200, effect=3.0, **columns):
    """Write a file in which the dose alone changes the spread, and two rows lack a response."""
    rng = np.random.default_rng(0)
    dose = rng.uniform(size=n)
    table = pd.DataFrame(rng.normal(size=(n, 3)) * (1 + effect * (dose > 0.5))[:, None])
    table.columns = RESPONSES
    table.iloc[[3, 7], 0] = np.nan
    extra = {
        DOSE: dose,
        SITE: rng.choice(["=A1", "<i>é", None], n),
        "patient": [f"P{i}" for i in range(n)],
        "visit_id": rng.permutation(n),
        "study": "one",
    }
    table.assign(**extra | columns).to_csv(path, sep=";", decimal=",", index=False)
    return str(path)


def test_every_column_and_row_is_accounted_for(tmp_path):
    day = pd.date_range("2020-01-01", periods=200)
    table = load_table(write_table(tmp_path / "t.csv", day=day), ",".join(RESPONSES))
    assert list(table.responses) == RESPONSES
    assert list(table.covariates) == [DOSE, SITE, "day"]
    assert table.covariates["day"].iloc[183] == pytest.approx(2020.5, abs=0.01)
    assert [notice.split("'")[1] for notice in table.notices] == ["patient", "visit_id", "study"]
    assert table.dropped_rows().iloc[0].tolist() == ["no value for '=cost $ #1'", 2, "5, 9"]
    assert list(load_table(tmp_path / "t.csv", "007", "visit_id").covariates) == ["visit_id"]


@pytest.mark.parametrize(
    ("responses", "covariates", "message"),
    [
        ("007,Patent", None, r"no column 'Patent' \(nearest: 'patient'\)"),
        ("007", "007,study", "both a response and a covariate"),
        ("007", "study", "No column is left.*only one value"),
        ("007", None, "'lab' holds numbers, but also '<0.1' in line 3"),
        ("lab", "_site", "'lab' must be numeric, but line 3 holds '<0.1'"),
    ],
)
def test_mistakes_are_named(tmp_path, responses, covariates, message):
    path = write_table(tmp_path / "t.csv", lab=[1, "<0.1", *range(198)])
    with pytest.raises(ValueError, match=message):
        load_table(path, responses, covariates)


def test_numbered_rows_are_left_out_or_pointed_out(tmp_path):
    numbers = {"N° patient": range(200), "Fall": range(5, 605, 3), "count": range(200, 0, -1)}
    table = load_table(write_table(tmp_path / "t.csv", **numbers), RESPONSES)
    assert list(table.covariates) == [DOSE, SITE, "Fall", "count"]
    assert "'Fall' is used as a covariate" in table.notices[-1]


def test_names_may_hold_commas():
    assert split_names("a, b, kg,c,", ["a", "b", "b, kg", "c"]) == ["a", "b, kg", "c"]


def test_requests_keep_names_as_typed_and_reports_apart():
    config = {"data": "a/é x.csv", "responses": 7, "covariates": [2024, "b"]}
    request = parse_request(config, ["responses=007"])
    assert request == {"data": "a/é x.csv", "responses": "007", "covariates": ["2024", "b"]}
    changes = [{}, {"data": "b/é x.csv"}, {"data": "a/é x.xlsx"}, {"responses": "b"}]
    assert len({report_folder(request | change) for change in changes}) == 4
    with pytest.raises(ValueError, match="there is no file"):
        file_digest(request)


def test_holm_matches_a_worked_example():
    adjusted = analysis.holm(pd.Series([0.01, 0.04, 0.03, 0.005]))
    np.testing.assert_allclose(adjusted, [0.03, 0.06, 0.06, 0.02])


def test_ranking_and_estimates(tmp_path):
    table = load_table(write_table(tmp_path / "t.csv"), RESPONSES)
    models = analysis.fit_candidates(table, seed=0, n_estimators=60)
    scores = analysis.held_out_scores(models, table, seed=0)
    folds = KFold(5, shuffle=True, random_state=0)
    sizes = [len(test) for _, test in folds.split(table.training[0])]
    for name, model in models.items():
        expected = np.average(cross_val_score(model, *table.training, cv=folds), weights=sizes)
        assert scores.loc[name, "score"] == pytest.approx(expected)
    assert scores.index[-1] == "PooledCovariance"

    forest = models["CovRegRF"]
    rows = analysis.row_estimates(forest, table)
    assert rows.loc[[4, 5, 6], "estimate"].tolist() == ["out of bag", "predicted", "out of bag"]
    assert rows.loc[6, "sd(007)"] ** 2 == pytest.approx(forest.oob_covariances_[3, 2, 2])
    predicted = forest.predict_correlation(table.covariates.loc[[5]])[0, 0, 2]
    assert rows.loc[5, "cor(=cost $ #1, 007)"] == pytest.approx(predicted)


def test_workflow_keeps_names_and_paths_as_text(tmp_path):
    for name in ["covregrf", "studies", "workflow", "notebooks"]:
        (tmp_path / name).symlink_to(ROOT / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    data = write_table(tmp_path / "données {x} $HOME <1> it's.csv")
    config = [f"data={data}", f"responses={','.join(RESPONSES)}", "n_permutations=39"]
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "analyze", "--config", *config]
    environment = os.environ | {"COVREGRF_OFFLINE": "1"}
    start = partial(subprocess.run, cwd=tmp_path, env=environment, capture_output=True, text=True)
    refused = start([*command, "covariates=site"])
    assert "nearest: '_site'" in refused.stderr
    assert refused.returncode != 0
    assert not (tmp_path / "results").exists()
    run = start(command)
    assert run.returncode == 0, run.stderr

    (folder,) = (tmp_path / "results/analyze").iterdir()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b>cm" not in page
    assert "<i>é" not in page
    assert 'output_stderr"' not in page
    assert f"the covariance changes with {DOSE!r}" in html.unescape(page)
    with (folder / "estimates.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert len(rows) == 201
    assert rows[0][:4] == ["line", "'=cost $ #1", *RESPONSES[1:]]
    assert not any(cell.startswith("=") for row in rows for cell in row)
