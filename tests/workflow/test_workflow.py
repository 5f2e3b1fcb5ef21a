"""The workflow as a user meets it, mostly by dry runs in a copy of the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from studies.pipeline.record import read_records, write_records

pytest.importorskip("snakemake")

ROOT = Path(__file__).resolve().parents[2]
RELEASED = ROOT / "tests/stored/release1"
SOURCES = ["covregrf", "docs", "notebooks", "workflow", "profiles"]


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    for name in SOURCES:  # with Numba's cache, and the dates that keep it valid
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Snakefile", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    if (ROOT / ".snakemake/sources").exists():  # which saves parsing them again
        shutil.copytree(ROOT / ".snakemake/sources", folder / ".snakemake/sources")
    commit(folder)
    return folder


def commit(folder):
    git = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=0"]
    for command in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "All"]):
        subprocess.run([*git, *command], cwd=folder, check=True, capture_output=True)


@pytest.fixture
def tables(checkout):
    """The published tables, in that checkout."""
    return shutil.copytree(ROOT / "data/results", checkout / "data/results")


def snakemake(folder, *arguments, thyroid="", succeeds=True):
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", *arguments],
        cwd=folder,
        env=os.environ | {"COVREGRF_OFFLINE": "1", "COVREGRF_THYROID": str(thyroid)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def planned(output):
    """Read the table of job counts."""
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", output, re.M)}


def priorities(output):
    """Read the priority of each rule's jobs."""
    jobs = re.findall(r"^rule (\w+):\n((?:    .*\n)+)", output, re.M)
    return {rule: int([0, *re.findall(r"priority: (\d+)", job)][-1]) for rule, job in jobs}


def test_without_the_thyroid_file_the_rest_is_planned_and_published(checkout, monkeypatch):
    shutil.copy(
        next(checkout.glob("notebooks/dgps/*.ipynb")), checkout / "notebooks/dgps/x y.ipynb"
    )
    commit(checkout)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    output = snakemake(checkout, "-n")
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", output, re.M))
    assert "jsonschema" in imported  # and none of those that would take a second or more:
    assert not imported & {"rfc3987_syntax.syntax_helpers", "numba", "matplotlib", "nbconvert"}
    jobs = planned(output)
    assert {"simulate_accuracy", "report_claims", "front_page", "publish_figures"} <= set(jobs)
    assert not [rule for rule in jobs if "thyroid" in rule]
    assert "thyroid study is not run" in output and "COVREGRF_THYROID" in output
    assert "results/default/reports/dgps/x y.html" in output


def thyroid_file():
    thyroid = Path(os.environ.get("COVREGRF_THYROID") or ROOT / "data/thyroid0387.data")
    if not thyroid.is_file():
        pytest.skip("the thyroid file is not here")
    return thyroid.resolve()


def test_paper_scale_plans_the_whole_design_and_publishes(checkout):
    output = snakemake(checkout, "-n", "--config", "scale=paper", thyroid=thyroid_file())
    shards = set(re.findall(r"raw/power/(\d+)-(\d+)\.csv", output))
    covered = sorted(r for first, last in shards for r in range(int(first), int(last) + 1))
    assert covered == list(range(500))
    assert planned(output)["simulate_thyroid_tests"] == 4
    assert planned(output)["publish_tables"] == 1


def test_the_paper_is_a_target_and_the_default_target_starts_with_it(checkout, tables):
    output = snakemake(checkout, "-np", "paper", thyroid=thyroid_file())
    jobs = set(planned(output))
    assert {"simulate_power", "report_thyroid", "report_claims", "front_page"} < jobs
    assert {"redraw_claims", "publish_figures"} < jobs and "accuracy" in to_publish(output)
    assert not [job for job in jobs if re.search("beyond|coverage|intervals|guide|dgp", job)]
    assert '"figures/coverage.png"' in output  # the gallery goes on showing the published one

    whole = priorities(snakemake(checkout, "-n", thyroid=thyroid_file()))
    assert {"simulate_coverage", "report_thyroid_intervals", "guide"} < set(whole)
    shards, reports = ([whole[job] for job in jobs if kind in job] for kind in ("simul", "report"))
    assert min(shards) > max(whole[job] for job in set(whole) - jobs)
    assert min(reports) > whole["simulate_power"] and whole["simulate_timing"] > 256 * max(reports)


