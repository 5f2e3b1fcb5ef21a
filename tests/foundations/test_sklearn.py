"""Every estimator works with scikit-learn's tools."""

import pickle

import numpy as np
import pytest
from all_estimators import every_estimator, mixed_table
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from covregrf import CovRegRF, PooledCovariance


@every_estimator
@pytest.mark.filterwarnings("ignore")
def test_estimator_checks(estimator):
    # Those for regressors do not apply, because predict returns a matrix for each row.
    reason = "A sampling weight of 2 is one observation, not two."
    expected = {f"check_sample_weight_equivalence_on_{x}_data": reason for x in ("dense", "sparse")}
    expected |= {
        f"check_estimator_sparse_{x}": "It expects a number a row." for x in ("array", "matrix")
    }
    results = check_estimator(estimator, expected_failed_checks=expected, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 30
    assert not failed


@every_estimator
def test_clone_is_unfitted_and_fits_alike(estimator):
    X, Y = mixed_table()
    model = clone(estimator).fit(X, Y)
    copy = clone(model)
    with pytest.raises(NotFittedError):
        copy.predict(X)
    np.testing.assert_array_equal(copy.fit(X, Y).predict(X), model.predict(X))


@every_estimator
def test_pipeline_and_cross_validation_equal_the_steps_by_hand(estimator):
    X, Y = mixed_table()
    X = X[["dose", "age"]]
    by_hand = []
    for train, test in KFold(2).split(X):
        scaled = StandardScaler().fit(X.iloc[train]).transform(X)
        model = clone(estimator).fit(scaled[train], Y.iloc[train])
        by_hand.append(model.score(scaled[test], Y.iloc[test]))
    scores = cross_val_score(make_pipeline(StandardScaler(), estimator), X, Y, cv=2)
    np.testing.assert_allclose(scores, by_hand)


def test_grid_search_prefers_the_forest_that_can_split():
    X, Y = mixed_table(300)
    forest = CovRegRF(50, max_features=4, random_state=0, n_jobs=1)
    search = GridSearchCV(forest, {"nodesize": [1000, 30]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"nodesize": 30}
    assert search.predict(X).shape == (300, 2, 2)


@every_estimator
def test_pickle_round_trip_holds_no_pandas_or_numba_object(estimator):
    X, Y = mixed_table()
    model = clone(estimator).fit(X, Y)
    stored = pickle.dumps(model)
    assert b"pandas" not in stored
    assert b"numba" not in stored
    restored = pickle.loads(stored)
    assert vars(restored).keys() == vars(model).keys()
    np.testing.assert_array_equal(restored.predict(X), model.predict(X))


def test_newer_pickle_format_is_refused(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr("covregrf._estimators.base._FORMAT", 99)
        stored = pickle.dumps(PooledCovariance())
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        pickle.loads(stored)
