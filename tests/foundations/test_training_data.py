"""What is known about the rows is recorded once, and every tool reads it alike."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from all_estimators import every_estimator, mixed_table
from sklearn.base import clone

import covregrf
from covregrf import (
    CovRegRF,
    DataWarning,
    DependenceWarning,
    InferenceWarning,
    LikelihoodForest,
    effect_table,
    plots,
    significance_test,
    subgroup_table,
)
from covregrf._data.training import TrainingData
from covregrf._support.notices import as_flags
from covregrf.report import Table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def forest():
    return LikelihoodForest(30, random_state=0, n_jobs=1)


def null_of(model, X, Y, **options):
    return significance_test(model, X, Y, None, 49, **options).null_distribution


def test_subsets_remember_which_rows_and_columns_they_are():
    X, Y = mixed_table(12)
    data = TrainingData.read(X, Y, np.arange(12) // 2, [0, *range(1, 12)])
    part = data.with_rows(np.arange(11) % 2 == 0).with_covariates(data.find(["site", 0]))
    assert part.index.tolist() == [10, 30, 50, 70, 90, 110]
    np.testing.assert_array_equal(part.spread(part.x[:, 1]), X["dose"].where(X.index % 20 > 0))
    np.testing.assert_allclose(part.sampling.weights, np.arange(1, 12, 2) / 6)
    assert (part.covariates, part.levels.tolist()) == (["site", "dose"], [3, 0])
    assert part.are_rows_of(X, Y)
    assert data.are_rows_of(X[X.columns[::-1]], Y.to_numpy())
    for other in [(X[::-1], Y[::-1]), (X, Y + 1), (X[:5], Y[:5]), (X.assign(site="south"), Y)]:
        assert not data.are_rows_of(*other)


def test_a_test_follows_the_groups_that_a_fit_found_in_copies():
    X, Y = np.random.default_rng(0).normal(size=(2, 100, 2)).repeat(4, axis=1)
    model = forest().fit(X, Y)
    np.testing.assert_array_equal(model.groups_, np.arange(400) // 4)
    result = significance_test(model, X, Y)
    assert result.method == "conditional"
    assert result.pvalue == significance_test(forest(), X, Y, groups=model.groups_).pvalue > 0.01


def test_a_test_follows_a_fit_unless_the_call_names_other_groups_or_weights():
    X, Y = mixed_table()
    fitted = {"groups": np.arange(120) // 2, "sample_weight": np.arange(120) % 4}
    model = forest().fit(X, Y, **fitted)
    assert (model.groups_ < 0).tolist() == (fitted["sample_weight"] == 0).tolist()
    other_weights = fitted["sample_weight"] ** 2
    for named in [{}, {"groups": np.arange(120) // 3}, {"sample_weight": other_weights}]:
        expected = null_of(forest(), X, Y, **(fitted | named))
        np.testing.assert_allclose(null_of(model, X, Y, **named), expected, rtol=1e-6)
    with pytest.warns(InferenceWarning, match="not the rows.*groups= and sample_weight="):
        null_of(model, X[:100], Y[:100])
    with pytest.raises(ValueError, match=r"brings some back\. Pass groups="):
        null_of(model, X, Y, sample_weight=np.ones(120))
    model = forest().fit(X, Y, sample_weight=np.arange(120) % 4 > 0)
    with pytest.warns(InferenceWarning, match=r"not the rows.*sample_weight="):
        null_of(model, X, Y[["u"]])


def test_the_papers_forest_keeps_the_papers_test_and_follows_groups():
    X, Y = mixed_table()
    groups, model = np.arange(120) // 2, CovRegRF(40, nodesize=20, random_state=0, n_jobs=1)
    expected = null_of(model, X, Y, groups=groups, method="permutation")
    np.testing.assert_array_equal(null_of(model.fit(X, Y, groups), X, Y), expected)
    with pytest.warns(InferenceWarning, match="takes no weights"):
        null_of(model.fit(X, Y, sample_weight=1 + groups % 2), X, Y)


def test_a_region_matches_columns_and_rows_as_score_does():
    X, Y = mixed_table()
    model = forest().fit(X, Y)
    region = pickle.loads(pickle.dumps(model.predict_region(X)))
    expected = model.mahalanobis(X, Y) <= region.radius
    for same in (Y[["v", "u"]].assign(w=0), Y.to_numpy(), Y.to_dict("list")):
        np.testing.assert_array_equal(region.contains(same), expected)
    for wrong, words in [(Y.rename(columns={"u": "U"}), "no column 'u'"), (Y[::-1], "indexes")]:
        with pytest.raises(ValueError, match=words):
            model.score(X, wrong)
        with pytest.raises(ValueError, match=words):
            region.contains(wrong)


def test_every_function_finds_a_covariate_by_one_rule():
    X, Y = mixed_table()
    X = X[["site", "dose"]].set_axis(pd.MultiIndex.from_product([["M"], ["w", "x"]]), axis=1)
    model = forest().fit(X, Y)
    finders = [
        lambda key: significance_test(model, X, Y, key, 9).tested[0],
        lambda key: effect_table(model, key)["term"].iloc[0],
        lambda key: subgroup_table(model, key).columns[0],
        lambda key: plots.plot_correlations(model, X, key)[0].get_xlabel(),
    ]
    for find in finders:
        assert {str(find(key)) for key in (("M", "x"), 1, -1, np.int64(1))} == {"('M', 'x')"}
        for key, words in [(True, "not a mask"), (2, "0 to 1"), (-3, "0 to 1"), ("z", "no column")]:
            with pytest.raises(ValueError, match=words):
                find(key)


@every_estimator
def test_a_fit_tells_what_it_used(estimator):
    X, Y = mixed_table()
    model = clone(estimator).fit(X, Y)
    assert model.groups_ is None
    used = {"CovRegRF": (2, 10), "LikelihoodForest": (4, 32)}.get(type(model).__name__)
    if used:
        assert (model.max_features_, model.nsplit_) == used
    else:  # only forests need the rows, so only they store them
        assert Y.to_numpy()[5].tobytes() not in pickle.dumps(model)


def test_warnings_carry_their_facts():
    X, Y = mixed_table()
    Y.iloc[:3, 1] = np.nan
    with pytest.warns(DataWarning) as caught:
        CovRegRF(50, nodesize=20).fit(X, Y)
    notice = pickle.loads(pickle.dumps(caught[0].message))
    assert (notice.cause, notice.columns, notice.rows) == ("missing responses", ["v"], 3)
    with pytest.warns(DependenceWarning) as caught:
        CovRegRF(50, nodesize=20).fit(*(pd.concat([each[3:]] * 2) for each in (X, Y)))
    assert (caught[0].message.cause, caught[0].message.rows) == ("copies", 117)


def test_a_name_that_looks_like_an_option_stays_a_name():
    X, Y = mixed_table()
    table = Table(Y.assign(dose=X["dose"], **{"groups=2 out=x": range(120)}), "u,v")
    (notice,) = map(as_flags, table.notices)
    assert "'groups=2 out=x'" in notice
    assert notice.endswith("--covariates.")


def test_the_package_offers_its_modules_and_version_without_loading_them():
    code = "import sys, covregrf; assert 'numpy' not in sys.modules; print(covregrf.report.Table)"
    assert b"Table" in subprocess.run([sys.executable, "-c", code], capture_output=True).stdout
    assert re.fullmatch(r"\d+\.\d+\.\d+", covregrf.__version__)
    assert {"LikelihoodForest", "plots"} <= set(dir(covregrf))
