"""A covariate that only goes with the real cause gets no finding, in the table or in the tests."""

import numpy as np
import pandas as pd
import pytest
from effect_data import fit, pair

from covregrf import (
    DataWarning,
    InferenceWarning,
    LikelihoodForest,
    effect_table,
    significance_test,
)
from covregrf._beyond.conditional.screen import covariate_pvalues
from covregrf._beyond.confounders import MissingControls
from covregrf._data.training import TrainingData

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def idle_pvalues(model, X, Y):
    forest = LikelihoodForest(30, n_jobs=1)
    test = significance_test(forest, X, Y, "idle", 999, 0, method="conditional")
    table = effect_table(model).query("term == 'idle'")
    return [*table["pvalue"], test.pvalue, covariate_pvalues(model)["idle"]]


@pytest.mark.parametrize("shape", ["kink", "step", "kink in one sex"])
def test_a_curved_confounder_is_held_fixed(shape):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(2, 40, 1500), "sex": rng.choice(["f", "m"], 1500)})
    grown = 1.0 * (X["age"] > 17) if shape == "step" else np.minimum(X["age"], 17) / 17
    grown = np.where((X["sex"] == "m") & (shape == "kink in one sex"), 0.3, grown)
    X["idle"] = 75 + 97 * grown + rng.normal(0, 8, 1500)
    Y = pair(rng, 1.3 * grown - 0.5, np.exp(grown))
    assert min(idle_pvalues(fit(X, Y), X, Y)) > 0.005


@pytest.mark.parametrize("labels", [False, True])
def test_a_confounder_with_missing_values_is_held_fixed(labels):
    rng = np.random.default_rng(1)
    z = rng.normal(size=2500)
    cause = 1.0 * (z > 0) if labels else z.clip(-2, 2) / 2
    X = pd.DataFrame({"z": pd.Categorical(cause) if labels else cause})
    X["z"] = X["z"].mask(rng.random(2500) < 0.3)
    X["idle"] = 0.8 * z + 0.6 * rng.normal(size=2500)
    Y = pair(rng, 0.4 * cause, np.exp(0.6 * cause))
    model = fit(X, Y)
    assert min(idle_pvalues(model, X, Y)) > 0.005
    with pytest.warns(DataWarning, match=f"leave out up to {X['z'].isna().sum()} of 2500 rows"):
        rows = effect_table(model)[:3]
    assert (abs(rows["estimate"] - [0.4, 0.6, 0]) < 3 * rows["se"]).all()


def test_independent_covariates_with_holes_cost_little_width():
    rng = np.random.default_rng(2)
    X = pd.DataFrame(rng.normal(size=(500, 10)))
    Y = pair(rng, np.zeros(500), np.exp(0.3 * X[0]))
    table = effect_table(fit(X.mask(rng.random(X.shape) < 0.05), Y))
    gaussian = np.tile([1, 0.5**0.5, 0.5**0.5], 10) / np.sqrt(0.95 * 500)
    assert np.mean(table["se"] / gaussian) < 1.13  # straight lines give 1.06, complete rows 1.4


def test_only_the_holes_of_a_confounder_cost_rows():
    rng = np.random.default_rng(3)
    z, other, apart = rng.normal(size=(3, 2000))
    X = pd.DataFrame({"x": z + rng.normal(size=2000), "z": z, "apart": apart, "other": other})
    X[["z", "apart"]] = X[["z", "apart"]].mask(rng.random((2000, 2)) < 0.1)
    missing = MissingControls(TrainingData.read(X, pair(rng, 0 * z, np.exp((z + apart) / 3))))
    assert (missing.rows([0]) == X["z"].notna()).all()
    assert missing.rows([3]).all()


def test_a_confounder_that_is_nearly_always_missing_is_named():
    rng = np.random.default_rng(4)
    z = rng.normal(size=300)
    X = pd.DataFrame({"z": np.where(np.arange(300) < 18, z, np.nan)})
    X["idle"] = z + 0.2 * rng.normal(size=300)
    with pytest.warns(InferenceWarning, match="Too few rows have 'z'"):
        effect_table(fit(X, pair(rng, 0 * z, np.exp(z / 2))))


def test_a_covariate_that_is_a_curve_of_another_keeps_its_term():
    rng = np.random.default_rng(5)
    X = pd.DataFrame({"age": rng.integers(5, 40, 1500)}).eval("adult = age > 17")
    model = fit(X, pair(rng, np.zeros(1500), np.exp(1.0 * X["adult"])))
    row = effect_table(model).iloc[4]
    assert covariate_pvalues(model, 199)["adult"] < 1  # which would say that nothing was tested
    assert abs(row["estimate"] - 1) < 3 * row["se"] < 1


def test_a_covariate_that_the_others_nearly_determine_is_named():
    rng = np.random.default_rng(6)
    X = pd.DataFrame({"age": rng.uniform(20, 80, 300)}).eval("square = (age - 40) ** 2")
    with pytest.warns(DataWarning, match="'square' is nearly a function"):
        effect_table(fit(X, pair(rng, np.zeros(300))))
