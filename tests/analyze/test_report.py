"""The opening sentences say what is true of made-up data, in the user's units."""

import re

import numpy as np
import pandas as pd
import pytest

from covregrf import LikelihoodForest, SignificanceResult, effect_table, significance_test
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
    assert "not causes" in report.sentences[-1]
    assert report.panels.count("<img") == 2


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


def test_a_model_of_other_data_is_refused():
    table, model = fitted(n=60)
    model.fit(table.X, table.Y * 2)
    with pytest.raises(ValueError, match="must be fitted to"):
        report_on(table, model)
