"""The conditional test: its parts against plain formulas, and its level and power in small runs."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from plain_forest import training
from scipy import stats
from scipy.linalg import block_diag, sqrtm

import covregrf
from covregrf import CovRegRF, PooledCovariance, significance_test
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.residuals import refitted
from covregrf._beyond.conditional.scores import _bounded_products
from covregrf._beyond.units import Units
from covregrf._data.sampling import Sampling
from covregrf.simulation import DGP, dgp4


def null(tested):
    """DGP4 on x1 and x2, with a covariate x3 = tested(rng, x1, x2) that adds nothing to them."""

    def covariates(rng, n):
        x1, x2 = rng.standard_normal((2, n))
        return {"x1": x1, "x2": x2, "x3": tested(rng, x1, x2)}

    return DGP(covariates, lambda X: dgp4(2).covariance(X[["x1", "x2"]]))


LINEAR = null(lambda rng, x1, x2: rng.normal(0.8 * x1, 0.6))


def run(X, Y, test, seed=0, forest=None, draws=199):
    forest = CovRegRF(100, n_jobs=1) if forest is None else forest
    return significance_test(forest, X, Y, test, draws, seed, method="conditional")


def two_variances(X):
    return np.eye(3) * np.where(X["x2"] > 1, 400, 1)[:, None, None]


def reversing(sign):
    return np.eye(2) + 0.5 * np.sign(np.asarray(sign))[:, None, None] * (1 - np.eye(2))


NULLS = {
    "interacting controls": replace(LINEAR, covariance=lambda X: reversing(X["x1"] * X["x2"])),
    "nonlinear": null(lambda rng, x1, x2: rng.normal(x1**2 + np.sin(2 * x2), 0.7)),
    "categorical": null(
        lambda rng, x1, x2: pd.cut(rng.normal(x1, 0.8), [-99, -1, 0, 1, 99], labels=list("cadb"))
    ),
    "mean": replace(LINEAR, mean=lambda X: np.outer(2 * X["x3"] + X["x1"] ** 2, np.ones(5))),
    "skewed": replace(LINEAR, errors=lambda rng, n, q: rng.exponential(size=(n, q)) - 1),
    "unequal variances": replace(LINEAR, covariance=two_variances),
}


@cache
def null_pvalues(name):
    return [run(*NULLS[name].sample(150, seed)[:2], "x3", seed).pvalue for seed in range(60)]


@pytest.mark.slow
def test_the_level_holds_over_all_nulls():
    # A test of level 5% exceeds this bound once in 1000 tries, and one of 15% all but always.
    pvalues = np.concatenate([null_pvalues(name) for name in NULLS])
    bound = stats.binom.isf(0.001, len(pvalues), 0.05)
    assert stats.binom.cdf(bound, len(pvalues), 0.15) < 0.001
    assert (pvalues < 0.05).sum() <= bound


@pytest.mark.parametrize("name", NULLS)
def test_null_pvalues_are_not_too_small(name):
    assert stats.kstest(null_pvalues(name), "uniform", alternative="greater").pvalue > 0.001


@pytest.mark.parametrize("estimator", ["CovRegRF", "LikelihoodForest"])
@pytest.mark.parametrize("test", ["x1", ["x1", "x3"], None])
def test_finds_a_strong_effect(estimator, test):
    X, Y, *_ = dgp4().sample(300, 1)
    result = run(X, Y, test, forest=getattr(covregrf, estimator)(n_estimators=100))
    assert result.pvalue == 0
    assert result.method == "conditional"
    assert result.null_distribution.shape == (199,)
    assert sorted(result.tested + result.controls) == ["x1", "x2", "x3"]


@pytest.mark.parametrize(
    ("p", "levels", "test"),
    [(2, 0, "x2"), (10, 0, "x2"), (3, 4, "x2"), (3, 4, "x1"), (2, 0, None), (8, 0, None)],
)
def test_finds_an_effect_whose_sign_depends_on_another_covariate(p, levels, test):
    rejections = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.standard_normal((400, p)), columns=[f"x{j + 1}" for j in range(p)])
        side = X["x1"]
        if levels:
            codes = rng.integers(levels, size=400)
            X["x1"], side = pd.Categorical(codes), codes % 2 - 0.5
        roots = np.linalg.cholesky(reversing(side * X["x2"]))
        Y = np.einsum("njk,nk->nj", roots, rng.standard_normal((400, 2)))
        rejections += run(X, Y, test, seed).pvalue < 0.05
    assert rejections >= 4


@pytest.mark.parametrize("effect", ["level", "gap", "curve"])
@pytest.mark.parametrize("q", [1, 25])
def test_finds_effects_in_a_messy_frame(effect, q):
    rng = np.random.default_rng(2)
    X = pd.DataFrame(
        {
            "level": rng.choice(["a", "b", "c", None], 400),
            "gap": np.where(rng.random(400) < 0.3, np.nan, rng.random(400)),
            "curve": rng.uniform(-1, 1, 400),
            "constant": 1.0,
            "many": pd.Categorical(rng.integers(60, size=400)),
        }
    )
    wide = {"level": X["level"] == "b", "gap": X["gap"].isna(), "curve": X["curve"].abs() > 0.5}
    Y = rng.standard_normal((400, q)) * np.where(wide[effect], 3, 1)[:, None]
    Y[0, 0] = np.nan
    with pytest.warns(UserWarning, match="1 "):
        assert run(X, Y, effect).pvalue < 0.01


def test_result_depends_on_the_seed_alone():
    X, Y, *_ = LINEAR.sample(200, 3)
    first = run(X, Y, "x3")
    threads = run(X, Y, "x3", forest=CovRegRF(100, n_jobs=2))
    np.testing.assert_array_equal(first.null_distribution, threads.null_distribution)
    assert run(X, Y, "x3", draws=7).statistic == pytest.approx(first.statistic)
    assert run(X, Y * [1e-8, 1, 1e8, 1, 1] + [0, 1e3, 0, 0, 0], "x3").statistic == pytest.approx(
        first.statistic, rel=1e-3
    )
    assert run(X, Y, "x3", seed=1).statistic != first.statistic


@pytest.mark.parametrize("column", [lambda X: 0.0, lambda X: X["x1"] > 0, lambda X: np.nan])
def test_a_covariate_with_nothing_of_its_own_gets_one(column):
    X, Y, *_ = LINEAR.sample(100, 4)
    X = X.assign(sign=np.sign(X["x1"]), extra=column)
    with pytest.warns(UserWarning, match="nothing to test in 'extra'"):
        assert run(X, Y, "extra").pvalue == 1


def test_collinear_responses_and_a_large_max_features_work():
    X, Y, *_ = dgp4().sample(200, 5)
    with pytest.warns(UserWarning, match="collinear|linear"):
        result = run(X, Y.assign(total=Y.sum(axis=1)), "x1", forest=CovRegRF(100, max_features=3))
    assert result.pvalue < 0.01


def test_a_wild_value_gets_a_warning_unless_the_forest_is_robust():
    X, Y, *_ = dgp4(q=2).sample(200, 7)
    Y.iloc[5, 1] = 999999
    with pytest.warns(UserWarning, match="y2"):
        run(X, Y, "x1")
    robust = covregrf.LikelihoodForest(50, n_jobs=1, robust=True)
    with warnings.catch_warnings(action="error"):
        result = run(X, Y, "x1", forest=robust)
    clean = run(X.drop(5), Y.drop(5), "x1", forest=covregrf.LikelihoodForest(50, n_jobs=1))
    assert result.statistic == pytest.approx(clean.statistic)


def test_refusals():
    X, Y, *_ = dgp4(q=1).sample(19, 6)
    with pytest.raises(ValueError, match="at least 20 rows"):
        run(X, Y, "x1")
    with pytest.raises(TypeError, match="LikelihoodForest"):
        run(X, Y, "x1", forest=PooledCovariance())


@pytest.mark.parametrize("weighted", [False, True])
def test_refit_is_generalised_least_squares(weighted):
    rng = np.random.default_rng(7)
    terms, y, roots = rng.normal(size=(30, 3)), rng.normal(size=(30, 2)), rng.random((30, 2, 4))
    precisions, w = roots @ roots.transpose(0, 2, 1), rng.random(30) if weighted else np.ones(30)
    matrix, weight = np.kron(terms, np.eye(2)), block_diag(*precisions * w[:, None, None])
    hat = matrix @ np.linalg.solve(matrix.T @ weight @ matrix, matrix.T @ weight)
    traces = np.diag(w * np.trace(precisions, axis1=1, axis2=2))
    leverages = np.diag(terms @ np.linalg.solve(terms.T @ traces @ terms, terms.T @ traces))
    expected = (y - (hat @ y.ravel()).reshape(30, 2)) / np.sqrt(1 - leverages[:, None])
    units = Units(30, Sampling(weights=w))
    roots = np.array([sqrtm(precision) for precision in precisions])
    found = refitted(np.einsum("njk,nk->nj", roots, y), units.roots * terms, roots, units, steps=0)
    np.testing.assert_allclose(found, np.einsum("njk,nk->nj", roots, expected))


def test_an_outlier_does_not_shift_the_other_residuals_of_its_level():
    y, level = np.random.default_rng(0).normal(size=(200, 1)), np.arange(200) // 20
    y[0] = 40  # which moves its level's mean by 2
    basis = (level[:, None] == np.arange(10)) / 20**0.5
    found = refitted(y, basis, np.ones((200, 1, 1)), Units(200))
    assert abs(found[1:20].mean() - found[20:].mean()) < 0.5


def test_scores_ignore_a_small_error_in_the_mean_of_skewed_responses():
    errors = np.random.default_rng(8).exponential(size=(2000, 2)) - 1
    shift = np.array([1e-4, 0])
    above, below = np.split(
        _bounded_products(np.vstack([errors + shift, errors - shift]), Units(4000)), 2
    )
    np.testing.assert_allclose((above - below).mean(axis=0) / 2e-4, 0, atol=1e-5)


@pytest.mark.parametrize("shape", [np.positive, np.sign])
def test_an_interaction_among_many_controls_is_taken_out(shape):
    rng = np.random.default_rng(9)
    x, noise = rng.standard_normal((400, 15)), rng.standard_normal((400, 1))
    target = 3 * shape(x[:, [4]]) * x[:, [9]] + noise
    basis = adjust.control_basis(training(x, np.zeros(15, int), target), target, Units(400))
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-8)
    assert adjust.remove(basis, target).var() < 1.3 * noise.var()


def test_a_control_with_many_levels_is_taken_out():
    rejections = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        site = rng.integers(60, size=400)
        effect = rng.normal(size=60)[site]
        X = pd.DataFrame({"site": pd.Categorical(site), "z": effect + 0.6 * rng.normal(size=400)})
        Y = rng.normal(size=(400, 3)) * np.exp(effect / 2)[:, None]
        result = significance_test(CovRegRF(100), X, Y, "z", 200, seed, method="conditional")
        rejections += result.pvalue < 0.05
    assert rejections <= 4  # a test of level 5% exceeds this once in 400 tries
