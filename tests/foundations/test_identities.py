"""Responses that the covariates determine are named, and strong relations are left alone."""

import numpy as np
import pandas as pd
import pytest

from covregrf import CovRegRF, DataWarning, LikelihoodForest
from covregrf._data.identities import find_identities
from covregrf._data.training import TrainingData

pytestmark = pytest.mark.filterwarnings("error")


def draw(seed, n=300):
    rng = np.random.default_rng(seed)
    values = rng.normal([70, 50, 20, 60, 0, 0], [12, 8, 3, 9, 1, 1], (n, 6))
    return pd.DataFrame(values, columns=list("abcuvw")).assign(site=rng.choice(list("pqr"), n))


def found(table):
    data = TrainingData.read(table.drop(columns=list("abc")), table[list("abc")], holes=True)
    return [("".join(each.responses), each.covariates) for each in find_identities(data)]


ROUNDINGS = {
    "exact": lambda column: column,
    "single precision": lambda column: column.astype("float32").astype(float),
    "tenths": lambda column: column.round(1),
    "whole": lambda column: column.round(),
    "three digits": lambda column: column.map(lambda value: float(f"{value:.3g}")),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b", ("ab", ["t"])),
        ("a - u", ("a", ["u", "t"])),
        ("1.8 * b + 32", ("b", ["t"])),
        ("1e4 * a / b ** 2", ("ab", ["t"])),
    ],
)
def test_sums_and_ratios_are_found_however_they_were_rounded(rounding, formula, expected):
    table = draw(0).eval(f"t = {formula}")
    table[[*"abut"]] = table[[*"abut"]].apply(ROUNDINGS[rounding])
    assert found(table) == [expected]


def test_gaps_slips_and_many_other_columns_hide_nothing():
    table, rng = draw(1).eval("t = a - u"), np.random.default_rng(1)
    table.loc[:3, "t"] += 10
    table = table.join(pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("z"))
    assert found(table.mask(rng.random(table.shape) < 0.05).dropna(how="all", subset=[*"abc"])) == [
        ("a", ["u", "t"])
    ]


def test_other_kinds_of_identity():
    table = draw(2)
    assert found(table.eval("t = 100 * (a - u) / u")) == [("a", ["u", "t"])]
    assert found(table.assign(c=table["site"].map({"p": 1, "q": 5, "r": 2}))) == [("c", ["site"])]
    both = found(table.eval("t = a + b").eval("s = c / 2"))
    assert sorted(both) == [("ab", ["t"]), ("c", ["s"])]


@pytest.mark.parametrize("n", [15, 40, 400])
@pytest.mark.parametrize("seed", range(5))
def test_strong_relations_and_rare_events_are_no_identities(n, seed):
    table = draw(seed, n)
    noise = np.random.default_rng(seed).normal(size=(3, n))
    table["v"] = 1.0 * (table["v"] > 0)
    assert not found(table.assign(a=100 * table["u"] + noise[0], b=20 * table["v"] + noise[1]))
    assert not found(
        table.assign(c=np.arange(n) < 1 + n // 60, a=table["u"] + 3 * noise[2]).round()
    )
    assert not found(table.round().assign(a=50 * table["u"].round() + noise[0]))
    assert not found(table.assign(c=table["a"] + table["b"]).round(1))


@pytest.mark.parametrize("forest", [CovRegRF, LikelihoodForest])
def test_a_fit_names_the_columns(forest):
    table = draw(3).eval("total = a + b").round(1)
    with pytest.warns(DataWarning, match="responses 'a', 'b' follows from 'total'") as caught:
        forest(50, nodesize=30).fit(table[["u", "total"]], table[["a", "b", "c"]])
    assert caught[0].message.columns == ["a", "b", "total"]
