"""LikelihoodForest on what real tables hold: errors, events, skew, and means that are linear."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import KFold

from covregrf import DataWarning, LikelihoodForest, PooledCovariance, simulation
from covregrf.metrics import stein_loss

pytestmark = pytest.mark.filterwarnings("error")


def forest(**settings):
    return LikelihoodForest(60, random_state=0, n_jobs=1, **settings)


@pytest.mark.parametrize("size", [0, 12, 1e6])
def test_the_robust_fit_is_close_to_that_of_the_clean_data(size):
    train, test = simulation.dgp3().sample(400, 0), simulation.dgp3().sample(300, 1)
    y = train.Y.to_numpy(copy=True)
    y[np.arange(8), np.arange(8) % 5] += size * y.std()
    model = forest(robust=True).fit(train.X, y)
    clean, robust = (
        stein_loss(each.predict(test.X), test.covariances)
        for each in (forest().fit(train.X, train.Y), model)
    )
    assert robust < (1.25 if size else 1.1) * clean
    assert model.outliers_[:8].all() == bool(size)
    assert model.outliers_[8:].sum() <= 1
    assert np.isfinite(model.oob_covariances_).all()


def test_the_robust_fit_keeps_rare_events_and_a_small_distant_class():
    rng = np.random.default_rng(0)
    X, y = (
        pd.DataFrame({"x": rng.normal(size=400), "rare": np.arange(400) < 14}),
        rng.normal(size=(400, 3)),
    )
    y[:14, 0] += 40
    y[:, 2], y[20, 1], y[21, 2] = rng.random(400) < 0.04, 500, 99
    assert list(np.flatnonzero(forest(robust=True).fit(X, y).outliers_)) == [20, 21]


@pytest.mark.parametrize("kind", ["level", "region"])
def test_the_robust_fit_keeps_a_small_class_of_large_variance(kind):
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"x": rng.normal(size=600)}), rng.normal(size=(600, 3))
    if kind == "level":
        X["site"] = np.r_[["b"] * 30, rng.choice(["a", "c"], 570)]
    else:
        X["dose"] = np.arange(600.0)
    y[:30] *= 10
    y[50::46, 0] += 15
    model = forest(robust=True).fit(X, y)
    assert model.outliers_[:30].sum() <= 3
    assert model.outliers_[50::46].all()
    assert 7 < np.sqrt(model.predict(X[:30])[:, 0, 0].mean()) < 13


def test_the_robust_fit_warns_of_a_class_that_it_sets_aside():
    rng = np.random.default_rng(0)
    x, y = np.arange(300.0)[:, None], rng.normal(size=(300, 2))
    y[:10, 0] = 9999 * (-1) ** np.arange(10)
    with pytest.warns(UserWarning, match="sets aside 10 of 10 rows that have similar covariates"):
        forest(robust=True).fit(x, y)


def test_no_variance_collapses_where_events_are_unseen():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(400, 3)), rng.normal(size=(400, 2))
    y[:, 1] = (rng.random(400) < 0.1) & (x[:, 0] > 0.5)
    assert forest().fit(x, y).predict(x)[:, 1, 1].min() > 0.25 * y[:, 1].var()


@pytest.mark.filterwarnings("ignore:Most of the variance")
@pytest.mark.parametrize("kind", ["events", "skew"])
def test_awkward_responses_do_not_leave_it_behind_the_pooled_matrix(kind):
    rng, gaps = np.random.default_rng(2), []
    for _ in range(6):
        x, y = rng.normal(size=(2300, 4)), rng.normal(size=(2300, 3))
        if kind == "events":
            y[:, 2] = rng.random(2300) < 0.03
        else:
            y = np.exp(y + 0.2 * x[:, :1])
        a, b = (
            m.fit(x[:300], y[:300]).score(x[300:], y[300:]) for m in (forest(), PooledCovariance())
        )
        gaps.append(b - a)
    assert np.mean(gaps) < 0.05
    assert max(gaps) < 0.25


def test_a_small_class_of_large_variance_does_not_overshoot_under_heavy_tails():
    rng, ratios = np.random.default_rng(6), []
    for _ in range(10):
        X = pd.DataFrame({"x": rng.normal(size=1500), "ill": rng.random(1500) < 0.08})
        y = rng.normal(size=(1500, 3)) * np.where(rng.random((1500, 3)) < 0.004, 25, 1)
        y[X["ill"], 0] *= 30
        largest = max(y[X["ill"], 0].var(), 30**2 * (0.996 + 0.004 * 25**2))  # sample's or truth's
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = forest().fit(X, y)
        ratios.append(model.predict(X[X["ill"]])[:, 0, 0].mean() / largest)
    assert max(ratios) < 2


def test_the_hypothyroid_subjects_variances_stay_near_their_samples(thyroid):
    X, Y = thyroid[["age", "sex", "diagnosis"]], thyroid[["TSH", "T3", "TT4", "FTI"]]
    ill = X["diagnosis"] == "hypothyroid"
    for train, _ in KFold(5, shuffle=True, random_state=0).split(X):
        variances = np.einsum("njj->j", forest().fit(X.iloc[train], Y.iloc[train]).predict(X[ill]))
        ratios = variances / ill.sum() / Y.iloc[train][ill.iloc[train]].var()
        assert ratios.between(1 / 2, 2).all()


def test_regions_cover_with_more_responses_than_rows():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(230, 2)), rng.normal(size=(230, 18)) + rng.normal(size=(230, 1))
    with pytest.warns(UserWarning, match="collinear"):
        model = forest().set_params(n_estimators=20).fit(x[:14], y[:14])
    assert model.predict_region(x[14:]).contains(y[14:]).mean() > 0.8


def test_a_mean_that_is_linear_within_categories_is_fitted_as_by_least_squares():
    rng, gaps = np.random.default_rng(4), []
    for _ in range(3):
        size, (a, b) = rng.uniform(15, 45, 1130), rng.random((2, 1130)) < 0.5
        slopes = [0.4, 0.65, 0.9, 1.15] + np.column_stack([a, b]) @ rng.normal(0, 0.04, (2, 4))
        X = pd.DataFrame({"size": size, "a": a, "b": b})
        y = size[:, None] * slopes + rng.normal(0, 0.35, (1130, 4))
        design = np.column_stack([np.ones(1130), a, b, size, size * a, size * b])
        errors = y - design @ np.linalg.lstsq(design[:130], y[:130])[0]
        peer = stats.multivariate_normal(cov=np.cov(errors[:130].T, ddof=6)).logpdf(errors[130:])
        gaps.append(peer.mean() - forest().fit(X[:130], y[:130]).score(X[130:], y[130:]))
    assert np.mean(gaps) < 0.05


def test_covariances_widen_only_far_beyond_the_covariates():
    rng = np.random.default_rng(5)
    x = rng.random((200, 1))
    model = forest().fit(x, 10 * x + rng.normal(size=(200, 2)))
    edge, near, far = model.predict([[1.0], [1.2], [4.0]])[:, 0, 0]
    assert near == pytest.approx(edge)
    assert far > 10 * edge