def test_only_a_target_is_a_target(checkout, tables):
    output = snakemake(checkout, "-n", "--omit-from", "publish", "--config", "scale=quick")
    jobs = planned(output)
    assert "front_page" in jobs and not [job for job in jobs if re.search("publish|redraw", job)]


def test_uncommitted_code_is_not_published_unasked(checkout, tables):
    (checkout / "make_table.py").write_text("print('table')")  # which no job runs
    edit(checkout / "notebooks/experiments/importance.ipynb", "n_noise = 5", "n_noise = 4")
    write_records({}, tables)  # so that any design above the quick scale is large enough
    design = {"importance": {"sizes": [50], "replications": 1, "per_shard": 1}, "n_estimators": 100}
    (checkout / "small.yaml").write_text(json.dumps({"scales": {"default": design}}))
    command = ["--cores", "1", "--configfile", "small.yaml", "--config", "studies=importance"]
    output = snakemake(checkout, *command)
    assert "Studies that ran: importance.\nThis run's figures are in results/default/fig" in output
    assert "uncommitted changes in notebooks/experiments/importance.ipynb. Adding the" in output
    assert read_records(tables) == {} and not (checkout / "figures").exists()
    commit(checkout)
    assert to_publish(snakemake(checkout, "-np", *command)) == {"importance"}


def to_publish(output):
    """Read the studies that a dry run with --printshellcmds would publish."""
    return set(re.search(r"publish tables \S+ (.*) 2>&1", output)[1].split())


def test_a_smaller_study_replaces_the_published_one_only_on_request(checkout, tables):
    stamp = checkout / "results/default/published"  # from before these tables were published
    stamp.parent.mkdir(parents=True)
    stamp.touch()
    found = to_publish(snakemake(checkout, "-np", thyroid=thyroid_file()))
    assert {"accuracy", "thyroid_tests"} <= found and not {"power", "timing"} & found
    assert not stamp.exists()
    output = snakemake(checkout, "-np", "publish", "--config", "studies=power,thyroid")
    assert to_publish(output) == {"power"}
    assert [job for job in planned(output) if "simulate" in job] == ["simulate_power"]


def test_a_redraw_simulates_nothing(checkout, tables):
    jobs = set(planned(snakemake(checkout, "-n", "redraw")))
    assert {"redraw_thyroid", "redraw_beyond", "redraw_claims"} < jobs
    assert {job for job in jobs if "redraw" not in job} == {"published_front_page", "total"}


def keep_only(tables, study):
    """Leave one study published, so that only its report and the claims are drawn."""
    record = read_records(tables)[study]
    write_records({study: record}, tables)
    return record


@pytest.mark.slow
def test_one_study_is_published_beside_the_others_and_a_redraw_changes_nothing(checkout, tables):
    timing = keep_only(tables, "timing")
    edit(checkout / "notebooks/timing.ipynb", "DGP4 has", "[DGP4](dgps/dgp4.ipynb) has")
    command = ["publish", *small(checkout), "--config", "studies=importance"]
    assert "Published in data/results/ and figures/: importance." in snakemake(checkout, *command)
    front = (checkout / "results/quick/reports/index.html").read_text("utf-8")
    assert 'How accurate is the forest? <span class="verdict">not run' in front
    records = read_records(tables)
    assert records["timing"] == timing and len(pd.read_csv(tables / "importance.csv.gz")) == 20
    assert f"numpy {np.__version__}" in records["importance"]["software"]
    readme = (checkout / "figures/provenance.md").read_text("utf-8")
    assert timing["commit"] in readme and "| Studies | importance |" in readme
    table = "figures/tableS2_timing.csv"
    assert (checkout / table).read_bytes() == (ROOT / table).read_bytes()
    reports = checkout / "results/published/reports"
    pages = "".join(page.read_text("utf-8") for page in reports.iterdir())
    links = set(re.findall(r'href="([^"#:]+)["#]', pages))
    assert {link for link in links if link.endswith(".html")} == {
        f"{name}.html" for name in ("index", "timing", "importance", "claims")
    }
    assert all((reports / link).exists() for link in links)

    tracked = [*tables.iterdir(), *(checkout / "figures").rglob("*.*")]
    before = [path.read_bytes() for path in tracked]
    snakemake(checkout, "redraw", "--cores", "2")
    assert [path.read_bytes() for path in tracked] == before


