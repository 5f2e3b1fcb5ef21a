"""Real data frames work as they are, and unusable ones are refused with the cause."""

import numpy as np
import pandas as pd
import pytest
from all_estimators import every_estimator, mixed_table
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from covregrf import CovRegRF, PooledCovariance
from covregrf._support.matrices import gaussian_log_likelihood

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*R-hat")

X, Y = mixed_table()


def fit(estimator, covariates=X, responses=Y):
    return clone(estimator).fit(covariates, responses)


def changed(frame, column, value, rows=(30,), dtype=object):
    frame = frame.astype({column: dtype})
    frame.loc[list(rows), column] = value
    return frame


@every_estimator
@pytest.mark.parametrize(
    "types",
    [
        {"site": "category", "smoker": "category"},
        {"site": "string", "smoker": "boolean", "age": "Int64", "dose": "Float64"},
        object,
    ],
    ids=["category", "nullable", "object"],
)
def test_column_types_and_their_missing_values_are_equivalent(estimator, types):
    gaps = np.random.default_rng(1).random(X.shape) < 0.1
    plain, typed = X.astype({"smoker": object}).mask(gaps), X.astype(types).mask(gaps)
    expected = fit(estimator, plain).predict(plain)
    assert np.isfinite(expected).all()
    model = fit(estimator, typed, Y.astype("Float64"))
    np.testing.assert_array_equal(model.predict(typed), expected)
    np.testing.assert_array_equal(model.predict(plain), expected)


def test_encoding():
    model = fit(PooledCovariance())
    new = pd.DataFrame(
        {"dose": [0.5, None], "age": [30, 40], "site": ["west", "south"], "smoker": [True, None]}
    ).astype({"site": pd.CategoricalDtype(["west", "south"])})
    with pytest.warns(UserWarning, match="'site' .* not seen in training, in 1 of 2 rows: 'south'"):
        x = model._encode(new)
    np.testing.assert_array_equal(x, [[0.5, 30, 2, 1], [np.nan, 40, 3, np.nan]])
    np.testing.assert_array_equal(model._data.levels, [0, 0, 3, 2])


@every_estimator
def test_many_levels_and_an_unseen_one(estimator):
    covariates, responses = mixed_table(400)
    covariates["site"] = [f"site {i % 80}" for i in range(400)]
    model = fit(estimator, covariates, responses)
    with pytest.warns(UserWarning, match="not seen in training") as caught:
        estimates = model.predict(changed(covariates, "site", "elsewhere"))
    assert caught[0].filename == __file__
    assert (np.linalg.eigvalsh(estimates) > 0).all()


@every_estimator
def test_columns_are_matched_by_name(estimator):
    model = fit(estimator)
    shuffled = X.iloc[:, ::-1].assign(extra=pd.Timestamp("2024-01-01"))
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(X))
    np.testing.assert_array_equal(model.predict(X.to_numpy()), model.predict(X))
    assert model.score(shuffled, Y[["v", "u"]]) == model.score(X, Y)
    with pytest.raises(ValueError, match=r"no column 'dose' \(nearest: 'Doses'\)"):
        model.predict(X.rename(columns={"dose": "Doses"}))
    with pytest.raises(ValueError, match="'age' must be numeric, but row 30 holds 'old'"):
        model.predict(changed(X, "age", "old"))


@every_estimator
def test_rows_with_a_missing_response_are_left_out_and_outputs_stay_aligned(estimator):
    gappy = changed(Y, "v", np.nan, rows=[0, 50], dtype=float)
    if hasattr(estimator, "missing"):
        estimator = clone(estimator).set_params(missing="drop")
    with pytest.warns(UserWarning, match=r"Left out 2 of 120 rows .*'v': 2"):
        model = fit(estimator, X, gappy)
    complete = fit(estimator, X.drop([0, 50]), Y.drop([0, 50]))
    np.testing.assert_array_equal(model.predict(X), complete.predict(X))
    with pytest.warns(UserWarning, match="Left out 2"):
        assert model.score(X, gappy) == complete.score(X.drop([0, 50]), Y.drop([0, 50]))
    if hasattr(model, "oob_covariances_"):
        assert np.isnan(model.oob_covariances_[[0, 5]]).all()
        kept = np.delete(model.oob_covariances_, [0, 5], axis=0)
        np.testing.assert_array_equal(kept, complete.oob_covariances_)


BAD = {
    "'u' must be finite, but row 30 holds inf": (X, changed(Y, "u", np.inf, dtype=float)),
    "'u' must be numeric, but row 30 holds '<0.1'": (X, changed(Y, "u", "<0.1")),
    "'dose' must be finite": (changed(X, "dose", -np.inf, dtype=float), Y),
    "'dose' holds numbers, but also '<0.1' in row 30": (changed(X, "dose", "<0.1"), Y),
    "'day' holds dates": (X.assign(day=pd.Timestamp("2024-01-01")), Y),
    "several columns named 'age'": (X.rename(columns={"dose": "age"}), Y),
    "X has 120 rows and Y has 119": (X, Y[1:]),
    "different indexes": (X, Y[::-1]),
    "Too few rows": (X[:1], Y[:1]),
    "(Every row has a missing response|Fewer than 5 rows have a value of) .?'w'": (
        X,
        Y.assign(w=np.nan),
    ),
    "constant response.*'w'": (X, Y.assign(w=0.1)),
    "scale of 'u'": (X, Y.assign(u=Y["u"] * 1e200)),
    "Reshape": (X["dose"].to_numpy(), Y),
}


