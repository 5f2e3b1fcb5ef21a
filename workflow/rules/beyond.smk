"""The studies and the report that go beyond the paper."""

BEYOND = SETTINGS["beyond"]
OTHER_DGPS = [
    "constant",
    "separate drivers",
    "rotating axis",
    "heavy tails",
    "categorical",
    "25 noise covariates",
    "15 responses",
]
NULLS = ["h0_independent", "h0_linear", "h0_nonlinear", "h0_categorical"]
ALTERNATIVES = ["h1_weakest", "h1_strongest"]
LARGEST = max(BEYOND["accuracy"]["sizes"])


def beyond_study(name, settings, section, function, **options):
    """Declare a study with the replications of one section of the configuration."""
    counts = BEYOND[section]["replications"], BEYOND[section]["per_shard"]
    plan.add_study(f"beyond_{name}", settings, *counts, options=options, function=function)


beyond_study(
    "accuracy",
    grid(dgp=DGPS, n=BEYOND["accuracy"]["sizes"])
    + grid(dgp=OTHER_DGPS, n=BEYOND["other_sizes"])
    + grid(dgp=["DGP3 with a mean", "DGP3, heavy tails"], n=[LARGEST]),
    "accuracy",
    "beyond:accuracy",
    n_test=BEYOND["n_test"],
    regions_at=LARGEST,
)
beyond_study(
    "thyroid",
    [{}] if THYROID else [],
    "thyroid",
    "beyond:thyroid",
    share=BEYOND["thyroid"]["share"],
)
for name, dgps in {
    "split_weights": ["DGP3", "separate drivers"],
    "robust": ["DGP2", "DGP2 with outliers"],
}.items():
    beyond_study(
        name,
        grid(dgp=dgps, n=BEYOND["variants"]["sizes"]),
        "variants",
        f"beyond:{name}",
        n_test=BEYOND["n_test"],
    )
# Both tests on the same data, and then more nulls for the conditional test, which is cheap.
for name, scenarios, draws in [
    ("tests", NULLS + ALTERNATIVES, {"permutation": 39, "conditional": 500}),
    ("level", NULLS, {"conditional": 500}),
]:
    beyond_study(
        name,
        grid(scenario=scenarios, n=BEYOND[name]["sizes"]),
        name,
        "beyond_tests:replicate",
        alpha=0.05,
        draws=draws,
    )

plan.add_report(
    "beyond",
    [study for study in plan.studies if study.startswith("beyond_")],
    [
        "beyond_summary.csv",
        "beyond_accuracy.png",
        "beyond_thyroid.png",
        "beyond_mean.png",
        "beyond_tests.png",
        "beyond_regions.png",
    ],
    section="Beyond the paper",
)
