"""The paper's global and partial tests."""

import warnings

import numpy as np
import pytest
from scipy import stats

from covregrf import CovRegRF, significance_test, simulation
from covregrf._ensemble.growing import forest_sums, grow_forest, oob_sums
from covregrf._paper import permutation
from covregrf._paper.forest import paper_rules

pytestmark = pytest.mark.filterwarnings("ignore:With only")


@pytest.fixture(scope="module")
def data():
    return simulation.dgp4(p=4, q=3).sample(120, 0)


def test_statistics_equal_the_formulas(data):
    def mean_distance(a, b):
        return np.sqrt((np.triu(a - b) ** 2).sum(axis=(1, 2))).mean()

    full = CovRegRF(100, random_state=0).fit(data.X, data.Y)
    control = permutation.control_model(full, [1, 3], seed=1)
    # Alone, two covariates would get mtry = 1; the control keeps the full model's 2.
    alone = CovRegRF(100, max_features=2, random_state=1).fit(data.X[["x2", "x4"]], data.Y)
    partial = mean_distance(full.oob_covariances_, alone.oob_covariances_)
    assert permutation.observed_statistic([full, control]) == pytest.approx(partial)
    overall = mean_distance(full.oob_covariances_, np.cov(data.Y.T))
    assert permutation.observed_statistic([full]) == pytest.approx(overall)


def test_the_null_is_that_of_refitting_on_permuted_rows(data):
    result = significance_test(CovRegRF(60), data.X, data.Y, "x1", 120, 0)
    rng, slow = np.random.default_rng(1), []
    for seed in range(120):
        X = data.X.to_numpy()[rng.permutation(120)]
        full = CovRegRF(60, 2, nodesize=result.nodesize, random_state=seed).fit(X, data.Y)
        control = CovRegRF(60, 2, nodesize=result.control_nodesize, random_state=seed + 999)
        slow.append(permutation.observed_statistic([full, control.fit(X[:, 1:], data.Y)]))
    assert stats.ks_2samp(result.null_distribution, slow).pvalue > 1e-3
    assert result.pvalue == np.mean(result.null_distribution > result.statistic)


def test_one_covariate_in_the_global_test_and_a_zero_pvalue():
    s = simulation.dgp2().sample(300, 0)
    result = significance_test(CovRegRF(100), s.X, s.Y, n_permutations=40, random_state=0)
    assert result.pvalue == 0
    assert "p < 1/40" in str(result)
    assert result.control_nodesize is None
    assert result.plot().has_data()


def test_names_positions_and_threads_do_not_change_the_result(data):
    runs = [(["x4", "x1"], 1), ([0, 3], 2), (np.array([-1, 0]), 3)]
    results = [significance_test(CovRegRF(50, n_jobs=j), data.X, data.Y, t, 9, 0) for t, j in runs]
    for result in results:
        assert (result.tested, result.controls) == (["x1", "x4"], ["x2", "x3"])
        np.testing.assert_array_equal(result.null_distribution, results[0].null_distribution)


@pytest.mark.parametrize(("alpha", "count"), [(0.05, 39), (0.1, 20)])
def test_early_stopping_never_changes_a_decision(alpha, count):
    decisions, saved = set(), 0
    for seed in range(24):
        s = simulation.dgp4(q=2).sample(80, seed)
        arguments = CovRegRF(50), s.X, s.Y, "x1" if seed % 2 else None, count, seed
        whole = significance_test(*arguments)
        early = significance_test(*arguments, stop_early_at=alpha)
        assert (early.pvalue < alpha) == (whole.pvalue < alpha)
        done = len(early.null_distribution)
        np.testing.assert_array_equal(early.null_distribution, whole.null_distribution[:done])
        decisions.add(whole.pvalue < alpha)
        saved += count - done
    assert decisions == {True, False}
    assert saved > 0


def test_the_partial_test_warns_where_it_is_unreliable(data):
    def messages(X, trees=1000):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            significance_test(CovRegRF(trees), X, data.Y, "x3", 1, 0)
        return " ".join(str(warning.message) for warning in caught)

    X = data.X
    assert messages(X) == ""
    assert "only 200 trees" in messages(X, 200)
    for x3 in (X.x1 + X.x3, X.x1**2 + X.x3 / 2, (X.x1 + X.x3 / 2 > 0).astype(str)):
        assert "clearly predict 'x3'" in messages(X.assign(x3=x3))
    assert 'method="conditional"' in messages(X.assign(x3=X.x1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"test": "x11"}, "nearest: 'x1'"),
        ({"test": 4}, "positions are 0 to 3"),
        ({"test": []}, "empty"),
        ({"test": [True, False]}, "not a mask"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"stop_early_at": 5}, "stop_early_at"),
        ({"stop_risk": 0.01}, "pass stop_early_at"),
        ({"stop_early_at": 0.05, "stop_risk": True}, "stop_risk must be"),
        ({"method": "exact"}, "method must be"),
    ],
)
def test_bad_arguments_are_explained(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        significance_test(CovRegRF(), data.X, data.Y, **arguments)


@pytest.mark.parametrize("aggregation", ["bop_oob", "mean_inbag"])
def test_a_forest_that_is_not_kept_gives_the_sums_of_one_that_is(data, aggregation):
    model = CovRegRF(50).fit(data.X.assign(x2=(data.X.x2 > 0)), data.Y)
    sample, rules, seeds = model._sample(), paper_rules(model, 6), np.arange(300)
    kept = forest_sums(
        sample, grow_forest(sample, rules, seeds, [6], 1)[0], None, [6], 1, aggregation
    )[0]
    passing = oob_sums(sample, rules, seeds, aggregation, np.zeros(1, np.uint8))
    np.testing.assert_allclose(passing, kept, rtol=1e-10, atol=1e-9)
