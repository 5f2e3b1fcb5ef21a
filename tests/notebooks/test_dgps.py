"""The DGP notebooks, and how the studies take a process from one."""

import json

import numpy as np
import pytest

from covregrf import simulation
from studies import notebooks
from studies.notebooks import PAPER_DGPS, definitions, load_dgp


@pytest.mark.parametrize("name", PAPER_DGPS)
def test_the_papers_notebooks_equal_the_library(name):
    ours, library = load_dgp(name), getattr(simulation, name.lower())()
    for found, expected in zip(ours.sample(500, 7), library.sample(500, 7), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_the_moving_mean_is_about_two_standard_deviations():
    process = definitions("experiments/beyond_accuracy")["processes"]["DGP3 with a mean"]
    sample = process.sample(5000, 0)
    errors = np.sqrt(np.einsum("ijj->j", sample.covariances) / 5000)
    np.testing.assert_allclose(sample.means.std(axis=0) / errors, 2, rtol=0.1)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(notebooks, "ROOT", tmp_path)
    (tmp_path / "notebooks/dgps").mkdir(parents=True)

    def write_and_load(*code):
        code = ["%matplotlib inline\nfrom covregrf.simulation import dgp3, dgp4", *code]
        found = [{"cell_type": "code", "source": text} for text in code]
        (tmp_path / "notebooks/dgps/mine.ipynb").write_text(json.dumps({"cells": found}))
        return load_dgp("mine")

    return write_and_load


@pytest.mark.parametrize(
    ("code", "covariates"),
    [
        (["dgp = dgp3()", "dgp = dgp.with_noise(2)", "user_dgp.compare(dgp)", "dgp = dgp4()"], 9),
        (["process = dgp4()\nuser_dgp.plot_surfaces(process)"], 3),
        (["p = 2", "%time p = 4", "%%time\ndgp = dgp4(p)"], 4),
        (["base = dgp3()\ndgp = dgp4(p=2)"], 2),
    ],
)
def test_the_process_is_the_one_that_the_notebook_first_studies(load, code, covariates):
    assert load(*code).sample(5, 0).X.shape[1] == covariates


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("dgp = dpg3()", "mine.ipynb, cell 2: NameError"),
        ("dgp = (", "mine.ipynb, cell 2: SyntaxError"),
        ("%run other.py", "cell 2: the studies cannot run %run"),
        ("rho = 0.5", r"must set `dgp = DGP\(...\)`"),
    ],
)
def test_a_mistake_is_placed(load, code, message):
    with pytest.raises(ValueError, match=message):
        load(code)
