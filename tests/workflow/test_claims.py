from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from synthetic_results import SETTINGS, synthetic_results

from studies.report import evidence, hormones, verdicts
from studies.report.claims import CLAIMS_BY_REPORT, claims_table, judge, judge_claim
from studies.report.evidence import (
    CONSISTENT,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    NOT_RUN,
    REPRODUCED,
    TOO_CLOSE,
    Check,
)
from studies.report.explanations import EXPLANATIONS
from studies.report.results import TEST_SIZES, Results, excess_error, select

CLAIMS = {claim.id: claim for claims in CLAIMS_BY_REPORT.values() for claim in claims}


@pytest.fixture(scope="module")
def agreeing():
    return synthetic_results()


@pytest.fixture(scope="module")
def contrary():
    return synthetic_results(agree=False)


def judged(results, claim, **studies):
    return judge_claim(CLAIMS[claim], replace(results, studies=results.studies | studies))


def verdict_with(results, claim, **studies):
    return judged(results, claim, **studies).verdict


def scaled(rows, where, factor):
    return rows.assign(mae_cor=rows["mae_cor"].mask(where, rows["mae_cor"] * factor))


@pytest.mark.parametrize("claim", CLAIMS)
def test_every_rule_passes_and_fails(claim, agreeing, contrary):
    if claim == "nodesize_larger_better":  # The supplement also claims its opposite.
        agreeing, contrary = contrary, agreeing
    untestable = claim in ("thyroid_cohort", "forest_faster")
    assert verdict_with(agreeing, claim) == (CONSISTENT if untestable else REPRODUCED)
    assert verdict_with(contrary, claim) == NOT_REPRODUCED


@pytest.mark.parametrize("runs", [1, 5])
def test_a_small_run_decides_no_simulated_claim(runs):
    table = claims_table(judge(synthetic_results(agree=runs == 1, sizes=(50, 200), runs=runs)))
    simulated = table[~table["id"].str.startswith("thyroid")]
    assert set(simulated["verdict"]) == {INCONCLUSIVE}
    assert not table.to_csv().count("nan")


def test_claims_without_results_are_not_run():
    table = claims_table(judge(Results({}, SETTINGS)))
    assert (
        " ".join(table) == "id where claim paper found mc_error rule verdict why summary deciding"
    )
    assert list(table["id"]) == list(CLAIMS)
    assert set(table["verdict"]) == {NOT_RUN}


def test_one_size_can_refute_or_withhold_a_claim_about_all(agreeing):
    rows = agreeing["accuracy"]
    rival = rows["method"].eq("covreg") & rows["n"].eq(200)
    halved = rows.assign(mae_sd=rows["mae_sd"].mask(rival, rows["mae_sd"] / 2))
    broken = rows.assign(mae_sd=rows["mae_sd"].mask(rival & rows["replication"].eq(0), np.inf))
    assert verdict_with(agreeing, "dgp3_forest_wins", accuracy=halved) == NOT_REPRODUCED
    assert (
        verdict_with(agreeing, "dgp3_forest_wins", accuracy=rows[rows["n"] != 200]) == INCONCLUSIVE
    )
    assert verdict_with(agreeing, "dgp3_forest_wins", accuracy=broken) == TOO_CLOSE


def test_a_guard_refutes_a_level_that_is_right_only_on_average(agreeing):
    rows = agreeing["power"]
    lopsided = rows.assign(reject=rows["n"].eq(500) & rows["replication"].lt(25))
    assert verdict_with(agreeing, "partial_level", power=lopsided) == NOT_REPRODUCED


def partial_test(agreeing, rate, runs=500, n_permutations=500):
    """Judge a partial test that rejects this share of true nulls at every size."""
    rows = pd.DataFrame(product(TEST_SIZES, range(runs)), columns=["n", "replication"])
    rows = rows.assign(test="partial", scenario="h0", reject=rows["replication"] < rate * runs)
    rows = rows.assign(nodesize=np.where(rows["replication"] < 4, 16, 8), control_nodesize=8)
    power = {"alpha": 0.05, "n_permutations": n_permutations}
    return judged(
        replace(agreeing, settings=SETTINGS | {"power": power}), "partial_level", power=rows
    )


@pytest.mark.parametrize(
    ("rate", "verdict"),
    [
        (0.01, NOT_REPRODUCED),
        (0.05, REPRODUCED),
        (0.062, REPRODUCED),
        (0.074, TOO_CLOSE),
        (0.094, NOT_REPRODUCED),
    ],
)
def test_a_level_is_held_to_bradleys_range_and_any_departure_is_stated(agreeing, rate, verdict):
    item = partial_test(agreeing, rate)
    assert item.verdict == verdict
    stated = ["excludes 0.05" in item.found, "excludes 5%" in item.why]
    assert stated == [rate != 0.05] * 2
    assert ("20 of 2500 data sets, and 20 of those" in item.why) == (rate != 0.05)


@pytest.mark.parametrize("less", [{"runs": 499}, {"n_permutations": 499}])
def test_an_open_claim_blames_the_scale_only_below_the_papers_design(agreeing, less):
    assert partial_test(agreeing, 0.074, **less).verdict == INCONCLUSIVE


