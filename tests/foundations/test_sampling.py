"""Groups and sampling weights, in every step that should follow them."""

import warnings

import numpy as np
import pandas as pd
import plain_forest as plain
import pytest
import sklearn
from all_estimators import mixed_table
from sklearn.base import clone
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import GroupKFold, cross_val_score

from covregrf import (
    CovReg,
    CovRegRF,
    LikelihoodForest,
    PooledCovariance,
    significance_test,
    subgroup_table,
    variable_importance,
)
from covregrf._data.sampling import Sampling
from covregrf._engine import layout
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import AGGREGATIONS, estimates, forest_sums, grow_forest
from covregrf._estimators.regions import calibrated_radius
from covregrf.metrics import stein_loss

FORESTS = [CovRegRF(100, random_state=0, n_jobs=1), LikelihoodForest(60, random_state=0, n_jobs=1)]
every_forest = pytest.mark.parametrize("forest", FORESTS, ids=["CovRegRF", "LikelihoodForest"])
every_estimator = pytest.mark.parametrize(
    "estimator", [*FORESTS, PooledCovariance()], ids=["CovRegRF", "LikelihoodForest", "Pooled"]
)


def visits(subjects, rng):
    """Five rows a subject, of covariance I, of which 70% is the subject's own."""
    groups = np.repeat(np.arange(subjects), 5)
    shared, own = rng.normal(size=(subjects, 3))[groups], rng.normal(size=(len(groups), 3))
    return rng.normal(size=(subjects, 3))[groups], 0.7**0.5 * shared + 0.3**0.5 * own, groups


@pytest.mark.parametrize("aggregation", AGGREGATIONS)
@pytest.mark.parametrize("weighted", [False, True])
def test_out_of_bag_estimates_equal_plain_numpy(aggregation, weighted):
    x, _, y = plain.mixed_data(120, 3, seed=0)
    rng = np.random.default_rng(0)
    groups, w = rng.geometric(0.06, 120), rng.lognormal(size=120) ** weighted
    model = CovRegRF(40, nodesize=12, aggregation=aggregation, random_state=0).fit(x, y, groups, w)
    trees = plain.roots(model._forests[12])
    assert not any(set(groups[tree.inbag]) & set(groups[tree.oob]) for tree in trees)
    assert all(len(tree.inbag) + len(tree.oob) == 120 for tree in trees)
    for i in range(0, 120, 7):
        leaves = [leaf for tree in trees for leaf in tree.leaves(12) if i in leaf.oob]
        bags = [leaf.inbag if "inbag" in aggregation else leaf.oob for leaf in leaves]
        bags = [bag[groups[bag] != groups[i]] for bag in bags]
        bags = [np.concatenate(bags)] if "bop" in aggregation else [b for b in bags if len(b) > 1]
        expected = np.mean([np.cov(y[bag].T, aweights=w[bag]) for bag in bags], axis=0)
        np.testing.assert_allclose(model.oob_covariances_[i], expected, atol=1e-9)


def test_weighted_splits_are_the_best_by_brute_force():
    x, levels, y = plain.mixed_data(90, 2, seed=1)
    w = np.random.default_rng(1).lognormal(size=90)
    rules = layout.Rules(layout.MEAN, q=2, sampsize=57, mtry=5, nsplit=90, nodesize=6, min_child=3)
    data = EngineData(plain.training(x, levels, y, Sampling(None, w / w.mean())), y, False)

    def score(sides):
        least = 3 * w[np.concatenate(sides)].mean()
        if any(len(side) < 3 or w[side].sum() < least for side in sides):
            return -np.inf
        return sum(((w[side] @ y[side]) ** 2).sum() / w[side].sum() for side in sides)

    trees = plain.roots(grow_forest(data, rules, np.arange(2), [6], 1)[0])
    nodes = [node for tree in trees for node in tree.walk() if node.children]
    assert len(nodes) > 5
    for node in nodes:
        rows = node.inbag
        splits = (left for j in range(5) for left in plain.all_splits(x[rows, j], levels[j] > 0))
        best = max(score([rows[left], rows[~left]]) for left in splits)
        assert score([child.inbag for child in node.children]) == pytest.approx(best)


