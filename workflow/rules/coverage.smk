"""The coverage of the intervals of the tables of effects, subgroups, curves and profiles."""

# A configuration written for an earlier release has no such section.
COVERAGE = SETTINGS.get("coverage") or {
    "sizes": [100] if SCALE == "quick" else [100, 500],
    "replications": 2 if SCALE == "quick" else 30,
    "per_shard": 15,
}
HARDER = ["DGP3 with a mean", "tangled mean", "unequal groups", "weights"]
UNSEEN = ["separate drivers", "rotating axis", "wards", "thresholds"]
# These have few intervals in a table, or are judged by whole tables, so they are run in 3 batches.
SMALL = ["DGP2", "t noise", "skewed noise"]
LARGE = ["DGP4", *HARDER, "t errors", "skewed errors", *UNSEEN]

plan.add_study(
    "coverage",
    grid(dgp=SMALL, n=COVERAGE["sizes"], batch=[0, 1, 2])
    + grid(dgp=LARGE, n=COVERAGE["sizes"], batch=[0]),
    COVERAGE["replications"],
    COVERAGE["per_shard"],
    options={"n_population": 5_000 if SCALE == "quick" else 40_000},
)

# The report gives one figure for each kind of data, so each kind has six batches among its processes.
KINDS = [
    (["maturing", "saturating", "seasonal"], 500),
    (["nested districts"], 500),
    (["leveraged GARCH", "stochastic volatility", "overlapping sums"], 750),
    (["panel"], 1080),
    (["holes by covariates", "holes by a response"], 300),
    (["curved confounder"], 800),
    (["number with holes"], 1000),
    (["category with holes"], 1000),
]
plan.add_study(
    "coverage_further",
    [
        setting
        for names, n in KINDS
        for setting in grid(dgp=names, n=[n], batch=range(6 // len(names)))[
            : 1 if SCALE == "quick" else None
        ]
    ],
    1 if SCALE == "quick" else COVERAGE["replications"] * 5 // 3,
    COVERAGE["per_shard"],
    options={"n_population": 5_000 if SCALE == "quick" else 40_000},
    function="coverage",
)
plan.add_report(
    "coverage",
    ["coverage", "coverage_further"],
    [
        "coverage.png",
        "coverage.csv",
        "coverage_false_alarms.csv",
        "coverage_further.csv",
        "coverage_confounders.csv",
    ],
    section="Beyond the paper",
)
