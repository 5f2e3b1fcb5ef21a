"""Models pickled by earlier releases keep opening, and predict what they did."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from covregrf import LikelihoodForest, variable_importance

FOLDER = Path(__file__).parent / "stored"
STORED = sorted(FOLDER.glob("*.pickle"))


def stored_object(name):
    return pickle.loads((FOLDER / "objects" / f"format1_{name}.pickle").read_bytes())


def test_there_are_stored_models():
    assert len(STORED) >= 8


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_model_predicts_what_it_did(path):
    model, columns, means, covariances = pickle.loads(path.read_bytes())
    X = pd.DataFrame(columns)
    np.testing.assert_allclose(model.predict(X), covariances, rtol=1e-9)
    np.testing.assert_allclose(model.predict_mean(X), means, rtol=1e-9)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict(X), model.predict(X))


@pytest.mark.parametrize("number", [1, 2])
def test_a_stored_forest_works_with_every_method(number):
    path = FOLDER / f"format{number}_LikelihoodForest.pickle"
    model, columns, means, _ = pickle.loads(path.read_bytes())
    X = pd.DataFrame(columns)
    assert model.get_params().keys() == LikelihoodForest().get_params().keys()
    assert model.predict_region(X).contains(means).all()
    assert model.neighbor_weights(X).shape == (3, len(model.outliers_))
    assert model.score(X, means, [1, 0, 0]) == pytest.approx(model.score(X[:1], means[:1]))
    assert variable_importance(model).max() > 0


def test_a_stored_test_result_reads_as_it_did():
    result, text, null = stored_object("SignificanceResult")
    assert repr(result) == text
    assert result.null_distribution.tolist() == null


def test_a_stored_region_holds_what_it_did():
    region, y, inside, volumes = stored_object("PredictionRegion")
    np.testing.assert_array_equal(region.contains(y), inside)
    np.testing.assert_allclose(region.volumes, volumes)


def test_a_stored_process_draws_what_it_did():
    dgp, *expected = stored_object("DGP")
    for found, values in zip(dgp.sample(4, 0)[:3], expected, strict=True):
        np.testing.assert_allclose(found, values, rtol=1e-9)
