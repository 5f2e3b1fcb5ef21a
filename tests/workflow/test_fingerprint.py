"""A shard depends on the code that it can reach, and on no prose."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from studies import ROOT
from studies.notebooks import definitions
from studies.pipeline.fingerprint import Sources, check_unchanged, page_sources, shard_sources
from studies.pipeline.sources import read

FOREST = "covregrf/_paper/forest.py"
LIKELIHOOD = "covregrf/_beyond/likelihood/forest.py"
USERS_FILES = {
    "make_table.py": "print('table')",
    "helpers.py": "import covregrf as c\npath = ROOT / 'notebooks' / 'sites.csv'",
    "notebooks/sites.csv": "0.5",
    "loadings.csv": "0.5",
    "lib/mine/__init__.py": "",
    "lib/mine/a.py": "def f():\n    from . import b",
    "lib/mine/b.py": "from covregrf import LikelihoodForest",
    "studies/simulate/old.py": "from studies.simulate.designs import DGPS",
    "notebooks/dgps/plain.ipynb": (
        "import helpers\nfrom covregrf import LikelihoodForest\n"
        "dgp = 1\nmethods = {'rival': LikelihoodForest()}"
    ),
    "notebooks/dgps/fitted.ipynb": (
        "from covregrf import LikelihoodForest\nmethods = [LikelihoodForest()]\ndgp = methods[0]"
    ),
}
# A notebook's code and its parameters, a file that it can reach, and one that it cannot.
CASES = [
    ("from covregrf import CovRegRF", None, FOREST, LIKELIHOOD),
    ("import covregrf as c\nc.CovRegRF()", None, FOREST, LIKELIHOOD),
    ("import covregrf\ncovregrf.metrics.stein_loss", None, "covregrf/metrics.py", FOREST),
    ("import covregrf\ngetattr(covregrf, name)", None, LIKELIHOOD, "make_table.py"),
    ("from covregrf import *", None, LIKELIHOOD, "make_table.py"),
    ("from covregrf import read_table", None, "covregrf/_analyze/files/table.py", LIKELIHOOD),
    ("import covregrf.report", None, "covregrf/_beyond/plots/tables.py", "covregrf/plots.py"),
    ("if TYPE_CHECKING:\n  import mine.b\nelse:\n  import helpers", None, "helpers.py", LIKELIHOOD),
    ("def f():\n    import helpers", None, "notebooks/sites.csv", "loadings.csv"),
    ("from helpers import *\nc.LikelihoodForest", None, LIKELIHOOD, "make_table.py"),
    ("from mine.a import f", None, LIKELIHOOD, "helpers.py"),
    ("import pickle", None, LIKELIHOOD, "covregrf/plots.py"),
    ("import importlib", None, "make_table.py", "loadings.csv"),
    ("!python make_table.py", None, "make_table.py", "loadings.csv"),
    ("%matplotlib inline\nimport helpers", None, "helpers.py", "make_table.py"),
    ("pass", {"file": "loadings.csv"}, "loadings.csv", "helpers.py"),
    ("pass", "studies.simulate.old:replicate", "notebooks/dgps/dgp1.ipynb", "helpers.py"),
    ("load_dgp('DGP3')", None, "notebooks/dgps/dgp3.ipynb", "notebooks/dgps/dgp1.ipynb"),
    ("load_dgp(dgp)", "Plain", "helpers.py", LIKELIHOOD),
    ("load_dgp(dgp)", "fitted", LIKELIHOOD, "notebooks/dgps/plain.ipynb"),
    ("load_dgp(f'fit{x}')", None, LIKELIHOOD, "notebooks/dgps/plain.ipynb"),
    ("definitions('dgps/plain')['methods']", None, LIKELIHOOD, "notebooks/dgps/fitted.ipynb"),
    ("definitions('experiments/beyond_robust')", None, LIKELIHOOD, "helpers.py"),
]
SEARCH = """
import json, sys
from studies.pipeline.fingerprint import shard_sources
cases = enumerate(json.loads(sys.argv[1]))
print(json.dumps([list(shard_sources(f"case{n}.ipynb", case[1]).files) for n, case in cases]))
"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    notebook = {"cells": [{"cell_type": "code", "source": text}]}
    path.write_text(json.dumps(notebook) if path.suffix == ".ipynb" else text)


