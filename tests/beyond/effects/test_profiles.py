import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, fit, pair
from numpy.testing import assert_allclose

from covregrf import InferenceWarning, curve_table, profile_table

WOMAN, MAN = {"age": 60, "sex": "f"}, {"age": 75, "sex": "m"}


def truth(X):
    rho = np.tanh((X["age"] - 50) / 40 * (1 + X["dose"]) + 0.3 * (X["sex"] == "m"))
    return np.column_stack([rho, X["age"] / 100 + X["z"] / 4, 0 * rho])


@pytest.fixture(scope="module")
def clinic():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 80, 2000), "sex": rng.choice(["f", "m"], 2000)})
    X["dose"], X["z"] = rng.uniform(-1, 1, (2, 2000))
    X["years"] = X["age"] + rng.normal(size=2000)
    X["arm"] = np.arange(2000) % 2
    X["site"] = np.where(np.arange(2000) < 10, "rare", "usual")
    rho, log_sd, _ = truth(X).T
    Y = pair(rng, rho, np.exp(log_sd))
    return fit(X, Y.assign(b=Y["b"].mask(rng.random(2000) < 0.1)), sample_weight=2 + X["z"])


def test_a_profile_is_a_point_of_the_curve(clinic):
    table = profile_table(clinic, WOMAN)
    assert list(table) == ["age", "sex", "quantity", "response_1", "response_2", *NUMBERS]
    assert_allclose(table[NUMBERS], curve_table(clinic, "age", "sex", [60])[NUMBERS][:3])
    by_arm = curve_table(clinic, "age", "arm", [60])[NUMBERS][3:]
    assert_allclose(profile_table(clinic, {"arm": 1, 0: 60})[NUMBERS], by_arm)


def test_three_numbers_may_interact(clinic):
    at = pd.DataFrame({"age": [30, 70, 70], "dose": [0.6, 0.6, -0.6], "z": 0.5, "sex": "f"})
    table = profile_table(clinic, at)
    assert (abs(table["estimate"] - truth(at).ravel()) < 3 * table["se"]).all()
    gaps = profile_table(clinic, at, at.iloc[2])
    assert_allclose(gaps["estimate"], table["estimate"] - np.tile(table["estimate"][6:], 3))
    assert gaps["pvalue"][3] < 0.05
    assert gaps.loc[6:, [*NUMBERS, "pvalue"]].to_numpy().tolist() == [[0, 0, 0, 0, 1]] * 3


def test_a_difference_allows_for_the_rows_that_both_profiles_use(clinic):
    def se(*profiles):
        return profile_table(clinic, *profiles)["se"]

    assert_allclose(se(WOMAN, MAN), np.hypot(se(WOMAN), se(MAN)), rtol=0.1)
    assert (se(WOMAN, WOMAN | {"age": 61}) < se(WOMAN) / 4).all()
    # Half of the rows differ from all of them by half of their difference from the other half.
    assert_allclose(se({"arm": 0}, {}), se({"arm": 0}, {"arm": 1}) / 2, rtol=0.05)


def test_a_difference_allows_for_groups_that_both_profiles_share():
    rng = np.random.default_rng(1)
    X, subject = pd.DataFrame({"visit": np.tile(["first", "second"], 300)}), np.arange(600) // 2
    Y = rng.normal(size=(300, 2))[subject] + 0.1 * rng.normal(size=(600, 2))
    model = fit(X, Y, groups=subject)
    first = {"visit": "first"}
    gap = profile_table(model, {"visit": "second"}, first)
    assert (gap["se"] < profile_table(model, first)["se"] / 2).all()


@pytest.mark.parametrize("far", [{"age": 100}, {"age": 30, "years": 70}, {"site": "rare"}])
def test_a_profile_far_from_the_rows_gets_no_estimate(clinic, far):
    with pytest.warns(InferenceWarning, match="Too few rows lie near"):
        table = profile_table(clinic, pd.DataFrame([far, WOMAN]))
    assert table[NUMBERS][:3].isna().all(axis=None)
    assert_allclose(table[NUMBERS][3:], profile_table(clinic, WOMAN)[NUMBERS])
    with pytest.warns(InferenceWarning, match=next(iter(far))):
        assert profile_table(clinic, WOMAN, far)[[*NUMBERS, "pvalue"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ({"aeg": 60}, "'aeg'.*'age'"),
        ({"age": "old"}, "is numeric"),
        ({"sex": "x"}, "levels are 'f', 'm'"),
        ({"age": [40, 60]}, "data frame"),
        ({"age": np.nan}, "one value"),
        ([60], "must be a dict"),
        ({"age": 50, "dose": 0, "z": 0, "years": 50}, "at most 3"),
        (pd.DataFrame({"age": []}), "no rows"),
    ],
)
def test_a_wrong_profile_is_named(clinic, at, words):
    with pytest.raises(ValueError, match=words):
        profile_table(clinic, at)
