"""The smoother of whole matrices, and the Gaussian process that it lends to the mean."""

import numpy as np
import pandas as pd
import plain_forest as plain
import pytest
from scipy import linalg

from covregrf import LikelihoodForest, PooledCovariance
from covregrf._beyond.likelihood.directions import Directions, packed, unpacked
from covregrf._beyond.likelihood.smoothing import scoring_steps
from covregrf._beyond.regression.features import Candidate
from covregrf._beyond.regression.kernel import Kernel, learn_scales
from covregrf._beyond.regression.means import add_kernel, fit_means
from covregrf._beyond.regression.smoother import Smoother
from covregrf._data.sampling import Sampling
from covregrf.metrics import stein_loss


def forest():
    return LikelihoodForest(60, random_state=0, n_jobs=1)


def test_a_step_of_scoring_leads_to_the_logarithm_of_nearby_moments():
    rng = np.random.default_rng(0)
    log, change = (a + a.T for a in rng.normal(size=(2, 3, 3)) / 2)
    e = rng.normal(size=(1, 3))
    extra = linalg.expm(log + 1e-5 * change) - e.T @ e
    steps = scoring_steps(log[None], e, extra[None], 1)
    np.testing.assert_allclose(unpacked(steps)[0] / 1e-5, change, atol=1e-3)
    assert np.linalg.norm(packed(change)) == pytest.approx(np.linalg.norm(change))


def test_the_kernel_is_exact_at_its_landmarks():
    x, scales, lines = np.random.default_rng(1).normal(size=(30, 2)), [1.0, 3.0], [0.5, 0.2]
    columns = Kernel.at(x, np.array(scales), np.array(lines)).columns(x)
    squares = (((x[:, None] - x) * scales) ** 2).sum(axis=2)
    expected = np.exp(-squares / 2) + (x * lines) @ (x * lines).T
    np.testing.assert_allclose(columns @ columns.T, expected, atol=1e-6)


def test_scales_find_covariates_that_matter_only_together():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(150, 4))
    y = np.sin(x[:, :1] * x[:, 1:2]) + 0.2 * rng.normal(size=(150, 1))
    scales, _ = learn_scales(x / 2, np.arange(4), y, np.ones(150))
    assert scales[:2].min() > 3 * scales[2:].max()


@pytest.mark.parametrize("q", [1, 2, 6])
def test_scales_survive_responses_without_noise(q):
    rng = np.random.default_rng(q)
    for n in (20, 60, 150) * 3:
        x = rng.normal(size=(n, 2))
        scales, slope = learn_scales(x, np.arange(2), x @ rng.normal(size=(2, q)), np.ones(n))
        assert np.isfinite([*scales, slope]).all()


def test_weights_count_as_repeated_rows_and_rows_without_weight_not_at_all():
    rng = np.random.default_rng(3)
    design, counts = rng.normal(size=(90, 4)), np.tile([0, 1, 2], 30)
    y = design[:, :2] / 2 + rng.normal(size=(90, 2))
    y[counts == 0] = 1e3
    families = [[Candidate(np.array([j])) for j in range(4)], [Candidate(np.arange(4))]]
    weighted = Smoother(design, families, 1.0 * counts, 3.0).fit(y, 1.0)
    design, y = np.repeat(design, counts, axis=0), np.repeat(y, counts, axis=0)
    repeated = Smoother(design, families, np.ones(90), 3.0).fit(y, 1.0)
    assert np.diag(weighted.coefficients).min() > 0.2
    np.testing.assert_allclose(weighted.coefficients, repeated.coefficients, atol=1e-10)


@pytest.mark.parametrize("size", [1, 4])
def test_the_kernel_improves_a_mean_and_its_residuals_are_those_of_new_groups(size):
    rng, units = np.random.default_rng(4), np.arange(1600 * size) // size
    x = rng.normal(size=(1600, 3))[units]
    y = 3 * np.sin(x[:, :1] + x[:, 1:2] - x[:, 2:]) + rng.normal(size=(1600, 1))[units]
    n = 250 * size
    data = plain.training(x[:n], np.zeros(3, int), y[:n], Sampling(units[:n]))
    first, residuals = fit_means(data, y[:n], rng, 1)
    model, residuals = add_kernel(data, y[:n], first, residuals, rng)
    before, after = (np.mean((y[n:] - each.predict(x[n:], 1)) ** 2) for each in (first, model))
    assert after < 0.85 * before
    assert np.mean(residuals**2) == pytest.approx(after, rel=0.25)


def test_one_correlation_among_many_is_kept_and_the_others_stay():
    rng = np.random.default_rng(5)
    X = pd.DataFrame({"kind": rng.choice(["a", "b"], 2000), "x": rng.normal(size=2000)})
    y, change = rng.normal(size=(2000, 16)), 0.3 * (X["kind"] == "b").to_numpy()
    y[:, 1] = change * y[:, 0] + np.sqrt(1 - change**2) * y[:, 1]
    a, b = forest().fit(X, y).predict_correlation(pd.DataFrame({"kind": ["a", "b"], "x": 0.0}))
    assert (b - a)[0, 1] > 0.15
    assert np.abs(b - a)[2:].max() < 0.05


def test_single_variances_follow_their_own_covariates():
    rng, ratios = np.random.default_rng(6), []
    for _ in range(4):
        x = rng.normal(size=(500, 5))
        sd = np.exp(x[:, :4] * [0.5, 0.4, 0, 0]) * [0.01, 1, 50, 1000]
        y, truth = sd * rng.normal(size=(500, 4)), sd[200:, :, None] ** 2 * np.eye(4)
        ours, pooled = (
            stein_loss(model.fit(x[:200], y[:200]).predict(x[200:]), truth)
            for model in (forest(), PooledCovariance())
        )
        ratios.append(ours / pooled)
    assert np.mean(ratios) < 0.2


def test_a_groups_own_variance_does_not_reach_its_out_of_bag_estimate():
    rng, groups, gains = np.random.default_rng(7), np.arange(500) // 20, []
    for _ in range(3):
        x, logs = rng.normal(size=(25, 4))[groups], 0.5 * rng.normal(size=25)[groups]
        y = np.exp(logs)[:, None] * rng.normal(size=(500, 2))
        found = forest().fit(x, y, groups=groups).oob_covariances_
        gains.append(np.polyfit(logs, np.linalg.slogdet(found)[1] / 4, 1)[0])
    assert np.mean(gains) < 0.15  # it would be near 1 if groups were remembered


@pytest.mark.parametrize("stepped", [True, False])
def test_the_rival_forest_takes_over_for_steps_alone(stepped):
    rng = np.random.default_rng(8)
    x = rng.normal(size=(1000, 4))
    steps = np.where(x[:, 0] > 0, x[:, 1] > 0.5, x[:, 2] < 0)
    logs = 1.0 * steps if stepped else x.sum(axis=1) / 4
    y = np.exp(logs)[:, None] * rng.normal(size=(1000, 3))
    rival = forest().fit(x, y)._smoothing.steps[0].rival
    assert rival.share > 0.99 if stepped else rival is None


def test_many_variances_that_move_unequally_are_found_as_one_direction():
    rng, q = np.random.default_rng(9), 16
    factor, own = np.full((q, 1), q**-0.5), packed(np.diag(np.linspace(-1, 1, q)))
    true = packed(factor @ factor.T) + own / np.linalg.norm(own)
    signal = 10 * true + rng.normal(size=(1, len(true)))
    found = Directions(factor @ factor.T, factor).find(signal)[0]
    assert np.linalg.norm(found @ true) > 0.93 * np.linalg.norm(true)
