"""The opening sentences say what is true of made-up data, in the user's units."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from covregrf import LikelihoodForest, SignificanceResult, effect_table, significance_test
from covregrf._analyze.findings import scaled_effects
from covregrf.plots import plot_effects
from covregrf.report import Report, Table

NUMBER = r"(-?[\d.]+)%?"
INTERVAL = rf"{NUMBER} \({NUMBER} to {NUMBER}\)"


def fitted(correlation=lambda X: 0.0, spread=lambda X: 1.0, n=800):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(20, 80, n), "sex": rng.choice(["f", "m"], n)})
    a, other, r = *rng.normal(size=(2, n)), correlation(X)
    table = Table(X.assign(a=a, b=(r * a + np.sqrt(1 - r**2) * other) * spread(X)), "a,b")
    return table, LikelihoodForest(60, random_state=0, n_jobs=1).fit(table.X, table.Y)


def report_on(table, model):
    test = significance_test(model, table.X, table.Y, method="conditional")
    return Report(table, model, test, effect_table(model), n_permutations=39)


def with_pvalue(pvalue):
    return SignificanceResult(0.0, pvalue, np.zeros(999), 999, "conditional", [], [])


def numbers(pattern, report):
    assert len(report.sentences) <= 5
    return [float(x) for x in re.search(pattern, " ".join(report.sentences)).groups()]


def assert_near(truth, estimate, lower, upper):
    assert lower < estimate < upper
    assert abs(estimate - truth) < upper - lower < abs(truth)  # within four standard errors


def test_a_slope_and_a_contrast():
    report = report_on(
        *fitted(lambda X: 0.02 * (X["age"] - 50), lambda X: 1 - (X["sex"] == "m") / 2)
    )
    assert re.search("changes with (age and sex|sex and age)", report.sentences[0])
    slope = f"correlation of a and b rises by {INTERVAL} for each increase of 10 in age"
    assert_near(0.2, *numbers(slope, report))
    contrast = f"deviation of b is {INTERVAL} lower where sex is m than where it is f"
    assert_near(50, *numbers(contrast, report))
    assert all(s.endswith("other covariates held fixed.") for s in report.sentences[1:3])
    assert "not causes" in report.sentences[-1]
    assert report.panels.count("<img") == 2
    words = " ".join(re.sub("<.*?>", " ", report.details).split())
    rows = re.findall(r"(age|sex) (?:&lt;|[^a-z])+ (\d) (none|a|b) ", words)
    assert sorted(rows) == [("age", "1", "none"), ("sex", "0", "b")]


def test_a_u_is_not_told_as_a_slope():
    report = report_on(*fitted(spread=lambda X: np.where(X["age"].between(35, 64), 10, 30)))
    found = numbers(f"of b averages {INTERVAL} where age is .*, but {INTERVAL} where", report)
    assert_near(10, *found[:3])
    assert_near(30, *found[3:])


def test_an_effect_whose_sign_depends_on_another_covariate():
    report = report_on(*fitted(lambda X: np.where((X["age"] < 50) == (X["sex"] == "m"), 0.6, -0.6)))
    found = numbers(f"averages {INTERVAL} where .* and .*, but {INTERVAL} where", report)
    assert_near(-0.6, *found[:3])
    assert_near(0.6, *found[3:])
    assert "<img" in report.panels


def test_only_the_verdict_allows_a_claim_and_without_one_limits_are_given():
    table, model = fitted(spread=lambda X: 1 + (X["sex"] == "m"))
    effects = effect_table(model)
    report = Report(table, model, with_pvalue(0.2), effects, n_permutations=39)
    assert report.sentences[0].startswith("No change")
    upper = effects.query("term == 'sex[m]' and response_1 == 'b'")["upper"].item()
    (limit,) = numbers(
        f"cannot rule out that the standard deviation of b is as much as {NUMBER}", report
    )
    assert limit == round(100 * np.expm1(upper))
    assert not report.panels
    assert "They disagree" in report.details


def test_a_change_that_no_effect_explains_claims_no_effect():
    table, model = fitted(n=200)
    effects = effect_table(model).assign(pvalue=0.5, adjusted=1.0)
    report = Report(table, model, with_pvalue(0.01), effects)
    assert "cannot be traced" in report.sentences[0]
    assert "combinations of covariates" in report.sentences[1]
    assert len(report.sentences) == 5


def test_no_finding_rests_on_a_tiny_subgroup():
    rng = np.random.default_rng(0)
    team = np.repeat(["x", "y", "tiny"], [100, 94, 6])
    a, b = rng.normal(size=(2, 200)) * np.where(team == "tiny", 30, 1 + (team == "y"))
    table = Table(pd.DataFrame({"team": team, "a": a, "b": b}), "a,b")
    model = LikelihoodForest(60, random_state=0, n_jobs=1).fit(table.X, table.Y)
    effects = effect_table(model)
    assert effects.query("term == 'team[tiny]'")["adjusted"].min() < 0.05
    for shown in effects, effects.assign(adjusted=1.0):  # told by contrasts, then by subgroups
        answer = " ".join(Report(table, model, with_pvalue(0.0), shown).sentences)
        assert "team is y" in answer
        assert "team is tiny" not in answer


def test_no_correlation_changes_by_more_than_two():
    table, _ = fitted(n=200)
    twin = table.X["age"] + np.random.default_rng(1).normal(0, 0.1, 200)
    table = Table(table.data.assign(twin=twin, site=["rare"] * 2 + ["usual"] * 198), "a,b")
    effects = effect_table(LikelihoodForest(60, random_state=0, n_jobs=1).fit(table.X, table.Y))
    effects = effects.query("quantity == 'correlation'").set_index("term", drop=False)
    scaled = scaled_effects(effects, table.X)
    assert 10 * effects.loc["twin", "se"] > 2 > scaled.loc["twin", ["lower", "upper"]].abs().max()
    assert effects.loc["site[rare]", "upper"] > 2
    for rows in effects, scaled:
        ax = plot_effects(rows, Figure().add_subplot())
        assert np.abs(ax.dataLim.intervalx).max() == 2


def test_a_model_of_other_data_is_refused():
    table, model = fitted(n=60)
    model.fit(table.X, table.Y * 2)
    with pytest.raises(ValueError, match="must be fitted to"):
        report_on(table, model)
