import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from effect_data import NUMBERS, fit, pair
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

from covregrf import CovRegRF, LikelihoodForest, effect_table, subgroup_table
from covregrf._beyond.effects.design import quantile_bins
from covregrf._beyond.effects.projection import Layout, Projection
from covregrf._data.sampling import Sampling
from covregrf.simulation import dgp4


@pytest.fixture(scope="module")
def clinic():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(20, 80, 2000), "arm": rng.choice(["u", "v"], 2000)})
    Y = pair(rng, 0.012 * (X["age"].to_numpy() - 50), np.where(X["arm"] == "v", 2, 1))
    return fit(X, Y), X, Y


def test_slopes_and_contrasts_are_in_the_users_units(clinic):
    table = effect_table(clinic[0])
    assert list(table) == [
        "term",
        "quantity",
        "response_1",
        "response_2",
        *NUMBERS,
        "pvalue",
        "adjusted",
        "reference",
    ]
    assert list(table["term"]) == ["age"] * 3 + ["arm[v]"] * 3
    assert list(table["response_1"] + table["response_2"]) == ["ab", "aa", "bb"] * 2
    assert table.attrs == {"reference": {"arm": "u"}, "step": {"age": 10}}
    assert (abs(table["estimate"] - [0.012, 0, 0, 0, np.log(2), 0]) < 3 * table["se"]).all()
    assert table["se"][4] == pytest.approx(np.sqrt(2 / 2000), rel=0.15)  # by Gaussian theory
    assert list(table.index[table["adjusted"] < 0.05]) == [0, 4]
    p = table["pvalue"]
    holm = [max(min(1, u * (p >= u).sum()) for u in p[p <= v]) for v in p]
    assert_allclose(table["adjusted"], holm)
    assert list(effect_table(clinic[0], "age")["term"]) == ["age"] * 3
    edge = effect_table(clinic[0], level=1 - p[1]).loc[1, ["lower", "upper"]]
    assert edge.abs().min() < 1e-9  # the interval and the p-value tell one story


def test_subgroups_agree_with_their_own_samples(clinic):
    model, X, Y = clinic
    table = subgroup_table(model, ["arm", "age"], bins=3)
    assert list(table) == ["arm", "age", "n", "quantity", "response_1", "response_2", *NUMBERS]
    cells = Y.groupby([X["arm"], pd.qcut(X["age"], 3)], observed=True)
    own = [[y["a"].corr(y["b"]), *np.log(y.std())] for _, y in cells]
    assert_allclose(table["estimate"], np.ravel(own), atol=0.02)
    assert list(table["n"][::3]) == list(cells.size())


@pytest.mark.parametrize("grouped", [False, True])
def test_the_sandwich_is_that_of_bell_and_mccaffrey(grouped):
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(60), rng.normal(size=(60, 2))])
    weights, scores = rng.uniform(0.3, 3, 60), rng.normal(size=(60, 2))
    groups = (
        np.unique(rng.integers(0, 25, 60), return_inverse=True)[1] if grouped else np.arange(60)
    )
    projection = Projection(Layout(design), Sampling(groups if grouped else None, weights))
    estimate, se, _ = projection.infer(scores, 0 * scores, np.ones_like(scores), 0)
    d, y = design * np.sqrt(weights)[:, None], scores * np.sqrt(weights)[:, None]
    inverse, variance = np.linalg.pinv(d), 0
    for rows in (groups == group for group in np.unique(groups)):
        values, axes = np.linalg.eigh(np.eye(rows.sum()) - d[rows] @ inverse[:, rows])
        variance += (
            inverse[:, rows] @ (axes / values**0.5) @ axes.T @ (y - d @ inverse @ y)[rows]
        ) ** 2
    assert_allclose(estimate, inverse @ y)
    assert_allclose(se, np.sqrt(variance))


