"""The measures of the report that goes beyond the paper, and their targets."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from studies.report import evidence
from studies.report.evidence import Check, Estimate
from studies.report.results import DGPS, METRIC_NAMES, SIZES, Results, format_number, select

FORESTS = ("CovRegRF", "LikelihoodForest")
TESTS = {"permutation": "paper's test", "conditional": "conditional test"}
SCENARIOS = {
    "h0_independent": "independent",
    "h0_linear": "linear dependence",
    "h0_nonlinear": "nonlinear dependence",
    "h0_categorical": "dependent category",
    "h1_weakest": "weakest covariate",
    "h1_strongest": "strongest covariate",
}
WITH_MEAN = "DGP3 with a mean"
_FEWEST_RUNS = 3


def describe(estimate: Estimate, factor: float = 1, digits: int = 3) -> str:
    """Print an estimate and its standard error."""
    value = f"{factor * estimate.value:#.{digits}g}".rstrip(".")
    error = f"{factor * estimate.error:#.2g}".rstrip(".")
    return value if np.isnan(estimate.error) else f"{value} ± {error}"


def _paired(rows: pd.DataFrame, by: str, measure: str) -> pd.DataFrame:
    return rows.pivot(index="replication", columns=by, values=measure)


def loss_ratios(results: Results) -> dict[tuple[str, int], Estimate]:
    """Give LikelihoodForest's Stein's loss as a ratio to CovRegRF's, by DGP and size."""
    ratios = {}
    for setting, rows in results["beyond_accuracy"].groupby(["dgp", "n"], sort=False):
        losses = _paired(rows, "method", "stein")
        ratios[setting] = evidence.ratio(losses["LikelihoodForest"], losses["CovRegRF"])
    return ratios


def ratio_groups(results: Results) -> tuple[dict[tuple[str, int], Estimate], ...]:
    """Split the ratios into the paper's settings and those of DGPs unrelated to the paper's."""
    ratios = loss_ratios(results)
    return (
        {setting: ratio for setting, ratio in ratios.items() if setting[0] in DGPS},
        {setting: ratio for setting, ratio in ratios.items() if not setting[0].startswith(DGPS)},
    )


def geometric_mean(results: Results, settings: list[tuple[str, int]]) -> Estimate:
    """Average the loss ratio over settings, on the logarithmic scale."""
    losses = results["beyond_accuracy"].set_index(["dgp", "n"]).sort_index().loc[settings]
    logs = np.log(losses["stein"]).groupby([losses["replication"], losses["method"]]).mean()
    return evidence.mean(logs.unstack().eval("LikelihoodForest - CovRegRF")).exp()


def at_largest(results: Results, measure: str, dgp: str, method: str) -> Estimate:
    """Give a measure's mean at the accuracy study's largest size."""
    table = results["beyond_accuracy"]
    return evidence.mean(select(table, dgp=dgp, method=method, n=table["n"].max())[measure])


def region_dgps(results: Results) -> list[str]:
    """List the DGPs on which prediction regions were tried."""
    return list(results["beyond_accuracy"].dropna(subset="coverage")["dgp"].unique())


def volume_ratio(results: Results, dgp: str) -> Estimate:
    """Give the median volume of LikelihoodForest's regions as a ratio to CovRegRF's."""
    rows = select(results["beyond_accuracy"], dgp=dgp).dropna(subset="coverage")
    return evidence.mean(
        _paired(rows, "method", "log_volume").eval("LikelihoodForest - CovRegRF")
    ).exp()


def thyroid_loss(results: Results, method: str) -> Estimate:
    """Give the held-out negative log-likelihood per row, over draws of the folds and forests."""
    rows = select(results["beyond_thyroid"], method=method)
    return evidence.mean(rows.groupby("replication")["nll"].first())


def rejections(results: Results) -> dict[tuple[str, int, str], Estimate]:
    """Give the share of data sets rejected, by scenario, size and test."""
    table = pd.concat([results["beyond_tests"], results["beyond_level"]])
    groups = table.groupby(["scenario", "n", "method"], sort=False)["reject"]
    return {key: evidence.proportion(outcomes) for key, outcomes in groups}


