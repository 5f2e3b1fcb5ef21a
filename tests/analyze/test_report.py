"""The opening sentences say what is true of made-up data, in the user's units."""

import base64
import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from covregrf import (
    LikelihoodForest,
    SignificanceResult,
    effect_table,
    significance_test,
    subgroup_table,
)
from covregrf._analyze import details, findings, wording
from covregrf._analyze.effects import scaled_effects
from covregrf._analyze.profiles import Profile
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
    return Report(table, model, test, effect_table(model))


def words(section):
    return " ".join(html.unescape(re.sub("<.*?>", " ", section)).split())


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
    assert sorted(re.findall(r"(\w+) \(p [=<] 0.00\d\)", report.sentences[0])) == ["age", "sex"]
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
    rows = re.findall(
        r"(age|sex) (?:[<\d. ]+) (correlation of a and b|SD of b) ", words(report.details)
    )
    assert sorted(rows) == [("age", "correlation of a and b"), ("sex", "SD of b")]
    assert "published" not in report.details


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
    shown = Report(table, model, with_pvalue(0.01), effect_table(model), 39).details
    assert "from 0 to 0.068" in words(shown)
    assert "agree" not in shown


def test_a_contrast_whose_sign_depends_on_another_covariate():
    table, _ = fitted(lambda X: np.where((X["age"] < 50) == (X["sex"] == "m"), 0.6, -0.6))
    report = report_on(*fit(Table(table.data.assign(age=table.X["age"] < 50), "a,b")))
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


@pytest.mark.filterwarnings("ignore:.*nearly a function")
@pytest.mark.parametrize("top", [80, 40], ids=["a copy", "a curve"])
def test_a_covariate_that_its_twin_hides_is_still_told(top):
    rng = np.random.default_rng(0)
    age, sex = rng.uniform(20, 80, 600), rng.choice(["f", "m"], 600)
    data = pd.DataFrame(
        {"age": age, "twin": age.clip(0, top) + rng.normal(0, 0.5, 600), "sex": sex}
    )
    data["a"], data["b"] = rng.normal(size=(2, 600)) * [age.clip(0, top), 1 + (sex == "m")]
    report = report_on(*fit(Table(data, "a,b")))
    assert re.search(r"age or twin \(p < 0.001\)", report.sentences[0])
    assert re.search("of a goes from .* where age is", " ".join(report.sentences))