def test_a_margin_hides_no_significant_loss(agreeing):
    rows = agreeing["accuracy"]
    rival = rows["method"].eq("covreg") & rows["n"].eq(200)
    item = judged(agreeing, "dgp4_forest_no_worse", accuracy=scaled(rows, rival, 1 / 1.5 / 1.03))
    assert item.verdict == NOT_REPRODUCED
    assert item.summary == "It fails in 1 of 10 comparisons."
    assert item.deciding.startswith("Forest/covreg error (DGP4, correlation MAE, n = 200): 1.")
    assert item.deciding.endswith("of 10 comparisons (9 held, 1 contrary).")
    assert "lies above 1 for DGP4, correlation MAE, n = 200" in item.found
    assert "(n = 200) the forest has 1.03 times" in item.why


def test_three_dgps_do_not_outvote_a_fourth_on_tuning(agreeing):
    rows = agreeing["accuracy"]
    dgp1 = rows["dgp"].eq("DGP1") & rows["method"].eq("CovRegRF")
    worse = scaled(rows, dgp1 & rows["rung"].eq(1), 0.5)  # in exactly half of its settings
    item = judged(agreeing, "tuning_works", accuracy=worse)
    assert item.verdict == NOT_REPRODUCED
    assert (
        "share within 10% on DGP1: 0.5; " in item.found and "5 of 10 settings of DGP1" in item.why
    )


def test_a_neighbour_of_79_is_not_79(agreeing):
    rows = agreeing["accuracy"]
    next_rung = rows.assign(tuned=rows["nodesize"].eq(40))
    assert verdict_with(agreeing, "tuning_example", accuracy=next_rung) == NOT_REPRODUCED


def test_a_claim_about_an_average_shows_the_part_that_goes_against_it(agreeing):
    item = judged(agreeing, "oob_bag_best_overall")
    assert item.verdict == REPRODUCED and "lies below 0 for DGP4" in item.found
    assert "for DGP3" not in item.found
    assert item.summary.endswith("though single settings go against the claim.")


@pytest.mark.parametrize("cut", [{"n_estimators": 200}, {"covreg": {"n_chains": 4, "n_iter": 99}}])
def test_cheaper_methods_than_the_papers_decide_nothing(cut, contrary):
    cheap = replace(contrary, settings=SETTINGS | cut)
    assert verdict_with(cheap, "dgp3_forest_wins") == INCONCLUSIVE


def test_a_zero_pvalue_is_printed_as_a_bound(agreeing):
    assert "p (sex): < 1/500" in judge_claim(CLAIMS["thyroid_effects"], agreeing).found


def test_refuting_allows_for_the_number_of_comparisons():
    sample = stats.zscore(np.arange(100.0), ddof=1) - 0.25  # t = -2.5
    check = Check("mean", "", evidence.mean(sample), above=0)
    assert check.outcome(n_checks=1, min_runs=20) == evidence.CONTRADICTS
    assert check.outcome(n_checks=10, min_runs=20) == evidence.UNDECIDED


def test_intervals_match_scipy():
    first, second = np.random.default_rng(0).lognormal(size=(2, 40))
    expected = stats.ttest_rel(np.log(first), np.log(second)).confidence_interval()
    assert evidence.ratio(first, second).interval(0.05) == pytest.approx(np.exp(expected))
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    gap = evidence.difference(evidence.mean(first), evidence.mean(second))
    assert gap.interval(0.05) == pytest.approx(welch, abs=0.02)
    assert evidence.proportion([False] * 50).interval(0.05) == pytest.approx((0, 1 - 0.025**0.02))


def test_the_interval_for_a_ratio_of_spreads_covers():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        shared, first, second = rng.normal(size=(3, 50))
        low, high = evidence.log_spread(2 * (shared + first), shared + second).exp().interval(0.05)
        covered.append(low < 2 < high)
    assert 0.9 < np.mean(covered) < 0.99


def test_excess_error_is_measured_from_the_runs_best(agreeing):
    run = select(agreeing["accuracy"], dgp="DGP4", n=50, replication=3, tuned=True)
    errors = run.set_index("aggregation")["mae_sd"]
    found = excess_error(agreeing["accuracy"], "mae_sd").loc["DGP4", 50, 3]
    assert found.to_dict() == pytest.approx(
        (100 * (errors - errors.min()) / errors.min()).to_dict()
    )


def test_means_by_decade_merge_into_means_over_subjects(agreeing):
    subjects = hormones.estimated(agreeing["thyroid_estimates"])
    merged = hormones.subject_means(agreeing["thyroid_decades"], ["sex"])
    direct = subjects.groupby("sex")[hormones.CORRELATIONS + hormones.VARIANCES].mean()
    np.testing.assert_allclose(merged[direct.columns], direct)


@pytest.mark.parametrize("agree", [True, False])
def test_an_explanation_shows_only_while_its_claim_fails(agree, monkeypatch):
    shown = []
    monkeypatch.setattr(verdicts, "display", shown.append)
    verdicts.show_failures(judge(synthetic_results(agree, sizes=[50]), "timing"))
    assert ("are compiled" in shown[0].data) != agree
    assert ("DGP3, n = 50" in shown[0].data) != agree


def test_explanations_name_real_claims():
    assert set(EXPLANATIONS) <= set(CLAIMS)
