"""Which run a report reads, and what is published of one."""

import json
import shutil

import pandas as pd
import pytest
from PIL import Image
from synthetic_results import SETTINGS, synthetic_results

from studies import ROOT
from studies.pipeline.publish import publish_figures, publish_tables
from studies.pipeline.record import may_replace, merged_settings, read_records
from studies.report import results as module
from studies.report.captions import write_caption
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


def publish(run, tables, settings, folder):
    """Publish tables as a run would, each from one shard that ran on the machine `run.name`."""
    inputs = {name: [run / f"raw/{name}/0.csv"] for name in tables}
    for name, (path,) in inputs.items():
        path.parent.mkdir(parents=True)
        tables[name].to_csv(path, index=False)
        (run / "logs" / name).mkdir(parents=True)
        (run / "logs" / name / "0.json").write_text(json.dumps({"hardware": run.name}))
    write_manifest(run, inputs, settings, {name: {"replications": 3} for name in tables})
    publish_tables(run, list(tables), folder)


def test_published_tables_give_the_same_verdicts_and_show_no_subject(tmp_path):
    made = synthetic_results(sizes=(50, 1000), runs=3)
    tables = {name: table for name, table in made.studies.items() if name != "thyroid_decades"}
    publish(tmp_path / "run", tables, SETTINGS, tmp_path / "published")
    again = load_results(**read_manifest(tmp_path / "published"))
    assert "thyroid_estimates" not in again.studies
    assert not (tmp_path / "published/thyroid_estimates.csv.gz").exists()
    pd.testing.assert_frame_equal(claims_table(judge(again)), claims_table(judge(made)))


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Published files with the record that the last release wrote: one for all studies."""
    folder = shutil.copytree(PUBLISHED, tmp_path / "published")
    shutil.copy(ROOT / "tests/stored/release2/run.json", folder)
    monkeypatch.setattr(module, "PUBLISHED", folder)
    return folder


def test_the_published_files_of_the_last_release_still_open(released):
    found = load_results({}, {"scale": "published"}, needs=["power"])
    assert found.settings == json.loads((released / "run.json").read_bytes())["settings"]
    assert len(found.studies) == 18 and len(found["power"]) == 17500
    record = read_records(released)["thyroid_estimates"]
    assert record["commit"].startswith("f123db0") and "in stages" in record["assembled"]
    assert may_replace(record, {}, "paper") and not may_replace(record, {}, "default")


def test_publishing_one_study_keeps_the_others_and_their_records(released, tmp_path):
    before, power = read_records(released), (released / "power.csv.gz").read_bytes()
    settings = SETTINGS | {"scale": "default", "n_estimators": 2000}
    publish(tmp_path / "abacus", {"timing": pd.DataFrame({"n": [7]})}, settings, released)
    after = read_records(released)
    timing = after.pop("timing")
    assert (timing["hardware"], timing["commit"]) == ("abacus", "not recorded")
    assert after == {name: record for name, record in before.items() if name != "timing"}
    assert (released / "power.csv.gz").read_bytes() == power
    # Each report states the settings of the run that made its tables.
    for study, expected in [("timing", ("default", 2000)), ("power", ("paper", 1000))]:
        found = load_results({}, {"scale": "published"}, needs=[study])
        assert (found.settings["scale"], found.settings["n_estimators"]) == expected
        assert found.settings["power"]["n_permutations"] == 500
        assert found["timing"]["n"].tolist() == [7]
    both = merged_settings(read_records(released), ["timing", "power"])
    assert (both["scale"], both["n_estimators"]) == ("default", 1000)


@pytest.mark.parametrize(
    ("change", "parameters", "replaces"),
    [
        ({}, {}, True),
        ({"replications": 11, "settings": [{"n": 2}, {"n": 1}]}, {"new": 1}, True),
        ({}, {"covreg": {"n_iter": 9000}, "stop_risk": 0}, True),
        ({"replications": 9}, {}, False),
        ({"replications": 99, "settings": [{"n": 2}]}, {}, False),
        ({"replications": 99}, {"covreg": {"n_iter": 1000}}, False),
        ({}, {"stop_risk": 0.1}, False),
        ({}, {"alpha": 0.1}, False),
    ],
)
def test_a_study_replaces_the_published_one_if_it_is_nowhere_smaller(change, parameters, replaces):
    usual = {"covreg": {"n_iter": 8000}, "alpha": 0.05, "stop_risk": 0.01}
    published = {"parameters": usual, "settings": [{"n": 1}], "replications": 10}
    design = published | change | {"parameters": usual | parameters}
    assert may_replace({"design": published}, design, "default") == replaces
    assert not may_replace({"design": published, "settings": {"scale": "paper"}}, design, "quick")


def test_the_committed_tables_are_small_and_give_the_committed_verdicts():
    files = list(PUBLISHED.glob("*.csv.gz"))
    assert len(files) == len(json.loads((PUBLISHED / "run.json").read_bytes())["inputs"])
    assert sum(file.stat().st_size for file in files) < 5e6
    published = load_results({}, {"scale": "published"})
    assert "thyroid_estimates" not in published.studies
    assert published["thyroid_decades"]["subjects"].min() >= 5
    committed = pd.read_csv(ROOT / "figures/claims.csv", dtype=str, keep_default_na=False)
    assert claims_table(judge(published)).to_numpy().tolist() == committed.to_numpy().tolist()


def test_the_published_page_puts_each_verdict_under_its_figure():
    page = (ROOT / "figures/README.md").read_text("utf-8")
    opening, *sections = page.split("\n### ")
    claims = pd.read_csv(ROOT / "figures/claims.csv")
    assert len(opening.split()) < 200
    assert opening.count("**Not reproduced:**") == (claims["verdict"] == "not reproduced").sum()
    for row in claims.itertuples():
        (home,) = [section for section in sections if row.claim in section]
        assert f"- **{row.verdict.capitalize()}.**" in home
        assert row.deciding.replace("<", "&lt;") in home
        assert home.split(".")[0].split()[-1] in row.where.replace(",", "").split()


def test_a_redraw_keeps_the_figures_that_show_single_subjects(tmp_path):
    drawn = tmp_path / "fig4_thyroid_correlations.png"
    report = {"outputs": [drawn], "section": "The paper", "skipped": False}
    run = {"results": tmp_path, "settings": SETTINGS, "reports": {"thyroid": report}, "dgps": []}

    def copy(width, with_subjects):
        Image.new("L", (width, 1)).save(drawn)
        write_caption(drawn, "Figure 4", f"It is {width} wide.")
        publish_figures(run, tmp_path / "figures", with_subjects)
        return [(tmp_path / "figures" / name).read_bytes() for name in (drawn.name, "README.md")]

    first = copy(1, with_subjects=True)
    assert copy(2, with_subjects=False) == first and b"It is 1 wide." in first[1]
    assert copy(3, with_subjects=True)[0] == drawn.read_bytes() != first[0]


def test_a_figure_that_is_not_drawn_again_keeps_its_place_and_caption(tmp_path):
    def publish_from(path):
        report = {"outputs": [path], "section": "Beyond the paper", "skipped": False}
        run = {"results": tmp_path, "settings": SETTINGS, "reports": {"beyond": report}, "dgps": []}
        publish_figures(run, tmp_path / "figures", with_subjects=False)
        return [(tmp_path / "figures" / name).read_bytes() for name in (path.name, "README.md")]

    Image.new("L", (1, 1)).save(tmp_path / "more.png")
    write_caption(tmp_path / "more.png", "More", "Its caption.")
    first = publish_from(tmp_path / "more.png")
    assert b"Its caption." in first[1] and publish_from(tmp_path / "figures/more.png") == first