@pytest.mark.parametrize(
    "option",
    [{"groups": "pair"}, {"time": "day"}, {"weights": "day"}, {"groups": "firm", "time": "pair"}],
)
def test_a_model_that_ignores_the_sampling_is_refused(option):
    plain, model = fitted(n=60)
    data = plain.data.assign(pair=np.arange(60) // 2, day=np.arange(1, 61), firm=np.arange(60) % 10)
    table = Table(data, "a,b", "age,sex", **option)
    with pytest.raises(ValueError, match=r"table\.sampling"):
        Report(table, model, with_pvalue(0.5), effect_table(model))
    model.set_params(robust=True).fit(table.X, table.Y, **table.sampling)
    assert Report(table, model, with_pvalue(0.5), effect_table(model)).sentences


def test_a_covariate_that_only_goes_with_the_cause_is_not_named():
    rng = np.random.default_rng(0)
    age, area = rng.uniform(20, 80, 600), rng.choice(list("ABCD"), 600)
    data = pd.DataFrame({"age": age, "wealth": age + rng.normal(0, 15, 600)})
    data = data.assign(region=np.where(area < "C", "north", "south"), area=area)
    data["a"], data["b"] = rng.normal(size=(2, 600)) * [np.exp(age / 40), 1 + (area > "B")]
    with pytest.warns(UserWarning, match="collinear"):
        report = report_on(*fit(Table(data, "a,b")))
    assert "wealth" not in " ".join(report.sentences)
    named = re.findall(r"(?:with|and) (\w+(?: or \w+)?) \(p", report.sentences[0])
    assert sorted(named) == ["age", "region or area"]
    assert "cannot hold area fixed" in report.details


@pytest.mark.parametrize("men", [-0.02, -0.008], ids=["no average slope", "an average slope"])
def test_opposite_slopes_are_told_by_class(men):
    report = report_on(
        *fitted(spread=lambda X: np.exp((X["age"] - 50) * np.where(X["sex"] == "f", 0.02, men)))
    )
    both = f"10 in age it rises by {INTERVAL} where sex is f and falls by {INTERVAL} where it is m"
    found = numbers(rf"of b depends on sex \(p < 0.001\): for each increase of {both}", report)
    assert found[1] < 100 * np.expm1(0.2) < found[2]
    assert found[4] < -100 * np.expm1(10 * men) < found[5]
    assert " ".join(report.sentences).count("for each increase") == 1
    assert any({"f", "m", "age"} <= set(picture) for picture in drawn_text(report.panels))
    covariates = re.search("Clear effects on (.*) The effects in numbers", words(report.details))
    assert covariates[1].count("SD of b") == 2  # for age and for sex


def test_a_clear_slope_is_not_replaced_by_levels_that_do_not_differ(monkeypatch):
    monkeypatch.setattr(Profile, "straightness", lambda *_: 0.04)  # as in one straight line of 25
    monkeypatch.setattr(findings, "_compare_places", lambda *_: (0.0, (), False))
    report = report_on(*fitted(lambda X: 0.02 * (X["age"] - 50), n=300))
    assert_near(0.2, *numbers(f"rises by {INTERVAL} for each increase", report))


@pytest.fixture(scope="module")
def with_a_tiny_level():
    data = fitted(n=200)[0].data.assign(site=["tiny"] * 3 + ["usual"] * 197, w=[1, 3] * 100)
    data.loc[10:19, "a"] = np.nan
    table, model = fit(Table(data, "a,b", "sex,site", weights="w"))
    effects = effect_table(model)
    return data, model, effects, Report(table, model, with_pvalue(0.5), effects)


def test_the_widest_ends_include_shaky_intervals_but_those_set_no_axis(with_a_tiny_level):
    _, _, effects, report = with_a_tiny_level
    ends = effects.query("quantity == 'log_sd'")[["lower", "upper"]].to_numpy().ravel()
    widest = np.exp(max(ends, key=abs))
    limit, unit = re.search(r"as much as ([\d.,]+)(%| times)", report.sentences[3]).groups()
    expected = 100 * abs(widest - 1) if unit == "%" else widest
    assert float(limit.replace(",", "")) == pytest.approx(expected, rel=0.02)
    assert "site is tiny" in report.sentences[3]
    assert not any("tiny" in word for picture in drawn_text(report.overview) for word in picture)
    assert "site: tiny vs usual" in words(report.overview)
    assert "filled dot" not in report.overview


def test_the_details_open_with_plain_values(with_a_tiny_level):
    data, model, _, report = with_a_tiny_level
    assert words(report.details).startswith("Details Standard deviations and correlations")
    rows = data.dropna().query("sex == 'm'")
    c = np.cov(rows[["a", "b"]].T, aweights=rows["w"])
    ours = subgroup_table(model, "sex").query("sex == 'm' and quantity == 'correlation'").iloc[0]
    interval = f"{ours.estimate:z.2f} ({ours.lower:z.2f} to {ours.upper:z.2f})"
    sample = c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])
    assert f" m {len(rows)} {interval} {sample:z.2f} " in words(report.details)
    overall = re.search(rf"SD of b 200 {INTERVAL} {NUMBER}", words(report.details))
    assert float(overall[4]) == pytest.approx(
        np.cov(data["b"], aweights=data["w"]) ** 0.5, abs=0.01
    )
    assert "tiny 3 too little independent data" in words(report.details)


@pytest.mark.parametrize("covariates", ["day", "x"])
def test_time_is_drawn_although_no_change_is_detected(covariates):
    rng, day = np.random.default_rng(0), pd.date_range("2020", periods=1500)
    r, (a, other, x) = (
        0.3 + 0.3 * np.cos(np.linspace(0, 2 * np.pi, 1500)),
        rng.normal(size=(3, 1500)),
    )
    data = pd.DataFrame({"day": day, "x": x, "a": a, "b": r * a + np.sqrt(1 - r**2) * other})
    table, model = fit(Table(data, "a,b", covariates, time="day"))
    report = Report(table, model, with_pvalue(0.5), effect_table(model))
    assert ("across the values of x (p" in report.sentences[0]) == (covariates == "x")
    assert "cannot tell a slow change from swings in volatility" in report.sentences[1]
    levels = np.array(re.findall(INTERVAL, report.sentences[1]), float)[:, 0]
    assert [levels.min(), levels.max()] == pytest.approx([0, 0.54], abs=0.15)  # middle, 10% in
    assert sum("day (in years)" in picture for picture in drawn_text(report.overview)) == 3


def test_a_change_that_rounds_to_zero_has_no_minus():
    row = pd.Series({"quantity": "log_sd", "estimate": -1e-3, "se": 0.05, "lower": -0.1})
    assert wording.signed(pd.Series({**row, "upper": 0.1})) == "+0% (-10% to +11%)"


@pytest.mark.parametrize("top", [6, np.inf])
def test_a_spread_that_follows_its_mean_to_the_end_of_a_scale(top):
    rng, women = np.random.default_rng(0), np.arange(600) % 2
    spread = 1.2 if top == 6 else 1.2 - 0.5 * women
    a = np.minimum(np.round(rng.normal(4 + 2 * women, spread)), top)
    report = report_on(*fit(Table(pd.DataFrame({"women": women, "a": a}), "a")))
    assert "lower there" in report.sentences[1]
    assert ("end of the scale (no value is above 6)" in report.sentences[1]) == (top == 6)
    assert ("follow the mean" in report.sentences[1]) == (top == 6)
    assert "band" not in report.panels