def test_all_visits_beat_one_a_subject_and_regions_cover_new_subjects():
    rng, found = np.random.default_rng(0), []
    for _ in range(4):
        (x, y, groups), (new_x, new_y, _) = visits(150, rng), visits(200, rng)
        models = clone(FORESTS[1]).fit(x, y, groups), clone(FORESTS[1]).fit(x[::5], y[::5])
        truth = np.tile(np.eye(3), (1000, 1, 1))
        losses = [stein_loss(model.predict(new_x), truth) for model in models]
        found.append([*losses, models[0].predict_region(new_x).contains(new_y).mean()])
    every_visit, one_visit, coverage = np.mean(found, axis=0)
    assert every_visit < one_visit
    assert 0.87 < coverage < 0.93


def test_importance_does_not_reward_a_covariate_for_naming_the_subject():
    rng = np.random.default_rng(1)
    x, y, groups = visits(100, rng)
    x[:, 0] = rng.normal(size=500)
    y *= np.exp(0.7 * x[:, :1])
    importance = variable_importance(clone(FORESTS[1]).fit(x, y, groups))
    assert importance.iloc[1:].max() < 0.1 * importance.iloc[0]


@every_estimator
def test_cross_validation_routes_groups_and_weights(estimator):
    x, y, groups = visits(40, np.random.default_rng(2))
    w, folds = 1.0 + groups % 3, GroupKFold(2)
    by_hand = [
        clone(estimator).fit(x[a], y[a], groups[a], w[a]).score(x[b], y[b], w[b])
        for a, b in folds.split(x, groups=groups)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        routed = clone(estimator).set_fit_request(groups=True, sample_weight=True)
        routed.set_score_request(sample_weight=True)
        scores = cross_val_score(
            routed, x, y, cv=folds, params={"groups": groups, "sample_weight": w}
        )
    np.testing.assert_allclose(scores, by_hand)


@every_estimator
def test_weight_zero_leaves_the_row_out_and_only_ratios_matter(estimator):
    X, Y = mixed_table()
    w = np.arange(120) % 4
    Y.iloc[0, 0] = 1e9
    model, kept = clone(estimator).fit(X, Y, sample_weight=w), w > 0
    without = clone(estimator).fit(X[kept], Y[kept], sample_weight=w[kept] * 1024)
    np.testing.assert_array_equal(model.predict(X), without.predict(X))
    each = [model.score(X[w == k], Y[w == k]) for k in (1, 2, 3)]
    assert model.score(X, Y, w) == pytest.approx(np.average(each, weights=[1, 2, 3]))


@every_estimator
def test_weights_undo_a_sample_that_favours_large_responses(estimator):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(4000, 2)), rng.normal(size=(4000, 2))
    chance = np.where((y[:, 0] > 1) | (np.abs(y[:, 1]) > 1.5), 0.8, 0.15)
    drawn = rng.random(4000) < chance
    model = clone(estimator).fit(x[drawn], y[drawn], sample_weight=1 / chance[drawn])
    assert y[drawn, 1].var() > 1.4
    np.testing.assert_allclose(model.predict(x).mean(axis=0), np.eye(2), atol=0.12)
    np.testing.assert_allclose(model.predict_mean(x).mean(axis=0), 0, atol=0.1)
    if hasattr(model, "predict_region"):
        assert model.predict_region(x, 0.8).contains(y).mean() == pytest.approx(0.8, abs=0.03)


@every_estimator
def test_a_dominant_weight_is_named(estimator):
    X, Y = mixed_table()
    with pytest.warns(UserWarning, match="worth about 1: row 70 alone holds 99% of the weight"):
        clone(estimator).fit(X, Y, sample_weight=np.where(X.index == 70, 1e4, 1))


def test_tuning_weighs_the_rows():
    X, Y = mixed_table()
    w, sizes = 1.0 + 4 * (Y["u"] > 0), [10, 20]
    model = clone(FORESTS[0]).set_params(nodesize=sizes, keep_ladder=True)
    model.fit(X, Y, sample_weight=w)
    sums = (forest_sums(model._sample(), model._forests[k], None, [k], 1)[0] for k in sizes)
    small, large = (estimates(each, Y.shape[1], weighted=True)[1] for each in sums)
    expected = np.average(np.abs(small - large).mean(axis=1), weights=w)
    assert model.nodesize_path_["mad"][0] == pytest.approx(expected)


