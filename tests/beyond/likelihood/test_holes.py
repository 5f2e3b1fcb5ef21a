"""LikelihoodForest on rows that lack some responses."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats

from covregrf import DataWarning, InferenceWarning, LikelihoodForest, simulation
from covregrf._beyond.likelihood.blend import deviance
from covregrf._beyond.likelihood.holes import fill
from covregrf._support.incomplete import comparable_squares, observed_deviances
from covregrf.metrics import stein_loss

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SIGMA = np.array([[4.0, 1.2, -6.0], [1.2, 1.0, 0.0], [-6.0, 0.0, 100.0]])


def forest(trees=60, **settings):
    return LikelihoodForest(trees, random_state=0, n_jobs=1, **settings)


def punched(Y, share, seed=0):
    holes = np.random.default_rng(seed).random(Y.shape) < share
    holes[holes.all(axis=1), 0] = False
    return np.where(holes, np.nan, Y)


def test_a_filling_follows_the_textbook_conditional_law():
    y, mean = np.tile([np.nan, 2.0, np.nan], (20_000, 1)), np.array([1.0, 0.5, -2.0])
    filled = fill(y, mean, np.tile(SIGMA, (len(y), 1, 1)), np.random.default_rng(0))
    expected = mean + SIGMA[1] * 1.5
    unsure = SIGMA - np.outer(SIGMA[1], SIGMA[1])
    np.testing.assert_allclose((filled.y - filled.noise)[7], expected)
    np.testing.assert_allclose(filled.covariances[7], unsure, atol=1e-12)
    np.testing.assert_allclose(np.cov(filled.y.T), unsure, rtol=0.05, atol=1e-9)
    residuals = filled.y - mean
    products = np.outer(residuals[7], residuals[7]) + filled.extra(residuals)[7]
    np.testing.assert_allclose(products, np.outer(expected - mean, expected - mean) + unsure)


def test_the_deviance_counts_what_is_added_to_a_product():
    z, logs = np.array([[1.0, -2.0, 3.0]]), linalg.logm(SIGMA)[None]
    other = np.array([[0.5, 0.3, -4.0]])
    value, gradient = deviance(logs, z, extra=(other.T @ other - z.T @ z)[None])
    for found, expected in zip((value, gradient), deviance(logs, other), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("freedom", [3, 1000])
def test_distances_of_incomplete_rows_have_the_law_of_complete_ones(freedom):
    y = stats.multivariate_t(shape=SIGMA, df=freedom, seed=1).rvs(6000)
    estimates = np.zeros(y.shape), np.tile(SIGMA, (len(y), 1, 1))
    whole = np.einsum("nj,jk,nk->n", y, np.linalg.inv(SIGMA), y)
    found = comparable_squares(punched(y, 0.4), *estimates)
    for share in (0.5, 0.9):
        assert (whole <= np.quantile(found, share)).mean() == pytest.approx(share, abs=0.015)


def test_the_deviance_of_an_incomplete_row_is_that_of_its_observed_part():
    y, seen = np.array([[1.0, np.nan, -7.0]]), np.ix_([0, 2], [0, 2])
    density = stats.multivariate_normal(cov=SIGMA[seen]).logpdf([1, -7])
    found = observed_deviances(y, np.zeros((1, 3)), SIGMA[None])
    assert found == pytest.approx(-2 * density - 2 * np.log(2 * np.pi))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two classes", "along a covariate", "correlation"])
def test_using_the_rows_is_no_worse_than_dropping_them_if_spreads_differ_widely(kind):
    # Two rounds from the pooled matrix have more than ten times the loss of dropping rows.
    rng = np.random.default_rng(20)
    x = rng.uniform(size=(600, 2))
    x[:, 0] = x[:, 0] if kind == "along a covariate" else x[:, 0] > 0.5
    first = x[:, 0, None, None]
    variance, r = (1, 0.999 * first) if kind == "correlation" else (1e4**first, 0.75)
    truth = variance * (r + (1 - r) * np.eye(3))
    y = np.einsum("njk,nk->nj", np.linalg.cholesky(truth), rng.normal(size=(600, 3)))
    y = punched(y, 0.3)
    rows = ~np.isnan(y).any(axis=1)
    used, dropped = (stein_loss(forest().fit(x[k], y[k]).predict(x), truth) for k in (..., rows))
    assert used < 1.25 * dropped


def test_an_ordinary_table_with_holes_takes_two_pilot_fits(monkeypatch):
    fits, fit_round = [], LikelihoodForest._fit_round
    monkeypatch.setattr(LikelihoodForest, "_fit_round", lambda *a: fits.append(fit_round(*a)))
    X, Y, *_ = simulation.dgp3().sample(400, 0)
    forest().fit(X, punched(Y, 0.2))
    assert len(fits) == 3


def test_complete_rows_give_the_same_numbers_either_way():
    X, Y, *_ = simulation.dgp3(q=3).sample(150, 0)
    holed = punched(Y, 0.1)
    complete = ~np.isnan(holed).any(axis=1)
    with pytest.warns(DataWarning, match=f"Left out {(~complete).sum()} of 150"):
        dropped = forest(missing="drop").fit(X, holed)
    expected = forest().fit(X[complete], holed[complete]).predict(X)
    np.testing.assert_array_equal(dropped.predict(X), expected)
    with pytest.raises(ValueError, match="missing must be"):
        forest(missing="fill").fit(X, Y)


@pytest.mark.slow
def test_incomplete_rows_win_back_most_of_the_loss():
    train, test = simulation.dgp3(q=6).sample(600, 1), simulation.dgp3(q=6).sample(1500, 2)
    holed = punched(train.Y, 0.2)
    rows = ~np.isnan(holed).any(axis=1)
    tables = [(train.X, train.Y), (train.X[rows], holed[rows]), (train.X, holed)]
    models = [forest(100).fit(*table) for table in tables]
    whole, dropped, used = (stein_loss(m.predict(test.X), test.covariances) for m in models)
    assert dropped - used > 0.6 * (dropped - whole) > 0
    model = pickle.loads(pickle.dumps(models[2]))
    assert np.isfinite(model.oob_covariances_).all()
    assert model.predict_region(test.X).contains(test.Y).mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.slow
def test_holes_that_follow_another_response_and_a_strong_mean_bias_nothing():
    rng = np.random.default_rng(3)
    x, errors = rng.normal(size=(1500, 2)), rng.multivariate_normal(np.zeros(3), SIGMA, 1500)
    y = 30 * x[:, [0, 0, 1]] + errors
    y[errors[:, 1] > rng.normal(0.5, 0.5, 1500), 0] = np.nan
    model, scale = forest().fit(x, y), np.sqrt(np.outer(np.diag(SIGMA), np.diag(SIGMA)))
    np.testing.assert_allclose(model.predict(x).mean(axis=0) / scale, SIGMA / scale, atol=0.12)
    assert np.mean(model.predict_mean(x)[:, 0] - 30 * x[:, 0]) == pytest.approx(0, abs=0.2)


def test_rows_and_responses_that_say_too_little_are_named():
    X, Y, *_ = simulation.dgp3(q=3).sample(200, 4)
    Y.iloc[:100, 0] = Y.iloc[103:, 1] = Y.iloc[:2] = np.nan
    with pytest.warns(UserWarning) as caught:
        model = forest().fit(X, Y)
    empty, rare = (warning.message for warning in caught)
    assert "Left out 2 of 200 rows with no response" in str(empty)
    assert isinstance(rare, InferenceWarning)
    assert "'y1' with 'y2' in 3 of 198" in str(rare)
    assert np.isnan(model.oob_means_).any(axis=1).tolist() == [True] * 2 + [False] * 198
    with pytest.raises(ValueError, match="Fewer than 5 rows have a value of 'y1'"):
        forest().fit(X[2:103], Y[2:103])


@pytest.mark.slow
def test_a_robust_fit_finds_gross_errors_in_incomplete_rows():
    X, Y, *_ = simulation.dgp4(q=3).sample(300, 5)
    y = punched(Y, 0.15)
    y[:4] = [[80, np.nan, 0], [np.nan, -90, np.nan], [0, 0, 70], [np.nan, 1, 60]]
    model = forest(40, robust=True).fit(X, y, np.arange(300) // 2, 1 + np.arange(300) % 2)
    assert model.outliers_[:4].all()
    assert model.outliers_.sum() <= 8


def test_a_quiet_class_with_rounded_values_keeps_its_own_spread():
    rng = np.random.default_rng(6)
    loud = np.arange(600) % 2 == 0
    x = np.column_stack([loud, rng.normal(size=600)])
    rounded = np.where(loud, rng.normal(0, 30, 600), rng.normal(0, 0.7, 600)).round()
    model = forest(100).fit(x, np.column_stack([rounded, rng.normal(size=600)]))
    for found in (model.predict(x), model.oob_covariances_):
        ratio = np.median(np.sqrt(found[~loud, 0, 0])) / rounded[~loud].std()
        assert ratio == pytest.approx(1, abs=0.25)
