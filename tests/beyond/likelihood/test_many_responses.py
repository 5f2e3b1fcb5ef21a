"""LikelihoodForest with more responses than a tree splits on, and predicting in blocks."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from covregrf import (
    CovRegRF,
    LikelihoodForest,
    PooledCovariance,
    effect_table,
    significance_test,
    variable_importance,
)
from covregrf._beyond.likelihood.rungs import read_forest
from covregrf._ensemble.growing import forest_sums
from covregrf._estimators import base
from covregrf.metrics import stein_loss
from covregrf.simulation import DGP

Q = 20
LOADINGS = np.random.default_rng(0).normal(size=(Q, 2))


def process(factors=0.0, own=0.0):
    """Two factors whose strengths follow x1 and x2, and three own variances that follow x1."""

    def covariance(X):
        x = np.asarray(X)
        common = np.einsum("jk,nk,lk->njl", LOADINGS, np.exp(factors * x[:, :2]), LOADINGS)
        return common + np.eye(Q) * np.exp(own * np.outer(x[:, 0], np.arange(Q) < 3))[:, None]

    return DGP(lambda rng, n: rng.normal(size=(n, 3)), covariance)


@pytest.fixture(scope="module")
def fitted():
    X, Y, *_ = process(factors=1.0).sample(600, 0)
    return LikelihoodForest(random_state=0, n_jobs=1).fit(X, Y), X, Y


@pytest.mark.parametrize(
    ("dgp", "most"),
    [(process(factors=1.0), 0.65), (process(own=1.0), 0.65), (process(), 1.1)],
    ids=["factors", "own", "constant"],
)
def test_loss_against_the_pooled_matrix(dgp, most):
    train, new = dgp.sample(600, 1), dgp.sample(200, 2)
    ours, pooled = (
        stein_loss(model.fit(train.X, train.Y).predict(new.X), new.covariances)
        for model in (LikelihoodForest(random_state=0), PooledCovariance())
    )
    assert ours < most * pooled


def three_blocks(seed):
    rng, block = np.random.default_rng(seed), np.arange(39) // 13
    X = rng.uniform(-1, 1, (500, 2))
    return X, rng.normal(size=(500, 3))[:, block] + 0.8 * rng.normal(size=(500, 39)), block


def test_independent_blocks_of_responses_stay_uncorrelated():
    X, Y, block = three_blocks(0)
    ours, pooled = (
        np.abs(model.fit(X, Y).predict_correlation(X[:50]))[:, block[:, None] != block].mean()
        for model in (LikelihoodForest(100, random_state=0), PooledCovariance())
    )
    assert ours < 1.5 * pooled


def test_a_mean_that_a_block_of_responses_shares_is_removed():
    X, Y, block = three_blocks(1)
    Y += 0.6 * np.outer(X[:, 0], block == 0)
    means = LikelihoodForest(100, random_state=0).fit(X, Y).predict_mean(X)
    assert np.polyfit(X[:, 0], means[:, block == 0].mean(axis=1), 1)[0] > 0.4


def test_one_variance_that_moves_far_is_not_lost_among_the_rest():
    rng = np.random.default_rng(0)
    X, Y = rng.uniform(-1, 1, (300, 3)), rng.normal(size=(300, Q))
    Y[:, 0] *= np.exp(2 * X[:, 0])
    truth = np.tile(np.eye(Q), (300, 1, 1))
    truth[:, 0, 0] = np.exp(4 * X[:, 0])
    forest, pooled = LikelihoodForest(random_state=0).fit(X, Y), PooledCovariance().fit(X, Y)
    assert stein_loss(forest.predict(X), truth) < 0.5 * stein_loss(pooled.predict(X), truth)
    first_splits = np.concatenate([splits[roots[:-1], 0] for roots, splits, *_ in forest._forest])
    assert np.mean(first_splits == 0) > 0.95


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("q", [5, 9])
def test_dummies_that_add_up_to_one_can_be_responses(q):
    X = np.random.default_rng(0).normal(size=(40, 3))
    for seed in range(6):
        model = LikelihoodForest(10, random_state=seed).fit(X, np.eye(q)[np.arange(40) % q])
        assert np.linalg.eigvalsh(model.predict(X)).min() > 0


def test_estimates_follow_units_and_not_threads(fitted):
    model, X, Y = fitted
    threaded = LikelihoodForest(random_state=0, n_jobs=3).fit(X, Y)
    np.testing.assert_array_equal(threaded.oob_covariances_, model.oob_covariances_)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(threaded)).predict(X), model.predict(X))
    units = np.logspace(-6, 6, Q)
    scaled = LikelihoodForest(random_state=0).fit(X, Y * units).predict(X) / np.outer(units, units)
    np.testing.assert_allclose(scaled, model.predict(X), atol=1e-4)


def test_inference_finds_the_covariates_that_matter(fitted):
    model, X, Y = fitted
    importance = variable_importance(model)
    assert importance["x3"] < 0.1 * importance[["x1", "x2"]].min()
    assert set(effect_table(model).query("adjusted < 0.05")["term"]) == {"x1", "x2"}
    assert significance_test(model, X, Y, "x1", method="conditional").pvalue < 0.01


def test_trees_on_different_views_keep_their_own_categories():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"kind": rng.choice(list("abcdefghijkl"), 300), "x": rng.normal(size=300)})
    X.loc[::9, "x"] = np.nan
    loud = X["kind"].isin(list("adgk")).to_numpy()
    Y = rng.normal(size=(300, 10)) * np.where(loud, 4, 1)[:, None]
    sampling = {"groups": np.arange(300) // 2, "sample_weight": rng.uniform(1, 2, 300)}
    variances = LikelihoodForest(random_state=0).fit(X, Y, **sampling).predict(X)[:, 0, 0]
    assert variances[loud].min() > 4 * variances[~loud].max()


def test_reading_some_columns_at_a_time_changes_nothing(fitted):
    model = fitted[0]
    for x in (None, model._data.x[:7]):
        arguments = model._sample(), model._forest, x, model._sizes[2:4], 1
        np.testing.assert_array_equal(read_forest(*arguments), forest_sums(*arguments))


def test_blocks_change_no_prediction(fitted, monkeypatch):
    model, X, Y = fitted
    X, Y = X[:200], Y[:200]

    def answers():
        frame = model.predict_frame(X)[["covariance", "correlation"]]
        whole = model.predict(X), model.predict_mean(X), model.predict_correlation(X), frame
        return *whole, model.score(X, Y), model.mahalanobis(X, Y)

    at_once = answers()
    monkeypatch.setattr(base, "_BLOCK_ROWS", 151)
    for found, expected in zip(answers(), at_once, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("kind", [LikelihoodForest, CovRegRF])
def test_more_rows_take_only_the_memory_of_their_answer(kind, monkeypatch):
    monkeypatch.setattr(base, "_BLOCK_ROWS", 200)
    X, Y, *_ = process().sample(200, 0)
    model, extra = kind(100, random_state=0, n_jobs=1).fit(X, Y), []
    model.predict(X)
    for copies in (2, 12):
        many = pd.concat([X] * copies)
        tracemalloc.start()
        answer = model.predict(many)
        extra.append(tracemalloc.get_traced_memory()[1] - answer.nbytes)
        tracemalloc.stop()
    assert extra[1] - extra[0] < 0.1 * answer.nbytes
