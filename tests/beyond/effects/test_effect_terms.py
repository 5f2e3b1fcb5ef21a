"""Every row of effect_table estimates what its label says, however the covariates overlap."""

import numpy as np
import pandas as pd
import pytest
from effect_data import fit, pair
from numpy.testing import assert_allclose

from covregrf import DataWarning, effect_table

LOG_SD = {"a": 0.0, "b": 0.5, "c": 1.0, "d": -0.6, "e": 0.3, "f": -1.2, "g": 0.8}
REGION = dict(zip(LOG_SD, "NNNSSSW", strict=True))


@pytest.fixture(scope="module")
def areas():
    rng = np.random.default_rng(0)
    area = pd.Series(rng.choice(list(LOG_SD), 3000))
    X = pd.DataFrame({"region": area.map(REGION), "area": area})
    X["height"] = area.map(dict(zip(LOG_SD, [3, 1, 4, 1, 5, 9, 2], strict=True)))
    truth = area.map(LOG_SD)
    return fit(X, pair(rng, np.zeros(3000), np.exp(truth))), X, truth


def spreads(model, covariates=None):
    table = effect_table(model, covariates)
    return table.query("quantity == 'log_sd' and response_1 == 'a'").set_index("term")


@pytest.mark.filterwarnings("ignore::covregrf.DataWarning")
@pytest.mark.parametrize("names", [["region", "area"], ["area", "region"], ["height", "area"]])
def test_nested_contrasts_estimate_the_gap_that_they_name(areas, names):
    model, X, truth = areas
    rows = spreads(model, names).dropna(subset="reference")
    for term, row in rows.iterrows():
        name, level = term[:-1].split("[")
        gap = truth[X[name] == level].mean() - truth[X[name] == row["reference"]].mean()
        assert abs(row["estimate"] - gap) < 3.5 * row["se"] < 0.25
    assert len(rows) == (1 if "height" in names else 6)  # only b and d are of one height


def test_areas_are_compared_within_their_region(areas):
    with pytest.warns(DataWarning) as caught:
        rows = spreads(areas[0], ["region", "area"])
    assert rows["reference"].to_dict() == {
        **{"region[S]": "N", "region[W]": "N", "area[b]": "a", "area[c]": "a"},
        **{"area[e]": "d", "area[f]": "d"},
    }
    assert rows.attrs["reference"] == {"region": "N", "area": ["a", "d"]}
    said = {warning.message.cause: warning.message.columns for warning in caught}
    assert said == {"not held fixed": ["region", "area"], "collinear terms": ["area[g]"]}


def test_a_level_that_two_categories_share_leaves_the_others_held_fixed():
    rng = np.random.default_rng(1)
    job = rng.choice(["absent", "desk", "field"], 3000)
    pay = np.where((job == "field") ^ (rng.random(3000) < 0.2), "low", "high")
    X = pd.DataFrame({"job": job, "pay": np.where(job == "absent", "absent", pay)})
    model = fit(X, pair(rng, np.zeros(3000), np.exp(1.0 * (X["pay"] == "low"))))
    with pytest.warns(DataWarning, match=r"\[absent\]"):
        rows = spreads(model)
    assert rows["reference"].to_dict() == {"job[field]": "desk", "pay[low]": "high"}
    assert_allclose(rows["estimate"], [0, 1], atol=0.12)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [100, 600])
def test_an_ordered_category_has_a_trend_per_declared_level(n):
    rng = np.random.default_rng(2)
    age = rng.choice(np.r_[18:40, 50:81] if n > 100 else np.r_[18:81], n)
    Y = pair(rng, np.zeros(n), np.exp(age / 40))
    X = pd.DataFrame({"z": rng.normal(size=n), "age": pd.Categorical(age, range(18, 81), True)})
    rows, plain = spreads(fit(X, Y)), spreads(fit(X.assign(age=age), Y))
    assert list(rows.index[:2]) == ["z", "age"]
    assert len(rows) == (2 if n == 100 else 54)  # too few rows leave no room for contrasts
    assert rows["reference"]["age"] is None
    assert rows["adjusted"]["age"] < 0.001
    assert rows["estimate"]["age"] == pytest.approx(plain["estimate"]["age"], abs=0.002)
    assert rows.attrs["step"]["age"] == 10
