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
from covregrf.report import Report

FOLDER = Path(__file__).parent / "stored"
STORED = sorted(FOLDER.glob("*.pickle"))
every_format = pytest.mark.parametrize("number", [1, 2])


def stored_object(name, number=2):
    return pickle.loads((FOLDER / "objects" / f"format{number}_{name}.pickle").read_bytes())


def test_there_are_stored_models():
    assert len(STORED) >= 10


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
@pytest.mark.parametrize("kind", ["12_responses", "robust_groups_weights"])
def test_a_stored_forest_gives_the_tables_that_it_did(kind):
    path = FOLDER / f"format2_LikelihoodForest_{kind}.pickle"
    model, columns, *_ = pickle.loads(path.read_bytes())
    effects, subgroups, importance, radius = stored_object(f"LikelihoodForest_{kind}_results")
    np.testing.assert_allclose(effect_table(model)[["estimate", "se"]], effects, rtol=1e-6)
    found = subgroup_table(model, "site")[["estimate", "se"]]
    np.testing.assert_allclose(found, subgroups, rtol=1e-6)
    np.testing.assert_allclose(variable_importance(model), importance, atol=1e-2 * importance.max())
    assert model.predict_region(pd.DataFrame(columns)).radius == pytest.approx(radius)


def test_a_stored_sample_holds_what_it_did():
    sample, *expected = stored_object("Sample")
    for found, values in zip(sample, expected, strict=True):
        np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize("name", ["effect_table", "subgroup_table"])
def test_a_stored_table_of_results_opens(name):
    table, estimates = stored_object(name)
    np.testing.assert_array_equal(table["estimate"], estimates)
    if name == "effect_table":
        assert len(plots.plot_effects(table).get_yticklabels()) == len(table)


def test_a_stored_report_and_its_table_still_make_a_page(tmp_path):
    report, sentences = stored_object("Report")
    assert report.sentences == sentences
    report.save(tmp_path)
    assert sentences[0] in (tmp_path / "report.html").read_text()
    table, y = stored_object("Table")
    np.testing.assert_array_equal(table.Y, y)
    model = LikelihoodForest(20, random_state=0).fit(table.X, table.Y, **table.sampling)
    test = significance_test(model, table.X, table.Y, method="conditional", **table.sampling)
    assert "in 40 groups" in Report(table, model, test, effect_table(model)).summary
