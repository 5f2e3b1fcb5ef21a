"""Models pickled by earlier releases keep opening, and predict what they did."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from covregrf import (
    LikelihoodForest,
    effect_table,
    plots,
    significance_test,
    subgroup_table,
    variable_importance,
)
from covregrf._estimators.base import _FORMAT
from covregrf.report import Report

FOLDER = Path(__file__).parent / "stored"
STORED = sorted(FOLDER.glob("*.pickle"))
RELEASED = [1, 2, 3]
every_format = pytest.mark.parametrize("number", RELEASED)
since_format_2 = pytest.mark.parametrize("number", RELEASED[1:])


def stored_object(name, number):
    return pickle.loads((FOLDER / "objects" / f"format{number}_{name}.pickle").read_bytes())


@pytest.mark.parametrize("number", range(1, _FORMAT + 1))
def test_every_format_has_stored_objects(number):
    for name in ["CovReg", "CovRegRF", "LikelihoodForest", "PooledCovariance"]:
        assert FOLDER / f"format{number}_{name}.pickle" in STORED
    assert list(FOLDER.glob(f"objects/format{number}_*.pickle"))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("objects/*.pickle")), ids=lambda p: p.stem)
def test_a_stored_object_can_be_stored_again(path):
    stored = pickle.loads(path.read_bytes())[0]
    assert type(pickle.loads(pickle.dumps(stored))) is type(stored)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_model_predicts_what_it_did(path):
    model, columns, means, covariances = pickle.loads(path.read_bytes())
    X = pd.DataFrame(columns)
    np.testing.assert_allclose(model.predict(X), covariances, rtol=1e-9)
    np.testing.assert_allclose(model.predict_mean(X), means, rtol=1e-9)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict(X), model.predict(X))


@every_format
def test_a_stored_forest_works_with_every_method(number):
    path = FOLDER / f"format{number}_LikelihoodForest.pickle"
    model, columns, means, _ = pickle.loads(path.read_bytes())
    X = pd.DataFrame(columns)
    assert model.get_params().keys() == LikelihoodForest().get_params().keys()
    assert model.predict_region(X).contains(means).all()
    assert model.neighbor_weights(X).shape == (3, len(model.outliers_))
    assert model.score(X, means, [1, 0, 0]) == pytest.approx(model.score(X[:1], means[:1]))
    assert variable_importance(model).max() > 0


@every_format
def test_a_stored_test_result_reads_as_it_did(number):
    result, text, null = stored_object("SignificanceResult", number)
    assert repr(result) == text
    assert result.null_distribution.tolist() == null


@every_format
def test_a_stored_region_holds_what_it_did(number):
    region, y, inside, volumes = stored_object("PredictionRegion", number)
    np.testing.assert_array_equal(region.contains(y), inside)
    np.testing.assert_allclose(region.volumes, volumes)


@every_format
def test_a_stored_process_draws_what_it_did(number):
    dgp, *expected = stored_object("DGP", number)
    for found, values in zip(dgp.sample(4, 0)[:3], expected, strict=True):
        np.testing.assert_allclose(found, values, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The mean of")
@pytest.mark.parametrize(
    "results", sorted(FOLDER.glob("objects/*_results.pickle")), ids=lambda path: path.stem
)
def test_a_stored_forest_gives_the_tables_that_it_did(results):
    path = FOLDER / results.name.replace("_results", "")
    model, columns, *_ = pickle.loads(path.read_bytes())
    effects, subgroups, importance, radius = pickle.loads(results.read_bytes())
    # Earlier releases held the other covariates fixed by straight lines only.
    found, effects = effect_table(model)[["estimate", "se"]].to_numpy(), np.asarray(effects)
    moves = np.abs(found - effects) / effects[:, 1:]  # in standard errors
    assert moves.max() < 2 and (moves.mean(axis=0) < [0.4, 0.1]).all()
    found = subgroup_table(model, "site")[["estimate", "se"]]
    np.testing.assert_allclose(found, subgroups, rtol=1e-6)
    np.testing.assert_allclose(variable_importance(model), importance, atol=1e-2 * importance.max())
    assert model.predict_region(pd.DataFrame(columns)).radius == pytest.approx(radius)


@since_format_2
def test_a_stored_sample_holds_what_it_did(number):
    sample, *expected = stored_object("Sample", number)
    for found, values in zip(sample, expected, strict=True):
        np.testing.assert_array_equal(found, values)


@since_format_2
@pytest.mark.parametrize("name", ["effect_table", "subgroup_table"])
def test_a_stored_table_of_results_opens(name, number):
    table, estimates = stored_object(name, number)
    np.testing.assert_array_equal(table["estimate"], estimates)
    if name == "effect_table":
        assert len(plots.plot_effects(table.head(10)).get_yticklabels()) == min(len(table), 10)


@pytest.mark.parametrize(
    ("name", "number"), [("Report", 2), ("Report", 3), ("Report_displayed", 3)]
)
def test_a_stored_report_and_its_table_still_make_a_page(name, number, tmp_path):
    report, sentences = stored_object(name, number)
    assert report.sentences == sentences
    report.save(tmp_path)
    assert sentences[0] in (tmp_path / "report.html").read_text()
    table, y = stored_object("Table", number)
    np.testing.assert_array_equal(table.Y, y)
    model = LikelihoodForest(20, random_state=0).fit(table.X, table.Y, **table.sampling)
    test = significance_test(model, table.X, table.Y, method="conditional", **table.sampling)
    assert "in 40 groups" in Report(table, model, test, effect_table(model)).summary


def test_stored_results_of_a_study_read_as_they_did():
    results, numbers, description = stored_object("StudyResults", 4)
    np.testing.assert_allclose(results.summary("pooled")[["mean", "difference_se"]], numbers)
    assert results.describe() == description
