from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats
from synthetic_results import SETTINGS, synthetic_results

from studies.report import accuracy, hormones, nodesize, significance, thyroid, timing, verdicts
from studies.report.claims import CLAIMS_BY_REPORT, judge
from studies.report.results import excess_error, load_results, select
from studies.report.theme import save_figure


@pytest.fixture(scope="module")
def results():
    yield synthetic_results(sizes=(50, 1000), runs=7)
    plt.close("all")


def test_a_saved_figure_carries_its_settings(tmp_path):
    fig, _ = plt.subplots()
    path = save_figure(fig, tmp_path / "new", "figure", "7 replications")
    with Image.open(path) as image:
        assert image.info["Description"] == "7 replications"
    assert [text.get_text() for text in fig.texts] == ["7 replications"]


def test_shards_are_joined_and_a_study_without_files_is_named(results, tmp_path):
    paths = [str(tmp_path / f"{n}.csv") for n in (50, 1000)]
    for path, (_, rows) in zip(paths, results["accuracy"].groupby("n"), strict=True):
        rows.to_csv(path, index=False)
    loaded = load_results({"accuracy": paths, "thyroid_tests": []}, SETTINGS)
    pd.testing.assert_frame_equal(accuracy.error_ratios(loaded), accuracy.error_ratios(results))
    with pytest.raises(ValueError, match="thyroid_tests"):
        loaded["thyroid_tests"]


def test_differences_are_the_rivals_error_less_the_tuned_forests(results):
    rows = select(results["accuracy"], dgp="DGP3", n=50)
    forest = select(rows, aggregation="bop_oob", tuned=True)["mae_cor"].to_numpy()
    expected = np.median(select(rows, method="covreg")["mae_cor"] - forest)
    ax = accuracy.plot_differences(results, ["DGP3", "DGP4"]).axes[0]
    median_of_first_box = ax.lines[2].get_ydata()
    assert median_of_first_box == pytest.approx([expected, expected])


def test_an_infinite_loss_is_counted_on_the_figure(results):
    rows = results["accuracy"].copy()
    rows.loc[select(rows, dgp="DGP1", n=50, method="covreg").index[:2], "stein"] = np.inf
    fig = accuracy.plot_stein_loss(replace(results, studies={"accuracy": rows}))
    assert [text.get_text() for text in fig.axes[0].texts] == ["2∞"]


def test_excess_error_is_measured_from_the_runs_best(results):
    run = select(results["accuracy"], dgp="DGP4", n=50, replication=3, tuned=True)
    errors = run.set_index("aggregation")["mae_sd"]
    found = excess_error(results["accuracy"], "mae_sd").loc["DGP4", 50, 3]
    assert found.to_dict() == pytest.approx(
        (100 * (errors - errors.min()) / errors.min()).to_dict()
    )


def test_the_worked_example_pairs_each_rung_with_the_next_larger(results):
    table = nodesize.worked_example(results)
    assert list(table["nodesize"]) == [5, 10, 20, 40, 79, 158]
    assert list(table["compared with"]) == [10, 20, 40, 79, 158, 316]
    assert select(table, chosen="yes")["MAD in the paper"].item() == 0.048


def test_rejection_rates_have_exact_intervals(results):
    hits = select(results["power"], scenario="h1", n=50)["reject"].sum()
    expected = stats.beta.ppf([0.025, 0.975], [hits, hits + 1], [8 - hits, 7 - hits])
    curves = significance.plot_rejections(results).axes[0].containers
    curve = next(curve for curve in curves if "without noise" in curve.get_label())
    assert curve.lines[2][0].get_segments()[0][:, 1] == pytest.approx(expected)


def test_the_partial_level_is_split_by_tuning(results):
    rows = select(results["power"], scenario="h0").copy()
    rows["reject"] = rows["replication"] == 0
    rows["nodesize"] = np.select([rows["reject"], rows["replication"] == 1], [16, 4], 8)
    table = significance.level_by_tuning(replace(results, studies={"power": rows}))
    assert table["data sets"].tolist() == [1, 6]
    assert table["rejected"].str.split().str[0].tolist() == ["100", "0"]


def test_each_groups_own_values_match_numpy(results):
    group = select(results.cohort, diagnosis="normal", sex="male")
    own = hormones.sampled_by_group(results.cohort).loc["normal", "male"]
    assert own["Cor(T3, FTI)"] == pytest.approx(np.corrcoef(group["T3"], group["FTI"])[0, 1])
    assert own["Var(TT4)"] == pytest.approx(np.var(group["TT4"], ddof=1))


def test_the_thyroid_tests_print_zero_as_a_bound(results):
    pvalues = thyroid.tests_table(results).set_index("tested")["p"]
    assert pvalues["sex"] == "< 1/500"
    assert 0.4 < float(pvalues["age"]) < 0.6


def test_times_stand_beside_the_papers_for_the_same_setting(results):
    row = select(timing.timing_table(results), n=1000, DGP="DGP3").iloc[0]
    assert (row["paper: CovRegRF"], row["paper: covreg"], row["CovRegRF"]) == (62.96, 984.28, 1)


@pytest.mark.parametrize("agree", [True, False])
def test_an_explanation_shows_only_while_its_claim_fails(agree, monkeypatch):
    shown = []
    monkeypatch.setattr(verdicts, "display", shown.append)
    verdicts.show_failures(judge(synthetic_results(agree, sizes=[50]), "timing"))
    assert ("are compiled" in shown[0].data) != agree
    assert ("DGP3, n = 50" in shown[0].data) != agree


def test_explanations_name_real_claims():
    ids = {claim.id for claims in CLAIMS_BY_REPORT.values() for claim in claims}
    assert set(verdicts.EXPLANATIONS) <= ids
