import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, covers, fit, pair
from numpy.testing import assert_allclose
from scipy import stats

from covregrf import DataWarning, curve_table, subgroup_table
from covregrf._beyond.effects.curves import _pointwise_risk


def wave(x):
    return 0.4 + 0.4 * np.sin(x / 12)


@pytest.fixture(scope="module")
def clinic():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 80, 2000), "arm": rng.choice(["u", "v"], 2000)})
    X["dose"] = np.where(rng.random(2000) < 0.1, np.nan, rng.integers(0, 3, 2000))
    X["stage"] = pd.cut(X["age"], 5, labels=list("edcba"))
    X["site"] = np.where(np.arange(2000) < 10, "rare", np.where(X["age"] < 50, "young", "old"))
    Y = pair(rng, wave(X["age"]) * np.where(X["arm"] == "v", -1, 1), np.exp(X["age"] / 50))
    return fit(X, Y)


def test_each_level_gets_its_own_curve(clinic):
    table = curve_table(clinic, "age", "arm")
    names = ["arm", "age", "quantity", "response_1", "response_2", *NUMBERS]
    assert list(table) == [*names, "band_lower", "band_upper"]
    assert len(table) == 2 * 41 * 3
    rho = wave(table["age"]) * np.where(table["arm"] == "v", -1, 1)
    log_sd = np.where(table["response_1"] == "a", table["age"] / 50, 0)
    truth = np.where(table["quantity"] == "log_sd", log_sd, rho)
    assert (abs(table["estimate"] - truth) < 3.5 * table["se"]).all()
    assert table["se"].mean() < 0.06
    ends = table[["band_lower", "lower", "estimate", "upper", "band_upper"]]
    assert (np.diff(ends) > 0).all()


@pytest.mark.slow
def test_intervals_and_bands_cover():
    rng, points, bands, widths = np.random.default_rng(1), [], [], []
    for _ in range(40):
        X = pd.DataFrame({"x": rng.gamma(8, 5, 500), "z": rng.normal(size=500)})
        table = curve_table(fit(X, pair(rng, wave(X["x"]), X["x"] ** 0.5)), "x")
        truth = np.column_stack([wave(x := table["x"][::3]), np.log(x) / 2, 0 * x]).ravel()
        points.append(covers(table, truth).mean())
        bands.append(covers(table, truth, "band_").to_numpy().reshape(-1, 3).all(axis=0))
        widths.append((table["upper"] - table["lower"]).mean())
    assert 0.92 < np.mean(points) < 0.98
    assert np.mean(bands) > 0.88
    assert np.mean(widths) < 0.3


def test_the_band_has_the_level_that_simulation_finds():
    loads = np.exp(-((np.linspace(0, 1, 200)[:, None] - np.linspace(0, 1, 41)) ** 2) / 0.02)
    draws = np.random.default_rng(2).normal(size=(20_000, 200)) @ loads
    largest = np.abs(draws / np.linalg.norm(loads, axis=0)).max(axis=1)
    bound = -stats.norm.ppf(_pointwise_risk(loads, 0.05) / 2)
    assert (largest > bound).mean() == pytest.approx(0.05, abs=0.007)
    assert _pointwise_risk(loads[:, :1], 0.05) == pytest.approx(0.05)


def test_a_point_does_not_depend_on_the_rest_of_the_grid(clinic):
    few, one = (curve_table(clinic, "age", grid=grid) for grid in ([80, 20, 50], [50]))
    assert list(few["age"][::3]) == [20, 50, 80]
    assert_allclose(few[NUMBERS][3:6], one[NUMBERS])
    assert curve_table(clinic, 0, grid=7, partial=True)["age"].nunique() == 7


def test_few_values_give_the_subgroups_own_averages(clinic):
    table, cells = curve_table(clinic, "dose"), subgroup_table(clinic, "dose")[:9]
    assert list(table["dose"][::3]) == [0, 1, 2]
    assert_allclose(table[NUMBERS], cells[NUMBERS], atol=0.01)
    stages = curve_table(clinic, "stage", grid=["a", "e"])
    assert list(stages["stage"][::3]) == ["e", "a"]
    assert_allclose(stages["estimate"][1::3], [26 / 50, 74 / 50], atol=0.1)


def test_no_curve_is_drawn_where_a_subgroup_has_no_rows(clinic):
    with pytest.warns(DataWarning, match="'old', 'rare', 'young', all or part"):
        table = curve_table(clinic, "age", "site", grid=[30, 70])
    assert table[["site", "age"]][::3].to_numpy().tolist() == [["old", 70], ["young", 30]]


@pytest.mark.slow
def test_curves_follow_groups_and_weights():
    rng = np.random.default_rng(3)
    hidden, rows = rng.random(600) < 0.5, np.repeat(np.arange(600), 4)
    x, Y = rng.normal(size=(600, 1)), pair(rng, np.where(hidden, 0.8, -0.8)).to_numpy()
    plain, copied = curve_table(fit(x, Y), 0), curve_table(fit(x[rows], Y[rows], groups=rows), 0)
    assert 0.9 < copied["se"].mean() / plain["se"].mean() < 1.35  # not a half
    weighted = curve_table(fit(x, Y, sample_weight=1 + 2 * hidden), 0)
    assert (weighted["estimate"] - plain["estimate"])[::3].mean() == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"along": "arm"}, "numeric or ordered.*subgroup_table"),
        ({"along": ["age", "dose"]}, "one covariate"),
        ({"by": "age"}, "none twice"),
        ({"grid": [10, 50]}, "10.0, beyond the fitted values of 'age'"),
        ({"grid": 1}, "grid"),
        ({"grid": ["young"]}, "list of numbers"),
        ({"along": "stage", "grid": ["z"]}, "the levels are"),
        ({"along": "dose", "partial": "yes"}, "True or False"),
    ],
)
def test_mistakes_are_named(clinic, arguments, words):
    with pytest.raises(ValueError, match=words):
        curve_table(clinic, **{"along": "age"} | arguments)
