"""LikelihoodForest, and the regressions and blend that it is built from."""

import warnings

import numpy as np
import pandas as pd
import plain_forest as plain
import pytest
from scipy import linalg, optimize

from covregrf import CovRegRF, LikelihoodForest, PooledCovariance, simulation
from covregrf._beyond.likelihood.blend import deviance, fit_weights
from covregrf._beyond.likelihood.pooled import Pooled, Residuals
from covregrf._beyond.regression.additive import fit_additive
from covregrf._beyond.regression.means import fit_means
from covregrf._data.sampling import INDEPENDENT, Sampling
from covregrf.metrics import stein_loss


def test_deviance_and_its_gradient():
    rng = np.random.default_rng(0)
    logs, step = (a + a.swapaxes(1, 2) for a in rng.normal(size=(2, 6, 3, 3)) / 2)
    logs[0] = np.eye(3)  # equal eigenvalues
    z = rng.normal(size=(6, 3))

    def slow(logs):
        pairs = zip(logs, z, strict=True)
        return sum(np.trace(log) + row @ linalg.expm(-log) @ row for log, row in pairs)

    value, gradients = deviance(logs, z)
    assert value.sum() == pytest.approx(slow(logs))
    slope = (slow(logs + 1e-6 * step) - slow(logs - 1e-6 * step)) / 2e-6
    assert (gradients * step).sum() == pytest.approx(slope, rel=1e-6)


def test_the_blend_recovers_known_weights():
    rng = np.random.default_rng(1)
    terms = rng.normal(size=(2, 4000, 2, 2)) / 3
    terms += terms.swapaxes(2, 3).copy()
    roots = linalg.expm(np.tensordot([1.2, -0.5], terms, 1) / 2)
    z = np.einsum("nij,nj->ni", roots, rng.normal(size=(4000, 2)))
    weights = fit_weights(np.zeros((4000, 2, 2)), terms, z, [(0.0, 1.0)] * 2)
    np.testing.assert_allclose(weights, [1.2, -0.5], atol=0.08)


def test_a_weight_at_its_limit_is_offset_by_that_of_a_similar_term():
    rng = np.random.default_rng(2)
    common, own = rng.normal(size=(2, 2000))
    terms = np.array([common + 0.2 * own, common - 0.2 * own])
    z = np.exp([-0.8, 1.4] @ terms / 2) * rng.normal(size=2000)
    problem = np.zeros((2000, 1, 1)), terms[:, :, None, None], z[:, None], [(0.0, 1e-3)] * 2
    weights = fit_weights(*problem, limits=optimize.LinearConstraint(np.eye(2), 0, 2))
    alone = optimize.minimize_scalar(lambda w: np.sum(w * terms[1] + z**2 / np.exp(w * terms[1])))
    assert fit_weights(*problem)[1] > alone.x + 0.5
    np.testing.assert_allclose(weights, [0, alone.x], atol=0.01)


_WEIGHTS = np.linspace(0.2, 1.8, 120)
_GROUPS = np.random.default_rng(0).permutation(np.r_[np.arange(30) % 13, np.full(90, 13)])
every_sampling = pytest.mark.parametrize(
    "sampling",
    [INDEPENDENT, Sampling(_GROUPS), Sampling(None, _WEIGHTS), Sampling(_GROUPS, _WEIGHTS)],
    ids=["plain", "groups", "weights", "both"],
)


@every_sampling
def test_pooled_estimates_leave_their_group_out(sampling):
    z = np.random.default_rng(2).normal(size=(120, 3))
    z -= sampling.mean(z)
    residuals = Residuals(plain.training(z, np.zeros(3, int), z, sampling), z, np.eye(3))
    pooled = Pooled(residuals, leave_out=True).versions(slice(None))[0]
    groups, weights = sampling.codes(120), sampling.weigh(np.ones(120))
    expected = [np.cov(z[groups != g].T, ddof=0, aweights=weights[groups != g]) for g in groups]
    np.testing.assert_allclose(pooled, expected, atol=1e-12)


@every_sampling
def test_additive_residuals_are_those_of_refitting_without_the_group(sampling):
    x, levels, y = plain.mixed_data(120, 1, seed=3)
    y += 3 * np.sin(x[:, :1])
    model, residuals, _ = fit_additive(plain.training(x, levels, y, sampling), y, knots=3)
    design, groups = model.basis.design(x), sampling.codes(120)
    fit, errors = model.coefficients[:, 0], sampling.weigh(y - model.predict(x))
    penalty = fit @ design.T @ errors[:, 0] / (fit @ fit)  # from the normal equations
    design = np.column_stack([np.ones(120), design])
    ridge = penalty * np.diag([0.0] + [1.0] * len(fit))
    for i in range(0, 120, 7):
        heavy = sampling.weigh(design) * (groups != groups[i])[:, None]
        expected = y[i] - design[i] @ np.linalg.solve(heavy.T @ design + ridge, heavy.T @ y)
        np.testing.assert_allclose(residuals[i], expected, rtol=1e-6)


