"""Judge every claim of the paper against one run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from studies.report import claims_accuracy, claims_forest, claims_inference, claims_thyroid
from studies.report.evidence import (
    CONSISTENT,
    CONTRADICTS,
    HOLDS,
    INCONCLUSIVE,
    NOT_REPRODUCED,
    NOT_RUN,
    REPRODUCED,
    RISK,
    TOO_CLOSE,
    TOO_FEW,
    UNDECIDED,
    Check,
    Claim,
    verdict,
)
from studies.report.explanations import EXPLANATIONS
from studies.report.results import SIZES, TEST_SIZES, Results, format_number

CLAIMS_BY_REPORT = {
    "accuracy": claims_accuracy.CLAIMS,
    "aggregation": claims_forest.AGGREGATION_CLAIMS,
    "nodesize": claims_forest.NODESIZE_CLAIMS,
    "importance": claims_inference.IMPORTANCE_CLAIMS,
    "significance": claims_inference.SIGNIFICANCE_CLAIMS,
    "thyroid": claims_thyroid.CLAIMS,
    "timing": claims_inference.TIMING_CLAIMS,
}
_WITH_COVREG = CLAIMS_BY_REPORT["accuracy"] + CLAIMS_BY_REPORT["timing"]
_LISTED = 3  # how many departures of one kind a line names


@dataclass(frozen=True)
class Judgement:
    """A claim, its checks with their outcomes, the verdict and what stands behind it."""

    claim: Claim
    checks: list[Check]
    outcomes: list[str]
    verdict: str
    remark: str
    asides: Sequence[Check] = ()
    why: str = ""
    ours: str = ""

    @property
    def deciding(self) -> str:
        """The number that decides: in the paper's form, or the least favourable comparison."""
        if self.verdict == NOT_RUN:
            return self.summary
        caveat = f" {self.claim.caveat}." * bool(self.claim.caveat)
        if self.ours:
            return self.ours + caveat
        counted = [
            (outcome != CONTRADICTS, outcome == HOLDS, check.slack, place)
            for place, (check, outcome) in enumerate(zip(self.checks, self.outcomes, strict=True))
            if not np.isnan(check.slack) and _counts(check, outcome)
        ]
        if not counted:
            return self.summary
        check = self.checks[min(counted)[-1]]
        interval = f", 95% interval {_interval(check)}" * bool(check.estimate.error)
        text = (
            f"{check.quantity[0].upper()}{check.quantity[1:]} ({check.setting}): "
            f"{format_number(check.estimate.value, check.zero)}{interval}. "
            f"The claim needs {_region(check)}."
        )
        if len(counted) > 1:
            tally = _tally(self.checks, self.outcomes).removeprefix("comparisons: ")
            text += f" That is the least favourable of {len(counted)} comparisons ({tally})."
        if self.verdict == REPRODUCED and self.departures():
            text += " Some single settings go against the claim."
        return text + caveat

    @property
    def summary(self) -> str:
        """What the run found, in one plain sentence with no estimates."""
        counted = _counted(self.checks, self.outcomes)
        if self.verdict == NOT_RUN:
            return "The study was not run."
        if self.verdict == INCONCLUSIVE:
            return "This run is too small to decide."
        held, against, total = counted.count(HOLDS), counted.count(CONTRADICTS), len(counted)
        if against:
            return f"It fails in {_share(against, total)}."
        exceptions = ", though single settings go against the claim" * bool(self.departures())
        if held < total or self.verdict == TOO_CLOSE:
            return (
                f"Monte Carlo error leaves {_share(max(total - held, 1), total)} open{exceptions}."
            )
        weak = ", but that is weak evidence" * (self.verdict == CONSISTENT)
        return f"It holds in {_share(held, total)}{weak or exceptions}."

    @property
    def found(self) -> str:
        """What the run found, in a line."""
        parts = []
        for quantity, checks in self._by_quantity().items():
            values = [check.estimate.value for check in checks]
            ends = (format_number(end(values), checks[0].zero) for end in (min, max))
            parts.append(f"{quantity}: {' to '.join(dict.fromkeys(ends))}")
        remark = self.remark[:1].upper() + self.remark[1:]
        sentences = ["; ".join(parts), remark, *self.departures(), self.claim.caveat]
        return ". ".join(filter(None, sentences)) + "."

    def departures(self) -> list[str]:
        """State every significant difference from what the claim says, whatever the verdict."""
        groups = defaultdict(list)
        for check in [*self.checks, *self.asides]:
            if check.estimate.runs >= self.claim.min_runs and (side := check.departure()):
                groups[side].append(f"{check.setting} ({_interval(check)})")
        return [
            f"The 95% interval {side} for {'; '.join(found[:_LISTED])}"
            + (f"; and {len(found) - _LISTED} more" if found[_LISTED:] else "")
            for side, found in groups.items()
        ]

    @property
    def mc_error(self) -> str:
        """The standard error of each quantity found; the largest where there are several."""
        parts = []
        for checks in self._by_quantity().values():
            error = np.max([check.estimate.error for check in checks])
            if np.isnan(error):
                parts.append("unknown")
            else:
                parts.append(f"{'≤ ' * (len(checks) > 1)}{error:.2g}" if error else "none")
        return "; ".join(parts[:1] if len(set(parts)) == 1 else parts) or "unknown"

    def comparisons(self) -> pd.DataFrame:
        """List every check that has a value, with its 95% interval and its outcome."""
        rows = [
            {
                "quantity": check.quantity,
                "setting": check.setting,
                "found": format_number(check.estimate.value, check.zero),
                "95% interval": _interval(check),
                "the claim needs": _region(check),
                "outcome": outcome,
            }
            for check, outcome in zip(self.checks, self.outcomes, strict=True)
            if not np.isnan(check.estimate.value)
        ]
        return pd.DataFrame(rows)

    def _by_quantity(self) -> dict[str, list[Check]]:
        """Group the checks worth summarising."""
        groups = defaultdict(list)
        for check, outcome in zip(self.checks, self.outcomes, strict=True):
            if not np.isnan(check.estimate.value) and _counts(check, outcome):
                groups[check.quantity].append(check)
        for check in self.asides:
            if check.quantity and not np.isnan(check.estimate.value):
                groups[check.quantity].append(check)
        return groups


