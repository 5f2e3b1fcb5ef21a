"""The summary beyond the paper follows the results, whichever way they go."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from studies.report import beyond, beyond_figures
from studies.report.results import DGPS, SIZES, Results
from studies.simulate.beyond_designs import ALL_DGPS


def invented(good, sizes=SIZES, thyroid=True):
    """Make results that clearly meet every target, or clearly miss every one."""
    rng = np.random.default_rng(0)
    settings = [*product([*DGPS, "constant"], sizes)]
    settings += [(dgp, max(sizes)) for dgp in (beyond.WITH_MEAN, "DGP3, heavy tails")]
    accuracy = pd.DataFrame(
        [
            (*setting, *run)
            for setting, run in product(settings, product(beyond.FORESTS, range(10)))
        ],
        columns=["dgp", "n", "method", "replication"],
    )
    noise = rng.normal(1, 0.001, len(accuracy))
    accuracy["stein"] = noise * np.where(accuracy["method"] == "CovRegRF", 4, 1 if good else 8)
    accuracy["coverage"] = noise * (0.9 if good else 0.95)
    tests = pd.DataFrame(
        product(beyond.SCENARIOS, [200], beyond.TESTS, range(100)),
        columns=["scenario", "n", "method", "replication"],
    )
    right = good | (tests["method"] == "permutation")
    tests["reject"] = tests["scenario"].str.startswith("h1") == right
    studies = {"beyond_accuracy": accuracy, "beyond_tests": tests, "beyond_level": tests[:1]}
    if thyroid:
        nll = rng.normal(11 if good else 13, 0.01, 5)
        runs = {"method": "LikelihoodForest", "replication": range(5), "nll": nll}
        studies["beyond_thyroid"] = pd.DataFrame(runs)
    return Results(studies, {"beyond": {"thyroid": {"share": 1}}})


@pytest.mark.parametrize(("good", "met", "ratio"), [(True, "yes", 0.25), (False, "no", 2)])
def test_verdicts_follow_the_results(good, met, ratio):
    table = beyond.summary(invented(good))
    assert list(table) == ["measure", "target", "value", "mc_error", "met"]
    assert set(table.loc[table["target"] != "none", "met"]) == {met}
    assert float(table["value"][0]) == pytest.approx(ratio, rel=0.01)


def test_a_smaller_design_and_a_missing_file_meet_no_target():
    results = invented(good=True, sizes=(50, 200), thyroid=False)
    met = beyond.summary(results).query("target != 'none'").set_index("measure")["met"]
    assert set(met.filter(regex="Stein|Coverage")) == {"inconclusive at this scale"}
    assert list(met.filter(like="Thyroid")) == ["not run"]
    assert "Not run" in beyond_figures.plot_thyroid(results).texts[0].get_text()


def test_the_moving_mean_is_about_two_standard_deviations():
    sample = ALL_DGPS[beyond.WITH_MEAN].sample(5000, 0)
    errors = np.sqrt(np.einsum("ijj->j", sample.covariances) / 5000)
    np.testing.assert_allclose(sample.means.std(axis=0) / errors, 2, rtol=0.1)
