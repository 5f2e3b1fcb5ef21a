"""Groups and sampling weights in the significance tests."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from covregrf import CovRegRF, LikelihoodForest, significance_test
from covregrf._beyond.units import Units
from covregrf._data.sampling import Sampling
from covregrf._paper.permutation import shuffled_order

pytestmark = pytest.mark.filterwarnings("ignore:With only")
METHODS = ["permutation", "conditional"]


def run(X, Y, test=None, method="conditional", seed=0, **options):
    draws = 19 if method == "permutation" else 99
    forest = CovRegRF(60, nodesize=20, n_jobs=1)
    return significance_test(forest, X, Y, test, draws, seed, method=method, **options)


def visits(seed, sizes, effect=0.0):
    """Subjects who share 70% of their covariance between visits; the rows are in no order."""
    rng = np.random.default_rng(seed)
    subject = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    age, height, usual = rng.standard_normal((3, len(sizes)))[:, subject]
    X = pd.DataFrame({"age": age, "height": height, "dose": rng.normal(usual, 0.5)})
    Y = rng.normal(0.7**0.5 * rng.standard_normal((len(sizes), 2))[subject], 0.3**0.5)
    return X, Y * np.exp(effect * X[["dose"]].to_numpy()), subject


def test_the_units_against_plain_formulas():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(20), rng.integers(1, 6, 20)))
    n, members = len(groups), [np.flatnonzero(groups == g) for g in range(20)]
    units, basis = Units(n, Sampling(groups)), np.linalg.qr(rng.normal(size=(n, 3)))[0]
    values, hat = rng.normal(size=(n, 2)), basis @ basis.T
    restored = units.restored(basis, values)
    for rows in members:
        root = linalg.sqrtm(np.eye(len(rows)) - hat[np.ix_(rows, rows)])
        np.testing.assert_allclose(root @ restored[rows], values[rows])
    variances = sum((basis[rows].T @ values[rows]) ** 2 for rows in members)
    np.testing.assert_allclose(units.variances(basis, values), variances)
    order = shuffled_order(units.sampling.by_size(n), rng)
    assert sorted(order[rows].tolist() for rows in members) == sorted(map(list, members))
    assert (order != np.arange(n)).mean() > 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("test", [None, "dose"])
def test_groups_keep_the_level(method, test):
    rejections = 0
    for seed in range(30):
        X, Y, subject = visits(seed, np.repeat([1, 4, 8], 20))
        rejections += (
            run(X, Y, test, method, seed, groups=subject, stop_early_at=0.05).pvalue < 0.05
        )
    assert rejections <= stats.binom.isf(0.001, 30, 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_groups_leave_power(method):
    X, Y, subject = visits(1, np.repeat([2, 5], 60), effect=0.6)
    assert run(X, Y, None, method, groups=subject).pvalue < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_groups_of_one_row_change_nothing(method):
    X, Y, _ = visits(2, [1] * 100)
    alone, grouped = (run(X, Y, "age", method, groups=g) for g in (None, range(100)))
    np.testing.assert_array_equal(alone.null_distribution, grouped.null_distribution)


def test_refusals_name_the_cure():
    X, Y, subject = visits(3, np.arange(1, 21))
    with pytest.raises(ValueError, match=r"hardly changes 'age'.*\"conditional\""):
        run(X, Y, "age", "permutation", groups=subject)
    with pytest.raises(ValueError, match=r"no sample_weight.*\"conditional\""):
        run(X, Y, "age", "permutation", sample_weight=subject + 1)
    with pytest.raises(ValueError, match="at least 10 groups"):
        run(X, Y, "age", groups=subject % 5)
    X, Y, subject = visits(3, [4] * 40)
    X["visit"] = X.groupby(subject).cumcount()
    with pytest.raises(ValueError, match=r"hardly changes 'visit':.*\"conditional\""):
        run(X, Y, None, "permutation", groups=subject)
    assert run(X, Y, "age", "permutation", groups=subject).controls == ["height", "dose", "visit"]


@pytest.mark.parametrize(
    ("forest", "method"),
    [(CovRegRF, METHODS[0]), (CovRegRF, METHODS[1]), (LikelihoodForest, METHODS[1])],
)
def test_dependent_rows_get_one_warning_unless_they_have_groups(forest, method):
    def messages(X, Y, groups=None):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            significance_test(forest(100), X, Y, None, 1, 0, method=method, groups=groups)
        return [str(warning.message) for warning in caught]

    X, Y, _ = visits(4, [1] * 100)
    assert messages(X, Y) == []
    twice = np.tile(np.arange(100), 2)
    tables = {"copies": (X.iloc[twice], Y[twice], twice), "repeated": visits(4, [5] * 80)}
    for cause, (X, Y, groups) in tables.items():
        (message,) = messages(X, Y)
        assert cause in message
        assert "groups=" in message
        assert messages(X, Y, groups) == []


def test_weights_undo_sampling_that_depends_on_the_responses():
    weighted, unweighted = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, Y = rng.standard_normal((2, 2500, 2))
        chance = np.where((X[:, 1] > 0) & (np.abs(Y[:, 0]) > 1), 0.6, 0.1)
        drawn = rng.random(2500) < chance
        X, Y, weights = X[drawn], Y[drawn], 1 / chance[drawn]
        weighted.append(run(X, Y, 1, seed=seed, sample_weight=weights).pvalue)
        unweighted.append(run(X, Y, 1, seed=seed).pvalue)
    assert np.median(unweighted) < 0.02
    assert stats.kstest(weighted, "uniform").pvalue > 0.001


def test_only_ratios_of_weights_matter_and_zero_leaves_a_row_out():
    X, Y, subject = visits(5, [3] * 60)
    weights = np.random.default_rng(5).integers(4, size=180)
    kept = weights > 0
    whole = run(X, Y, "age", groups=subject, sample_weight=weights)
    part = run(X[kept], Y[kept], "age", groups=subject[kept], sample_weight=8 * weights[kept])
    np.testing.assert_allclose(whole.null_distribution, part.null_distribution)


def test_weights_that_a_covariate_determines_cost_nothing():
    X, Y, _ = visits(6, [1] * 200, effect=0.3)
    X["stratum"] = X["age"] > 1
    weighted = run(X, Y, "dose", sample_weight=np.where(X["stratum"], 50, 1))
    assert weighted.statistic == pytest.approx(run(X, Y, "dose").statistic, rel=0.1)
