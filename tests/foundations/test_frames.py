"""Tables of other libraries keep their names and types, and give what a pandas frame gives."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from all_estimators import every_estimator, mixed_table
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from covregrf import CovReg, PooledCovariance
from covregrf._data.inputs import as_frame

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*R-hat")

X, Y = mixed_table()
X = X.astype({"smoker": object}).mask(np.random.default_rng(1).random(X.shape) < 0.1)


def lists(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


KINDS = {
    "polars": lambda frame: pl.DataFrame(lists(frame)),
    "lazy": lambda frame: pl.LazyFrame(lists(frame)),
    "polars categories": lambda frame: pl.DataFrame(lists(frame)).cast({pl.String: pl.Categorical}),
    "arrow": lambda frame: pa.table(lists(frame)),
    "arrow with a pandas index": lambda frame: pa.table(frame.set_axis(frame.index**2)),
    "arrow batch": lambda frame: pa.record_batch(lists(frame)),
    "dict": lists,
    "dict of polars columns": lambda frame: pl.DataFrame(lists(frame)).to_dict(),
    "records": lambda frame: frame.to_dict("records"),
    "structured array": lambda frame: frame.to_records(index=False),
}


def fit(covariates, responses):
    return CovReg(n_chains=1, n_iter=40, random_state=0, n_jobs=1).fit(covariates, responses)


@pytest.mark.parametrize("kind", KINDS)
def test_columns_are_matched_by_name(kind):
    convert, reference = KINDS[kind], fit(X, Y)
    model = fit(convert(X), convert(Y))
    assert model.feature_names_in_.tolist() == list(X)
    reordered = convert(X.iloc[:, ::-1].assign(extra=1.0))
    for fitted in (model, reference):
        np.testing.assert_array_equal(fitted.predict(reordered), reference.predict(X))
        assert fitted.score(reordered, convert(Y[["v", "u"]])) == reference.score(X, Y)
    with pytest.raises(ValueError, match="no column 'age'"):
        model.predict(convert(X.drop(columns="age")))


def test_one_row_as_a_dict_and_one_response_as_a_series():
    model = fit(X, Y["u"])
    row = X.dropna().iloc[[0], ::-1]
    np.testing.assert_array_equal(model.predict(row.iloc[0].to_dict()), model.predict(row))
    other = fit(X, pl.Series("u", Y["u"].to_numpy()))
    pd.testing.assert_frame_equal(other.predict_frame(X), model.predict_frame(X))


def test_an_enum_keeps_its_order_and_digits_stay_labels():
    codes = pl.Series("code", ["2", "10", None], pl.Enum(["2", "10"]))
    assert as_frame(codes, "X")["code"].cat.codes.tolist() == [0, 1, -1]


@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table, dict])
def test_dates_are_refused_by_name(convert):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(day) for day in range(len(Y))]
    with pytest.raises(ValueError, match="'day' holds dates"):
        PooledCovariance().fit(convert({"day": days}), Y)


def test_columns_of_unequal_length_are_named():
    with pytest.raises(ValueError, match=r"'a': \(2,\), 'b': \(1,\)"):
        PooledCovariance().fit({"a": [1, 2], "b": [1]}, Y)


@every_estimator
def test_sparse_columns_of_a_pipeline_equal_dense_ones(estimator):
    labels = mixed_table()[0][["site", "smoker"]]
    pipelines = [
        make_pipeline(OneHotEncoder(sparse_output=flag), clone(estimator)) for flag in (True, False)
    ]
    np.testing.assert_array_equal(*(steps.fit(labels, Y).predict(labels) for steps in pipelines))


def test_a_sparse_matrix_too_large_to_be_dense_is_refused():
    with pytest.raises(MemoryError, match="without one-hot"):
        as_frame(sparse.coo_array((10**7, 10**7)), "X")
