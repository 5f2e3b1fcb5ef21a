"""Every column and row of a user's table is accounted for."""

import numpy as np
import pandas as pd
import pytest
from awkward_table import DOSE, RESPONSES, SITE, write_table

from covregrf.report import Table

pytestmark = pytest.mark.filterwarnings("error")


def test_roles_of_columns_and_rows(tmp_path):
    day, weight = pd.date_range("2020-01-01", periods=200), [0, *range(1, 200)]
    path = write_table(tmp_path / "t.csv", day=day, w=weight)
    table = Table(path, ",".join(RESPONSES), weights="w")
    assert list(table.Y) == RESPONSES
    assert list(table.X) == [DOSE, SITE, "day (in years)"]
    assert table.X.loc[185, "day (in years)"] == pytest.approx(2020.5, abs=0.01)
    assert table.data.index.difference(table.X.index).tolist() == [2, 5, 9]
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
