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
# Scenarios for the conditional test alone.
FURTHER = """h0_tree h0_missing h0_heavy_tails h0_moving_mean h0_12_responses h0_14_controls
h1_tree h1_one_correlation h1_curved h1_interaction""".split()
UNSEEN = ["h0_treatment", "h0_count"]
SERIES_AND_LEVELS = """h0_garch h0_regimes h0_overlapping h0_100_clinics h0_skewed_clinics
h1_crisis""".split()
# Each with its multiple of the configured number of rows.
CONFOUNDERS_AND_PANELS = {
    "h0_growth": 4,
    "h0_gappy_control": 5,
    **dict.fromkeys(["h0_panel", "h0_lasting_panel", "h1_panel"], 5.4),  # 30 firms at n = 200
}
LARGEST = max(BEYOND["accuracy"]["sizes"])


def beyond_study(name, settings, section, notebook=None, **options):
    """Declare a study with the replications of one section of the configuration."""
    counts = BEYOND[section]["replications"], BEYOND[section]["per_shard"]
    plan.add_study(f"beyond_{name}", settings, *counts, options=options, function=notebook)


beyond_study(
    "accuracy",
    grid(dgp=DGPS, n=BEYOND["accuracy"]["sizes"])
    + grid(dgp=OTHER_DGPS, n=BEYOND["other_sizes"])
    + grid(dgp=["DGP3 with a mean", "DGP3, heavy tails"], n=[LARGEST]),
    "accuracy",
    n_test=BEYOND["n_test"],
    regions_at=LARGEST,
)
beyond_study(
    "thyroid",
    [{}] if THYROID else [],
    "thyroid",
    share=BEYOND["thyroid"]["share"],
)
VARIANT_SIZES = BEYOND["variants"]["sizes"]
beyond_study(
    "split_weights",
    grid(dgp=["DGP3", "separate drivers"], n=VARIANT_SIZES),
    "variants",
    n_test=BEYOND["n_test"],
)
beyond_study("robust", grid(dgp=["DGP2", "DGP2 with outliers"], n=VARIANT_SIZES), "variants")
# Both tests on the same data, and then more nulls for the conditional test, which is cheap.
for name, section, scenarios, draws in [
    ("tests", "tests", NULLS + ALTERNATIVES, {"permutation": 39, "conditional": 500}),
    ("level", "level", NULLS, {"conditional": 500}),
    ("further", "tests", FURTHER, {"conditional": 500}),
    ("unseen", "level", UNSEEN, {"conditional": 500}),
]:
    beyond_study(
        name,
        grid(scenario=scenarios, n=BEYOND[section]["sizes"]),
        section,
        "beyond_tests",
        alpha=0.05,
        draws=draws,
    )
for name, multiples in [
    ("series_levels", dict.fromkeys(SERIES_AND_LEVELS, 3)),  # these need three times the rows
    ("confounders_panels", CONFOUNDERS_AND_PANELS),
]:
    beyond_study(
        name,
        [
            {"scenario": scenario, "n": round(multiple * n)}
            for scenario, multiple in multiples.items()
            for n in BEYOND["level"]["sizes"]
        ],
        "level",
        "beyond_tests",
        alpha=0.05,
        draws={"conditional": 500},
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
