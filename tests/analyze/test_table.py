"""Every column and row of a user's table is accounted for."""

import numpy as np
import pandas as pd
import pytest
from awkward_table import DOSE, RESPONSES, SITE, write_table
from scipy.signal import lfilter
from scipy.stats import norm, rankdata

from covregrf import LikelihoodForest, effect_table
from covregrf._analyze.table import split_names
from covregrf._analyze.wording import scale
from covregrf.report import Table

pytestmark = pytest.mark.filterwarnings("error")


def test_roles_of_columns_and_rows(tmp_path):
    day, weight = pd.date_range("2020-01-01", periods=200), [0, *range(1, 200)]
    path = write_table(tmp_path / "t.csv", day=day, w=weight)
    table = Table(path, ",".join(RESPONSES), weights="w")
    assert list(table.Y) == RESPONSES
    assert list(table.X) == [DOSE, SITE, "day (in years)"]
    assert table.X.loc[185, "day (in years)"] == pytest.approx(2020.5, abs=0.01)
    assert table.data.index.difference(table.X.index).tolist() == [2]
    assert table.Y.isna().sum().tolist() == [2, 0, 0]
    assert table.sampling["sample_weight"].loc[10] == 8
    assert not table.notices
    assert list(Table(path, "007", "visit_id").X) == ["visit_id"]


def test_numbered_rows_are_left_out_or_pointed_out(tmp_path):
    numbers = {"N° patient": range(200), "Fall": range(5, 605, 3), "count": range(200, 0, -1)}
    table = Table(write_table(tmp_path / "t.csv", **numbers), RESPONSES)
    assert list(table.X) == [DOSE, SITE, "Fall", "count"]
    assert "'Fall' is used as a covariate" in table.notices[-1]


def frame(**columns):
    values = np.random.default_rng(0).normal(size=(200, 3))
    return pd.DataFrame(values, columns=["a", "b", "x"]).assign(**columns)


SUBJECTS = np.repeat(np.arange(1, 41), 5)
SHUFFLED = np.random.default_rng(1).integers(20, 60, 200)


