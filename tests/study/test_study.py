import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from covregrf import CovRegRF, InferenceWarning, PooledCovariance, Study, StudyResults
from covregrf.metrics import sd_mae, stein_loss
from covregrf.simulation import DGP, dgp1
from studies.report.theme import METHOD_COLOURS


def make(strength):
    """The correlation is strength * x."""
    return DGP(
        lambda rng, n: {"x": rng.uniform(0, 0.9, n)},
        lambda X: [[[1, r], [r, 1]] for r in strength * X["x"]],
    )


class Plain:
    """The sample covariance, which `spoil` changes if the first covariate is above `limit`."""

    def __init__(self, spoil=None, limit=0.75):
        self.spoil, self.limit = spoil, limit

    def fit(self, X, Y):
        self.matrix, self.bad = np.cov(Y.T), self.spoil and X.iloc[0, 0] > self.limit

    def predict(self, X):
        estimate = np.tile(self.matrix, (len(X), 1, 1))
        return self.spoil(estimate) if self.bad else estimate


def small(methods, **changes):
    design = {"vary": {"strength": [0, 1], "n": [20]}, "replications": 6, "n_test": 10} | changes
    return Study(design.pop("dgp", make), methods=methods, **design)


def numbers(study, **how):
    return study.run(**{"n_jobs": 1} | how).table.drop(columns="seconds")


@pytest.fixture(autouse=True)
def no_windows():
    with plt.rc_context({"backend": "agg"}):
        yield
    plt.close("all")


def test_the_table_holds_the_errors_on_the_data_that_draw_gives():
    study = small({"plain": Plain(), "test": lambda train, test: {"high": train.Y.iloc[0, 0] > 0}})
    table = study.run(n_jobs=1).table
    metrics = ["mae_cor", "mae_sd", "stein", "high"]
    assert list(table) == ["strength", "n", "replication", "method", *metrics, "seconds", "error"]
    assert len(table) == 24 and table["error"].isna().all()
    train, test = study.draw(replication=4, strength=1.0)
    plain, function = table.query("strength == 1 and replication == 4").itertuples()
    estimate = np.tile(np.cov(train.Y.T), (10, 1, 1))
    assert plain.stein == pytest.approx(stein_loss(estimate, test.covariances))
    assert function.high == (train.Y.iloc[0, 0] > 0)
    with pytest.raises(ValueError, match="Give strength in 0, 1"):
        study.draw(strength=2)


def vandal(train, test):
    train.Y.iloc[:] = 0
    test.covariances[:] = 0
    return {"global": np.random.rand()}


def unseeded(train, test):
    return {"forest": CovRegRF(20).fit(train.X, train.Y).predict(test.X).sum()}


@pytest.mark.slow
def test_a_result_depends_only_on_its_seed_setting_and_replication():
    methods = {"forest": CovRegRF(20), "unseeded": unseeded, "vandal": vandal}
    alone = numbers(small(methods, vary={"strength": [0.3], "n": [40]}, replications=2))
    vary = {"n": np.array([30, 40]), "strength": [1, 0.1 + 0.2]}
    crowd = small(dict(reversed(methods.items())) | {"plain": Plain()}, vary=vary, replications=3)
    table = numbers(crowd, n_jobs=2).query("n == 40 and strength < 1")
    found = alone[["replication", "method"]].merge(table)[list(alone)]
    assert_frame_equal(found, alone, rtol=1e-12)
    other = numbers(replace(crowd, methods={"plain": Plain()}, random_state=1))
    assert not set(other["stein"]) & set(table["stein"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda estimate: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda estimate: estimate * np.nan, "NaN"),
        (lambda estimate: estimate[0], r"shape \(10, 2, 2\), not \(2, 2\)"),
        (lambda estimate: estimate * [[1, 1], [2, 1]], "not symmetric"),
        (lambda estimate: -estimate, "variance"),
        (lambda estimate: estimate * 0 + [[1, 2], [2, 1]], "not positive definite"),
        (lambda estimate: estimate * 0 + 1, "not positive definite"),
    ],
)
def test_failures_are_recorded_counted_and_left_out_of_pairs(spoil, message):
    study = small({"sound": PooledCovariance(), "frail": Plain(spoil)})
    results = study.run(n_jobs=1)
    bad = np.array([study.draw(r, strength=1)[0].X.iloc[0, 0] > 0.75 for r in range(6)])
    frail = results.table.query("strength == 1 and method == 'frail'")
    assert 0 < bad.sum() < 6 and list(frail["error"].notna()) == list(bad)
    assert frail["error"].dropna().str.contains(message).all()
    summary = results.summary("frail").query("strength == 1 and metric == 'stein'")
    assert list(summary["failures"]) == [0, bad.sum()] and list(summary["runs"]) == [6, sum(~bad)]


def test_the_summary_matches_numpy():
    study = small({"a": Plain(lambda e: e * np.nan), "b": Plain(lambda e: 2 * e, limit=0.2)})
    results = study.run(n_jobs=1)
    a, b = results.table.query("strength == 1")["mae_sd"].to_numpy().reshape(-1, 2).T
    gaps = (b - a)[~np.isnan(a)]
    row = results.summary("a").query("strength == 1 and method == 'b' and metric == 'mae_sd'")
    errors = b.std(ddof=1) / 6**0.5, gaps.std(ddof=1) / len(gaps) ** 0.5
    expected = [b.mean(), errors[0], gaps.mean(), errors[1], 6, 0]
    assert list(row)[4:] == ["mean", "se", "difference", "difference_se", "runs", "failures"]
    assert_allclose(row.iloc[0, 4:].astype(float), expected)


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        (Plain(lambda estimate: 1 / 0, limit=-1), ZeroDivisionError, "failed on all 12"),
        (lambda train, test: 0.5, TypeError, "named numbers"),
        (lambda train, test: {"p": np.nan}, ValueError, "one finite number"),
        (lambda train, test: {"error": 1}, ValueError, "already have a column 'error'"),
    ],
)
def test_a_method_that_never_works_raises(method, error, message):
    with pytest.raises(error, match=message):
        small({"mine": method}).run(n_jobs=1)


