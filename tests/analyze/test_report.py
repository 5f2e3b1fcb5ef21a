"""The opening sentences say what is true of made-up data, in the user's units."""

import base64
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from covregrf import LikelihoodForest, SignificanceResult, effect_table, significance_test
from covregrf._analyze import details
from covregrf._analyze.findings import scaled_effects
from covregrf.plots import plot_effects
from covregrf.report import Report, Table

NUMBER = r"(-?[\d.]+)%?"
INTERVAL = rf"{NUMBER} \({NUMBER} to {NUMBER}\)"
HELD = "with the other covariates held fixed,"


def fit(table):
    model = LikelihoodForest(60, random_state=0, n_jobs=1)
    return table, model.fit(table.X, table.Y, **table.sampling)


def fitted(correlation=lambda X: 0.0, spread=lambda X: 1.0, n=800):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(20, 80, n), "sex": rng.choice(["f", "m"], n)})
    a, other, r = *rng.normal(size=(2, n)), correlation(X)
    return fit(Table(X.assign(a=a, b=(r * a + np.sqrt(1 - r**2) * other) * spread(X)), "a,b"))


def report_on(table, model):
    test = significance_test(model, table.X, table.Y, method="conditional", **table.sampling)
    return Report(table, model, test, effect_table(model), n_permutations=39)


def drawn_text(section):
    """Return the words in each picture of a section."""
    pictures = map(base64.b64decode, re.findall('base64,(.*?)"', section))
    return [re.findall(">([^<]*)</text>", picture.decode()) for picture in pictures]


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
    levels = f"a and b goes from {NUMBER} where age is {NUMBER} to {NUMBER} where it is {NUMBER};"
    slope = f"{HELD} it rises by {INTERVAL} for each increase of 10 in age"
    low, young, high, old, *found = numbers(f"{levels} {slope}", report)
    assert_near(0.2, *found)
    assert [low, high] == pytest.approx(0.02 * (np.array([young, old]) - 50), abs=0.15)
    levels = f"deviation of b goes from {NUMBER} where sex is f to {NUMBER} where it is m;"
    women, men, *found = numbers(f"{levels} {HELD} it is {INTERVAL} lower there", report)
    assert_near(50, *found)
    assert [women, men] == pytest.approx([1, 0.5], rel=0.15)
    assert "not causes" in report.sentences[-1]
    assert report.panels.count("<img") == 2
    words = " ".join(re.sub("<.*?>", " ", report.details).split())
    rows = re.findall(r"(age|sex) (?:&lt;|[^a-z])+ (\d) (none|a|b) ", words)
    assert sorted(rows) == [("age", "1", "none"), ("sex", "0", "b")]


def test_a_u_is_not_told_as_a_slope():
    report = report_on(*fitted(spread=lambda X: np.where(X["age"].between(35, 64), 10, 30)))
    where = f"{INTERVAL} where (?:age|it) is \\d+"
    found = numbers(f"of b is {where}, {where} and {where}", report)
    for truth, start in (30, 0), (10, 3), (30, 6):
        assert_near(truth, *found[start : start + 3])


def test_a_step_is_not_told_as_a_slope():
    report = report_on(*fitted(lambda X: 0.7 * (X["age"] >= 50)))
    found = numbers(f"a and b goes from {INTERVAL} where age is .* to {INTERVAL} where", report)
    assert found[1] < 0 < found[2]
    assert_near(0.7, *found[3:])
    assert "for each increase" not in report.sentences[1]


def test_a_large_rise_is_a_ratio_and_the_scale_is_named():
    table, _ = fitted(spread=lambda X: 1 + 3.7 * (X["sex"] == "m"), n=400)
    report = report_on(*fit(Table(table.X.join(np.exp(table.Y)), "a,b", transform="log")))
    assert "of a and b on the log scale changes" in report.sentences[0]
    ratio = rf"of b on the log scale .* it is {NUMBER} times \({NUMBER} to {NUMBER}\) as large"
    assert_near(4.7, *numbers(ratio, report))


@pytest.mark.filterwarnings("ignore:.region. is collinear")
def test_nested_levels_are_compared_as_the_sentence_says():
    rng = np.random.default_rng(0)
    area = rng.choice(list("ABCDEF"), 900)
    data = pd.DataFrame({"region": np.where(area < "D", "north", "south"), "area": area})
    spreads = dict(zip("ABCDEF", [1, 1, 1, 1.4, 1.4, 9], strict=True))
    data["a"] = rng.normal(size=900) * data["area"].map(spreads)
    report = report_on(*fit(Table(data, "a")))
    pattern = r"area is (\w) to .* it is (\w); .* it is ([\d.]+) times"
    reference, level, ratio = re.search(pattern, report.sentences[1]).groups()
    assert float(ratio) == pytest.approx(spreads[level] / spreads[reference], rel=0.25)


