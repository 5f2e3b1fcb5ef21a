"""What the paper claims about the accuracy of the forest against covreg."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, product

import numpy as np
import pandas as pd

from studies.report.evidence import Check, Claim, difference, log_spread, mean, ratio
from studies.report.results import DGPS, MAES, METRIC_NAMES, SIZES, Results, method_rows, select

SMALL, LARGE = SIZES[:2], SIZES[-2:]
_METHODS = ["CovRegRF", "covreg"]
_STEIN = ["stein"]


def paired(rows: pd.DataFrame, column: str, **setting: object) -> pd.DataFrame:
    """Put the forest's and covreg's values side by side, a row for each replication."""
    table = select(rows, **setting).pivot(index="replication", columns="method", values=column)
    return table.reindex(columns=_METHODS).dropna()


def _errors(results: Results, dgp: str, n: int, metric: str) -> pd.DataFrame:
    return paired(method_rows(select(results["accuracy"], dgp=dgp, n=n)), metric)


def _ratios(
    results: Results,
    dgps: Sequence[str],
    sizes: Sequence[int],
    metrics: Sequence[str],
    above: float = -np.inf,
    below: float = np.inf,
    quantity: str = "forest/covreg error",
    margin: float = 0,
) -> Iterator[Check]:
    for dgp, metric, n in product(dgps, metrics, sizes):
        errors = _errors(results, dgp, n, metric)
        estimate = ratio(errors["CovRegRF"], errors["covreg"])
        setting = f"{dgp}, {METRIC_NAMES[metric]}, n = {n}"
        yield Check(quantity, setting, estimate, above, below, margin=margin)


def _crossover(results: Results, metric: str) -> Iterator[Check]:
    early, late = "forest/covreg error in small samples", "forest/covreg error in large samples"
    yield from _ratios(results, ["DGP2"], SMALL, [metric], above=1, quantity=early)
    yield from _ratios(results, ["DGP2"], [1000], [metric], below=1, quantity=late)


def _steadier(results: Results) -> Iterator[Check]:
    for metric, n in product(MAES, SMALL):
        errors = _errors(results, "DGP3", n, metric)
        estimate = log_spread(errors["CovRegRF"], errors["covreg"]).exp()
        setting = f"{METRIC_NAMES[metric]}, n = {n}"
        yield Check("forest/covreg SD over replications", setting, estimate, below=1)


def _improves(results: Results, dgps: Sequence[str], metrics: Sequence[str]) -> Iterator[Check]:
    for dgp, metric in product(dgps, metrics):
        errors = {n: _errors(results, dgp, n, metric) for n in SIZES}
        for method in _METHODS:
            logs = {n: mean(np.log(errors[n][method])) for n in SIZES}
            setting = f"{dgp}, {METRIC_NAMES[metric]}, {method}"
            overall = difference(logs[1000], logs[50]).exp()
            yield Check("error at n = 1000 over n = 50", setting, overall, below=1)
            for small, large in pairwise(SIZES):
                step = difference(logs[large], logs[small]).exp()
                where = f"{setting}, n = {small} to {large}"
                yield Check("error over the previous size's", where, step, below=1, guard=True)


def _stein_settles(results: Results) -> Iterator[Check]:
    for dgp, method in product(DGPS, _METHODS):
        large, small = (log_spread(_errors(results, dgp, n, "stein")[method]) for n in (1000, 50))
        estimate = difference(large, small).exp()
        yield Check("SD of the loss at n = 1000 over n = 50", f"{dgp}, {method}", estimate, below=1)


def _stein_dgp1(results: Results) -> Iterator[Check]:
    yield from _ratios(results, ["DGP1"], SIZES, _STEIN, above=1)
    losses = (_errors(results, "DGP1", n, "stein") for n in (1000, 50))
    large, small = (mean(loss["CovRegRF"] - loss["covreg"]) for loss in losses)
    yield Check(
        "change in the forest's excess loss", "n = 50 to 1000", difference(large, small), below=0
    )


_CROSSOVER_RULE = "Forest/covreg error is above 1 at n = 50 and 100, and below 1 at n = 1000."

CLAIMS = [
    Claim(
        id="small_samples_close",
        study="accuracy",
        where="Figure 1",
        claim="With 50 rows of DGP1 or DGP2, the forest's correlations have more error than "
        "covreg's, by under 25%.",
        paper="Similar, with covreg ahead",
        rule="Forest/covreg correlation MAE at n = 50 lies between 1 and 1.25 on both DGPs.",
        checks=lambda results: _ratios(results, DGPS[:2], [50], ["mae_cor"], 1, 1.25),
    ),
    Claim(
        id="dgp1_covreg_wins",
        study="accuracy",
        where="Figure 1",
        claim="On DGP1, its own model, covreg beats the forest in larger samples.",
        paper="covreg ahead on both MAEs",
        rule="Forest/covreg error is above 1 for both MAEs at n = 500 and 1000.",
        checks=lambda results: _ratios(results, ["DGP1"], LARGE, MAES, above=1),
    ),
    Claim(
        id="dgp2_correlations",
        study="accuracy",
        where="Figure 1",
        claim="On DGP2 the forest's correlations beat covreg's in larger samples.",
        paper="Forest ahead as n grows",
        rule="Forest/covreg correlation MAE is below 1 at n = 500 and 1000.",
        checks=lambda results: _ratios(results, ["DGP2"], LARGE, ["mae_cor"], below=1),
    ),
    Claim(
        id="dgp2_sd_crossover",
        study="accuracy",
        where="Figure 1",
        claim="On DGP2 covreg has the better standard deviations at first; the forest overtakes.",
        paper="Forest ahead beyond n = 500",
        rule=_CROSSOVER_RULE,
        checks=lambda results: _crossover(results, "mae_sd"),
    ),
    Claim(
        id="dgp3_forest_wins",
        study="accuracy",
        where="Figure 2",
        claim="On DGP3 the forest beats covreg at every size.",
        paper="Forest ahead on both MAEs",
        rule="Forest/covreg error is below 1 for both MAEs at all five sizes.",
        checks=lambda results: _ratios(results, ["DGP3"], SIZES, MAES, below=1),
    ),
    Claim(
        id="dgp3_forest_steadier",
        study="accuracy",
        where="Figure 2",
        claim="In small samples of DGP3 the forest's error varies less than covreg's.",
        paper="The forest's spread is the smaller",
        rule="The ratio of the errors' SDs is below 1 for both MAEs at n = 50 and 100.",
        checks=_steadier,
    ),
    Claim(
        id="dgp4_both_improve",
        study="accuracy",
        where="Figure 2",
        claim="On DGP4 both methods gain from more rows.",
        paper="Both MAEs fall with n",
        rule="Each method's MAEs are lower at n = 1000 than at 50, and no step shows a rise.",
        checks=lambda results: _improves(results, ["DGP4"], MAES),
    ),
    Claim(
        id="dgp4_forest_no_worse",
        study="accuracy",
        where="Figure 2",
        claim="On DGP4 the forest is at least as accurate as covreg.",
        paper="Forest ahead or level on both MAEs",
        rule="For both MAEs at all five sizes, forest/covreg error is below 1.05 and is not shown "
        "to be above 1.",
        checks=lambda results: _ratios(results, ["DGP4"], SIZES, MAES, below=1, margin=0.05),
    ),
    Claim(
        id="stein_falls",
        study="accuracy",
        where="Figure S7",
        claim="More rows make Stein's loss smaller and steadier, for both methods on every DGP.",
        paper="Loss and its spread fall with n",
        rule="The loss and its SD are lower at n = 1000 than at 50; no step shows a rise in loss.",
        checks=lambda results: chain(_improves(results, DGPS, _STEIN), _stein_settles(results)),
    ),
    Claim(
        id="stein_dgp1",
        study="accuracy",
        where="Figure S7",
        claim="By Stein's loss covreg wins on DGP1 at every size, and the difference shrinks.",
        paper="covreg ahead throughout",
        rule="Forest/covreg loss is above 1 at all five sizes, and the difference in loss is "
        "smaller at n = 1000 than at 50.",
        checks=_stein_dgp1,
    ),
    Claim(
        id="stein_dgp2_crossover",
        study="accuracy",
        where="Figure S7",
        claim="By Stein's loss covreg leads on DGP2 at first; the forest overtakes.",
        paper="Forest ahead beyond n = 500",
        rule=_CROSSOVER_RULE,
        checks=lambda results: _crossover(results, "stein"),
    ),
    Claim(
        id="stein_dgp34",
        study="accuracy",
        where="Figure S7",
        claim="By Stein's loss the forest wins on DGP3 and DGP4 at every size.",
        paper="Forest ahead throughout",
        rule="Forest/covreg loss is below 1 on both DGPs at all five sizes.",
        checks=lambda results: _ratios(results, DGPS[2:], SIZES, _STEIN, below=1),
    ),
]
