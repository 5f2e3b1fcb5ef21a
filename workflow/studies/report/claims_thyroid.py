"""What the paper claims about the thyroid data. Here a run is a seed or a permutation."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from studies.report import hormones
from studies.report.evidence import Check, Claim, exact, mean, proportion
from studies.report.hormones import CORRELATIONS, GROUP, LOG_VARIANCES, VARIANCES
from studies.report.results import Results, select

_ALPHA = 0.05
_MIN_SEEDS = 3


def _cohort(results: Results) -> Iterator[Check]:
    sample = hormones.sample_values(results["thyroid_groups"])
    sizes = sample["subjects"]
    counts = {
        "subjects": (sizes["all", "all"], 3275),
        "hypothyroid": (sizes.xs("hypothyroid").sum(), 324),
        "women": (sizes.xs("female", level="sex").sum(), 2021),
    }
    for name, (found, paper) in counts.items():
        yield Check(name, "cohort", exact(found), paper - 0.5, paper + 0.5)
    correlation = sample["Cor(TSH, T3)"]["all", "all"]
    yield Check("Cor(TSH, T3)", "cohort", exact(correlation), -0.285, -0.275)


def _our_cohort(results: Results) -> str:
    *counts, correlation = (check.estimate.value for check in _cohort(results))
    sizes = "{:.0f} subjects, {:.0f} hypothyroid, {:.0f} women".format(*counts)
    return f"{sizes}; Cor(TSH, T3) = {correlation:.2f}."


def _pvalues(
    results: Results, tested: Sequence[str], above: float = -np.inf, below: float = np.inf
) -> Iterator[Check]:
    for name in tested:
        rows = select(results["thyroid_tests"], tested=name)
        share = proportion(rows["null_statistic"] > rows["statistic"])
        setting = f"{len(rows)} permutations"
        yield Check(f"p ({name})", setting, share, above, below, zero=f"< 1/{len(rows)}")


def _our_pvalues(results: Results, tested: Sequence[str]) -> str:
    parts = [
        f"p = {check.estimate.value:.2g}" if check.estimate.value else f"p {check.zero}"
        for check in _pvalues(results, tested)
    ]
    return ", ".join(f"{part} ({name})" for part, name in zip(parts, tested, strict=True)) + "."


def _our_importances(results: Results) -> str:
    scaled = hormones.scaled_importance(results["thyroid_importance"])
    means = "{diagnosis:.3g}, {sex:.2g} and {age:.1g}".format(**scaled.mean())
    return f"{means}, as means over {len(scaled)} seeds of the forest."


def _importance_order(results: Results) -> Iterator[Check]:
    scaled = hormones.scaled_importance(results["thyroid_importance"])
    for first, second in (("diagnosis", "sex"), ("sex", "age")):
        lead = mean(scaled[first] - scaled[second])
        yield Check(f"{first} less {second}", "scaled importance", lead, above=0)


def _flat_in_age(results: Results) -> Iterator[Check]:
    by_group = results["thyroid_decades"].groupby(["replication", *GROUP]).var(ddof=0)
    for (diagnosis, sex), spread in np.sqrt(by_group).groupby(GROUP):
        for name in CORRELATIONS + LOG_VARIANCES:
            setting, found = f"{name}, {diagnosis}, {sex}", mean(spread[name])
            if name in CORRELATIONS:
                yield Check("SD over decades of a correlation", setting, found, below=0.05)
            else:
                yield Check("SD over decades of a log variance", setting, found, below=0.25)


def _gaps(decades: pd.DataFrame, covariate: str) -> pd.DataFrame:
    """Give the absolute difference between a covariate's two levels: seeds by entries."""
    means = hormones.subject_means(decades, [covariate, "replication"])
    first, second = means.index.unique(covariate)
    return (means.loc[first] - means.loc[second]).abs()


def _pooled_misleads(results: Results) -> Iterator[Check]:
    overall = hormones.sample_values(results["thyroid_groups"])["Cor(TSH, T3)"]["all", "all"]
    means = hormones.subject_means(results["thyroid_decades"], ["diagnosis", "replication"])
    for diagnosis, distance in (means["Cor(TSH, T3)"] - overall).abs().groupby("diagnosis"):
        yield Check(
            f"distance from the cohort's for {diagnosis} subjects",
            "Cor(TSH, T3)",
            mean(distance),
            above=0.05,
        )
    means = hormones.subject_means(results["thyroid_decades"], [*GROUP, "replication"])
    for group, distance in (means["Cor(TSH, T3)"] - overall).abs().groupby(GROUP):
        yield Check("for either sex alone", ", ".join(group), mean(distance), 0.05, aside=True)


