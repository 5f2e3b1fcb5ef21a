"""The cache computes only what is new, and is never stale. `CELL` stands for a notebook."""

import sys
from dataclasses import replace

import pytest
from pandas.testing import assert_frame_equal

from covregrf import InferenceWarning

# Each edit below acts only on the larger data sets, which the check by refitting does not see.
CELL = """
import functools
import numpy as np
from covregrf import Study
from covregrf.simulation import DGP

FITS, STOP = [], []
SCALE = {"large": 1.01}

@functools.cache
def helper():
    return 1.02

class Base:
    factor = 1.03

    @property
    def inherited(self):
        return 1.04

def times(factor):
    return lambda: factor

class Mine(Base):
    def __init__(self, extra, parameter=1.05):
        self.extra, self.parameter = extra, parameter

    def fit(self, X, Y, default=1.06):
        FITS.append(len(X))
        if len(FITS) == getattr(np, "interrupt_at", None):
            raise KeyboardInterrupt
        self.matrix = np.cov(Y.T)
        if len(X) > 20:
            self.matrix *= np.prod([SCALE[key] for key in ["large"]]) * helper() * self.factor
            self.matrix *= self.inherited * self.extra() * self.parameter * default * 1.07

    def predict(self, X):
        return np.tile(self.matrix, (len(X), 1, 1))

def loss(estimate, truth):
    return np.abs(estimate - truth).mean() * (1.08 if estimate[0, 0, 0] > 50 else 1)

def covariance(X):
    return np.tile(np.eye(2), (len(X), 1, 1)) * (100 * 1.09 if len(X) > 20 else 1)

dgp = DGP(lambda rng, n: rng.random((n, 1)), covariance)
study = Study(dgp, {"n": [20, 30]}, {"mine": Mine(times(1.10))}, {"loss": loss}, 3, n_test=5)
"""


def notebook(code=CELL):
    variables = {"__name__": "__main__"}
    exec(code, variables)
    return variables["study"], variables["FITS"]


def numbers(study, cache=None):
    return study.run(cache, n_jobs=1).table.drop(columns="seconds")


def test_only_what_is_new_is_computed(tmp_path):
    study, fits = notebook()
    first = numbers(study, tmp_path)
    assert len(fits) == 6
    assert_frame_equal(numbers(study, tmp_path), first)
    assert len(fits) == 6 + 1  # the check

    study, fits = notebook("X = matrix = 'unrelated'\n" + CELL)  # a new kernel
    methods = {"new": lambda train, test: {"one": 1}} | study.methods
    larger = replace(study, vary={"n": [10, 30, 20]}, replications=4, methods=methods)
    table = numbers(larger, tmp_path)
    assert sorted(fits) == [10] * 4 + [20] * 2 + [30]
    assert_frame_equal(table, numbers(larger))


@pytest.mark.parametrize("number", [f"1.{k:02}" for k in range(1, 11)])
def test_no_edit_gives_stale_numbers(tmp_path, number):
    before = numbers(notebook()[0], tmp_path)
    edited, _ = notebook(CELL.replace(number, "2.5"))
    after = numbers(edited, tmp_path)
    assert_frame_equal(after, numbers(edited))
    assert not after.equals(before)


# A test that does not reject on the first data set, whichever of the edits below is made.
TEST = """
from sklearn.preprocessing import Binarizer

shared = Binarizer(threshold=40)

class Base:
    def least(self):
        return 40

class Rule(Base):
    def unused(self):
        return 25

def bound():
    return 40

def rows(sample):
    from imported_late import size

    return size(sample)

def test(train, test):
    n = rows(train)
    above = shared.fit_transform([[n]])[0, 0]
    return {"reject": above or n > Rule().least() or n > bound()}

study = Study(dgp, {"n": [20, 30]}, {"test": test}, replications=1, n_test=5)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("threshold=40", "threshold=25"),
        ("unused", "least"),
        ("():\n    return 40", "(): return 25"),
    ],
)
def test_no_edit_gives_a_stale_rejection(tmp_path, monkeypatch, old, new):
    (tmp_path / "imported_late.py").write_text("def size(sample): return len(sample.X)")
    monkeypatch.syspath_prepend(tmp_path)
    for code, expected in [(TEST, [0, 0]), (TEST.replace(old, new), [0, 1])]:
        assert list(numbers(notebook(CELL + code)[0], tmp_path)["reject"]) == expected
        del sys.modules["imported_late"]  # a new kernel


def test_a_change_outside_the_code_is_noticed(tmp_path):
    file = tmp_path / "factor.txt"
    study = replace(notebook()[0], methods={"f": lambda *_: {"read": float(file.read_text())}})
    file.write_text("1")
    numbers(study, tmp_path)
    file.write_text("2")
    with pytest.warns(InferenceWarning, match="other numbers on the same data"):
        assert set(numbers(study, tmp_path)["read"]) == {2}


def test_an_interrupted_run_resumes_and_a_damaged_file_is_made_again(tmp_path, monkeypatch):
    study, fits = notebook()
    monkeypatch.setattr("numpy.interrupt_at", 5, raising=False)
    with pytest.raises(KeyboardInterrupt):
        numbers(study, tmp_path)
    table = numbers(study, tmp_path)
    assert len(fits) == 5 + 1 + 2
    for file in tmp_path.rglob("*.*"):
        file.write_bytes(file.read_bytes()[:9])
    assert_frame_equal(numbers(study, tmp_path), table)
    assert_frame_equal(numbers(study), table)