@every_estimator
@pytest.mark.parametrize("message", BAD)
def test_bad_data_is_refused_and_leaves_no_half_fitted_model(estimator, message):
    model = clone(estimator)
    with pytest.raises(ValueError, match=message):
        model.fit(*BAD[message])
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_codes_with_some_text_are_categorical_with_a_warning():
    children = np.resize(["0", "1", "2", "3+"], len(X))
    with pytest.warns(UserWarning, match=r"'3\+' in row 30.*treated as categorical"):
        assert fit(PooledCovariance(), X.assign(children=children))._data.levels[-1] == 4


@every_estimator
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-8), (0, 1e8)])
def test_collinear_responses_are_named_in_any_units(estimator, offset, scale):
    responses = Y.assign(other=X["dose"], total=Y["u"] + 2 * Y["v"]) * scale + offset
    with pytest.raises((ValueError, UserWarning), match="Responses 'u', 'v', 'total' are collin"):
        fit(estimator, X, responses)


@every_estimator
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-8), (0, 1e8)])
def test_origin_and_units_change_the_estimates_only_as_they_should(estimator, offset, scale):
    base, moved = fit(estimator), fit(estimator, X, Y * scale + offset)
    # Adding 1e9 rounds each response to about 1e-7.
    np.testing.assert_allclose(moved.predict(X) / scale**2, base.predict(X), atol=1e-4)
    means = (moved.predict_mean(X) - offset) / scale
    np.testing.assert_allclose(means, base.predict_mean(X), atol=1e-4)
    score = moved.score(X, Y * scale + offset) + 2 * np.log(scale)
    assert score == pytest.approx(base.score(X, Y), abs=1e-4)


@every_estimator
def test_one_response_as_a_frame_a_series_or_a_vector(estimator):
    expected = fit(estimator, X, Y[["u"]]).predict(X)
    assert expected.shape == (120, 1, 1)
    for response in (Y["u"], Y["u"].to_numpy(), Y["u"].tolist()):
        np.testing.assert_array_equal(fit(estimator, X, response).predict(X), expected)


def test_a_row_as_a_series_and_a_response_in_x_are_pointed_out():
    with pytest.raises(ValueError, match=r"X.iloc\[\[0\]\]"):
        PooledCovariance().fit(X, Y).predict(X.iloc[0])
    with pytest.warns(UserWarning, match="X also holds the responses 'u'"):
        PooledCovariance().fit(X.assign(u=Y["u"]), Y)


@every_estimator
def test_interrupted_fit_keeps_the_earlier_model(estimator, monkeypatch):
    model = fit(estimator)
    expected, real_fit = model.predict(X), type(model)._fit

    def interrupted(self, data):
        real_fit(self, data)
        raise KeyboardInterrupt

    monkeypatch.setattr(type(model), "_fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X[["age"]], Y * 3)
    np.testing.assert_array_equal(model.predict(X), expected)


@every_estimator
def test_model_shares_no_memory_with_the_callers_arrays(estimator):
    x, y = X[["dose", "age"]].to_numpy(copy=True), Y.to_numpy(copy=True)
    model = fit(estimator, x, y)
    np.testing.assert_array_equal(y, Y)
    expected, new = model.predict(x), x.copy()
    x[:], y[:] = 0, 0
    np.testing.assert_array_equal(model.predict(new), expected)


def test_tidy_frame_and_score_follow_from_the_matrices():
    model = CovRegRF(50, random_state=0, n_jobs=1).fit(X, Y)
    means, covariances, frame = model.predict_mean(X), model.predict(X), model.predict_frame(X)
    (a, b), (_, c) = covariances[3]
    assert frame.loc[30].to_dict("list") == {
        "response_1": ["u", "u", "v"],
        "response_2": ["u", "v", "v"],
        "covariance": [a, b, c],
        "correlation": pytest.approx([1, b / np.sqrt(a * c), 1]),
    }
    densities = list(map(multivariate_normal.logpdf, Y.to_numpy(), means, covariances))
    assert model.score(X, Y) == pytest.approx(np.mean(densities))


def test_pooled_is_the_sample_covariance():
    model = fit(PooledCovariance())
    np.testing.assert_allclose(model.predict(X[:2]), [Y.cov(), Y.cov()])
    np.testing.assert_allclose(model.predict_correlation(X[:1]), [Y.corr()])
    np.testing.assert_allclose(model.predict_mean(X[:1]), [Y.mean()])


def test_singular_and_missing_estimates_have_no_finite_likelihood():
    covariances = np.array([np.eye(2), np.ones((2, 2)), np.zeros((2, 2)), np.full((2, 2), np.nan)])
    found = gaussian_log_likelihood(np.zeros((4, 2)), np.zeros((4, 2)), covariances)
    np.testing.assert_allclose(found, [-np.log(2 * np.pi), -np.inf, -np.inf, np.nan])
    twins = Y.assign(v=Y["u"])
    with pytest.warns(UserWarning, match="collinear"):
        assert fit(PooledCovariance(), X, twins).score(X, twins) == -np.inf


@pytest.mark.parametrize("common", ["a", "b"])
def test_forest_sends_an_unseen_level_to_the_larger_child(common):
    site = pd.DataFrame({"site": [common] * 90 + ["b" if common == "a" else "a"] * 30})
    model = CovRegRF(20, nodesize=10, random_state=0, n_jobs=1).fit(site, Y.to_numpy())
    known = model.predict(site.iloc[[0, -1]])
    with pytest.warns(UserWarning, match="larger child"):
        unseen = model.predict(pd.DataFrame({"site": ["c"]}))
    np.testing.assert_array_equal(unseen[0], known[0])
    assert not np.allclose(*known)