def test_subgroups_are_of_equal_weight():
    x, y = np.arange(200.0)[:, None], np.random.default_rng(4).normal(size=(200, 2))
    model = clone(FORESTS[1]).fit(x, y, sample_weight=np.where(x < 50, 3, 1))
    assert subgroup_table(model, 0, bins=2)["n"].unique() == pytest.approx([50, 150], abs=1)


@pytest.mark.parametrize("method", ["permutation", "conditional"])
@pytest.mark.parametrize("name", ["groups", "sample_weight"])
def test_a_test_of_other_rows_warns_once_of_what_only_the_fit_was_given(method, name):
    x, y, groups = visits(40, np.random.default_rng(5))
    if name == "sample_weight":
        x = np.random.default_rng(6).normal(size=x.shape)
    model = clone(FORESTS[0]).fit(x, y + 1, **{name: 1 + groups})
    with pytest.warns(UserWarning, match=f"Pass {name}=.* to significance_test") as caught:
        found = significance_test(model, x, y, n_permutations=3, method=method)
    assert len(caught) == 1
    with warnings.catch_warnings(action="ignore"):
        unfitted = significance_test(clone(model), x, y, n_permutations=3, method=method)
    np.testing.assert_array_equal(found.null_distribution, unfitted.null_distribution)


def test_bags_carry_the_weights():
    X, Y = mixed_table()
    model = clone(FORESTS[0]).fit(X, Y, sample_weight=np.exp(Y["u"].clip(-2, 2)))
    bags = model.neighbor_weights(X[:4]).toarray()
    np.testing.assert_allclose(
        bags @ Y / bags.sum(axis=1, keepdims=True), model.predict_mean(X[:4])
    )
    expected = [np.cov(Y.T, aweights=bag, ddof=0) for bag in bags]
    found = model.predict_with(EmpiricalCovariance(), X[:4])
    np.testing.assert_allclose(found, expected, rtol=0.1, atol=0.1)


def test_the_radius_counts_groups_and_weights():
    found = np.arange(1.0, 41)
    assert calibrated_radius(found, 0.5, Sampling()) == 21
    assert calibrated_radius(found, 0.5, Sampling(np.arange(40) % 4)) == 25
    assert calibrated_radius(found, 0.5, Sampling(None, np.repeat([1.5, 0.5], 20))) == 14
    with pytest.raises(ValueError, match=r"4 training groups .* at most 0\.8"):
        calibrated_radius(found, 0.9, Sampling(np.arange(40) % 4))


@every_forest
def test_rows_that_stand_alone_and_equal_weights_change_nothing(forest):
    X, Y = mixed_table()
    given = clone(forest).fit(X, Y, groups=range(120), sample_weight=np.full(120, 7))
    np.testing.assert_array_equal(given.predict(X), clone(forest).fit(X, Y).predict(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample_weight": [1] * 119 + [-1]}, "negative in 1 of 120 rows, first in row 1190"),
        ({"sample_weight": [None] + [1] * 119}, "missing in 1 of 120"),
        ({"sample_weight": [np.inf] * 120}, "must be finite"),
        ({"sample_weight": np.zeros(120)}, "Every sample_weight is zero"),
        ({"sample_weight": np.ones(7)}, "one value for each of the 120 rows"),
        ({"groups": "site"}, r"pass data\['site'\]"),
        ({"groups": pd.Series(range(120))}, "different indexes"),
        ({"groups": ["a", None] * 60}, "groups is missing in 60"),
        ({"groups": ["a"] * 120}, "the one group 'a'"),
        ({"groups": ["a", "b"] * 60}, "at least 3 groups"),
    ],
)
def test_bad_groups_and_weights_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        LikelihoodForest().fit(*mixed_table(), **arguments)


@pytest.mark.parametrize("name", ["groups", "sample_weight"])
def test_covreg_refuses_them(name):
    with pytest.raises(ValueError, match=f"CovReg does not take '{name}'"):
        CovReg().fit(*mixed_table(), **{name: np.arange(120)})
