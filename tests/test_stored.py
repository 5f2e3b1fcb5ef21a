"""Models pickled by earlier releases keep opening, and predict what they did."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

STORED = sorted((Path(__file__).parent / "stored").glob("*.pickle"))


def test_there_are_stored_models():
    assert len(STORED) >= 4


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_model_predicts_what_it_did(path):
    model, columns, means, covariances = pickle.loads(path.read_bytes())
    X = pd.DataFrame(columns)
    np.testing.assert_allclose(model.predict(X), covariances, rtol=1e-9)
    np.testing.assert_allclose(model.predict_mean(X), means, rtol=1e-9)
