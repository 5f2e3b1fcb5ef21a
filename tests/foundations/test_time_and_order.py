"""Rows in time, levels in order, and weights that are all but zero."""

import numpy as np
import pandas as pd
import pytest
from all_estimators import mixed_table

from covregrf import CovReg, CovRegRF, DataWarning, LikelihoodForest
from covregrf.metrics import stein_loss

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, Y = mixed_table(144)
DAYS = pd.bdate_range("2021-03-01", periods=144)


def forest(trees=40):
    return LikelihoodForest(trees, random_state=0, n_jobs=1)


@pytest.mark.parametrize(
    "time",
    [
        DAYS,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        pd.Index(DAYS.date),
        DAYS.strftime("%Y-%m-%d"),
        pd.Index(np.arange(144) ** 2 / 7),
    ],
    ids=lambda time: str(time.dtype),
)
def test_a_series_in_any_row_order_is_cut_into_stretches(time):
    order = np.random.default_rng(0).permutation(144)
    model = CovRegRF(40, nodesize=30).fit(X, Y, time=pd.Series(time[order], X.index))
    np.testing.assert_array_equal(model.groups_, order // 12)


def test_a_rows_estimate_leaves_out_its_whole_stretch():
    model, changed = CovRegRF(60, nodesize=200, random_state=0), Y.copy()
    changed.iloc[13:24] *= 1.5
    before, after = (model.fit(X, each, time=DAYS).oob_covariances_ for each in (Y, changed))
    np.testing.assert_allclose(before[12:24], after[12:24])
    assert not np.allclose(before[24], after[24])
    assert model.predict_region(X, 0.99).radius > model.predict_region(X, 0.9).radius


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"time": DAYS[:72].repeat(2)}, "72 rows repeat.*2021-03-01.* row 10.*groups="),
        ({"time": DAYS.where(DAYS[3] != DAYS)}, "time is missing in 1 of 144 rows.* row 30"),
        ({"time": DAYS.strftime("%d/%m/%y")}, "dates or numbers, not '01/03/21'"),
        ({"time": "day"}, "not a name"),
        ({"time": DAYS[1:]}, "one value for each"),
    ],
)
def test_bad_times_are_explained(arguments, words):
    with pytest.raises(ValueError, match=words):
        forest().fit(X, Y, **arguments)


@pytest.mark.parametrize(
    ("dates", "covariate", "left_out"),
    [(12, "size", "firm"), (12, "rate", "date"), (4, "rate", "firm"), (48, "size", "stretch")],
)
def test_a_panel_leaves_out_the_units_that_its_covariates_identify(dates, covariate, left_out):
    rng = np.random.default_rng(0)
    firm, date = np.divmod(np.arange(240), dates)
    x = {"size": rng.normal(size=60)[firm], "rate": rng.normal(size=dates)[date]}[covariate]
    y = rng.normal(size=(60, 2))[firm] + rng.normal(size=(dates, 2))[date]
    model = CovRegRF(40, nodesize=30).fit(x[:, None], y, groups=firm, time=DAYS[date])
    expected = {"firm": firm, "date": date * 10 // 12, "stretch": date * 10 // 48}
    np.testing.assert_array_equal(model.groups_, expected[left_out])


def test_covreg_refuses_a_series():
    with pytest.raises(ValueError, match="does not take 'time'"):
        CovReg().fit(X, Y, time=DAYS)


def test_ordered_levels_are_as_good_as_their_numbers():
    rng = np.random.default_rng(1)
    ages = np.setdiff1d(np.arange(18, 81), [50])
    x = pd.DataFrame({"age": rng.choice(ages, 500), "z": rng.normal(size=500)})
    sd = np.exp((x[["age"]].to_numpy() - 50) / 25)
    y, truth = sd * rng.normal(size=(500, 2)), sd[:, :, None] ** 2 * np.eye(2)
    kind = pd.CategoricalDtype([*range(18, 80), "80 or more"], ordered=True)
    labelled = x.assign(age=x["age"].astype(object).replace(80, "80 or more").astype(kind))
    model = forest(100).fit(labelled, y)
    numeric = stein_loss(forest(100).fit(x, y).predict(x), truth)
    assert stein_loss(model.predict(labelled), truth) < 1.2 * numeric
    variances = model.predict(pd.DataFrame({"age": [20, 49, 50, 51], "z": 0}))[:, 0, 0]
    assert variances[2] == pytest.approx(variances[[1, 3]].mean(), rel=0.2)
    assert variances[0] < variances[2] / 4
    with pytest.warns(DataWarning, match="not seen in training.*as missing"):
        unknown = model.predict({"age": "old", "z": 0})
    np.testing.assert_array_equal(unknown, model.predict({"age": np.nan, "z": 0}))
    with pytest.warns(DataWarning, match="ignores the order of the many levels of 'age'"):
        CovRegRF(50, nodesize=50).fit(labelled, y)


@pytest.mark.parametrize("share", [0.1, 0.7])
def test_a_weight_that_is_all_but_zero_is_zero(share):
    weights = np.where(np.arange(144) < share * 144, 0, 1 + np.arange(144) % 3)
    exact, stored = (forest().fit(X, Y, sample_weight=weights + tiny) for tiny in (0, 1e-79))
    np.testing.assert_array_equal(stored.oob_covariances_, exact.oob_covariances_)
