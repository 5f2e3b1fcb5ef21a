import _thread
import pickle
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from covregrf import CovReg
from covregrf._engine import gibbs
from covregrf._estimators import covreg
from covregrf._support.matrices import from_upper
from covregrf.simulation import DGP, dgp1, dgp3, dgp4


def quick(X, Y, **settings):
    return CovReg(**{"n_iter": 400, "random_state": 0, "n_jobs": 1} | settings).fit(X, Y)


def distance(ours, theirs):
    return np.abs(ours - theirs).mean() / np.abs(theirs).mean()


@pytest.mark.parametrize("case", ["dgp1_n200", "dgp3_n200", "dgp4_n200"])
def test_estimates_match_the_r_package(case):
    train, test, theirs = (
        pd.read_csv(Path(__file__).parents[1] / "reference" / f"{case}_{part}.csv")
        for part in ("train", "test", "covreg")
    )
    ours = quick(train.filter(like="x"), train.filter(like="y"), n_iter=8000).predict(test)
    assert distance(ours, from_upper(theirs.to_numpy(), ours.shape[1])) < 0.03


def textbook_sampler(x, y, rank, n_iter):
    """Posterior mean covariances from the full conditionals as they are usually written."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(len(x)), x])
    (n, d), q = design.shape, y.shape[1]
    fit = np.linalg.lstsq(design, y)[0]
    scale = np.cov(y - design @ fit, rowvar=False)
    centre = np.vstack([fit, np.zeros((rank * d, q))])
    precision = np.kron(np.eye(rank + 1), design.T @ design / n)
    effects, total = rng.normal(size=(n, rank)), 0
    for _ in range(n_iter):
        z = np.hstack([design, *(g[:, None] * design for g in effects.T)])
        spread = np.linalg.inv(z.T @ z + precision)
        mean = spread @ (z.T @ y + precision @ centre)
        errors, shift = y - z @ mean, mean - centre
        squares = scale + errors.T @ errors + shift.T @ precision @ shift
        psi = stats.invwishart.rvs(q + 2 + n, squares, random_state=rng)
        noise = np.linalg.cholesky(spread) @ rng.normal(size=mean.shape) @ np.linalg.cholesky(psi).T
        fitted = (design @ (mean + noise).reshape(rank + 1, d, q)).swapaxes(0, 1)
        slopes = fitted[:, 1:]
        weighted = slopes @ np.linalg.inv(psi)
        variance = np.linalg.inv(np.eye(rank) + weighted @ slopes.swapaxes(1, 2))
        effects = variance @ weighted @ (y - fitted[:, 0])[:, :, None]
        effects = (effects + np.linalg.cholesky(variance) @ rng.normal(size=effects.shape))[:, :, 0]
        total += psi + slopes.swapaxes(1, 2) @ slopes
    return total / n_iter


@pytest.mark.parametrize("rank", [1, 2])
def test_posterior_matches_a_textbook_sampler_where_the_prior_matters(rank):
    X, Y, *_ = dgp4(p=1, q=3).sample(12, 0)
    expected = textbook_sampler(X.to_numpy(), Y.to_numpy(), rank, 10_000)
    assert distance(quick(X, Y, rank=rank, n_iter=40_000).predict(X), expected) < 0.03


def test_the_kernels_noise_is_independent_standard_normal():
    chain = gibbs.new_chain(np.ones((200_000, 1)), np.zeros((200_000, 1)), 1)
    seeds, slots, stop = np.array([5]), np.array([-1]), np.zeros(1, np.uint8)
    gibbs.advance(chain, seeds, np.ones((1, 1)), slots, np.zeros((1, 3, 1)), stop)
    assert stats.kstest(chain.noise, "norm").pvalue > 0.001
    first, second = chain.noise.reshape(2, -1)
    assert stats.kstest((first + second) / np.sqrt(2), "norm").pvalue > 0.001


def test_dgp1_parameters_are_recovered():
    dgp = DGP(dgp1().covariates, dgp1().covariance, mean=lambda X: X.to_numpy() * [2, 0] + [1, -3])
    X, Y, *_ = dgp.sample(40_000, 0)
    model = quick(X, Y, n_chains=1, n_iter=3000)
    loadings = model.loadings_[0] * np.sign(model.loadings_[0, 0, 0])
    assert_allclose(loadings, [[0.5, 0.5], [-0.5, 0.5]], atol=0.05)
    assert_allclose(model.psi_, np.array([[2, -1], [-1, 2]]) / 3, atol=0.05)
    assert_allclose(model.coef_, [[1, 2], [-3, 0]], atol=0.05)
    assert_allclose(model.predict_mean(X[:5]), dgp.mean(X[:5]), atol=0.05)


def test_credible_intervals_cover_the_truth_at_about_their_level():
    covered = []
    for seed in range(40):
        X, Y, truth, _ = dgp1().sample(400, seed)
        lower, upper = quick(X, Y, n_chains=2, n_iter=2000).predict_interval(X[:20], level=0.8)
        covered.append((lower < truth[:20]) & (truth[:20] < upper))
    assert 0.7 < np.mean(covered) < 0.9


def test_rhat_tells_short_chains_from_long_ones():
    X, Y, *_ = dgp4().sample(200, 0)
    assert quick(X, Y, n_iter=8).rhat_.max() > 1.2
    assert quick(X, Y, n_iter=8000).rhat_.max() < 1.05
    drifting = np.array([[0.0, 2, 4, 6]])  # halves: variance 2 within, 8 between
    assert covreg._split_rhat(drifting) == pytest.approx(np.sqrt(1 / 2 + 8 / 2))


def test_threads_batches_and_pickling_change_nothing(monkeypatch):
    X, Y, *_ = dgp3().sample(70, 0)
    model = quick(X, Y)
    expected, interval = model.predict(X), model.predict_interval(X)
    assert_array_equal(pickle.loads(pickle.dumps(quick(X, Y, n_jobs=3))).predict(X), expected)
    assert not np.allclose(quick(X, Y, random_state=1).predict(X), expected)
    monkeypatch.setattr(covreg, "_BATCH", 1000)
    assert_allclose(model.predict(X), expected)
    assert_allclose(model.predict_interval(X), interval)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (1e-8, 0), (1e8, 0), ([1e-8, 1e8], 0)])
def test_units_and_origin_of_the_responses_do_not_matter(scale, offset):
    X, Y, *_ = dgp1().sample(100, 0)
    units = np.outer(*[np.broadcast_to(scale, 2)] * 2)
    moved = quick(X, Y * scale + offset).predict(X)
    assert_allclose(moved / units, quick(X, Y).predict(X), atol=1e-4)


@pytest.mark.parametrize("covariates", [["x1", "x2", "x3"], ["arm"], ["arm", "x1", "site", "copy"]])
def test_a_seed_fixes_the_result_whichever_singular_vectors_lapack_chooses(monkeypatch, covariates):
    X, Y, *_ = dgp4(q=2).sample(120, 0)
    arm, site = np.tile(list("abcd"), 30), np.repeat(list("uvw"), 40)  # balanced: many ties
    X = X.assign(arm=arm, site=site, copy=X["x1"])[covariates]
    usual = quick(X, Y)
    svd, eigh, rng = np.linalg.svd, np.linalg.eigh, np.random.default_rng(0)

    def other_svd(matrix, **options):
        left, lengths, axes = svd(matrix, **options)
        for length in np.unique(lengths.round(6)):
            tied = lengths.round(6) == length
            turn = stats.ortho_group.rvs(tied.sum(), 1, rng) if tied.sum() > 1 else -np.eye(1)
            left[:, tied], axes[tied] = left[:, tied] @ turn.T, turn @ axes[tied]
        assert_allclose(left * lengths @ axes, matrix, atol=1e-9)
        return left, lengths, axes

    monkeypatch.setattr(np.linalg, "svd", other_svd)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], -eigh(matrix)[1]))
    other = quick(X, Y)
    assert_allclose(other.predict(X), usual.predict(X), atol=1e-9)
    assert_allclose(other.coef_, usual.coef_, atol=1e-9)
    assert_allclose(other.loadings_, usual.loadings_, atol=1e-9)


def test_only_the_span_of_the_design_matters():
    X, Y, *_ = dgp4(p=2, q=2).sample(300, 0)
    site = np.array(["a", "b", "c"])[np.arange(300) % 3]
    x2 = X["x2"].mask(X.index < 30)
    messy = X.assign(x2=x2, site=site, copy=1e9 + 3 * X["x1"], same=0.1, empty=np.nan)
    by_hand = np.column_stack([X["x1"], x2.fillna(0), x2.isna(), site == "b", site == "c"])
    model, plain = quick(messy, Y), quick(by_hand, Y)
    assert distance(model.predict(messy), plain.predict(by_hand)) < 1e-5
    assert model.design_names_[2:6] == ["x2", "x2 missing", "site=a", "site=b"]
    assert model.coef_.shape == (2, len(model.design_names_))


def test_new_missing_values_and_levels_stand_at_the_average():
    X, Y, *_ = dgp1().sample(100, 0)
    model = quick(X.assign(site=["a", "b"] * 50), Y)
    with pytest.warns(UserWarning, match="not seen in training"):
        unknown = model.predict_mean(pd.DataFrame({"x1": [np.nan], "site": ["z"]}))
    known = model.predict_mean(pd.DataFrame({"x1": X["x1"].mean(), "site": ["a", "b"]}))
    assert_allclose(unknown[0], known.mean(axis=0))


def test_one_response_and_no_useful_covariate():
    y = np.random.default_rng(0).normal(0, 3, 500)
    estimate = quick(np.ones((500, 1)), y, rank=2).predict([[1.0]])
    assert_allclose(estimate, [[[y.var()]]], rtol=0.05)


def test_impossible_fits_are_explained():
    X, Y, *_ = dgp3().sample(30, 0)
    with pytest.raises(ValueError, match="needs at least 13"):
        quick(X[:12], Y[:12])
    with pytest.raises(ValueError, match="determine 'y2' exactly"):
        quick(X, Y.assign(y2=X["x1"] + X["x2"]))
    with pytest.raises(MemoryError, match="fewer covariates"):
        quick(X, Y, rank=10**6)
    for name in ("rank", "n_chains", "n_iter"):
        with pytest.raises(ValueError, match=name):
            quick(X, Y, **{name: 0})
    with pytest.raises(ValueError, match="level"):
        quick(X, Y).predict_interval(X, level=95)


def test_ctrl_c_stops_the_chain(monkeypatch, ctrl_c):
    advance, calls = gibbs.advance, []

    def interrupted(chain, seeds, diagonals, slots, kept, stop):
        calls.append((threading.current_thread(), chain))
        _thread.interrupt_main()
        deadline = time.monotonic() + 30
        while not stop[0] and time.monotonic() < deadline:
            time.sleep(0.01)
        advance(chain, seeds, diagonals, slots, kept, stop)

    monkeypatch.setattr(gibbs, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        quick(*dgp1().sample(50, 0)[:2], n_iter=8000)
    worker, chain = calls[0]
    worker.join()
    assert len(calls) == 1
    assert not chain.weights.any()
