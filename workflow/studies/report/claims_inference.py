"""What the paper claims about variable importance, the permutation tests and speed."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise, product

import pandas as pd

from studies.report.claims_accuracy import SMALL, paired
from studies.report.evidence import (
    Check,
    Claim,
    Estimate,
    average,
    difference,
    mean,
    pooled_proportion,
    proportion,
    rate_text,
    ratio,
)
from studies.report.results import (
    DGPS,
    SCENARIO_NAMES,
    SIZES,
    TEST_SIZES,
    Results,
    mean_ranks,
    select,
)


def _rank_gaps(results: Results) -> dict[tuple[str, int], Estimate]:
    ranks = mean_ranks(results["importance"])
    ranks["gap"] = ranks["noise"] - ranks["real"]
    return {(dgp, n): mean(select(ranks, dgp=dgp, n=n)["gap"]) for dgp in DGPS[2:] for n in SIZES}


def _real_rank_first(results: Results) -> Iterator[Check]:
    for (dgp, n), gap in _rank_gaps(results).items():
        yield Check("noise less real mean rank", f"{dgp}, n = {n}", gap, above=0)
    for (dgp, n), rows in results["importance"].groupby(["dgp", "n"]):
        noise = select(rows, noise=True).groupby("replication")["rank"].mean()
        for name, real in select(rows, noise=False).groupby("covariate"):
            gap = mean(noise - real.set_index("replication")["rank"])
            yield Check("for single covariates", f"{dgp}, {name}, n = {n}", gap, 0, aside=True)


def _grows(quantity: str, setting: str, by_size: dict[int, Estimate]) -> Iterator[Check]:
    first, *_, last = by_size
    rise = difference(by_size[last], by_size[first])
    yield Check(f"rise in {quantity} from n = {first} to {last}", setting, rise, above=0)
    for small, large in pairwise(by_size):
        step = difference(by_size[large], by_size[small])
        where = f"{setting}, n = {small} to {large}"
        yield Check(f"step in {quantity}", where, step, above=0, guard=True)


def _gap_grows(results: Results) -> Iterator[Check]:
    gaps = _rank_gaps(results)
    for dgp in DGPS[2:]:
        yield from _grows("the gap", dgp, {n: gaps[dgp, n] for n in SIZES})


def _rejections(results: Results, test: str, scenario: str) -> dict[int, pd.Series]:
    rows = select(results["power"], test=test, scenario=scenario)
    return {n: select(rows, n=n)["reject"] for n in TEST_SIZES}


def _rates(results: Results, test: str, scenario: str) -> dict[int, Estimate]:
    return {n: proportion(hits) for n, hits in _rejections(results, test, scenario).items()}


def _level(results: Results, test: str, scenarios: Sequence[str]) -> Iterator[Check]:
    alpha = results.settings["power"]["alpha"]
    low, high = alpha / 2, 1.5 * alpha  # Bradley's (1978) liberal range
    for scenario in scenarios:
        name = f"{SCENARIO_NAMES[scenario]}, all sizes"
        overall = pooled_proportion(list(_rejections(results, test, scenario).values()))
        yield Check("rejection rate over all sizes", name, overall, low, high)
        yield Check("", name, overall, alpha, alpha, aside=True)
    for scenario in scenarios:
        for n, rate in _rates(results, test, scenario).items():
            name = f"{SCENARIO_NAMES[scenario]}, n = {n}"
            yield Check("at single sizes", name, rate, low, high, guard=True)
            yield Check("at single sizes", name, rate, alpha, alpha, aside=True)


def _our_level(results: Results, test: str, scenarios: Sequence[str]) -> str:
    rows = select(results["power"], test=test)
    parts, alpha = [], results.settings["power"]["alpha"]
    needs = f"{50 * alpha:g} to {150 * alpha:g}%"
    for scenario in scenarios:
        hits = select(rows, scenario=scenario).set_index("n")["reject"]
        worst = hits.groupby("n").mean().idxmax()
        parts.append(
            f"{rate_text(hits)} over all sizes under {SCENARIO_NAMES[scenario]}, rising to "
            f"{rate_text(hits[worst])} at n = {worst}"
        )
    return f"{'; '.join(parts)}. Brackets hold 95% intervals, and the claim needs {needs}."


def _power_grows(results: Results, test: str, scenarios: Sequence[str]) -> Iterator[Check]:
    for scenario in scenarios:
        yield from _grows("power", SCENARIO_NAMES[scenario], _rates(results, test, scenario))


def _power_gap(results: Results, test: str, pair: Sequence[str], sizes: Sequence[int]) -> Estimate:
    more, less = (_rates(results, test, scenario) for scenario in pair)
    return average([difference(more[n], less[n]) for n in sizes])


def _noise_costs_power(results: Results) -> Iterator[Check]:
    lost = partial(_power_gap, results, "global", ["h1", "h1_noise"])
    yield Check("power lost in small samples", "n = 50 and 100", lost(SMALL), 0, 0.25)
    yield Check("power lost in large samples", "n = 500", lost([500]), 0, 0, margin=0.1)
    for n in SMALL:
        yield Check("power lost at one size", f"n = {n}", lost([n]), 0, 0.25, guard=True)


def _strongest_is_easier(results: Results) -> Iterator[Check]:
    gap = partial(_power_gap, results, "partial", ["h1_strongest", "h1_weakest"])
    yield Check("strongest less weakest power", "all sizes", gap(TEST_SIZES), above=0.2)
    for n in TEST_SIZES:
        yield Check("at single sizes", f"n = {n}", gap([n]), above=0.2, aside=True)


def _forest_is_faster(results: Results) -> Iterator[Check]:
    for dgp, n in product(DGPS, SIZES):
        seconds = paired(results["timing"], "seconds", dgp=dgp, n=n)
        estimate = ratio(seconds["covreg"], seconds["CovRegRF"])
        yield Check("covreg/forest time", f"{dgp}, n = {n}", estimate, above=1)


def _our_speed(results: Results) -> str:
    ratios = [check.estimate.value for check in _forest_is_faster(results)]
    return f"{min(ratios):.1f} to {max(ratios):.1f} times as fast, with both methods compiled."


_LEVEL_RULE = (
    "Pooled over the five sizes, the rejection rate lies in Bradley's range, 0.5 to 1.5 times the "
    "nominal level (2.5 to 7.5%), and no single size is shown to lie outside it."
)
_POWER_RULE = "In both alternatives power is higher at n = 500 than at 50; no step shows a fall."

IMPORTANCE_CLAIMS = [
    Claim(
        id="real_rank_first",
        study="importance",
        where="Figure S8",
        claim="Covariates that matter rank ahead of noise, on average.",
        paper="In all ten settings",
        rule="Noise has the larger mean rank on DGP3 and DGP4 at all five sizes.",
        checks=_real_rank_first,
    ),
    Claim(
        id="rank_gap_grows",
        study="importance",
        where="Figure S8",
        claim="More rows separate the two groups' ranks further.",
        paper="The gap widens with n",
        rule="On both DGPs the gap is wider at n = 1000 than at 50; no step shows a fall.",
        checks=_gap_grows,
    ),
]

SIGNIFICANCE_CLAIMS = [
    Claim(
        id="global_level",
        study="power",
        where="Figure 3, left",
        claim="The global test holds its level under both nulls.",
        paper="Near 5%",
        rule=_LEVEL_RULE,
        checks=lambda results: _level(results, "global", ["h0_constant", "h0_hidden"]),
        ours=lambda results: _our_level(results, "global", ["h0_constant", "h0_hidden"]),
    ),
    Claim(
        id="global_power_grows",
        study="power",
        where="Figure 3, left",
        claim="The global test gains power with more rows.",
        paper="Rises with n, with or without noise",
        rule=_POWER_RULE,
        checks=lambda results: _power_grows(results, "global", ["h1", "h1_noise"]),
    ),
    Claim(
        id="noise_costs_power",
        study="power",
        where="Figure 3, left",
        claim="Noise covariates cost the global test up to 25 points of power in small samples, "
        "and none with 500 rows.",
        paper="A loss that fades with n",
        rule="The loss averaged over n = 50 and 100 lies between 0 and 0.25, and neither size is "
        "shown outside that. At n = 500 it is within 0.1 of zero and not shown to differ from it.",
        checks=_noise_costs_power,
    ),
    Claim(
        id="partial_level",
        study="power",
        where="Figure 3, right",
        claim="The partial test holds its level.",
        paper="Near 5%",
        rule=_LEVEL_RULE,
        checks=lambda results: _level(results, "partial", ["h0"]),
        ours=lambda results: _our_level(results, "partial", ["h0"]),
    ),
    Claim(
        id="partial_power_grows",
        study="power",
        where="Figure 3, right",
        claim="The partial test gains power with more rows.",
        paper="Rises with n for both covariates",
        rule=_POWER_RULE,
        checks=lambda results: _power_grows(results, "partial", ["h1_weakest", "h1_strongest"]),
    ),
    Claim(
        id="strongest_easier",
        study="power",
        where="Figure 3, right",
        claim="The partial test has over 20 points more power for the strongest covariate than "
        "for the weakest.",
        paper="Less power for the weakest",
        rule="Averaged over the five sizes, the gap in power exceeds 0.2.",
        checks=_strongest_is_easier,
    ),
]

TIMING_CLAIMS = [
    Claim(
        id="forest_faster",
        study="timing",
        where="Table S2",
        claim="The forest fits and predicts faster than covreg.",
        paper="14 to 117 times as fast, in R",
        rule="covreg/forest time is above 1 in all 20 settings.",
        checks=_forest_is_faster,
        ours=_our_speed,
        min_runs=3,
        caveat="These times rank our two compiled ports on one machine; they cannot confirm the "
        "paper's ratio between two R packages",
    ),
]
