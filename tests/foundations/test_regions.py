"""Prediction regions, and other estimators applied to a bag of observations."""

import numpy as np
import pytest
from scipy.spatial import distance
from sklearn.covariance import OAS, EmpiricalCovariance, LedoitWolf, MinCovDet, shrunk_covariance

from covregrf import CovRegRF, LikelihoodForest, PredictionRegion, simulation


@pytest.fixture(scope="module")
def fitted():
    s = simulation.dgp3(q=3).sample(200, 0)
    return CovRegRF(100, random_state=0).fit(s.X, s.Y), s.X[:6], s.Y[:6]


def test_distances_equal_scipys(fitted):
    model, X, Y = fitted
    rows = zip(Y.to_numpy(), model.predict_mean(X), np.linalg.inv(model.predict(X)), strict=True)
    expected = np.array([distance.mahalanobis(*row) for row in rows])
    np.testing.assert_allclose(model.mahalanobis(X, Y), expected)
    region = model.predict_region(X, 0.5)
    np.testing.assert_array_equal(region.contains(Y[Y.columns[::-1]]), expected <= region.radius)


@pytest.mark.parametrize("forest", [CovRegRF, LikelihoodForest])
@pytest.mark.parametrize("heavy", [False, True])
def test_regions_cover(forest, heavy):
    s = simulation.dgp3().sample(6000, 1)
    Y = s.Y / np.sqrt(np.random.default_rng(2).chisquare(3, (6000, 1))) if heavy else s.Y
    region = forest(random_state=0).fit(s.X[:1000], Y[:1000]).predict_region(s.X[1000:])
    assert region.contains(Y[1000:]).mean() == pytest.approx(0.9, abs=0.03)  # three errors


def test_volume_of_an_ellipse():
    region = PredictionRegion(np.zeros((1, 2)), np.diag([4.0, 9.0])[None], 2.0, 0.9, ["a", "b"])
    assert region.volumes == pytest.approx([np.pi * 4 * 6])


def test_impossible_requests_are_explained(fitted):
    model, X, Y = fitted
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.predict_region(X, 90)
    with pytest.raises(ValueError, match="at most"):
        model.predict_region(X, 0.999)
    with pytest.raises(ValueError, match="every response"):
        model.mahalanobis(X, Y.assign(y1=np.nan))
    with pytest.raises(ValueError, match="a row for each region"):
        model.predict_region(X).contains(Y[:2])
    with pytest.raises(TypeError, match="covariance estimator"):
        model.predict_with(X, X)


def test_the_empirical_covariance_of_a_bag_is_the_forests_estimate(fitted):
    model, X, _ = fitted
    sizes = model.neighbor_weights(X).sum(axis=1)[:, None, None]
    bags = model.predict_with(EmpiricalCovariance(), X)
    np.testing.assert_allclose(bags * sizes / (sizes - 1), model.predict(X))


@pytest.mark.parametrize("kind", [LedoitWolf, OAS])
def test_shrinkage_follows_a_bags_effective_size(kind):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 1)), rng.normal(size=(200, 6)) * np.linspace(1, 2, 6)
    model = CovRegRF(300, nodesize=200, random_state=0).fit(x, y)  # each bag is all rows, evenly
    whole, found = (model.predict_with(e, x[:1])[0] for e in (EmpiricalCovariance(), kind()))
    share = 1 - found[0, 1] / whole[0, 1]
    assert share == pytest.approx(kind().fit(y).shrinkage_, rel=0.15)
    np.testing.assert_allclose(found, shrunk_covariance(whole, share))


def test_an_unknown_estimator_is_warned_of_the_repeats(fitted):
    class Mine(EmpiricalCovariance):
        pass

    model, X, _ = fitted
    with pytest.warns(UserWarning, match="worth only about"):
        model.predict_with(Mine(), X[:2])


def test_a_robust_estimator_resists_outliers():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(400, 1)), rng.normal(size=(400, 2))
    y[::20] *= 30
    model = CovRegRF(100, nodesize=100, random_state=0).fit(x, y)
    robust = model.predict_with(MinCovDet(random_state=0), [[0.0]], max_rows=300)
    np.testing.assert_allclose(robust[0], np.eye(2), atol=0.4)
    assert model.predict([[0.0]])[0, 0, 0] > 5
