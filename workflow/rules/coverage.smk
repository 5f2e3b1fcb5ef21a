"""The coverage of the intervals of effect_table and subgroup_table."""

# A configuration written for an earlier release has no such section.
COVERAGE = SETTINGS.get("coverage") or {
    "sizes": [100] if SCALE == "quick" else [100, 500],
    "replications": 2 if SCALE == "quick" else 30,
    "per_shard": 15,
}
HARDER = ["DGP3 with a mean", "tangled mean", "groups of ten", "unequal groups", "weights"]
UNSEEN = ["separate drivers", "rotating axis", "wards", "thresholds"]
# These have few intervals in a table, or are judged by whole tables, so they are run in 3 batches.
SMALL = ["DGP1", "DGP2", "normal noise", "t noise", "skewed noise"]
LARGE = ["DGP3", "DGP4", *HARDER, "t errors", "skewed errors", *UNSEEN]

plan.add_study(
    "coverage",
    grid(dgp=SMALL, n=COVERAGE["sizes"], batch=[0, 1, 2])
    + grid(dgp=LARGE, n=COVERAGE["sizes"], batch=[0]),
    COVERAGE["replications"],
    COVERAGE["per_shard"],
    options={"n_population": 5_000 if SCALE == "quick" else 40_000},
)
plan.add_report(
    "coverage",
    ["coverage"],
    ["coverage.png", "coverage.csv", "coverage_false_alarms.csv"],
    section="Beyond the paper",
)
