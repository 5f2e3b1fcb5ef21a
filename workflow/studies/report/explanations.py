"""What the data show about why a claim fails. Every number is computed from the run."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from studies.report.evidence import RISK, difference, proportion, rate_text
from studies.report.results import (
    DGPS,
    MAES,
    METRIC_NAMES,
    RUN,
    SCENARIO_NAMES,
    Results,
    method_rows,
    rung_rows,
    select,
)


def _by_setting(rows: pd.DataFrame, *keys: str) -> pd.Series:
    """Give the geometric mean error by DGP, size, any further keys, and MAE."""
    logs = np.log(rows.set_index(["dgp", "n", *keys])[list(MAES)].rename_axis(columns="measure"))
    return np.exp(logs.groupby(["dgp", "n", *keys]).mean()).stack().dropna()


def _aggregation(results: Results, name: str) -> pd.Series:
    return _by_setting(select(results["accuracy"], tuned=True, aggregation=name))


def _count(holds: pd.Series, dgps: Sequence[str]) -> str:
    among = holds[holds.index.isin(dgps, level="dgp")]
    return f"{among.sum()} of {len(among)} settings"


def _smallest_wins(results: Results) -> pd.Series:
    errors = _by_setting(rung_rows(results["accuracy"]), "nodesize").unstack("nodesize")
    return errors.idxmin(axis=1) == errors.notna().idxmax(axis=1)


def _inbag_bag(results: Results) -> str:
    inbag = _aggregation(results, "bop_inbag") < _aggregation(results, "bop_oob")
    smallest = _smallest_wins(results)
    return (
        f"The in-bag bag beats the out-of-bag one in {_count(inbag, ['DGP3'])} of DGP3, and in "
        f"{_count(inbag, DGPS[:2])} of DGP1 and DGP2. The smallest nodesize is best in "
        f"{_count(smallest, ['DGP3'])} of DGP3, and in {_count(smallest, DGPS[:2])} of the other "
        "two. In-bag rows chose the splits, so they exaggerate the leaves' differences, which "
        "should help just where the forest smooths too much. Our four aggregations equal a plain "
        "NumPy version. Why the paper's order differs is not known: our outputs from the R package "
        "cover only the out-of-bag bag."
    )


def _dgp4(results: Results) -> str:
    covreg = _by_setting(select(results["accuracy"], method="covreg"))
    bag, inbag = (_aggregation(results, name) / covreg for name in ("bop_oob", "bop_inbag"))
    worst = _, n, measure = bag.loc[["DGP4"]].idxmax()
    return (
        f"At its worst (n = {n}) the forest has {bag[worst]:.2f} times covreg's "
        f"{METRIC_NAMES[measure]}. It seems to smooth too much: its smallest nodesize is best in "
        f"{_count(_smallest_wins(results), ['DGP4'])}, and the sharper in-bag bag takes that ratio "
        f"to {inbag[worst]:.2f}. Our ports are an unlikely cause, since on the DGP4 data set in "
        "tests/reference the R packages also give covreg the better correlations."
    )


def _larger_nodesize(results: Results) -> str:
    return (
        f"The smallest nodesize has the least error in {_count(_smallest_wins(results), DGPS[2:])}."
        " The supplement's next sentence says so too, so this one is probably a slip of the pen."
    )


def _tuning(results: Results) -> str:
    rungs = rung_rows(results["accuracy"])
    fixed = _by_setting(rungs, "rung").unstack("rung")
    chosen = select(method_rows(results["accuracy"]), method="CovRegRF")
    larger = rungs.merge(chosen[RUN].assign(rung=chosen["rung"].astype(int) - 1))
    tuned, other = (_by_setting(rows) / fixed.min(axis=1) < 1.1 for rows in (chosen, larger))
    below = chosen.groupby(["dgp", "n"])["rung"].mean().sub(fixed.idxmin(axis=1)) > 0
    return (
        f"Tuning comes within 10% of the best fixed nodesize in {_count(tuned, ['DGP1'])} of DGP1, "
        f"{_count(tuned, ['DGP2'])} of DGP2, and {_count(tuned, DGPS[2:])} of DGP3 and DGP4. It "
        "finds the two neighbouring nodesizes that agree most and takes the smaller, so it never "
        "chooses the largest. On DGP1 and DGP2 its average choice is smaller than the best in "
        f"{_count(below, DGPS[:2])}. Taking the larger of the two would come within 10% in "
        f"{_count(other, DGPS[:2])} there, and in {_count(other, DGPS[2:])} of DGP3 and DGP4."
    )


def _partial_level(results: Results) -> str:
    null = select(results["power"], test="partial", scenario="h0")
    coarser = null["nodesize"] > null["control_nodesize"]
    cause = (
        " A coarser forest blurs the controls' effect, and the statistic counts that as a "
        "difference. The permutations cannot allow for it: they shuffle whole rows of covariates, "
        "which removes the controls' effect too."
    )
    rates = [proportion(null["reject"][rows]) for rows in (coarser, ~coarser)]
    shown = rates[0].interval(RISK)[0] > rates[1].interval(RISK)[1]
    alpha, rest = results.settings["power"]["alpha"], null[~coarser].groupby("n")["reject"]
    n = rest.mean().idxmax()
    return (
        f"The test rejects {rate_text(null['reject'], alpha)} of true nulls. Its two forests each "
        f"tune a nodesize. The full forest's is the larger in {coarser.sum()} of {len(null)} data "
        f"sets, and {null['reject'][coarser].sum()} of those are rejected, against "
        f"{rate_text(null['reject'][~coarser])} of the rest."
        f"{cause if shown else ' That does not show the cause.'} Among the rest, the rate is "
        f"highest at n = {n}: {rate_text(rest.get_group(n), alpha)}."
    )


def power_dips(results: Results) -> str:
    """Describe each fall of a power curve from one size to the next, and what is known of it."""
    power, sentences = results["power"], []
    for (test, scenario), rows in power[power["scenario"].str.startswith("h1")].groupby(
        ["test", "scenario"]
    ):
        for (small, before), (large, after) in pairwise(rows.groupby("n")):
            first, second = proportion(before["reject"]), proportion(after["reject"])
            if second.value >= first.value:
                continue
            low, high = difference(second, first).interval(RISK)
            chance = "within Monte Carlo error" if high > 0 else "more than Monte Carlo error"
            usual = [part["nodesize"].mode().iloc[0] for part in (before, after)]
            sentences.append(
                f"The {test} test's power under {SCENARIO_NAMES[scenario]} dips from "
                f"{first.value:.1%} at n = {small} to {second.value:.1%} at n = {large}, which is "
                f"{chance} (95% interval for the change: {100 * low:+.1f} to {100 * high:+.1f} "
                "points). Whether it has a cause is not known. The ladder of nodesizes changes "
                f"with n, and tuning mostly chooses {usual[0]:.0f} at the first size and "
                f"{usual[1]:.0f} at the second, but this study cannot tell that from chance."
            )
    return " ".join(sentences)


# By claim id: a text, or a function of the results. It shows only while some 95% interval lies
# against that claim.
EXPLANATIONS: dict[str, str | Callable[[Results], str]] = {
    "dgp4_forest_no_worse": _dgp4,
    "oob_bag_best_dgp123": _inbag_bag,
    "nodesize_larger_better": _larger_nodesize,
    "tuning_works": _tuning,
    "partial_level": _partial_level,
    "forest_faster": "Here both methods are compiled, whereas the paper's covreg ran in R.",
}
