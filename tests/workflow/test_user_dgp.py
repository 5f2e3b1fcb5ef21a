import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from covregrf import CovReg, PooledCovariance
from covregrf.simulation import DGP, dgp1, dgp3, dgp4
from studies import user_dgp

POOLED = {"pooled": PooledCovariance()}


@pytest.fixture(autouse=True)
def no_windows():
    with plt.rc_context({"backend": "agg", "figure.constrained_layout.use": True}):
        yield
    plt.close("all")


def test_results_do_not_depend_on_what_else_is_run():
    methods = {"covreg": CovReg(n_iter=200, n_jobs=1)} | POOLED
    both = user_dgp.compare(dgp1(), methods, [50, 400], 2)
    alone = user_dgp.compare(dgp1(), methods, [400], 1)
    assert len(both) == 8
    assert_allclose(both.query("n == 400 and replication == 0")["stein"], alone["stein"])
    line = user_dgp.plot_errors(both).axes[2].lines[0]
    expected = both.query("method == 'covreg'").groupby("n")["stein"].mean()
    assert_allclose(line.get_xydata(), expected.reset_index())


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ([1.0, 1.1, 0.9], r"\*\*a\*\* is lowest \(1.000 ± 0.058\), clearly ahead of b"),
        ([0.1, 3.5, 1.8], r"\*\*a\*\* is lowest .* not clearly ahead of b"),
        ([3.0, 3.1, 2.9], r"\*\*b\*\* is lowest .*\), clearly ahead of a"),
    ],
)
def test_the_ranking_follows_the_results(first, expected):
    results = pd.DataFrame(
        {"n": 9, "replication": [0, 1, 2] * 2, "method": list("aaabbb"), "stein": [*first, 2, 2, 2]}
    )
    assert re.search(expected, user_dgp.describe_ranking(results))


@pytest.mark.parametrize(("slope", "verdict"), [(5, "a clear loss"), (0, "1.0 | inconclusive")])
def test_the_cost_of_a_mean_is_measured(slope, verdict):
    dgp = DGP(dgp1().covariates, dgp1().covariance, mean=lambda X: X.to_numpy() * [slope, 0])
    assert verdict in user_dgp.describe_cost(dgp, POOLED, user_dgp.compare(dgp, POOLED, [200], 4))


def test_maps_put_the_first_covariate_across():
    truth = user_dgp.plot_surfaces(dgp3(), POOLED, 500, ["x1", "x7"]).axes[4].collections[0]
    rho = truth.get_array()
    assert rho[:, 0].max() <= 0.5 < rho[:, -1].min()


def test_one_response_can_be_compared_and_drawn():
    assert "mae_cor" not in user_dgp.compare(dgp4(1, 1), POOLED, [30], 1)
    line = user_dgp.plot_surfaces(dgp4(1, 1), POOLED, 30).axes[0].lines[-1]
    x, sd = line.get_data()
    assert_allclose(sd**2, dgp4(1, 1).covariance(np.array(x)[:, None]).ravel())


def test_a_failure_is_counted_and_a_singular_process_is_none():
    class Frail(PooledCovariance):
        def predict(self, X):
            return super().predict(X) * (np.nan if X.iloc[0, 0] > 0 else 1)

    with pytest.warns(RuntimeWarning, match="frail failed on"):
        results = user_dgp.compare(dgp1(), {"frail": Frail()} | POOLED, [30], 8)
    assert f"{results['error'].count()} failed" in user_dgp.describe_ranking(results)
    twins = DGP(dgp1().covariates, lambda X: np.ones((len(X), 2, 2)))
    singular = type(
        "Singular", (), {"fit": lambda *_: 0, "predict": lambda _, X: twins.covariance(X)}
    )
    with pytest.warns(UserWarning, match="infinite"):
        results = user_dgp.compare(twins, {"truth": singular()}, [30], 1)
    assert results[["mae_sd", "stein"]].to_numpy().tolist() == [[0, np.inf]]


def test_the_documented_cells_work():
    page = (Path(__file__).parents[2] / "docs" / "adding-a-dgp.md").read_text(encoding="utf-8")
    cell = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(re.split(r".*study\.run\(", code)[0], cell)
    assert "CovRegRF" in cell["methods"] and len(cell["study"].settings()) == 4
    panel = user_dgp.plot_surfaces(cell["dgp"], POOLED, 100, cell["shown"][::-1]).axes[4]
    never, smoker = panel.lines[-2:]
    assert_allclose(never.get_ydata(), 0)
    assert_allclose(smoker.get_ydata(), 0.8)