def _correlations_differ(results: Results) -> Iterator[Check]:
    decades = results["thyroid_decades"]
    gaps = _gaps(decades, "diagnosis")[CORRELATIONS]
    yield Check("gap by diagnosis", "mean of six correlations", mean(gaps.mean(axis=1)), above=0.02)
    for name in CORRELATIONS:
        yield Check("by diagnosis, singly", name, mean(gaps[name]), above=0.02, aside=True)
    by_sex = _gaps(select(decades, diagnosis="hypothyroid"), "sex")
    for name in CORRELATIONS[:3]:
        yield Check("gap by sex among the hypothyroid", name, mean(by_sex[name]), above=0.02)


def _variances_differ(results: Results) -> Iterator[Check]:
    for covariate in GROUP:
        gaps = _gaps(results["thyroid_decades"], covariate)
        factor = mean(gaps[LOG_VARIANCES].mean(axis=1)).exp()
        yield Check(f"factor by {covariate}", "mean of four variances", factor, above=1.1)
        for name in VARIANCES:
            factor, setting = mean(gaps[f"log {name}"]).exp(), f"{name} by {covariate}"
            yield Check(f"by {covariate}, singly", setting, factor, above=1.1, aside=True)


CLAIMS = [
    Claim(
        id="thyroid_cohort",
        study="thyroid_groups",
        where="Section 4",
        claim="The exclusions leave the reported cohort.",
        paper="3275 subjects, 324 hypothyroid, 2021 women; Cor(TSH, T3) = -0.28",
        rule="The three counts match exactly, and the correlation to two decimals.",
        checks=_cohort,
        ours=_our_cohort,
        caveat="Our exclusion rules were found by matching the paper's counts, so the match is no "
        "reproduction",
    ),
    Claim(
        id="thyroid_effects",
        study="thyroid_tests",
        where="Section 4",
        claim="The covariates affect the hormones' covariances together, and so do sex and "
        "diagnosis singly.",
        paper="p < 1/500 in all three tests",
        rule="Each of the three p-values is below 0.05.",
        checks=lambda results: _pvalues(results, ["global", "sex", "diagnosis"], below=_ALPHA),
        ours=lambda results: _our_pvalues(results, ["global", "sex", "diagnosis"]),
    ),
    Claim(
        id="thyroid_age_test",
        study="thyroid_tests",
        where="Section 4",
        claim="Given sex and diagnosis, the test finds no effect of age.",
        paper="p = 0.42",
        rule="The p-value is above 0.05. It need not be near 0.42, since it varies with the "
        "forest's seed.",
        checks=lambda results: _pvalues(results, ["age"], above=_ALPHA),
        ours=lambda results: _our_pvalues(results, ["age"]),
    ),
    Claim(
        id="thyroid_importance",
        study="thyroid_importance",
        where="Section 4",
        claim="Diagnosis is the most important covariate, then sex, then age.",
        paper="1, 0.011 and 0.001",
        rule="Both differences in scaled importance are above 0.",
        checks=_importance_order,
        ours=_our_importances,
        min_runs=_MIN_SEEDS,
    ),
    Claim(
        id="thyroid_flat_in_age",
        study="thyroid_decades",
        where="Figures 4, S9",
        claim="Across ages, the estimates have an SD under 0.05 (correlations) and 0.25 (log "
        "variances).",
        paper="No marked effect of age",
        rule="In each group of diagnosis and sex, the SD of the means by decade of age is below "
        "0.05 for each correlation and below 0.25 for each log variance.",
        checks=_flat_in_age,
        min_runs=_MIN_SEEDS,
    ),
    Claim(
        id="thyroid_pooled_misleads",
        study="thyroid_groups",
        where="Figure 4",
        claim="The whole cohort's correlation of TSH and T3 is over 0.05 from either diagnosis's.",
        paper="-0.28 describes neither",
        rule="Each diagnosis's mean estimate is more than 0.05 from the cohort's sample value.",
        checks=_pooled_misleads,
        min_runs=_MIN_SEEDS,
    ),
    Claim(
        id="thyroid_correlations_differ",
        study="thyroid_decades",
        where="Figure 4",
        claim="Correlations differ by diagnosis and, for TSH in hypothyroid subjects, by sex.",
        paper="Visible gaps",
        rule="The mean absolute gap between diagnoses exceeds 0.02, and so does the gap between "
        "hypothyroid women and men in each of TSH's three correlations.",
        checks=_correlations_differ,
        min_runs=_MIN_SEEDS,
    ),
    Claim(
        id="thyroid_variances_differ",
        study="thyroid_decades",
        where="Figure S9",
        claim="On average over the hormones, variances differ by diagnosis and by sex.",
        paper="Visible gaps",
        rule="For each covariate, its two levels' variances differ by a factor above 1.1, as a "
        "geometric mean over the four hormones.",
        checks=_variances_differ,
        min_runs=_MIN_SEEDS,
    ),
]