@pytest.mark.slow
def test_verify_passes_says_what_it_skipped_and_fails_once_the_forest_changes(checkout, tables):
    command = ["verify", "--cores", "2", "--config", "studies=importance,timing,thyroid_groups"]
    output = snakemake(checkout, *command)
    assert re.search(r"^importance +equal +\d+ of 10000 rows", output, re.M)
    assert re.search(r"^thyroid_groups +skipped +it needs the thyroid file", output, re.M)
    for path in checkout.glob("covregrf/**/*.py"):
        if "0.632" in path.read_text("utf-8"):  # the share of the rows that a tree is grown on
            edit(path, "0.632", "0.64")
    output = snakemake(checkout, *command, succeeds=False)
    assert re.search(r"^importance +DIFFERS .* was published as", output, re.M)


def test_a_thyroid_file_with_the_wrong_checksum_is_an_error(checkout):
    (checkout / "wrong.data").write_text("29,F,f")
    assert "wrong.data" in snakemake(checkout, "-n", thyroid="wrong.data", succeeds=False)


def test_a_misspelt_key_stops_the_workflow(checkout):
    output = snakemake(checkout, "-n", "--config", "scael=quick", succeeds=False)
    assert "Unknown key 'scael'. Did you mean 'scale'?" in output


def test_an_unknown_dgp_is_named_before_anything_runs(checkout):
    output = snakemake(checkout, "-n", "--config", "include=moving_maen", succeeds=False)
    assert "no notebooks/dgps/moving_maen.ipynb. Did you mean 'moving_mean'?" in output


def small(checkout, **sections):
    """Write a configuration with few replications, and return the arguments that name it."""
    one = {"sizes": [50], "replications": 1, "per_shard": 1}
    settings = {"n_estimators": 100, "importance": one, "dgps": {"sizes": [60], "replications": 1}}
    config = {"scale": "quick", "scales": {"quick": settings | sections}}
    (checkout / "small.yaml").write_text(json.dumps(config))
    return ["--cores", "2", "--configfile", "small.yaml"]


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_shard_resumes_after_a_kill_and_reruns_when_its_dgp_changes(checkout):
    shard = "results/quick/raw/importance/000-000.csv"
    command = [shard, *small(checkout)]
    (checkout / ".snakemake/locks").mkdir(parents=True)
    (checkout / ".snakemake/locks/0.output.lock").write_text(shard + "\n")  # as after a kill
    (checkout / shard).parent.mkdir(parents=True)
    (checkout / f"{shard}.partial").write_text("dgp,n,repl")
    (checkout / "results/quick/reports").mkdir()
    (checkout / "results/quick/reports/index.html").touch()
    output = snakemake(checkout, *command)
    assert "figures are in results/quick/figures" in output and "Open " not in output
    assert "published only by the target `publish`: importance.\n" in output
    assert list((checkout / shard).parent.iterdir()) == [checkout / shard]
    table = pd.read_csv(checkout / shard)
    assert table.groupby("dgp")["noise"].agg(["sum", "size"]).values.tolist() == [[5, 12], [5, 8]]

    edit(checkout / "notebooks/dgps/dgp3.ipynb", "suit a forest", "suit any forest")
    (checkout / "make_table.py").write_text("print('table')")
    with (checkout / "covregrf/_beyond/likelihood/forest.py").open("a") as module:
        module.write("EDITED = True\n")
    assert "Nothing to be done" in snakemake(checkout, "-n", *command)
    edit(checkout / "notebooks/dgps/dgp3.ipynb", "0.8, 0.9", "0.8, 0.95")
    output = snakemake(checkout, "-n", *command)
    assert planned(output)["simulate_importance"] == 1
    reason = re.search("reason: Params have changed.*", output)[0]
    assert set(re.findall(r"[\w/]+\.(?:py|ipynb)", reason)) == {"notebooks/dgps/dgp3.ipynb"}