def _interval(check: Check) -> str:
    return " to ".join(map(format_number, check.estimate.interval(RISK)))


def _region(check: Check) -> str:
    margin = f", with a margin of {check.margin:g}" if check.margin else ""
    if np.isinf(check.below):
        return f"over {check.above:g}{margin}"
    if np.isinf(check.above):
        return f"under {check.below:g}{margin}"
    return " to ".join(dict.fromkeys([f"{check.above:g}", f"{check.below:g}"])) + margin


def _below_design(study: str, results: Results) -> bool:
    """Tell whether a study has fewer replications, sizes, test rows or permutations than theirs."""
    settings, rows = results.settings, results[study]
    if study.startswith("thyroid"):  # the paper fits once
        return study == "thyroid_tests" and settings["thyroid"]["n_permutations"] < 500
    runs = rows.groupby("n")["replication"].nunique()
    if study == "power":
        fewest = runs.reindex(TEST_SIZES, fill_value=0).min()
        return min(fewest, settings["power"]["n_permutations"]) < 500
    few_rows = study != "importance" and settings["n_test"] < 1000
    return few_rows or runs.reindex(SIZES, fill_value=0).min() < 100


def _cut_short(claim: Claim, results: Results) -> str:
    """Say how the run's methods fall short of the paper's, if they do."""
    if results.settings["n_estimators"] < 1000:
        return "the forests had fewer trees than the paper's"
    covreg = results.settings["covreg"]
    if claim in _WITH_COVREG and (covreg["n_chains"] < 4 or covreg["n_iter"] < 8000):
        return "the chains of covreg were shorter or fewer than the paper's"
    return ""


def _counts(check: Check, outcome: str) -> bool:
    """Tell whether a reader is told of a check: a guard counts only when it refutes."""
    return not check.guard or outcome == CONTRADICTS


def _counted(checks: Sequence[Check], outcomes: Sequence[str]) -> list[str]:
    """Keep the outcomes that a reader is told of."""
    return [
        outcome for check, outcome in zip(checks, outcomes, strict=True) if _counts(check, outcome)
    ]


def _share(count: int, total: int) -> str:
    if count < total:
        return f"{count} of {total} comparisons"
    return {1: "its one comparison", 2: "both comparisons"}.get(total, f"all {total} comparisons")


def _tally(checks: Sequence[Check], outcomes: Sequence[str]) -> str:
    if TOO_FEW in outcomes and CONTRADICTS not in outcomes:
        return "too few runs or sizes to decide"
    counted = _counted(checks, outcomes)
    if len(counted) == 1:
        return ""
    names = {
        HOLDS: "held",
        CONTRADICTS: "contrary",
        UNDECIDED: "undecided",
        TOO_FEW: "short of runs",
    }
    counts = (f"{counted.count(key)} {name}" for key, name in names.items() if key in counted)
    return f"comparisons: {', '.join(counts)}"


def judge_claim(claim: Claim, results: Results) -> Judgement:
    """Run one claim's checks and give its verdict."""
    if claim.study not in results.studies or results[claim.study].empty:
        return Judgement(claim, [], [], NOT_RUN, "no results")
    everything = list(claim.checks(results))
    checks = [check for check in everything if not check.aside]
    asides = [check for check in everything if check.aside]
    outcomes = [check.outcome(len(checks), claim.min_runs) for check in checks]
    remark, decision = _tally(checks, outcomes), verdict(checks, outcomes)
    if shortfall := _cut_short(claim, results):
        remark = remark if TOO_FEW in outcomes else shortfall
        return Judgement(claim, checks, outcomes, INCONCLUSIVE, remark, asides)
    if decision == TOO_CLOSE and _below_design(claim.study, results):
        decision = INCONCLUSIVE
    if decision == REPRODUCED and claim.caveat:
        decision = CONSISTENT
    ours = claim.ours(results) if claim.ours and TOO_FEW not in outcomes else ""
    item = Judgement(claim, checks, outcomes, decision, remark, asides, ours=ours)
    if claim.id in EXPLANATIONS and item.departures():
        why = EXPLANATIONS[claim.id]
        return replace(item, why=why if isinstance(why, str) else why(results))
    return replace(item, why="The cause is not known.") if decision == NOT_REPRODUCED else item


def judge(results: Results, report: str | None = None) -> list[Judgement]:
    """Judge the claims of one report, or of all."""
    reports = [report] if report else CLAIMS_BY_REPORT
    return [judge_claim(claim, results) for name in reports for claim in CLAIMS_BY_REPORT[name]]


def claims_table(judgements: Sequence[Judgement]) -> pd.DataFrame:
    """Lay the judgements out as the rows of ``claims.csv``."""
    return pd.DataFrame(
        {
            "id": item.claim.id,
            "where": item.claim.where,
            "claim": item.claim.claim,
            "paper": item.claim.paper,
            "found": item.found,
            "mc_error": item.mc_error,
            "rule": item.claim.rule,
            "verdict": item.verdict,
            "why": item.why,
            "summary": item.summary,
            "deciding": item.deciding,
        }
        for item in judgements
    )
