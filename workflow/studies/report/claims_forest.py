"""What the supplement claims about the forest's aggregation and nodesize."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from studies.report.claims_accuracy import LARGE
from studies.report.evidence import (
    Check,
    Claim,
    Estimate,
    average,
    mean,
    proportion,
    ratio,
    share_below,
)
from studies.report.results import (
    AGGREGATION_NAMES,
    DGPS,
    MAES,
    METRIC_NAMES,
    SIZES,
    Results,
    excess_error,
    rung_rows,
    select,
)

_HALF = 0.5 + 1e-9  # a share of exactly half is not over half


def _best_aggregation(
    results: Results, winner: str, groups: Sequence[Sequence[str]]
) -> Iterator[Check]:
    for metric in MAES:
        excess = excess_error(results["accuracy"], metric).reset_index()
        for dgps, rival in product(groups, [name for name in AGGREGATION_NAMES if name != winner]):
            cells = [select(excess, dgp=dgp, n=n) for dgp, n in product(dgps, SIZES)]
            lead = average([mean(cell[rival] - cell[winner]) for cell in cells])
            setting = f"{'+'.join(dgps)}, {METRIC_NAMES[metric]}, over {AGGREGATION_NAMES[rival]}"
            yield Check("lead in percentage points", setting, lead, above=0)


def _best_overall(results: Results) -> Iterator[Check]:
    yield from _best_aggregation(results, "bop_oob", [DGPS])
    for dgp in DGPS:
        for check in _best_aggregation(results, "bop_oob", [[dgp]]):
            yield replace(check, quantity=f"on {dgp}", aside=True)


def _ladders(
    results: Results, dgps: Sequence[str], sizes: Sequence[int]
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each setting's name, errors (runs, rungs; largest nodesize first) and tuned errors."""
    rows = rung_rows(results["accuracy"])
    for dgp, metric, n in product(dgps, MAES, sizes):
        cell = select(rows, dgp=dgp, n=n).sort_values("replication")
        errors = cell.pivot(index="replication", columns="rung", values=metric).to_numpy()
        setting = f"{dgp}, {METRIC_NAMES[metric]}, n = {n}"
        tuned = select(cell, tuned=True)[metric].to_numpy()
        yield setting, errors if len(errors) else np.empty((0, 3)), tuned


def _best_rung(errors: np.ndarray) -> np.ndarray:
    """Give each run's error at the rung that did best in the other half of the runs.

    Choosing and scoring a rung on the same runs would flatter it.
    """
    best = np.empty(len(errors))
    for half in (0, 1):
        best[half::2] = errors[half::2, np.log(errors[1 - half :: 2]).sum(axis=0).argmin()]
    return best


def _u_shape(results: Results) -> Iterator[Check]:
    for n in SIZES:
        for setting, errors, _ in _ladders(results, DGPS[:2], [n]):
            if errors.shape[1] < 3:  # no inner rung
                continue
            for end, column in (("largest", 0), ("smallest", -1)):
                estimate = ratio(errors[:, column], _best_rung(errors[:, 1:-1]))
                quantity = f"{end}/best inner nodesize error" if n in LARGE else "either at n ≤ 200"
                yield Check(quantity, f"{setting}, {end}", estimate, above=1, aside=n not in LARGE)


def _larger_is_better(results: Results) -> Iterator[Check]:
    for setting, errors, _ in _ladders(results, DGPS[2:], LARGE):
        estimate = ratio(errors[:, 0], errors[:, -1])
        yield Check("largest/smallest nodesize error", setting, estimate, below=1)


def _smallest_is_best(results: Results) -> Iterator[Check]:
    for dgp in DGPS[2:]:
        ladders = _ladders(results, [dgp], SIZES)
        ratios = [ratio(errors[:, -1], _best_rung(errors[:, :-1])) for _, errors, _ in ladders]
        yield Check("share of settings where it is best", dgp, share_below(ratios, 1), above=_HALF)


def _tuning_costs(results: Results, dgp: str, sizes: Sequence[int] = SIZES) -> dict[str, Estimate]:
    """Give the tuned forest's error over the best fixed rung's, by setting."""
    ladders = _ladders(results, [dgp], sizes)
    return {setting: ratio(tuned, _best_rung(errors)) for setting, errors, tuned in ladders}


