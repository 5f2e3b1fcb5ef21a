"""What the front page of a user's run says about the published tables."""

import shutil

import pytest

from studies.pipeline import reproduction
from studies.pipeline.contents import describe_run
from studies.pipeline.front_page import write_front_page
from studies.pipeline.pages import write_page
from studies.pipeline.record import PUBLISHED, read_records
from studies.pipeline.reproduction import compare_run
from studies.pipeline.verify import read_table
from studies.report.results import write_manifest


def rows_of(study):
    return read_table(PUBLISHED / f"{study}.csv.gz")


def compared(run, study, table, **parameters):
    """Compare a run of one study, whose parameters are the published ones but for these."""
    design = read_records()[study]["design"]
    design["parameters"] |= parameters
    table.to_csv(run / "0.csv", index=False)
    write_manifest(run, {study: [run / "0.csv"]}, {"scale": "default"}, {study: design})
    outcomes = compare_run(run, PUBLISHED)
    assert set(outcomes.pop("missing")) == set(read_records()) - {study, "timing"}
    ((outcome, found),) = outcomes.items()
    return outcome, found[study]


def test_at_the_published_parameters_the_rows_must_be_equal(tmp_path):
    table = rows_of("beyond_robust")
    assert compared(tmp_path, "beyond_robust", table) == ("equal", "")
    assert compared(tmp_path, "beyond_robust", table.query("replication < 2")) == ("part", "")
    outcome, detail = compared(tmp_path, "beyond_robust", table.eval("mae_sd = mae_sd * 1.02"))
    assert outcome == "differs" and detail.startswith("mae_sd is")


@pytest.mark.slow
def test_at_other_parameters_they_must_agree_within_monte_carlo_error(tmp_path):
    other_seeds = rows_of("power").query("replication >= 400 and n == 50")
    table = other_seeds.eval("replication = replication - 400").assign(permutations_run=39)
    assert compared(tmp_path, "power", table, n_permutations=39) == ("agrees", "")
    few = table.query("replication < 2")
    assert compared(tmp_path, "power", few, n_permutations=39) == ("unchecked", "")
    table.loc[(table["scenario"] == "h0_hidden") & (table["replication"] < 25), "reject"] = True
    outcome, detail = compared(tmp_path, "power", table, n_permutations=39)
    assert outcome == "differs" and "reject, test=global, scenario=h0_hidden is higher" in detail


def test_a_run_is_never_compared_with_what_it_published_itself(tmp_path, monkeypatch):
    tables, reference = shutil.copytree(PUBLISHED, tmp_path / "tables"), tmp_path / "reference"
    monkeypatch.setattr(reproduction, "PUBLISHED", tables)
    monkeypatch.setattr(reproduction, "REFERENCE", reference)
    monkeypatch.setattr(reproduction, "_OWN_RECORD", reference / "own.json")
    reproduction.keep_reference()
    (tables / "run.json").write_text("mine")
    reproduction.mark_as_replaced()
    reproduction.keep_reference()
    assert read_records(reference) == read_records()
    (tables / "run.json").write_text("a later release's")
    reproduction.keep_reference()
    assert (reference / "run.json").read_text() == "a later release's"


@pytest.mark.parametrize(
    ("found", "says"),
    [
        ({"equal": {"accuracy": ""}}, "This run reproduces the published tables."),
        ({"equal": {"accuracy": ""}, "agrees": {"power": ""}}, "--config scale=paper<"),
        ({"equal": {"accuracy": ""}, "missing": {"power": ""}}, "as far as it goes"),
        ({"equal": {"accuracy": ""}, "differs": {"power": "why"}}, "This run differs from"),
        ({"unchecked": {"power": ""}}, "This run is too small"),
    ],
)
def test_the_front_page_opens_with_the_answer(tmp_path, found, says):
    contents = describe_run(tmp_path, {"scale": "default"}, {}, []) | {"reproduction": found}
    write_page("index.html.j2", tmp_path / "index.html", title="", **contents)
    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.index(says) < page.index("Two hormones")


def test_a_stale_table_is_no_evidence_that_this_run_reproduced_anything(tmp_path, monkeypatch):
    monkeypatch.setattr(compare_run, "__defaults__", (PUBLISHED,))
    compared(tmp_path, "thyroid_groups", rows_of("thyroid_groups"))
    run = {"results": str(tmp_path), "settings": {"scale": "default"}, "reports": {}, "dgps": []}
    table, page = [str(tmp_path / "0.csv")], tmp_path / "reports/index.html"
    write_front_page(run, built=table, only=["thyroid_groups"])
    assert "This run reproduces the published tables." in page.read_text("utf-8")
    write_front_page(run, built=[], unfinished=table, only=["thyroid_groups"])
    assert "Not run, or not finished: <code>thyroid_groups</code>." in page.read_text("utf-8")