@pytest.mark.slow
def test_many_responses_open_with_matrices_and_no_level_is_dropped_silently():
    rng = np.random.default_rng(0)
    site = np.arange(600) % 15
    y = rng.normal(size=(600, 6)) * (1 + 3 * (site[:, None] == 14))
    data = pd.DataFrame(y, columns=list("abcdef")).assign(site=[f"s{i}" for i in site])
    report = report_on(*fit(Table(data.sample(frac=1, random_state=0), "a,b,c,d,e,f")))
    overall, change, *effects = drawn_text(report.overview)
    assert "Correlations overall" in overall
    assert "Change with site: s14 vs s0" in change
    ticks = [
        float(word.replace("\N{MINUS SIGN}", "-"))
        for word in effects[0]
        if word[-1] in "0123456789" and " " not in word
    ]
    assert min(ticks) < 0 < max(ticks)
    assert {"s14", "(not shown: the 3 smallest of 15 subgroups)"} <= {*drawn_text(report.panels)[0]}


@pytest.mark.slow
def test_every_named_covariate_has_a_panel():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(2, size=(1500, 7)), columns=list("tuvwxyz"))
    y = rng.normal(size=(1500, 2)) * np.exp(X @ [1.5, *[0.4] * 6]).to_numpy()[:, None]
    report = report_on(*fit(Table(X.assign(a=y[:, 0], b=y[:, 1]), "a,b")))
    assert "and 2 more" in report.sentences[0]
    assert set(X) <= {word for picture in drawn_text(report.panels) for word in picture}


@pytest.mark.filterwarnings("ignore::covregrf.DataWarning")
def test_an_identity_among_named_covariates_is_no_finding():
    data = fitted(n=200)[0].data.assign(total=lambda d: d["a"] + d["b"])
    data["c"] = np.random.default_rng(1).normal(size=200) * (1 + 2 * (data["sex"] == "m"))
    report = report_on(*fit(Table(data, "a,b,c", "total,sex")))
    assert report.sentences[0].startswith("The spread of c changes with sex (")
    assert "says nothing of 'a', 'b'" in report.summary
    assert not re.search(r"of [ab]\b", " ".join(report.sentences) + report.details)
    report = report_on(*fit(Table(data, "a,b", "total,sex")))
    assert report.sentences[0].startswith("There is no answer")
    assert not report.overview + report.panels


def test_the_summary_counts_what_was_missing():
    data = fitted(n=100)[0].data.assign(w=[0] + [1] * 99)
    data.loc[1:12, "a"], data.loc[11:15, "b"] = np.nan, np.nan
    summary = report_on(*fit(Table(data, "a,b", weights="w"))).summary
    assert "From 97 of the 100 rows" in summary
    assert "1 for a weight of zero and 2 for having no response" in summary
    assert "missing in 13 of the rows used (13 of 194 cells, 6.7%)" in summary


def test_a_range_of_pvalues_around_the_threshold_is_no_agreement(monkeypatch):
    table, model = fitted(n=60)
    early = replace(with_pvalue(0.01), pvalue_range=(0.0, 0.068))
    monkeypatch.setattr(details, "significance_test", lambda *_, **__: early)
    shown = Report(table, model, with_pvalue(0.01), effect_table(model)).details
    assert "from 0 to 0.068" in shown
    assert "agree" not in shown


def test_an_effect_whose_sign_depends_on_another_covariate():
    report = report_on(*fitted(lambda X: np.where((X["age"] < 50) == (X["sex"] == "m"), 0.6, -0.6)))
    found = numbers(f"from {INTERVAL} where .* and .* to {INTERVAL} where .* and", report)
    low, high = sorted([found[:3], found[3:]])
    assert_near(-0.6, *low)
    assert_near(0.6, *high)
    assert "<img" in report.panels


def test_only_the_verdict_allows_a_claim_and_without_one_limits_are_given():
    table, model = fitted(spread=lambda X: 1 + (X["sex"] == "m") / 2)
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
        assert "it is y" in answer
        assert "is tiny" not in answer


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


def test_a_covariate_that_its_twin_hides_is_still_told():
    rng = np.random.default_rng(0)
    age, sex = rng.uniform(20, 80, 600), rng.choice(["f", "m"], 600)
    data = pd.DataFrame({"age": age, "twin": age + rng.normal(0, 0.5, 600), "sex": sex})
    data["a"], data["b"] = rng.normal(size=(2, 600)) * [age / 20, 1 + (sex == "m")]
    report = report_on(*fit(Table(data, "a,b")))
    assert re.search("with sex, and with (age|twin) or covariates that go", report.sentences[0])
    assert re.search("of a goes from .* where (age|twin) is", " ".join(report.sentences))


@pytest.mark.parametrize("option", [{"groups": "pair"}, {"time": "day"}, {"weights": "day"}])
def test_a_model_that_ignores_the_sampling_is_refused(option):
    plain, model = fitted(n=60)
    data = plain.data.assign(pair=np.arange(60) // 2, day=np.arange(1, 61))
    table = Table(data, "a,b", "age,sex", **option)
    with pytest.raises(ValueError, match=r"table\.sampling"):
        Report(table, model, with_pvalue(0.5), effect_table(model))
    model.set_params(robust=True).fit(table.X, table.Y, **table.sampling)
    assert Report(table, model, with_pvalue(0.5), effect_table(model)).sentences