def test_means_follow_an_interaction_and_ignore_noise():
    rng = np.random.default_rng(4)
    x, levels = rng.normal(size=(1300, 4)), np.zeros(4, int)
    truth = np.column_stack([3.0 * ((x[:, 0] > 0.5) & (x[:, 1] > 0)), np.zeros(1300)])
    y = truth + rng.normal(size=truth.shape)
    model, residuals = fit_means(plain.training(x[:1000], levels, y[:1000]), y[:1000], rng, 1)
    errors = ((model.predict(x[1000:], 1) - truth[1000:]) ** 2).mean(0)
    assert errors[0] < 0.3 * truth[:, 0].var()
    assert errors[1] < 0.01
    np.testing.assert_allclose(residuals.var(axis=0), 1 + errors, atol=0.15)


@pytest.mark.parametrize("dgp", [simulation.dgp3(), simulation.dgp4()], ids=["DGP3", "DGP4"])
def test_it_beats_the_papers_forest_and_a_moving_mean_does_little_harm(dgp):
    train, test = dgp.sample(600, 0), dgp.sample(300, 1)
    mean = 2.5 * np.tanh(2 * train.X[["x2"]].to_numpy()) * train.Y.std().to_numpy()

    def loss(forest, Y):
        return stein_loss(forest(random_state=0).fit(train.X, Y).predict(test.X), test.covariances)

    paper = loss(CovRegRF, train.Y)
    assert loss(LikelihoodForest, train.Y) < paper
    assert loss(LikelihoodForest, train.Y + mean) < paper


@pytest.mark.parametrize("slope", [0, 3])
def test_estimates_follow_each_responses_own_units(slope):
    s, units = simulation.dgp4().sample(300, 2), np.array([1e-6, -3.0, 1.0, 1e7, 0.2])
    Y = s.Y + slope * s.X[["x1"]].to_numpy()
    a = LikelihoodForest(100, random_state=0).fit(s.X, Y).predict(s.X)
    b = LikelihoodForest(100, random_state=0).fit(s.X, Y * units).predict(s.X)
    np.testing.assert_allclose(b / np.outer(units, units), a, rtol=1e-5, atol=1e-6)


def awkward(kind):
    rng = np.random.default_rng(5)
    n, q = {"wide": (60, 25), "wider than long": (20, 30), "tiny": (9, 2)}.get(kind, (200, 3))
    x, y = rng.normal(size=(n, 2)), rng.normal(size=(n, q))
    if kind == "collinear":
        y[:, 2] = y[:, 0] - y[:, 1]
    elif kind == "constant in a group":
        x[:, 1] = x[:, 1] > 0
        y[:, 0] *= x[:, 1]
    elif kind == "outlier":
        y[0], x[1] = 1e6, 1e9
    elif kind == "function of x":
        y[:, 0] = x[:, 0]
    elif kind == "useless covariates":
        x[:, 0], x[:, 1] = np.nan, 1.0
    return x, y


@pytest.mark.parametrize(
    "kind",
    [
        "wide",
        "wider than long",
        "tiny",
        "collinear",
        "constant in a group",
        "outlier",
        "function of x",
        "useless covariates",
    ],
)
def test_estimates_are_positive_definite(kind):
    x, y = awkward(kind)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        model = LikelihoodForest(50, random_state=0).fit(x, y)
    for covariances in (model.oob_covariances_, model.predict(np.vstack([x, 100 * x]))):
        assert np.isfinite(np.linalg.cholesky(covariances)).all()
        np.testing.assert_array_equal(covariances, covariances.swapaxes(1, 2))


def test_a_constant_covariance_costs_little_against_pooling():
    rng = np.random.default_rng(6)
    x, y = rng.normal(size=(2400, 5)), rng.normal(size=(2400, 3)) @ rng.normal(size=(3, 3))
    models = LikelihoodForest(random_state=0), PooledCovariance()
    forest, pooled = (model.fit(x[:400], y[:400]).score(x[400:], y[400:]) for model in models)
    assert forest > pooled - 0.02


def test_normal_womens_tsh_variance_is_near_their_own(thyroid):
    X, Y = thyroid[["age", "sex", "diagnosis"]], thyroid[["TSH", "T3", "TT4", "FTI"]]
    variances = pd.Series(LikelihoodForest(random_state=0).fit(X, Y).oob_covariances_[:, 0, 0])
    group = ((X["sex"] == "female") & (X["diagnosis"] == "normal")).to_numpy()
    assert 0.5 < variances[group].mean() / Y["TSH"][group].var() < 2


def test_a_small_groups_variance_does_not_overshoot_its_data(thyroid):
    X, Y = thyroid[["age", "sex", "diagnosis"]], thyroid[["TSH", "T3", "TT4", "FTI"]]
    kept = np.random.default_rng(2).random(len(X)) < 0.8  # unbounded moves overshoot on these
    variances = LikelihoodForest(random_state=2).fit(X[kept], Y[kept]).predict(X[~kept])[:, 0, 0]
    assert variances.max() < np.ptp(Y["TSH"]) ** 2 / 4  # the most that this range allows