@pytest.mark.parametrize(
    "column",
    [
        {"id": SHUFFLED},
        {"Subject": SHUFFLED},
        {"Tier": SUBJECTS},
        {"town": [*"abcdefghijklmnopqrst"] * 10},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_repeated_identifier_is_pointed_out(column):
    (name,) = column
    assert f"groups={name!r}" in Table(frame(**column), "a,b", "x").notices[0]
    assert not Table(frame(**column), "a,b", groups=name).notices


@pytest.mark.parametrize("values", [SHUFFLED, np.sort(SHUFFLED), SHUFFLED % 4, ["f", "m"] * 100])
def test_ages_and_categories_are_no_identifiers(values):
    table = Table(frame(z=values), "a,b")
    assert (list(table.X), table.notices) == (["x", "z"], [])


@pytest.mark.parametrize("kept", [1.0, 0.6])
@pytest.mark.parametrize("label", [lambda i: i + 1, lambda i: 7000 + 13 * i, "firm {}".format])
@pytest.mark.parametrize("time", ["Jahr", "wave"])
def test_a_shuffled_panel_is_pointed_out(kept, label, time):
    occasions = np.tile(np.arange(20), 10) + (1935 if time == "Jahr" else 1)
    data = frame(**{time: occasions}, firm=[label(i // 20) for i in range(200)])
    assert "groups='firm'" in Table(data.sample(frac=kept, random_state=0), "a,b").notices[0]


def test_categories_with_many_rows_a_year_are_no_panel():
    assert not Table(
        frame(kind=np.arange(200) // 20, year=2007 + np.arange(200) % 3), "a,b"
    ).notices


def test_copies_of_rows_become_groups_for_the_test_too():
    table = Table(pd.concat([frame()] * 2), "a,b")
    assert table.sampling["groups"].tolist() == [*range(200)] * 2
    assert "as 200 groups" in table.notices[0]


def test_a_wild_covariate_is_pointed_out():
    data = frame()
    data.loc[17, "x"] = -999
    assert "-999 in row 17" in Table(data, "a,b").notices[0]


def series(n=600):
    rng = np.random.default_rng(0)
    slow, volatility = lfilter([1], [1, -0.98], rng.normal(size=(2, n))) / 5
    a, b = rng.normal(size=(2, n)) * np.exp(0.6 * volatility)
    return pd.DataFrame(
        {"a": a, "b": b, "x": slow, "day": pd.bdate_range("2020", periods=n, tz="UTC")}
    )


def test_a_series_is_found_by_its_dates_or_its_order():
    shuffled = series().sample(frac=1, random_state=0)
    table = Table(shuffled, "a,b")
    assert table.sampling["time"].equals(shuffled["day"])
    assert "order of 'day'" in table.notices[0]
    shuffled.loc[[7, 9], "day"] = [pd.NaT, shuffled.loc[8, "day"]]
    assert Table(shuffled, "a,b").sampling["time"].is_unique
    table = Table(series().drop(columns="day"), "a,b")
    assert table.sampling["time"].is_monotonic_increasing
    assert "one time series" in table.notices[0]


def test_rows_listed_in_batches_get_a_doubt_but_no_stretches():
    area = np.repeat(list("ABCDBCDE"), [20, 90, 80, 80, 90, 80, 80, 80])
    table = Table(series()[["a", "b"]].assign(area=area), "a,b")
    assert not table.sampling
    assert "seem to depend" in table.notices[0]


def test_independent_rows_with_dates_are_no_series():
    table = Table(frame(day=pd.date_range("2020", periods=200)).sort_values("x"), "a,b")
    assert (table.sampling, table.notices) == ({}, [])


def test_a_named_time_is_a_covariate_only_if_asked_for_or_needed():
    table = Table(series(), "a,b", time="day")
    assert (list(table.X), list(table.sampling), table.notices) == (["x"], ["time"], [])
    assert list(Table(series(), "a,b,x", time="day").X) == ["day (in years)"]
    with pytest.raises(ValueError, match="groups"):
        Table(frame(day=np.arange(200) // 2), "a,b", time="day")


def test_as_few_covariates_are_left_out_as_break_an_identity():
    data = frame(before=np.random.default_rng(1).normal(size=200).round(3))
    table = Table(data.assign(change=(data["a"] - data["before"]).round(3)), "a,b")
    assert list(table.X) == ["x", "before"]
    assert "'change' is left out: together with 'before' it determines 'a'" in table.notices[0]
    data.insert(0, "total", data["a"] + data["b"])
    assert list(Table(data, "a,b").X) == ["x", "before"]


@pytest.mark.parametrize("transform", ["log", "rank"])
def test_a_transform_hides_no_identity(transform):
    data = np.exp(frame()).assign(total=lambda d: d["a"] + d["b"])
    assert list(Table(data, "a,b", transform=transform).X) == ["x"]
    assert "says nothing of" in Table(data, "a,b", "x,total", transform=transform).notices[0]


def test_groups_of_one_row_hide_no_series():
    table = Table(series(), "a,b", groups="day")
    assert list(table.sampling) == ["time"]
    assert "use time='day' instead" in table.notices[1]
    table = Table(frame(row=range(200)), "a,b", groups="row")
    assert (list(table.sampling), table.notices) == (["groups"], [])


def test_ordered_categories_keep_their_order():
    levels = [*range(18, 80), "80 or older"]
    age = pd.Categorical.from_codes(np.random.default_rng(1).integers(63, size=200), levels, True)
    table = Table(frame(age=age), "a,b")
    assert table.X["age"].dtype == age.dtype
    (notice,) = table.notices
    assert "puts '80 or older' above 79" in notice


def test_transforms_and_the_advice_that_fits():
    data = frame()
    data[["a", "b"]] = np.exp(data[["a", "b"]])
    assert Table(data, "a,b").notices[0].endswith("Run again with transform='log'.")
    table = Table(data, "a,b", transform="log")
    np.testing.assert_allclose(table.Y, frame()[["a", "b"]])
    assert not table.notices
    data["b"] = data["b"].round()
    (notice,) = Table(data, "a,b").notices
    assert "transform='rank'" in notice
    assert "log" not in notice
    with pytest.raises(ValueError, match=r"'b' has no logarithm.*transform='rank'"):
        Table(data, "a,b", transform="log")
    scores = norm.ppf(rankdata(data["b"]) / 201)
    np.testing.assert_allclose(Table(data, "a,b", transform="rank").Y["b"], scores)


def test_a_transform_and_its_advice_name_responses():
    data = frame(c=np.random.default_rng(1).lognormal(size=200))
    assert Table(data, "a,b,c").notices[0].endswith("transform='log:c'.")
    assert Table(data, "a,b,c", transform="rank:a").notices[0].endswith("='log:c,rank:a'.")
    table = Table(data, "a,b,c", transform="log:c,rank:a")
    expected = data.assign(a=norm.ppf(rankdata(data["a"]) / 201), c=np.log(data["c"]))
    np.testing.assert_allclose(table.Y, expected[["a", "b", "c"]])
    assert scale(table, ["b", "c"]) == " (c on the log scale)"
    assert (scale(table, ["c"]), scale(table, ["b"])) == (" on the log scale", "")
    for transform, message in [
        ("log", "'a' has no logarithm.*transform='log:c' for the positive"),
        ("log:x", "responses has no column 'x'"),
        *((each, "transform must be") for each in ["log:", "sqrt:c", "log:c,rank:c"]),
    ]:
        with pytest.raises(ValueError, match=message):
            Table(data, "a,b,c", transform=transform)


@pytest.mark.parametrize("kind", ["class", "threshold"])
def test_a_skewed_mean_brings_no_advice_to_transform(kind):
    data = frame()
    high = data["x"] > data["x"].quantile(0.88)
    data = data.assign(b=10 + data["b"] + 6 * high, x=high if kind == "class" else data["x"])
    assert data["b"].skew() > 1.4
    assert not Table(data, "a,b").notices


def test_a_skewed_class_is_noted_without_advice_to_transform_everything():
    rng = np.random.default_rng(0)
    small = np.arange(200) < 30
    data = frame(x=small, b=np.where(small, rng.lognormal(size=200), rng.normal(2, 3, 200)))
    table = Table(data.sample(frac=1, random_state=0), "a,b")
    with table.noting_warnings():
        effect_table(LikelihoodForest(30, random_state=0, n_jobs=1).fit(table.X, table.Y))
    assert "A small class of 'x'" in table.notices[-1]
    assert "ransform" not in " ".join(table.notices)


def test_groups_and_time_are_a_panel_and_dates_that_cross_groups_are_pointed_out():
    occasions = np.tile(np.arange(10), 20)
    data = frame(firm=np.arange(200) // 10, month=occasions)
    table = Table(data, "a,b", groups="firm", time="month")
    assert (list(table.sampling), table.notices) == (["groups", "time"], [])
    assert Table(data, "a,b", "x", groups="firm").notices[0].endswith("add time='month'.")
    own = data.assign(month=pd.date_range("2020", periods=200), visit=occasions)
    assert not Table(own, "a,b", groups="firm").notices


def test_thousands_of_names_are_split():
    names = [f"gene {i}" + ", raw" * (i % 7 == 0) for i in range(5000)]
    assert split_names(",".join(names), [*names, "gene 0"]) == names


def test_more_columns_than_rows_are_refused_without_looking_at_them_all():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 200))).add_prefix("x")
    with pytest.raises(ValueError, match="30 rows are too few for 32 or more slopes"):
        Table(data, "x0,x1")
