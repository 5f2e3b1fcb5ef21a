"""The conditional test on series, panels, many levels and holes, and the warning for series."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from covregrf import (
    CovRegRF,
    DependenceWarning,
    InferenceWarning,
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


def autocorrelated(rng):
    """A short memory in the responses, beside a long one in their volatility."""
    return volatile(rng, 300) | {
        "Y": slow(rng, 300, 2, 0.5) * np.exp(0.4 * slow(rng, 300, 2, 0.95))
    }


def panel(rng, firms=15, months=36, effect=0.0):
    """Unbalanced, with firm effects and lasting common shocks. `effect` is on the log SDs."""
    firm, month = np.divmod(np.arange(firms * months), months)
    stays = np.abs(month / months - rng.random(firms)[firm]) < 0.7
    firm, month = firm[stays], month[stays]
    X = pd.DataFrame({"flag": 3 * month // months == 1, "size": rng.normal(size=firms)[firm]})
    X["debt"] = slow(rng, months, firms, 0.7)[month, firm]
    Y = rng.normal(slow(rng, months, 2, 0.5)[month] + 0.7 * rng.normal(size=(firms, 2))[firm])
    return {
        "X": X,
        "Y": Y * np.exp(X.to_numpy(float) @ (effect * np.ones(3)))[:, None],
        "groups": firm,
        "time": month,
    }


@pytest.mark.slow
def test_the_level_holds():
    """A true 15% in one case passes 3% of the time, and a true 10% overall 0.1%."""
    draws = [labelled, with_holes, panel, partial(volatile, n=300), autocorrelated]
    pvalues = np.array(
        [
            [run(**draw(np.random.default_rng(s)), seed=s).pvalue for s in range(150)]
            for draw in draws
        ]
    )
    rejections = (pvalues < 0.05).sum(axis=1)
    assert rejections.max() <= stats.binom.isf(0.01, 150, 0.05)  # 14
    assert rejections.sum() <= stats.binom.isf(0.02, 750, 0.05)  # 50
    # Nor is it far too cautious. A series is filtered cautiously, so its power is tested instead.
    assert pvalues[:3].mean(axis=1).max() < 0.65


@pytest.mark.parametrize(
    ("firms", "months", "effect"),
    [(30, 36, [0.7, 0, 0]), (150, 4, [0, 0.3, 0]), (4, 150, [0, 0, 0.3])],
)
@pytest.mark.filterwarnings("ignore:The test leaves out")
def test_a_real_effect_in_a_panel_is_found_and_a_fit_is_followed(firms, months, effect):
    table = panel(np.random.default_rng(0), firms, months, np.array(effect))
    X, Y, firm, month = table.values()
    model = LikelihoodForest(40, random_state=0, n_jobs=1).fit(X, Y, firm, time=month)
    told = run(**table)
    assert told.pvalue < 0.05
    for named in {}, {"groups": firm}, {"time": month}:
        followed = significance_test(model, X, Y, None, 199, 0, **named)
        np.testing.assert_array_equal(followed.null_distribution, told.null_distribution)
    assert covariate_pvalues(model, 199).argmin() == np.argmax(effect)


@pytest.mark.parametrize(("firms", "months", "test"), [(60, 6, "flag"), (6, 60, "size")])
def test_what_differs_only_between_few_dates_or_subjects_is_not_tested(firms, months, test):
    rng = np.random.default_rng(0)
    with pytest.warns(InferenceWarning) as caught:
        assert run(**panel(rng, firms, months, effect=1.0), test=test).pvalue == 1
    assert (caught[0].message.cause, caught[0].message.columns) == ("small panel", [test])
    with pytest.raises(ValueError, match=r"10 groups.*10 dates"):
        run(**panel(rng, 8, 8))


def test_random_walks_are_warned_of():
    X, Y, time = volatile(np.random.default_rng(0), 200).values()
    with pytest.warns(InferenceWarning, match="random walk.*differences"):
        run(X, Y.cumsum(axis=0), time=time)


@pytest.mark.slow
def test_a_correlation_that_moves_in_a_volatile_series_is_usually_found():
    tables = (volatile(np.random.default_rng(seed), 750, effect=0.75) for seed in range(30))
    assert np.mean([run(**table).pvalue < 0.05 for table in tables]) >= 0.7  # from 0 to 0.6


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
    with pytest.warns(DependenceWarning, match="time=.* for a panel also groups="):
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
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 11))
        X[:, 1:] = 0.8 * X[:, 1:] + 0.6 * X[:, :1]
        Y = rng.normal(size=(300, 2)) * np.exp(0.7 * X[:, :1])
        found.append(covariate_pvalues(LikelihoodForest(40, random_state=0).fit(X, Y), 199) < 0.05)
    assert np.sum(found, axis=0)[0] == 20
    assert np.sum(found, axis=0)[1:].sum() <= stats.binom.isf(0.01, 200, 0.05)  # 18
