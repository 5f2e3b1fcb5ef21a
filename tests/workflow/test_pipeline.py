"""The parts that the workflow's rules are made from."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

pytest.importorskip("snakemake")

import nbformat
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from studies.notebooks import definitions
from studies.pipeline.plan import Plan, grid
from studies.pipeline.settings import chosen_studies, config_problems
from studies.simulate.shard import replication_seed, run_replications

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
DECLARED = PROJECT["dependencies"] + [
    line
    for name in set(EXTRAS) - {"benchmarks"}  # which is installed by hand
    for line in EXTRAS[name]
    if not line.startswith("covregrf")
]


def test_environment_yml_lists_what_pyproject_does():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {line for line in conda if isinstance(line, str)}
    assert listed == {*DECLARED, "pip", "python" + PROJECT["requires-python"]}


def test_pins_are_plain_versions_that_satisfy_pyproject():
    lines = (ROOT / "workflow/requirements.txt").read_text().splitlines()
    pairs = [line.split("==") for line in lines if not line.startswith("#")]
    pins = {canonicalize_name(name, validate=True): version for name, version in pairs}
    for needed in map(Requirement, DECLARED):
        assert pins[canonicalize_name(needed.name)] in needed.specifier, needed


def test_wrong_settings_are_named():
    config = yaml.safe_load((ROOT / "workflow/config.yaml").read_text())
    assert config_problems(config) == []
    config["scale"] = "qiuck"
    config["scales"]["quick"]["power"] |= {"replicatons": 3, "alpha": 5}
    problems = " ".join(config_problems(config))
    assert "'qiuck' for 'scale'. Did you mean 'quick'?" in problems
    assert "'scales.quick.power.replicatons'. Did you mean 'replications'?" in problems
    assert "Bad value for 'scales.quick.power.alpha'" in problems


def test_studies_are_chosen_by_name_or_by_their_first_words():
    known = ["accuracy", "included/mine/accuracy", "beyond_accuracy", "beyond_level"]
    assert chosen_studies({}, known) == known
    assert chosen_studies({"studies": "accuracy"}, known) == known[:2]
    assert chosen_studies({"studies": known[1]}, known) == known[1:2]
    assert chosen_studies({"studies": ["beyond_level", "beyond"]}, known) == known[2:]
    with pytest.raises(ValueError, match=r"no study 'acuracy'. Did you mean 'accuracy'"):
        chosen_studies({"studies": "beyond, acuracy"}, known)


def test_each_study_setting_and_replication_has_its_own_seed():
    cases = grid(study="ab", setting=grid(dgp="xy", n=[50, 100]), replication=range(20))
    assert len({replication_seed(**case) for case in cases}) == len(cases)
    assert replication_seed("a", {"n": 1, "p": 2}, 0) == replication_seed("a", {"p": 2, "n": 1}, 0)


def test_sharding_and_order_change_no_number():
    replicate = definitions("experiments/importance")["replicate"]

    def run(settings, **cut):
        plan = Plan("results")
        plan.add_study("importance", settings, 3, **cut)
        tables = [
            run_replications(shard["study"], replicate, shard["settings"], shard["replications"])
            for shard in plan.studies["importance"].shards.values()
        ]
        return pd.concat(tables).set_index(["dgp", "replication", "covariate"]).sort_index()

    settings = grid(dgp=["DGP3", "DGP4"], n=[60])
    whole = run(settings, per_shard=3)
    assert len(whole) == 3 * (12 + 8)
    assert whole.equals(run(settings[::-1], per_shard=2, by_setting=True))


def run_notebook(folder, code, *arguments, **environment):
    cells = [
        nbformat.v4.new_markdown_cell("# Title\n\n$x^2$"),
        nbformat.v4.new_code_cell("name = ''", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(code),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "in.ipynb")
    command = [sys.executable, "-m", "studies.pipeline.runner", "in.ipynb", "{out}.ipynb"]
    return subprocess.run(
        [*command, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT / "workflow")} | environment,
        capture_output=True,
        text=True,
    )


def test_notebooks_run_in_our_own_kernel_over_ipc_with_limited_threads(tmp_path):
    registered = tmp_path / "kernels/python3"
    registered.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "A user's broken kernel", "language": "python"}
    (registered / "kernel.json").write_text(json.dumps(spec))
    code = """
import json, pathlib, sys, ipykernel, numba, threadpoolctl
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
seen = ipykernel.get_connection_info(unpack=True)
seen = [sys.prefix, seen["transport"], max(numba.config.NUMBA_NUM_THREADS, *pools), seen["ip"]]
pathlib.Path("seen.json").write_text(json.dumps(seen))
print(name)
"""
    arguments = ["--html", "page.html", "--parameters", json.dumps({"name": "<é $>"})]
    done = run_notebook(tmp_path, code, *arguments, JUPYTER_PATH=str(tmp_path), OMP_NUM_THREADS="8")
    assert done.returncode == 0, done.stderr
    *seen, socket = json.loads((tmp_path / "seen.json").read_text())
    assert seen == [sys.prefix, "ipc", 1]
    assert not Path(socket).parent.exists()
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;é $&gt;" in page and 'alt="x^2"' in page
    assert "https://" not in page and "<script" not in page


def test_a_failing_notebook_fails_its_job_and_keeps_its_traceback(tmp_path):
    arguments = ["--html", "page.html", "--parameters", '{"name": "adds a cell"}']
    done = run_notebook(tmp_path, "raise ValueError('no' + ' good')", *arguments)
    assert done.returncode == 1 and "in.ipynb failed in cell 3: ValueError: no good" in done.stderr
    assert "no good" in (tmp_path / "{out}.ipynb").read_text()
    assert not (tmp_path / "page.html").exists()


def test_the_warm_up_reaches_every_kernel():
    code = """
import gc, numba
from studies.pipeline.warm_up import _call_every_kernel
_call_every_kernel()
compiled = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
kernels = [item for item in compiled if item.stats.cache_path and "covregrf" in item.__module__]
assert kernels and not (missed := [item for item in kernels if not item.signatures]), missed
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
