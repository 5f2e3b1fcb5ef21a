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


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("", []),
        ("tested = 'x2'", ["x2"]),
        ("tested = ['x3', 'x1']", ["x3", "x1"]),
        ("tested = {}", []),
        ("tested = {'forest': 0.3}", []),
        ("tested = True", []),
        ("tested = [0.1, [0.5]]", []),
        ("tested = {'x2'}", ["x2"]),
    ],
)
def test_a_notebook_may_name_covariates_to_test(load, code, expected):
    load("dgp = dgp4()", code)
    assert notebooks.tested_covariates("mine", ["x1", "x2", "x3"]) == expected
    if expected:
        with pytest.raises(ValueError, match=f"names '{expected[0]}', which is not a covariate"):
            notebooks.tested_covariates("mine", ["age", "sex"])


def test_each_null_shuffles_the_tested_covariates_and_nothing_else(monkeypatch):
    experiment, seen = definitions("experiments/power_of_dgp"), []
    monkeypatch.setitem(experiment, "rejections", lambda *given: seen.append(given) or {"a": True})
    table = experiment["replicate"](0, "heavy_tails", 60)
    assert table["tested"].tolist() == 2 * ["all covariates"] + 2 * ["dose"]
    assert table["shuffled"].tolist() == 2 * [False, True]
    assert [test for _, _, test, _ in seen] == [None, None, ["dose"], ["dose"]]
    X, Y, *_ = seen[0]
    assert all(np.array_equal(Y, given[1]) for given in seen)
    moved = [[name for name in X if not X[name].equals(given[0][name])] for given in seen]
    assert moved == [[], ["dose", "site"], [], ["dose"]]
    assert sorted(seen[1][0].to_numpy().tolist()) == sorted(X.to_numpy().tolist())
