"""Warnings of copies, repeated measures, panels and wild values, and silence without them."""

import numpy as np
import pandas as pd
import pytest
from all_estimators import every_estimator, mixed_table
from plain_forest import training

from covregrf import CovRegRF, LikelihoodForest, simulation
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.wild import wild_values

pytestmark = pytest.mark.filterwarnings("error")


def test_copies_are_kept_together_or_warned_of():
    train, test = simulation.dgp3().sample(200, 0), simulation.dgp3().sample(1000, 1)
    X, Y = (pd.concat([frame, frame[::-1]], ignore_index=True) for frame in (train.X, train.Y))
    single = LikelihoodForest(100, random_state=0).fit(train.X, train.Y)
    double = LikelihoodForest(100, random_state=0).fit(X, Y)
    assert double.score(test.X, test.Y) == pytest.approx(single.score(test.X, test.Y), abs=0.03)
    assert 0.85 < double.predict_region(test.X).contains(test.Y).mean() < 0.95
    with pytest.warns(UserWarning, match="200 of 400 rows are exact copies.*groups="):
        CovRegRF(100).fit(X, Y)


@pytest.mark.parametrize("related", [0, 1, 3])
def test_copies_of_discrete_rows_are_told_from_chance(related):
    rng, levels = np.random.default_rng(related), np.array([0, 2])
    x = np.column_stack([rng.integers(20, 70, 300), rng.integers(2, size=300)]).astype(float)
    y = (rng.normal(size=(300, 4)) + related * rng.normal(size=(300, 1))) / np.hypot(1, related)
    y = (3 + 1.2 * y).round().clip(1, 5)
    assert warn_of_dependence(training(x, levels, y), regroup=True) is None
    rows = np.arange(600 if related else 400) % 300
    groups = warn_of_dependence(training(x[rows], levels, y[rows]), regroup=True)
    assert groups.max() < 300
    assert len(np.unique(np.column_stack([groups, x[rows], y[rows]]), axis=0)) == groups.max() + 1


def dependent(kind):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(100), 5)
    x, time = rng.normal(size=(100, 4))[subject], np.arange(500) % 5
    y = rng.normal(size=(100, 2))[subject] + 0.7 * rng.normal(size=(500, 2))
    if "rounded" in kind:
        x = (3 * x).round()
    if "time" in kind:
        x[:, 0] = time
    if kind == "panel":
        return x + 0.1 * rng.normal(size=x.shape), y + rng.normal(size=(100, 2))[subject]
    order = rng.permutation(500)
    return x[order], y[order]


@pytest.mark.parametrize("kind", ["exact", "rounded", "exact, time", "rounded, time", "panel"])
@pytest.mark.parametrize("forest", [CovRegRF, LikelihoodForest])
def test_repeated_measures_are_warned_of(forest, kind):
    x, y = dependent(kind)
    with pytest.warns(UserWarning, match="more alike than chance.*groups="):
        model = forest(30, nodesize=40, random_state=0).fit(x, y)
    if forest is LikelihoodForest and "exact" in kind:
        np.testing.assert_array_equal(np.bincount(model.groups_), np.full(100, 5))
    else:
        assert model.groups_ is None


@pytest.mark.parametrize("kind", ["replicates", "ages", "ratings", "zeros", "by x", "by y", "grid"])
@pytest.mark.parametrize("seed", range(3))
def test_independent_rows_get_no_warning(kind, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(500, 2)), rng.normal(size=(500, 3))
    if kind == "replicates":
        x = np.repeat(x[:100], 5, axis=0)
    elif kind in ("ages", "ratings", "zeros"):
        x = np.column_stack([(x[:, 0] * 15).round() / 15, x[:, 1] > 0])
    elif kind == "grid":
        x = np.column_stack([np.arange(500) // 100, np.arange(500) // 4 % 25]) / [2, 8]
    y += 3 * np.sin(x[:, :1]) + 2 * x[:, :1] * x[:, 1:]
    if kind == "ratings":
        y = (y / 2).round().clip(-2, 2)
    elif kind == "zeros":
        y *= rng.random((500, 1)) < 0.5
    order = np.argsort({"by x": x[:, 0], "by y": y.sum(axis=1)}.get(kind, np.arange(500)))
    assert warn_of_dependence(training(x[order], np.zeros(2, int), y[order])) is None


@every_estimator
def test_a_wild_value_is_named(estimator):
    X, Y = mixed_table()
    Y.loc[70, "v"] = 999999
    with pytest.warns(UserWarning, match="variance of 'v' comes from 999999 in row 70;"):
        estimator.fit(X, Y)


def test_wild_values_are_told_from_heavy_tails_and_events():
    rng = np.random.default_rng(1)
    tame = [
        rng.standard_t(4, (300, 30)),
        rng.lognormal(size=(300, 30)),
        rng.random((300, 5)) < 0.04,
    ]
    y = np.hstack(tame)
    assert not wild_values(y).any()
    y[:4, ::2] = -9999
    np.testing.assert_array_equal(wild_values(y), y == -9999)


def test_the_thyroid_cohort_gets_no_warning(thyroid):
    X, Y = thyroid[["age", "sex", "diagnosis"]], thyroid[["TSH", "T3", "TT4", "FTI"]]
    assert CovRegRF(50, nodesize=100, random_state=0).fit(X, Y).nodesize_ == 100
