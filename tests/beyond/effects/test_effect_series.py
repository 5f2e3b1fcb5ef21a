"""With time=, the tables allow for the memory of a series, and with groups= too for a panel."""

import warnings

import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, covers, fit
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

from covregrf import effect_table, subgroup_table
from covregrf._beyond.effects.projection import Layout, Projection
from covregrf._data.sampling import Sampling


def slow(rng, memory, shape):
    draws = rng.standard_normal(shape)
    draws[0] /= np.sqrt(1 - memory**2)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws, axis=0)


@pytest.mark.parametrize(("share", "most"), [(0, 1.12), (0.2, 1.3), (1, 1.3)])
def test_errors_are_near_those_of_the_true_autocorrelation(share, most):
    rng, n = np.random.default_rng(0), 1000
    design = np.column_stack([np.ones(n), np.arange(n) / n, slow(rng, 0.98, n), rng.normal(size=n)])
    noise = share**0.5 * slow(rng, 0.9, (n, 500)) + (1 - share) ** 0.5 * rng.normal(size=(n, 500))
    loads = np.linalg.pinv(design)
    covariance = share * linalg.toeplitz(0.9 ** np.arange(n)) + (1 - share) * np.eye(n)
    exact = np.sqrt(np.diag(loads @ covariance @ loads.T))
    time = rng.permutation(n)
    projection = Projection(Layout(design[time]), Sampling(time // 50, time=time))
    se = projection.infer(0 * noise, noise[time], noise**0, 0)[1].mean(axis=1)
    assert (se / exact > 0.95).all()
    assert (se / exact < most).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_changing_volatility_is_no_effect_of_a_trend_or_a_slow_covariate():
    rng, covered = np.random.default_rng(1), []
    for _ in range(30):
        X = pd.DataFrame({"day": np.arange(600), "rate": slow(rng, 0.98, 600)})
        Y = rng.standard_normal((600, 2)) * np.exp(0.4 * slow(rng, 0.96, (600, 2)) - 0.16)
        model = fit(X, Y, time=X["day"])
        tables = effect_table(model), subgroup_table(model, "day")
        covered.append([covers(t.query("quantity == 'log_sd'"), 0).mean() for t in tables])
    assert (np.mean(covered, axis=0) > 0.89).all()  # about 0.55 without time


@pytest.mark.parametrize(("firms", "months"), [(30, 36), (150, 5), (5, 150)])
@pytest.mark.parametrize(("common", "lasting"), [(0, 0), (0.4, 0), (0.3, 0.3)])
def test_intervals_cover_in_an_unbalanced_panel(firms, months, common, lasting):
    rng, m = np.random.default_rng(0), 500
    firm, month = np.divmod(np.arange(firms * months), months)
    stays = np.abs(month / months - rng.random(firms)[firm]) < 0.7
    firm, month, n = firm[stays], month[stays], stays.sum()
    size, debt = rng.normal(size=firms)[firm], slow(rng, 0.8, (months, firms))[month, firm]
    design = np.column_stack([np.ones(n), 3 * month // months == 1, size, debt])
    memory = 0.5 * (lasting > 0 and months > 20)  # a shorter panel gets a warning
    noise = common**0.5 * slow(rng, memory, (months, m))[month]
    noise += lasting**0.5 * rng.normal(size=(firms, m))[firm]
    noise += (1 - common - lasting) ** 0.5 * rng.normal(size=(n, m))
    projection = Projection(Layout(design), Sampling(firm, time=month, subjects=firm))
    estimate, se, freedom = projection.infer(0 * noise, noise, noise**0, 0)
    assert (np.abs(estimate) > se * stats.t.isf(0.025, freedom)).mean(axis=1).max() <= 0.08
    assert (se.mean(axis=1) < 1.5 * estimate.std(axis=1)).all()


def causes(model):
    with warnings.catch_warnings(record=True, action="always") as caught:
        effect_table(model)
    return [warning.message.cause for warning in caught]


def test_a_covariate_of_a_panels_few_dates_is_warned_of():
    rng, (firm, month) = np.random.default_rng(0), np.divmod(np.arange(480), 12)
    X, Y = pd.DataFrame({"flag": month > 5, "size": firm % 7}), rng.normal(size=(480, 2))
    assert "short series" in causes(fit(X, Y, groups=firm, time=month))
    assert "short series" not in causes(fit(X[["size"]], Y, groups=firm, time=month))


@pytest.mark.parametrize("n", [60, 750])
def test_a_random_walk_is_warned_of_but_not_a_trend(n):
    day, steps = np.arange(n)[:, None], np.random.default_rng(0).normal(size=(n, 2))
    assert "random walk" in causes(fit(day, steps.cumsum(axis=0), time=day))
    assert "random walk" not in causes(fit(day, steps + 8 * day / n, time=day))


def test_independent_rows_lose_little_by_their_dates():
    rng = np.random.default_rng(2)
    X, Y = rng.normal(size=(600, 2)), rng.normal(size=(600, 2))
    dated, plain = effect_table(fit(X, Y, time=np.arange(600))), effect_table(fit(X, Y))
    assert_allclose(dated["se"], plain["se"], rtol=0.03)
    assert_allclose(dated[NUMBERS], plain[NUMBERS], atol=0.01)


def test_a_short_series_with_a_long_memory_is_warned_of():
    rng = np.random.default_rng(5)
    X, Y = rng.normal(size=(2, 300, 2))
    model = fit(X, Y * np.exp(0.6 * slow(rng, 0.97, (300, 1))), time=np.arange(300))
    assert "short series" in causes(model)
