"""Responses that repeat as one subject's do, and levels that lie within one group."""

import numpy as np
import pandas as pd
import pytest

from covregrf import (
    CovRegRF,
    DependenceWarning,
    InferenceWarning,
    LikelihoodForest,
    significance_test,
)
from covregrf._data.ties import repeated_responses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def forest():
    return LikelihoodForest(60, random_state=0, n_jobs=1)


def normal(rng, n, q):
    return (rng.normal(size=(n, 1)) + rng.normal(size=(n, q))) / np.sqrt(2)


def patients(rng, q=3):
    patient = rng.permutation(np.repeat(np.arange(200), 1 + rng.poisson(3, 200)))
    return normal(rng, 200, q)[patient], patient


RECORDINGS = {
    "exact": lambda y, rng: y,
    "two decimals": lambda y, rng: y.round(2),
    "one response": lambda y, rng: y[:, :1],
    "beside a fresh one": lambda y, rng: np.c_[y[:, :2], rng.normal(size=len(y)).round(2)],
    "with holes": lambda y, rng: np.where(rng.random(y.shape) < [0, 0.2, 0.2], np.nan, y),
}


@pytest.mark.parametrize("recording", RECORDINGS)
def test_repeated_responses_reveal_the_patients(recording):
    rng = np.random.default_rng(1)
    y, patient = patients(rng)
    found = repeated_responses(RECORDINGS[recording](y, rng))
    together, truly = found[:, None] == found, patient[:, None] == patient
    assert (together != truly).sum() < 0.03 * truly.sum()


def heaped(z, rng):
    y = z * 15 + 100
    return np.where(rng.random((len(z), 1)) < 0.8, y.round(-1), y.round())


def body_mass(z, rng):
    height, weight = (z[:, :2] * [9, 14] + [170, 75]).round().T
    return np.c_[height, weight, 1e4 * weight / height**2]


def proportions(z, rng):
    trials = rng.integers(5, 21, (len(z), 1))
    return rng.binomial(trials, 1 / (1 + np.exp(z))) / trials


CHANCE = {
    "Likert items": lambda z, rng: (3 + 1.2 * z).round().clip(1, 5),
    "counts": lambda z, rng: 1.0 * rng.poisson(np.exp(1.5 + z)),
    "logarithms of counts": lambda z, rng: np.log1p(rng.poisson(np.exp(3 + z))),
    "one decimal": lambda z, rng: z.round(1),
    "nearly collinear": lambda z, rng: (z[:, :1] + 0.03 * z).round(1),
    "zeros": lambda z, rng: z * (rng.random((len(z), 1)) < 0.4),
    "heaped": heaped,
    "derived": body_mass,
    "proportions": proportions,
}


@pytest.mark.parametrize("kind", CHANCE)
@pytest.mark.parametrize("n", [300, 3000])
def test_chance_ties_are_no_groups(kind, n):
    rng = np.random.default_rng(n)
    assert repeated_responses(CHANCE[kind](normal(rng, n, 3), rng)) is None


@pytest.mark.slow
def test_the_fit_and_the_test_group_repeated_responses():
    rng = np.random.default_rng(2)
    y, patient = patients(rng, 2)
    dose = np.sort(rng.normal(size=len(y)))
    with pytest.warns(DependenceWarning, match="repeat the same values.*taken as a group"):
        np.testing.assert_array_equal(
            forest().fit(dose[:, None], y).groups_, pd.factorize(patient)[0]
        )
    problem = {"X": dose[:, None], "Y": y, "method": "conditional", "n_permutations": 200}
    with pytest.warns(DependenceWarning, match="repeat the same values"):
        found = significance_test(forest(), **problem)
    assert found.statistic == significance_test(forest(), **problem, groups=patient).statistic
    with pytest.warns(DependenceWarning, match="repeat the same values.*too confident"):
        CovRegRF(30, nodesize=100).fit(dose[:, None], y)


def flagged_days(spread=1):
    rng, flag = np.random.default_rng(3), np.arange(400) // 20 == 10
    y = rng.normal(size=(400, 2)) * np.where(flag, spread, 1)[:, None] + 5 * flag[:, None]
    return pd.DataFrame({"flag": flag, "z": rng.normal(size=400)}), y, flag


@pytest.mark.parametrize(("kind", "spread"), [(bool, 1), (float, 1), (str, 4)])
def test_a_level_within_one_stretch_of_time_gets_its_own_mean_and_spread(kind, spread):
    X, y, flag = flagged_days(spread)
    model = forest().fit(X := X.astype({"flag": kind}), y, time=np.arange(400))
    for found in (model.predict(X), model.oob_covariances_):
        assert np.sqrt(np.median(found[flag, 0, 0])) == pytest.approx(spread, rel=0.35)
    assert model.predict_mean(X)[flag].mean() == pytest.approx(y[flag].mean(), abs=0.5 * spread)


def test_a_level_among_numeric_codes_gets_its_own_mean_too():
    X, y, flag = flagged_days()
    X["flag"] = np.where(flag, 3, np.arange(400) % 3)
    found = forest().fit(X, y, time=np.arange(400)).predict(X[flag])
    assert np.sqrt(np.median(found[:, 0, 0])) == pytest.approx(1, rel=0.35)


def test_a_level_that_cannot_be_divided_is_named():
    X, y, _ = flagged_days()
    words, groups = (
        "20 rows in which 'flag' is .*True.* lie mostly in one group",
        np.arange(400) // 20,
    )
    with pytest.warns(InferenceWarning, match=words) as caught:
        forest().fit(X, y, groups)
    assert caught[0].message.columns == ["flag"]
    with pytest.warns(InferenceWarning, match=words):
        CovRegRF(30, nodesize=50).fit(X, y, time=np.arange(400))
    CovRegRF(30, nodesize=50).fit(X, y, np.arange(400) % 20)