def test_an_edit_during_a_run_costs_the_shard_and_leaves_the_old_report_marked_stale(checkout):
    (checkout / "helper.py").write_text("")
    edits = "import helper; open('helper.py', 'w').write('rho = 1'); import pandas as pd"
    edit(checkout / "notebooks/experiments/importance.ipynb", "import pandas as pd", edits)
    reports = checkout / "results/quick/reports"
    reports.mkdir(parents=True)
    for name in ("importance", "timing"):
        (reports / f"{name}.html").write_text("From an earlier run")
    output = snakemake(checkout, *small(checkout), "--config", "studies=importance", succeeds=False)
    assert "helper.py was edited during the run" in output and "Studies that ran" not in output
    assert not list(checkout.glob("results/quick/raw/importance/*.csv"))
    front = (reports / "index.html").read_text("utf-8")
    marks = dict(re.findall(r'href="(\w+).html">[^<]*</a> <span[^>]*>([^<]*)', front))
    assert marks == {"importance": "stale", "timing": "from an earlier run"}


def test_jobs_and_their_kernels_end_with_snakemake(checkout):
    sleeps = "open('started', 'w').close(); __import__('time').sleep(200); import pandas as pd"
    edit(checkout / "notebooks/experiments/importance.ipynb", "import pandas as pd", sleeps)
    target = "results/quick/raw/importance/000-000.csv"
    parent = psutil.Popen(
        [sys.executable, "-m", "snakemake", target, *small(checkout)],
        cwd=checkout,
        env=os.environ | {"COVREGRF_OFFLINE": "1"},
        stderr=subprocess.DEVNULL,
    )
    while not (checkout / "started").exists():
        assert parent.poll() is None
        time.sleep(0.1)
    jobs = parent.children(recursive=True)
    assert any("ipykernel_launcher" in job.cmdline() for job in jobs)
    parent.kill()
    _, left = psutil.wait_procs(jobs, timeout=15)
    assert [job for job in left if job.status() != psutil.STATUS_ZOMBIE] == []
    assert not (checkout / target).exists()


def test_a_released_dgp_notebook_joins_a_report_and_a_broken_one_blocks_nothing(checkout):
    for name in ("old", "broken"):
        shutil.copy(RELEASED / "heavy_tails.ipynb", checkout / f"notebooks/dgps/{name}.ipynb")
    edit(checkout / "notebooks/dgps/broken.ipynb", "dgp = DGP(", "dgp = DPG(")
    reports = checkout / "results/quick/reports"
    targets = [f"results/quick/reports/{name}.html" for name in ("importance", "dgps/old")]
    arguments = [*targets, *small(checkout), "--config", "include=old,broken"]
    output = snakemake(checkout, *arguments, succeeds=False)
    for text in (output, (reports / "index.html").read_text(encoding="utf-8")):
        assert "notebooks/dgps/broken.ipynb, cell 5: NameError: name" in text
    assert "Importance ranks on old" in (reports / "importance.html").read_text(encoding="utf-8")
    page = (reports / "dgps/old.html").read_text(encoding="utf-8")
    assert "data:image/png" in page.partition("Nodesize and aggregation")[2]
    papers = pd.read_csv(checkout / "results/quick/raw/importance/000-000.csv")
    assert set(papers["dgp"]) == {"DGP3", "DGP4"}


def test_a_study_and_a_report_written_for_the_first_release_still_run(checkout):
    (checkout / "studies/simulate").mkdir(parents=True)
    shutil.copy(RELEASED / "mine.py", checkout / "studies/simulate")
    shutil.copy(RELEASED / "mine.ipynb", checkout / "notebooks")
    shutil.copy(RELEASED / "mine.smk", checkout / "workflow/rules")
    later = 'include: "workflow/rules/simulate.smk"'
    edit(checkout / "Snakefile", later, f'include: "workflow/rules/mine.smk"\n{later}')
    caption = 'CAPTIONS["figM1_mine"] = ("Mine", "My caption.")\n'
    with (checkout / "workflow/studies/report/captions.py").open("a") as captions:
        captions.write(caption)
    snakemake(checkout, "results/quick/figures/figM1_mine.png", *small(checkout))
    table = pd.read_csv(checkout / "results/quick/raw/mine/000-001.csv")
    assert table.columns.tolist() == ["dgp", "n", "replication", "variance"] and len(table) == 4
    assert "My caption." in (checkout / "results/quick/reports/mine.html").read_text("utf-8")
