"""With time=, the tables allow for the memory of a series."""

import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, covers, fit
from numpy.testing import assert_allclose
from scipy import linalg, signal

from covregrf import InferenceWarning, effect_table, subgroup_table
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
    with pytest.warns(InferenceWarning) as caught:
        effect_table(model)
    assert "short series" in [warning.message.cause for warning in caught]
