"""The tables say when their numbers rest on a slip, or on a mean that misses."""

import numpy as np
import pytest
from scipy import stats

from covregrf import LikelihoodForest, effect_table, subgroup_table
from covregrf.simulation import dgp3


@pytest.fixture
def data():
    X, Y, *_ = dgp3(q=2).sample(300, 0)
    return X[["x1", "x2"]].copy(), Y


def test_a_wild_covariate_is_named_only_where_it_has_a_slope(data, recwarn):
    X, Y = data
    X.loc[5, "x2"] = 999999
    model = LikelihoodForest(50, random_state=0).fit(X, Y)
    effect_table(model, "x1")
    subgroup_table(model, "x2")
    assert not recwarn
    with pytest.warns(UserWarning, match="'x2' has 1 wild value.*999999 at position 5"):
        effect_table(model)


def test_spread_above_the_raw_values_is_blamed_on_the_mean(data):
    X, Y = data
    model = LikelihoodForest(50, random_state=0).fit(X, Y)
    model.oob_means_[:, 1] += 3 * np.sign(X["x1"])
    with pytest.warns(UserWarning, match="of 'y2' is estimated well above"):
        subgroup_table(model, "x1")


def test_a_small_class_is_named_if_it_is_skewed(recwarn):
    Y, rare = np.random.default_rng(0).normal(size=(600, 2)), np.arange(600)[:, None] < 30
    subgroup_table(LikelihoodForest(30, random_state=0).fit(rare, Y), 0)
    assert not recwarn
    Y[:30, 1] = stats.lognorm.ppf(np.linspace(0.02, 0.92, 30), 1) / 2  # without the large values
    with pytest.warns(UserWarning, match="small class of 'x1' has skewed values of 'y2'"):
        subgroup_table(LikelihoodForest(30, random_state=0).fit(rare, Y), 0)