def test_imports_and_names_are_followed(tmp_path):
    for name in ("covregrf", "notebooks", "workflow"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    notebooks = {f"case{number}.ipynb": case[0] for number, case in enumerate(CASES)}
    for name, text in (USERS_FILES | notebooks).items():
        write(tmp_path / name, text)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "workflow")}
    command = [sys.executable, "-c", SEARCH, json.dumps(CASES)]
    found = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    wrong = [c for c, files in zip(CASES, found, strict=True) if c[2] not in files or c[3] in files]
    assert wrong == []


@pytest.mark.parametrize("name", ["accuracy", "importance", "power", "thyroid", "timing"])
def test_the_papers_studies_reach_neither_the_likelihood_forest_nor_any_drawing(name):
    files = shard_sources(f"notebooks/experiments/{name}.ipynb", None).files
    others = ("_beyond/likelihood/", "_analyze/", "_released/models", "plots", "theme")
    assert FOREST in files
    assert [file for file in files if any(part in file for part in others)] == []


def test_a_comparison_depends_on_its_own_notebook_and_on_the_published_rows_that_it_takes():
    files = shard_sources("workflow/studies/simulate/comparison.ipynb", "nearest_neighbours").files
    assert "data/results/accuracy.csv.gz" in files
    assert [Path(file).stem for file in files if "/comparisons/" in file] == ["nearest_neighbours"]
    sweep = shard_sources("workflow/studies/simulate/comparison.ipynb", "signal_strength").files
    assert [file for file in sweep if file.startswith(("data/", "notebooks/dgps/"))] == []


def test_every_function_that_a_replication_calls_is_in_a_file_that_it_depends_on():
    replicate, called = definitions("experiments/power")["replicate"], set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_filename))
    try:
        replicate(0, "partial", "h0", 50)
    finally:
        sys.setprofile(None)
    ours = [path for path in map(Path, called) if path.is_relative_to(ROOT / "covregrf")]
    names = {path.relative_to(ROOT).as_posix() for path in ours}
    assert FOREST in names
    assert names <= shard_sources("notebooks/experiments/power.ipynb", None).files


def test_a_page_depends_on_the_code_that_draws_it():
    drawing = {"workflow/studies/report/theme.py", "workflow/studies/pipeline/templates/style.css"}
    assert drawing < page_sources("notebooks/importance.ipynb").files


@pytest.mark.parametrize(
    ("old", "new", "part", "counts"),
    [
        ("rho = 1", "rho = 1.0", "process", True),
        ("rho = 1", "rho = True", "process", True),
        ("a - b", "b - a", "process", True),
        ("    return", "    return\n   ", "process", True),
        ("Subtract.", "Take away.", "whole", False),
        ("# a remark", "# another\n", "whole", False),
        ("Rival()", "Other()", "process", False),
        ("Rival()", "Other()", "definitions", True),
        ("compare(dgp)", "compare(dgp, 2)", "definitions", False),
        ("compare(dgp)", "compare(dgp, 2)", "whole", True),
    ],
)
def test_an_edit_counts_if_it_changes_code_that_runs(tmp_path, old, new, part, counts):
    code = """
def f(a, b):
    "Subtract."
    return a - b
rho = 1  # a remark
methods = [Rival()]
compare(dgp)
"""
    notebook = tmp_path / "mine.ipynb"
    write(notebook, code)
    before, sources = read(notebook, part).digest, Sources(frozenset([(notebook, part)]))
    snapshot = tmp_path / "snapshot"
    sources.save(snapshot)
    write(notebook, code.replace(old, new))
    os.utime(notebook, (0, 0))
    if counts:
        with pytest.raises(ValueError, match=r"mine\.ipynb was edited during the run"):
            check_unchanged(snapshot)
    else:
        check_unchanged(snapshot)
    assert (read(notebook, part).digest != before) == counts
