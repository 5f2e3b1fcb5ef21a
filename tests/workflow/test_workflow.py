"""The workflow as a user meets it, mostly by dry runs in a copy of the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

pytest.importorskip("snakemake")

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ["covregrf", "studies", "notebooks", "workflow", "profiles"]


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    for name in SOURCES:  # with Numba's cache, and the dates that keep it valid
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    return folder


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


def test_without_the_thyroid_file_the_rest_is_planned_and_nothing_is_published(checkout):
    shutil.copy(
        next(checkout.glob("notebooks/dgps/*.ipynb")), checkout / "notebooks/dgps/x y.ipynb"
    )
    output = snakemake(checkout, "-n")
    jobs = planned(output)
    assert {"simulate_accuracy", "report_claims", "front_page"} <= set(jobs)
    assert not [rule for rule in jobs if "thyroid" in rule or rule == "publish"]
    assert "thyroid study is not run" in output and "COVREGRF_THYROID" in output
    assert "results/default/reports/dgps/x y.html" in output


def test_paper_scale_plans_the_whole_design_and_publishes(checkout):
    thyroid = Path(os.environ.get("COVREGRF_THYROID") or ROOT / "data/thyroid0387.data")
    if not thyroid.is_file():
        pytest.skip("the thyroid file is not here")
    output = snakemake(checkout, "-n", "--config", "scale=paper", thyroid=thyroid.resolve())
    shards = set(re.findall(r"raw/power/(\d+)-(\d+)\.csv", output))
    covered = sorted(r for first, last in shards for r in range(int(first), int(last) + 1))
    assert covered == list(range(500))
    assert planned(output)["simulate_thyroid_tests"] == 4
    assert planned(output)["publish"] == 1


def test_a_thyroid_file_with_the_wrong_checksum_is_an_error(checkout):
    (checkout / "wrong.data").write_text("29,F,f")
    assert "wrong.data" in snakemake(checkout, "-n", thyroid="wrong.data", succeeds=False)


def test_a_misspelt_key_stops_the_workflow(checkout):
    output = snakemake(checkout, "-n", "--config", "scael=quick", succeeds=False)
    assert "Unknown key 'scael'. Did you mean 'scale'?" in output


def test_a_shard_reruns_for_a_change_of_its_code_and_for_nothing_else(checkout):
    (checkout / "small.yaml").write_text(
        "{scale: quick, scales: {quick: {importance: {sizes: [50], replications: 1}}}}"
    )
    shard = "results/quick/raw/importance/000-000.csv"
    command = [shard, "--cores", "1", "--configfile", "small.yaml"]
    (checkout / ".snakemake/locks").mkdir(parents=True)
    (checkout / ".snakemake/locks/0.output.lock").write_text(shard + "\n")  # as after a kill
    (checkout / shard).parent.mkdir(parents=True)
    (checkout / f"{shard}.partial").write_text("dgp,n,repl")
    snakemake(checkout, *command)
    assert list((checkout / shard).parent.iterdir()) == [checkout / shard]
    table = pd.read_csv(checkout / shard)
    assert table.groupby("dgp")["noise"].agg(["sum", "size"]).values.tolist() == [[5, 12], [5, 8]]

    def append(file, text):
        with (checkout / file).open("a") as source:
            source.write(text)

    for file in checkout.glob("covregrf/**/*.py"):
        append(file, "# A comment, and a new date.\n")
    for file in ["covregrf/plots.py", "covregrf/_covreg.py", "studies/report/theme.py"]:
        append(file, "CHANGED = True\n")
    assert "Nothing to be done" in snakemake(checkout, "-n", *command)
    append("covregrf/_engine/grow.py", "CHANGED = True\n")
    assert planned(snakemake(checkout, "-n", *command))["simulate_importance"] == 1
