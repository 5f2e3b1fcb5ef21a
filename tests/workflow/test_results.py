"""Which run a report reads, and what is published of one."""

import json
import shutil

import pandas as pd
import pytest
from synthetic_results import SETTINGS, synthetic_results

from studies import ROOT
from studies.pipeline.publish import publish_tables
from studies.report import results as module
from studies.report.claims import claims_table, judge
from studies.report.results import PUBLISHED, load_results, read_manifest, write_manifest


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A user's checkout with one finished study at the quick scale, and one half done."""
    monkeypatch.setattr(module, "ROOT", tmp_path)
    (tmp_path / "workflow").mkdir()
    shutil.copy(ROOT / "workflow/config.yaml", tmp_path / "workflow")
    run = tmp_path / "results/quick"
    for study in ("timing", "power"):
        (run / "raw" / study).mkdir(parents=True)
        (run / "raw" / study / "0.csv").write_text("n,seconds\n50,1.5\n")
    inputs = {
        "timing": [run / "raw/timing/0.csv"],
        "power": [run / f"raw/power/{k}.csv" for k in "01"],
    }
    write_manifest(run, inputs, SETTINGS | {"scale": "quick"})
    return run


def test_a_finished_study_is_read_from_the_users_run_without_stale_shards(run):
    (run / "raw/timing/stale.csv").write_text("n,seconds\n50,9\n")
    found = load_results({}, {}, needs=["timing"])
    assert "your own run" in found.source and found["timing"]["seconds"].tolist() == [1.5]


def test_an_unfinished_one_is_read_from_the_published_run(run):
    found = load_results({}, {}, needs=["power"])
    assert "the published run" in found.source and len(found["power"]) > 1000
    with pytest.raises(ValueError, match="No results for the mine study"):
        found["mine"]


def test_a_run_of_the_first_release_still_opens(run):
    (run / "run.json").unlink()
    found = load_results({}, {"scale": "quick"})
    assert found["timing"]["seconds"].tolist() == [1.5] and found.settings["n_test"] == 200


def test_published_tables_give_the_same_verdicts_and_show_no_subject(tmp_path):
    made = synthetic_results(sizes=(50, 1000), runs=3)
    inputs = {
        name: [tmp_path / f"{name}.csv"] for name in made.studies if name != "thyroid_decades"
    }
    for name, (path,) in inputs.items():
        made[name].to_csv(path, index=False)
    publish_tables({"inputs": inputs, "settings": SETTINGS}, tmp_path / "published")
    again = load_results(**read_manifest(tmp_path / "published"))
    assert "thyroid_estimates" not in again.studies
    pd.testing.assert_frame_equal(claims_table(judge(again)), claims_table(judge(made)))


def test_the_committed_tables_are_small_and_give_the_committed_verdicts():
    files = list(PUBLISHED.glob("*.csv.gz"))
    assert len(files) == len(json.loads((PUBLISHED / "run.json").read_bytes())["inputs"])
    assert sum(file.stat().st_size for file in files) < 5e6
    published = load_results({}, {"scale": "published"})
    assert "thyroid_estimates" not in published.studies
    assert published["thyroid_decades"]["subjects"].min() >= 5
    committed = pd.read_csv(ROOT / "figures/claims.csv", dtype=str, keep_default_na=False)
    assert claims_table(judge(published)).to_numpy().tolist() == committed.to_numpy().tolist()