def _tuning_works(results: Results) -> Iterator[Check]:
    for dgp in DGPS:
        costs = _tuning_costs(results, dgp)
        share = share_below(list(costs.values()), 1.1)
        yield Check(f"share within 10% on {dgp}", f"{dgp}, all sizes", share, above=_HALF)
        for setting, cost in costs.items():
            yield Check("tuned/best error", setting, cost, below=1.1, aside=True)
    for dgp in DGPS:
        share = share_below(list(_tuning_costs(results, dgp, LARGE).values()), 1.1)
        yield Check("share within 10% in larger samples", f"{dgp}, n ≥ 500", share, above=_HALF)


def _worked_example(results: Results) -> Iterator[Check]:
    chosen = select(rung_rows(results["accuracy"]), dgp="DGP2", n=1000, tuned=True)
    share = proportion(chosen["nodesize"] == 79)
    yield Check("share choosing 79", "DGP2, n = 1000", share, above=_HALF)


def _our_example(results: Results) -> str:
    sizes = select(rung_rows(results["accuracy"]), dgp="DGP2", n=1000, tuned=True)["nodesize"]
    usual = sizes.mode().iloc[0]
    return f"{usual:.0f}, on {(sizes == usual).sum()} of {len(sizes)} data sets."


_AGGREGATION_RULE = (
    "Its percent excess over the run's best, averaged over the five sizes, is below each of the "
    "other three's for both MAEs, {}."
)

AGGREGATION_CLAIMS = [
    Claim(
        id="oob_bag_best_dgp123",
        study="accuracy",
        where="Figure S1",
        claim="The out-of-bag bag is the best aggregation on DGP1, DGP2 and DGP3.",
        paper="Best of four on each",
        rule=_AGGREGATION_RULE.format("on each DGP"),
        checks=lambda results: _best_aggregation(results, "bop_oob", [[dgp] for dgp in DGPS[:3]]),
    ),
    Claim(
        id="inbag_bag_best_dgp4",
        study="accuracy",
        where="Figure S1",
        claim="The in-bag bag is the best aggregation on DGP4.",
        paper="Best of four",
        rule=_AGGREGATION_RULE.format("on DGP4"),
        checks=lambda results: _best_aggregation(results, "bop_inbag", [["DGP4"]]),
    ),
    Claim(
        id="oob_bag_best_overall",
        study="accuracy",
        where="Figure S2",
        claim="Averaged over the four DGPs, the out-of-bag bag is the best aggregation.",
        paper="Best of four",
        rule=_AGGREGATION_RULE.format("with the DGPs pooled"),
        checks=_best_overall,
    ),
]

NODESIZE_CLAIMS = [
    Claim(
        id="nodesize_u_shape",
        study="accuracy",
        where="Figure S3",
        claim="In larger samples of DGP1 and DGP2, the best nodesize is at neither end.",
        paper="Error falls, then rises, down the ladder",
        rule="Both ends of the ladder have more error than its best inner rung, for both MAEs at "
        "n = 500 and 1000.",
        checks=_u_shape,
    ),
    Claim(
        id="nodesize_larger_better",
        study="accuracy",
        where="Figure S4",
        claim="On DGP3 and DGP4 a larger nodesize gives less error.",
        paper="Stated, though at odds with the next claim",
        rule="The largest nodesize has less error than the smallest, for both MAEs at n = 500 "
        "and 1000.",
        checks=_larger_is_better,
    ),
    Claim(
        id="nodesize_smallest_best",
        study="accuracy",
        where="Figure S4",
        claim="On DGP3 and DGP4 the smallest nodesize is usually best.",
        paper="Stated, though at odds with the previous claim",
        rule="The smallest nodesize beats the best of the others in over half of each DGP's ten "
        "settings (size and MAE).",
        checks=_smallest_is_best,
    ),
    Claim(
        id="tuning_works",
        study="accuracy",
        where="Figures S3, S4",
        claim="On each DGP, the tuned nodesize usually comes within 10% of the best fixed one.",
        paper="Works on all DGPs, in most settings",
        rule="Tuning costs under 10% more error than the best fixed rung in over half of each "
        "DGP's ten settings (size and MAE), and in over half of its four with n ≥ 500.",
        checks=_tuning_works,
    ),
    Claim(
        id="tuning_example",
        study="accuracy",
        where="Table S1",
        claim="With 1000 rows of DGP2, tuning usually chooses nodesize 79.",
        paper="79, on one data set",
        rule="Over half of the replications choose exactly 79.",
        checks=_worked_example,
        ours=_our_example,
    ),
]
