"""The tables use rows that lack some responses, and take nothing that is filled in for data."""

import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, fit, pair
from numpy.testing import assert_allclose

from covregrf import InferenceWarning, curve_table, effect_table, subgroup_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_estimate_is_as_sure_as_its_own_rows_make_it():
    rng = np.random.default_rng(0)
    X, Y = pd.DataFrame({"x": rng.normal(size=2000)}), pair(rng, np.full(2000, 0.6))
    Y["c"] = rng.normal(size=2000)
    Y = Y.mask(rng.random((2000, 3)) < [0, 0.5, 0.8])
    table = subgroup_table(fit(X, Y), "x", bins=1)
    pairs, seen = np.triu_indices(3, 1), Y.notna().to_numpy(float)
    own, together = Y.corr().to_numpy()[pairs], seen.T @ seen
    assert_allclose(table["estimate"], np.r_[own, np.log(Y.std())], atol=0.02)
    theory = np.r_[(1 - own**2) / np.sqrt(together[pairs]), (2 * np.diag(together)) ** -0.5]
    assert_allclose(table["se"], theory, rtol=0.15)


@pytest.mark.parametrize("driver", ["covariate", "response"])
def test_the_observed_rows_stand_for_those_with_holes(driver):
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"x": rng.normal(size=4000), "frail": rng.random(4000) < 0.5})
    Y = pair(rng, np.where(X["frail"], 0.9, 0.1) if driver == "covariate" else np.full(4000, 0.8))
    lost = X["frail"] if driver == "covariate" else Y["a"].rank(pct=True).sub(0.5).mul(2).pow(2)
    Y["b"] = Y["b"].mask(rng.random(4000) < 0.75 * lost)
    row = subgroup_table(fit(X, Y), "x", bins=1).iloc[0]
    truth = 0.5 if driver == "covariate" else 0.8
    assert abs(row["estimate"] - truth) < 2.5 * row["se"] < abs(Y["a"].corr(Y["b"]) - truth)


@pytest.mark.parametrize("together", [0, 4])
def test_a_pair_that_is_hardly_seen_together_gets_no_estimate(together):
    rng = np.random.default_rng(2)
    X, Y = pd.DataFrame({"x": rng.normal(size=300)}), pair(rng, np.full(300, 0.7))
    Y["c"] = Y["a"] + rng.normal(size=300)
    Y.loc[150 + together :, "a"] = Y.loc[:149, "b"] = np.nan
    model = fit(X, Y)
    for make in (effect_table, subgroup_table, curve_table):
        with pytest.warns(InferenceWarning, match=r"have \('a', 'b'\) observed together"):
            table = make(model, "x")
        unknown = table["response_1"] + table["response_2"] == "ab"
        assert table["estimate"][unknown].isna().all()
        assert (table["lower"][unknown] <= -1).all() and (table["upper"][unknown] >= 1).all()
        assert np.isfinite(table[NUMBERS][~unknown]).all(axis=None)
    links = effect_table(model, partial=True).query("quantity != 'log_sd'")
    assert links["estimate"].isna().all() and (links["adjusted"] == 1).all()


def test_nothing_is_said_of_a_region_where_a_response_was_never_measured():
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"age": rng.uniform(0, 90, 900), "site": rng.choice(list("pqr"), 900)})
    Y = pair(rng, np.full(900, 0.5))
    Y["b"] = Y["b"].mask((X["age"] < 45) | (X["site"] == "r"))
    model = fit(X, Y)
    for table, known in [
        (curve_table(model, "age", grid=[10, 70]), [False, True]),
        (subgroup_table(model, "site"), [True, True, False]),
        (effect_table(model), [True, True, False]),
    ]:
        found = table["estimate"].notna().to_numpy().reshape(-1, 3)
        assert found.T.tolist() == [known, [True] * len(known), known]