def test_a_mean_of_equal_groups_has_one_degree_of_freedom_less():
    noise = np.random.default_rng(2).normal(size=(60, 1))
    projection = Projection(Layout(np.ones((60, 1))), Sampling(np.arange(60) // 10))
    assert projection.infer(0 * noise, noise, np.ones_like(noise), 0)[2] == pytest.approx(5)


def test_copies_within_groups_add_no_information():
    X, Y, *_ = dgp4(q=2).sample(200, 3)
    rows = np.repeat(np.arange(200), 4)
    copied = effect_table(fit(X.to_numpy()[rows], Y.to_numpy()[rows], groups=rows))
    assert_allclose(copied["se"], effect_table(fit(X, Y))["se"], rtol=0.25)


def test_weights_change_the_population():
    rng = np.random.default_rng(4)
    hidden = rng.random(1500) < 0.5
    X, Y = pd.DataFrame({"x": rng.normal(size=1500)}), pair(rng, np.where(hidden, 0.8, -0.8))
    weights = np.where(hidden, 3.0, 1.0) * (np.arange(1500) >= 100)
    row = subgroup_table(fit(X, Y, sample_weight=weights), "x", bins=1).iloc[0]
    assert row["n"] == 1400
    assert row["estimate"] == pytest.approx(0.4, abs=0.08)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_robust_fit_describes_the_clean_rows(clinic):
    clean, X, Y = clinic
    spoilt = Y + 60 * (np.arange(2000) % 50 == 0)[:, None]
    model = LikelihoodForest(40, random_state=0, n_jobs=1, robust=True).fit(X, spoilt)
    found, expected = subgroup_table(model, "arm"), subgroup_table(clean, "arm")
    assert_allclose(found[NUMBERS], expected[NUMBERS], atol=0.03)
    assert found["n"][::3].sum() == 2000 - model.outliers_.sum()


def test_intervals_cover_the_true_slopes():
    process = dgp4(q=3)
    X, _, covariances, _ = process.sample(50_000, 0)
    sd = np.sqrt(np.einsum("njj->nj", covariances))
    rho = covariances[:, 0, 1] / sd[:, 0] / sd[:, 1]
    truth = np.linalg.lstsq(X.assign(one=1), np.column_stack([rho, rho, rho, np.log(sd)]))[0]
    tables = [effect_table(fit(*process.sample(300, seed)[:2])) for seed in range(1, 31)]
    covered = [(t["lower"] < truth[:3].ravel()) & (truth[:3].ravel() < t["upper"]) for t in tables]
    assert 0.91 < np.mean(covered) < 0.985


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_skewed_noise_with_rare_levels_is_seldom_an_effect():
    rng, alarms = np.random.default_rng(5), 0
    for _ in range(50):
        site = rng.choice(list("abcd"), 200, p=[0.7, 0.15, 0.1, 0.05])
        X = pd.DataFrame({"dose": rng.lognormal(size=200), "site": site})
        alarms += effect_table(fit(X, rng.lognormal(size=(200, 4))))["adjusted"].min() < 0.05
    assert alarms <= stats.binom.isf(0.01, 50, 0.05)


def test_awkward_covariates_are_named_and_give_finite_numbers():
    rng = np.random.default_rng(6)
    x = 1e9 + rng.normal(size=200)
    site = ["a"] + ["b"] * 2 + ["c"] * 100 + ["d"] * 87 + [None] * 10
    X = pd.DataFrame({"x": x, "same": 1.0, "twice": 2 * x, "site": site})
    X["n"] = np.where(rng.random(200) < 0.2, np.nan, 1e-9 * rng.normal(size=200))
    Y = pair(rng, np.full(200, 0.99))
    Y.iloc[50] = np.nan
    with pytest.warns(UserWarning, match="1 of 200 rows with no response"):
        model = fit(X, Y)
    with pytest.warns(UserWarning) as caught:
        effects, cells = effect_table(model), subgroup_table(model, ["site", "n"], bins=2)
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("'same': a constant", "'twice': collinear", "'site[a]' rest on a single row"):
        assert words in said
    assert list(effects["term"].unique()) == ["x", "site[a]", "site[b]", "site[d]", "n"]
    assert effects.attrs["reference"] == {"site": "c"}
    assert effects["adjusted"].min() > 0.05
    assert cells["n"][::3].sum() == 199
    assert "(missing)" in set(cells["site"]) & set(cells["n_"])
    assert cells.query("quantity == 'correlation'")[["lower", "upper"]].abs().max(axis=None) <= 1
    for table in (effects, cells):
        assert np.isfinite(table[NUMBERS]).all(axis=None)
        assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_cut_points_make_the_bins_and_lose_no_row(clinic):
    model, X, Y = clinic
    table = subgroup_table(model, "age", bins=[25, 40, 65, 90])
    cells = Y.groupby(pd.cut(X["age"], [0, 25, 40, 65, 90]), observed=True)
    assert [each.right for each in table["age"][::3]] == [25, 40, 65, 90]
    assert list(table["n"][::3]) == list(cells.size())
    own = [y["a"].corr(y["b"]) for _, y in cells]
    assert (abs(table["estimate"][::3] - own) < table["se"][::3]).all()
    halves = subgroup_table(model, ["arm", "age"], bins=[50])["n"][::3]
    assert list(halves) == list(X.groupby(["arm", X["age"] > 50]).size())
    for bins, words in [([40, 30], "must increase"), ([], "cut-points"), ([1, np.nan], "numbers")]:
        with pytest.raises(ValueError, match=words):
            subgroup_table(model, "age", bins=bins)
    with pytest.raises(ValueError, match="numeric covariate"):
        subgroup_table(model, "arm", bins=[0, 1])


def test_partial_correlations_tell_direct_links_from_indirect_ones(clinic):
    rng = np.random.default_rng(9)
    X = pd.DataFrame({"arm": rng.choice(["u", "v"], 2000)})
    Y = pair(rng, np.where(X["arm"] == "v", 0.8, 0.2))
    Y["c"] = 5 * (Y["b"] + rng.normal(size=2000))  # tied to a only through b
    model, own = fit(X, Y), []
    for _, y in Y.groupby(X["arm"]):
        precision = np.linalg.inv(y.cov())
        roots = np.sqrt(np.diag(precision))
        own.append((-precision / np.outer(roots, roots))[np.triu_indices(3, 1)])
    cells, effects = subgroup_table(model, "arm", partial=True), effect_table(model, partial=True)
    assert list(effects["quantity"]) == ["partial_correlation"] * 3 + ["log_sd"] * 3
    links = cells.query("quantity != 'log_sd'")
    assert_allclose(links["estimate"], np.ravel(own), atol=0.01)
    assert_allclose(links["se"], (1 - np.ravel(own) ** 2) / np.sqrt(1000), rtol=0.15)
    assert_allclose(effects["estimate"][:3], own[1] - own[0], atol=0.01)
    assert effect_table(model)["adjusted"][1] < 0.001 < 0.05 < effects["adjusted"][1]
    two = [effect_table(clinic[0], partial=flag)[NUMBERS] for flag in (False, True)]
    assert_allclose(*two, atol=1e-9)  # nothing is left to hold fixed


def test_nearly_collinear_responses_keep_their_partial_correlations():
    rng = np.random.default_rng(11)
    X, Y = pd.DataFrame({"x": rng.normal(size=600)}), pair(rng, np.zeros(600))
    Y["sum"] = Y["a"] + Y["b"] + 0.02 * rng.normal(size=600)
    links = subgroup_table(fit(X, Y), "x", partial=True).query("quantity != 'log_sd'")
    assert_allclose(links["estimate"], np.tile([-0.9996, 0.9998, 0.9998], 4), atol=2e-4)
    with pytest.raises(ValueError, match="determine 'sum'"):
        effect_table(fit(X, Y.assign(sum=Y["a"] + Y["b"])), partial=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("grouped", [False, True])
def test_errors_are_continuous_as_weights_go_to_zero(grouped):
    rng = np.random.default_rng(10)
    design, light = np.column_stack([np.ones(200), rng.normal(size=200)]), np.arange(200) % 4 == 0
    noise = rng.normal(size=(200, 2)) * np.where(light, 100, 1)[:, None]

    def infer(weight, rows):
        groups = np.arange(200) // 8 if grouped else None
        sampling = Sampling(groups, np.where(light, weight, 1.0)).subset(rows)
        values = noise[rows]
        return Projection(Layout(design[rows]), sampling).infer(0 * values, values, values**0, 1)

    for weight in (1e-79, 1e-12, 1e-6):
        assert_allclose(infer(weight, light | ~light), infer(0, ~light), rtol=0.01)


def test_a_level_that_is_one_group_proves_nothing():
    rng, groups = np.random.default_rng(7), np.arange(400) // 20
    X = pd.DataFrame({"site": np.where(groups == 0, "odd", "usual")})
    Y = pair(rng, np.zeros(400), np.where(groups == 0, 3, 1))
    with pytest.warns(UserWarning, match="single group"):
        assert effect_table(fit(X, Y, groups=groups))["pvalue"].min() > 0.05


def test_ties_do_not_collapse_the_bins():
    x = np.r_[np.zeros(80), np.arange(1.0, 21)]
    assert list(quantile_bins(x, 4).remove_unused_categories().value_counts()) == [80, 20]
    assert list(quantile_bins(-x, 4).remove_unused_categories().value_counts()) == [20, 80]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"errors": lambda rng, n, q: rng.lognormal(size=(n, q))}, "tails of 'y1'"),
        ({"mean": lambda X: np.outer(X["x2"] ** 2, [0, 3])}, "mean of 'y2' is"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*[Ww]ild")
def test_doubtful_intervals_come_with_a_warning(change, words):
    model = fit(*replace(dgp4(q=2), **change).sample(500, 8)[:2])
    with pytest.warns(UserWarning, match=words):
        effect_table(model)


@pytest.mark.filterwarnings("error")
def test_plain_data_get_no_warning_and_one_response_is_enough(clinic):
    _, X, Y = clinic
    assert list(effect_table(fit(X, Y["a"] + X["age"]))["quantity"]) == ["log_sd"] * 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_of_the_first_release_has_tables():
    stored = Path(__file__).parents[2] / "stored" / "format1_LikelihoodForest.pickle"
    model = pickle.loads(stored.read_bytes())[0]
    for table in (effect_table(model), subgroup_table(model, 0)):
        assert (table["lower"] < table["upper"]).all()


def test_mistakes_are_named(clinic):
    model, X, Y = clinic
    with pytest.raises(TypeError, match="LikelihoodForest, not CovRegRF"):
        effect_table(CovRegRF())
    with pytest.raises(NotFittedError):
        subgroup_table(LikelihoodForest(), "age")
    with pytest.raises(ValueError, match=r"'aeg'.*'age'"):
        effect_table(model, ["aeg"])
    with pytest.raises(ValueError, match="none twice"):
        subgroup_table(model, ["age", 0])
    with pytest.raises(ValueError, match="between 0 and 1"):
        effect_table(model, level=95)
    with pytest.raises(ValueError, match="fewer bins"):
        subgroup_table(fit(X[:40], Y[:40]), "age", bins=30)
