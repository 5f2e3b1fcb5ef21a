"""The `analyze` target passes names and paths to the command as they were typed."""

import html
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from awkward_table import DOSE, RESPONSES, write_table

ROOT = Path(__file__).parents[2]


def test_workflow_keeps_names_and_paths_as_text(tmp_path):
    for name in ["covregrf", "workflow", "notebooks"]:
        (tmp_path / name).symlink_to(ROOT / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    data = write_table(tmp_path / "données {x} $HOME <1> it's.csv", **{"01": [1, 2] * 100})
    config = [f"data={data}", f"responses={','.join(RESPONSES)}", "n_permutations=39"]
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "analyze", "--config", *config]
    environment = os.environ | {"COVREGRF_OFFLINE": "1"}
    start = partial(subprocess.run, cwd=tmp_path, env=environment, capture_output=True, text=True)
    refused = start([*command, "covariates=site"])
    assert "nearest: '_site'" in refused.stderr
    assert refused.returncode != 0
    assert not (tmp_path / "results").exists()
    run = start([*command, "groups=patient", "weights=01"])
    assert run.returncode == 0, run.stderr

    (page,) = tmp_path.glob("results/analyze/donnees-x-HOME-1-it-s-*/report.html")
    text = html.unescape(page.read_text(encoding="utf-8"))
    assert f"changes with {DOSE}" in text
    assert "groups by patient, weighted by 01" in text
    assert page.with_name("estimates.csv").exists()

    notebook = page.with_name("report.ipynb")
    notebook.write_text("edited")
    run = start([*command[:3], "--force", *command[3:], "groups=patient", "weights=01"])
    assert run.returncode == 0, run.stderr
    assert page.with_name("report-kept-1.ipynb").read_text() == "edited"