def variant_table(results: Results, study: str) -> pd.DataFrame:
    """Tabulate each variant's errors as ratios to those of the paper's forest on the same data."""
    rows = []
    for (dgp, n), runs in results[study].groupby(["dgp", "n"], sort=False):
        errors = {name: _paired(runs, "variant", name) for name in ("mae_cor", "mae_sd")}
        for variant in runs["variant"].unique()[1:]:
            ratios = {
                METRIC_NAMES[name]: describe(evidence.ratio(table[variant], table["paper"]))
                for name, table in errors.items()
            }
            rows.append({"DGP": dgp, "n": n, "variant": variant} | ratios)
    return pd.DataFrame(rows)


def _accuracy_targets(results: Results) -> Iterator[tuple[Check, bool]]:
    """Yield each check, and whether this run has the design that its target names."""
    paper, other = ratio_groups(results)
    largest, name = max(n for _, n in paper), "Stein's loss ratio"
    whole = {n for _, n in paper} == set(SIZES)
    for label, ratios, mean_limit, worst_limit in [
        ("settings of the paper", paper, 0.8, 1.05),
        ("other settings", other, np.inf, np.inf),
    ]:
        overall = geometric_mean(results, list(ratios))
        yield Check(name, f"mean of {len(ratios)} {label}", overall, below=mean_limit), whole
        dgp, n = max(ratios, key=lambda setting: ratios[setting].value)
        where = f"worst of these ({dgp}, n = {n})"
        yield Check(name, where, ratios[dgp, n], below=worst_limit), whole
    moving = loss_ratios(results)[WITH_MEAN, largest]
    yield Check(name, f"{WITH_MEAN}, n = {largest}", moving, below=1 / 3), largest == 1000
    for dgp, errors in {"DGP3": "Gaussian", "DGP3, heavy tails": "heavy tails"}.items():
        for method in FORESTS:
            coverage = at_largest(results, "coverage", dgp, method)
            where = f"{method}, {errors}, n = {largest}"
            yield Check("Coverage of 90% regions", where, coverage, 0.88, 0.92), largest == 1000


def _test_targets(results: Results) -> Iterator[tuple[Check, bool]]:
    for (scenario, n, method), share in rejections(results).items():
        if method != "conditional":
            continue
        where = f"{SCENARIOS[scenario]}, n = {n}"
        if scenario.startswith("h0"):
            yield Check("Level of the conditional test", where, share, below=0.065), True
        else:
            rows = select(results["beyond_tests"], scenario=scenario, n=n)
            rejected = _paired(rows, "method", "reject").astype(float)
            gain = evidence.mean(rejected["conditional"] - rejected["permutation"])
            if gain.error == 0:  # tests that never disagreed still might
                unpaired = evidence.difference(*map(evidence.proportion, rejected.to_numpy().T))
                gain = replace(unpaired, value=gain.value)
            yield Check("Its power less the paper's test's", where, gain, above=-0.05), True


def _row(check: Check, comparable: bool) -> dict[str, str]:
    low, high = format_number(check.above), f"{check.below:.4g}"
    target = {
        (True, True): f"{low} to {high}",
        (True, False): f"at least {low}",
        (False, True): f"at most {high}",
    }.get((bool(np.isfinite(check.above)), bool(np.isfinite(check.below))), "none")
    value, error, runs = check.estimate.value, check.estimate.error, check.estimate.runs
    met = "yes" if check.above <= value <= check.below else "no"
    if target == "none":
        met = ""
    elif not runs:
        met = evidence.NOT_RUN
    elif not comparable or runs < _FEWEST_RUNS:
        met = evidence.INCONCLUSIVE
    elif check.outcome(1, _FEWEST_RUNS) == evidence.UNDECIDED:
        met += ", within error"
    return {
        "measure": f"{check.quantity}: {check.setting}",
        "target": target,
        "value": "" if np.isnan(value) else f"{value:.4g}" if value > 1 else f"{value:.3f}",
        "mc_error": "" if np.isnan(error) else f"{error:.2g}",
        "met": met,
    }


def summary(results: Results) -> pd.DataFrame:
    """Tabulate each measure, its target, its value and standard error, and whether it is met."""
    run = "beyond_thyroid" in results.studies
    loss = thyroid_loss(results, "LikelihoodForest") if run else evidence.mean([])
    thyroid = Check("Thyroid", "held-out negative log-likelihood per row", loss, below=11.85)
    targets = [
        *_accuracy_targets(results),
        (thyroid, results.settings["beyond"]["thyroid"]["share"] == 1),
        *_test_targets(results),
    ]
    return pd.DataFrame([_row(*target) for target in targets])