def test_a_summary_drops_no_failure():
    study = small({"sound": Plain(), "broken": Plain(lambda estimate: 1 / 0, limit=-1)})
    part = study.run(n_jobs=1, only=[0, 1])
    for results in (part, StudyResults(part.table.drop(columns="error"))):
        assert list(results.summary().query("method == 'broken'")["failures"]) == [2] * 6


def test_warnings_are_gathered_into_one():
    def noisy(train, test):
        np.log(np.zeros(1))
        return {"one": 1}

    with pytest.warns(InferenceWarning, match="'noisy' warned on 12 of 12 data sets") as caught:
        small({"noisy": noisy}).run(n_jobs=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"strength": [1]}}, "training rows n"),
        ({"vary": {"strenght": [1], "n": [9]}}, r"takes \(strength\).*'strenght'"),
        ({"vary": {"n": [9]}}, "missing.*'strength'"),
        ({"vary": {"strength": [], "n": [9]}}, "is empty"),
        ({"vary": {"strength": [1, 1.0], "n": [9]}}, "have the label '1'"),
        ({"vary": {"strength": [1, True], "n": [9]}}, "have the label"),
        ({"vary": {"strength": 1, "n": [9]}}, "must be a list"),
        ({"vary": {"strength": [1], "n": [9.5]}}, "Each n"),
        ({"dgp": dgp1()}, r"to vary \['strength'\] a function"),
        ({"methods": {}}, "at least one entry"),
        ({"methods": {"a": Plain}}, r"instance: Plain\(\)"),
        ({"metrics": {"n": sd_mae}}, "already have a column 'n'"),
    ],
)
def test_a_bad_design_is_refused_at_once(changes, message):
    with pytest.raises(ValueError, match=message):
        small(**{"methods": {"a": Plain()}} | changes)


@pytest.mark.parametrize(
    "values",
    [
        [[0, 1], [1, 0]],
        [{"a": 1}, {"a": 2}],
        [np.eye(2), None, np.sin],
        [3, np.inf, "normal"],
        {"low": object(), "high": object()},
        [True, False],
    ],
)
def test_any_values_can_be_varied_and_run_in_parts(values):
    study = small({"a": Plain()}, dgp=lambda kind: make(1), vary={"kind": values, "n": [20]})
    results = replace(study, replications=2).run(n_jobs=1)
    assert len(results.summary("a")) == 3 * len(values) and "midrule" in results.to_latex()
    parts = [study.run(n_jobs=1, only=[part]).table for part in (1, 0)]
    assert_frame_equal(study.collect(parts).summary(), results.summary())
    by_label, by_value = (
        study.draw(kind=k) for k in (results.table["kind"][0], next(iter(values)))
    )
    assert_allclose(by_label[0].Y, by_value[0].Y)


@pytest.fixture(scope="module")
def awkward():
    methods = {
        "pooled": PooledCovariance(),
        r"[a_b] & 5% $x^2$ #~{\λΣ≥}": Plain(lambda estimate: 1 / 0),
        "test": lambda train, test: {"p<0.05": train.Y.iloc[0, 0] > 0},
    }
    vary = {"strength": [1, 0], "n": [20, 40]}
    return small(methods, vary=vary, metrics={"my_loss": sd_mae}).run(n_jobs=1)


def test_the_figure_shows_every_metric_in_truetype(awkward, tmp_path):
    figure = awkward.plot(x="strength")
    assert [ax.get_ylabel() for ax in figure.axes[::2]] == ["my_loss", "p<0.05"]
    line = figure.axes[1].lines[0]
    means = awkward.table.query("n == 40 and method == 'pooled'").groupby("strength")["my_loss"]
    assert_allclose(line.get_xydata(), means.mean().reset_index())
    assert line.get_color() == METHOD_COLOURS["pooled"]
    counted = sum(int(note.get_text()) for ax in figure.axes for note in ax.texts)
    assert counted == awkward.table["error"].count() > 0
    figure.savefig(tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/Type3" not in content and b"/FontFile2" in content


def test_a_figure_of_differences_keeps_a_metric_that_the_reference_lacks(awkward):
    labels = [ax.get_ylabel() for ax in awkward.plot(reference="pooled").axes[::2]]
    assert labels == ["my_loss\nminus pooled's", "p<0.05"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles(awkward, tmp_path):
    awkward.to_latex(tmp_path / "table.tex", reference="pooled")
    page = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "page.tex").write_text(page)
    subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, check=True, input=b"")


def test_the_table_holds_the_means_and_keeps_names_as_text(awkward):
    code = awkward.to_latex()
    assert r"{[}a\_b] \& 5\% \$x\textasciicircum{}2\$ \#" in code
    mean, se = map(float, re.search(r"1 & 20 & pooled & (\S+) \((\S+)\)", code).groups())
    assert_allclose([mean, se], awkward.summary().loc[0, ["mean", "se"]].astype(float), atol=6e-4)


def test_the_description_is_of_the_study_itself(awkward):
    said = awkward.describe()
    for fact in ["strength = 1, 0; n = 20, 40", "limit=0.75", "sd_mae", "6 of each", "10 test"]:
        assert fact in said
    assert "strength * x" in said and f"numpy {np.__version__}" in said
    assert f"failed on {awkward.table['error'].count()} of 24" in said
