"""The conditional test on series, many levels and holes, and the warning for series."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from covregrf import (
    CovRegRF,
    DependenceWarning,
    LikelihoodForest,
    significance_test,
    variable_importance,
)
from covregrf._beyond.conditional.screen import covariate_pvalues
from covregrf._beyond.conditional.series import decorrelated
from covregrf._data.serial import in_series
from covregrf._data.training import TrainingData
from covregrf.simulation import dgp3

pytestmark = pytest.mark.filterwarnings("ignore::covregrf.DataWarning")


def run(X, Y, test=None, seed=0, **options):
    return significance_test(LikelihoodForest(40, n_jobs=1), X, Y, test, 199, seed, **options)


def slow(rng, n, k, rho=0.97):
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=(n + 200, k)), axis=0)[200:]


def volatile(rng, n=500, effect=0.0):
    X = pd.DataFrame(slow(rng, n, 2), columns=["a", "b"]).assign(day=np.arange(n))
    Y = rng.normal(size=(n, 2))
    Y[:, 1] += effect * (X["a"] > 0) * Y[:, 0]
    return {"X": X, "Y": Y * np.exp(slow(rng, n, 2, 0.95) / 2), "time": X["day"]}


def labelled(rng):
    X = pd.DataFrame({"label": pd.Categorical(rng.integers(20, size=450))})
    return {"X": X, "Y": rng.lognormal(size=(450, 2))}


def with_holes(rng, effect=0.0):
    """Skewed responses. One site never measures the first, and the others go missing with x."""
    X = pd.DataFrame({"x": rng.normal(size=300), "site": rng.choice(["a", "b"], 300)})
    Y = rng.exponential(size=(300, 3)) + rng.exponential(size=(300, 1)) - 2
    Y *= np.where(X[["site"]] == "a", np.exp(effect), 1)
    Y[X["site"] == "a", 0] = np.nan
    Y[:, 1:][rng.logistic(X[["x"]], 1, (300, 2)) > 1.5] = np.nan
    return {"X": X, "Y": Y}


@pytest.mark.slow
@pytest.mark.parametrize("draw", [volatile, labelled, with_holes])
def test_the_level_holds(draw):
    pvalues = [run(**draw(np.random.default_rng(seed)), seed=seed).pvalue for seed in range(80)]
    assert np.sum(np.less(pvalues, 0.05)) <= stats.binom.isf(0.005, 80, 0.05)
    if draw is not volatile:  # a series is filtered cautiously, so its power is tested instead
        assert np.mean(pvalues) < 0.65  # nor is it far too cautious


@pytest.mark.slow
def test_a_correlation_that_moves_in_a_volatile_series_is_usually_found():
    tables = (volatile(np.random.default_rng(seed), 750, effect=0.75) for seed in range(30))
    assert np.mean([run(**table).pvalue < 0.05 for table in tables]) >= 0.7  # from 0 to 0.6


@pytest.mark.slow
def test_a_short_memory_beside_a_long_one_is_no_effect():
    rejections = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        table = volatile(rng, 400)
        table["Y"] = slow(rng, 400, 3, 0.5) * np.exp(0.4 * slow(rng, 400, 3, 0.95))
        rejections += run(**table, seed=seed).pvalue < 0.05
    assert rejections <= stats.binom.isf(0.005, 25, 0.05)


@pytest.mark.parametrize(("draw", "test"), [(volatile, "a"), (with_holes, "site")])
def test_real_effects_are_found(draw, test):
    assert run(**draw(np.random.default_rng(0), effect=1.0), test=test).pvalue < 0.05


def test_the_filter_whitens_a_series_and_spares_independent_rows_with_a_trend():
    rng, n = np.random.default_rng(1), 2000
    time, trend = rng.permutation(n), np.linspace(-1, 1, n)[:, None]
    noise = rng.normal(size=(n, 1))
    series = decorrelated((noise + slow(rng, n, 1))[time], trend[time], time, [True])[
        np.argsort(time)
    ]
    assert 0.4 < series.reshape(-1, 50).sum(axis=1).var() / (50 * series.var()) < 1.6
    spared = decorrelated(noise + trend, trend, np.arange(n), [True])
    assert np.corrcoef(spared.T, (noise + trend).T)[0, 1] > 0.98


def test_a_fit_with_time_is_followed_and_the_permutation_test_refuses_it():
    X, Y, time = volatile(np.random.default_rng(2), 200).values()
    model = CovRegRF(100, random_state=0).fit(X, Y, time=time)
    followed = significance_test(model, X, Y, method="conditional")
    told = significance_test(CovRegRF(100, random_state=0), X, Y, method="conditional", time=time)
    np.testing.assert_array_equal(followed.null_distribution, told.null_distribution)
    for estimator, options in (model, {}), (CovRegRF(), {"time": time}):
        with pytest.raises(ValueError, match=r'cannot allow for time.*"conditional"'):
            significance_test(estimator, X, Y, **options)
    with pytest.warns(UserWarning, match="Pass time="):
        significance_test(model, X[:150], Y[:150], method="conditional")


@pytest.mark.parametrize("layout", ["no day", "day", "shuffled"])
def test_a_series_without_time_gets_a_warning_that_names_it(layout):
    X, Y, _ = volatile(np.random.default_rng(3), 750).values()
    rows = np.random.default_rng(3).permutation(750) if layout == "shuffled" else np.arange(750)
    with pytest.warns(DependenceWarning, match="time="):
        run((X.drop(columns="day") if layout == "no day" else X).iloc[rows], Y[rows])


@pytest.mark.parametrize("by", [["x1"], ["y1"], ["site", "x2"], ["site", "y2"], ["day"]])
def test_sorted_independent_rows_are_no_series(by):
    for seed in range(5):
        rng, (X, Y, *_) = np.random.default_rng(seed), dgp3().sample(600, seed)
        X = X.assign(site=rng.choice(list("abc"), 600), day=rng.permutation(600))
        Y = Y.mul(1 + (X["day"] > 250), axis=0).add(3 * np.sin(2 * X["x1"]), axis=0)
        rows = pd.concat([X, Y], axis=1).sort_values(by).index
        assert not in_series(TrainingData.read(X.loc[rows], Y.loc[rows]))


def test_importance_and_all_partial_tests_work_on_a_fit_with_holes():
    X, Y = with_holes(np.random.default_rng(4), effect=1.0).values()
    with warnings.catch_warnings(action="ignore"):
        model = LikelihoodForest(50, random_state=0).fit(X.assign(constant=1.0), Y)
    assert variable_importance(model).idxmax() == "site"
    pvalues = covariate_pvalues(model, 999)
    assert pvalues["site"] < 0.01 < pvalues["x"]
    assert pvalues["constant"] == 1


@pytest.mark.slow
def test_shared_partial_tests_tell_a_cause_from_its_correlates():
    found = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 11))
        X[:, 1:] = 0.8 * X[:, 1:] + 0.6 * X[:, :1]
        Y = rng.normal(size=(300, 2)) * np.exp(0.7 * X[:, :1])
        found.append(covariate_pvalues(LikelihoodForest(40, random_state=0).fit(X, Y), 199) < 0.05)
    assert np.sum(found, axis=0)[0] == 6
    assert np.sum(found, axis=0)[1:].sum() <= stats.binom.isf(0.005, 60, 0.05)
