"""The paper's studies, and the reports that draw its figures and tables."""

DGPS = list(PAPER_DGPS)
SCENARIOS = {
    "global": ["h0_constant", "h0_hidden", "h1", "h1_noise"],
    "partial": ["h0", "h1_weakest", "h1_strongest"],
}
FOREST = {"n_estimators": SETTINGS["n_estimators"]}
METHODS = FOREST | {"n_test": SETTINGS["n_test"], "covreg": SETTINGS["covreg"]}


def paper_study(name, designs, options, **how):
    """Declare a study of `designs` at the sizes in its section of the configuration."""
    section = SETTINGS[name]
    plan.add_study(
        name,
        [design | {"n": n} for design in designs for n in section["sizes"]],
        section["replications"],
        section["per_shard"],
        options=options,
        **how,
    )


def thyroid_study(part, settings, options, **how):
    plan.add_study(
        f"thyroid_{part}",
        settings if THYROID else [],
        options=options,
        function="thyroid",
        **how,
    )


def included_studies(name, options, section=None):
    """Run the user's DGPs through a study, apart from the paper's; return these studies' names."""
    section, names = SETTINGS[section or name], [f"{INCLUDED}{dgp}/{name}" for dgp in INCLUDE]
    for study, dgp in zip(names, INCLUDE):
        plan.add_study(
            study,
            grid(dgp=[dgp], n=section["sizes"]),
            section["replications"],
            section["per_shard"] * len(section["sizes"]),
            options=options | {"study": name},
            function=name,
            by_setting=True,  # a size too small for this DGP then costs no other
        )
    return names


ACCURACY = ["accuracy", *included_studies("accuracy", METHODS)]
IMPORTANCE = ["importance", *included_studies("importance", FOREST)]
TESTS = FOREST | {key: SETTINGS["power"].get(key, 0) for key in ("n_permutations", "alpha", "stop_risk")}
POWER = ["power", *included_studies("power_of_dgp", TESTS, "power")]
paper_study("accuracy", grid(dgp=DGPS), METHODS)
paper_study("importance", grid(dgp=["DGP3", "DGP4"]), FOREST)
paper_study(
    "power",
    [{"test": test, "scenario": name} for test in SCENARIOS for name in SCENARIOS[test]],
    TESTS,
    priority=1,
)
paper_study("timing", grid(dgp=DGPS), METHODS, alone=True)
# The data are fixed, so a replication of these two is another seed of the forest.
SEEDS = SETTINGS["thyroid"]["replications"]
thyroid_study("estimates", [{}], FOREST, replications=SEEDS, per_shard=SEEDS)
thyroid_study("importance", [{}], FOREST, replications=SEEDS, per_shard=SEEDS)
thyroid_study("groups", [{}], FOREST)
thyroid_study(
    "tests",
    grid(tested=["global", "age", "sex", "diagnosis"]),
    FOREST | {"n_permutations": SETTINGS["thyroid"]["n_permutations"]},
    by_setting=SCALE != "quick",
    priority=2,
)

plan.add_report(
    "accuracy",
    ACCURACY,
    [
        "fig1_accuracy_dgp12.png",
        "fig2_accuracy_dgp34.png",
        "figS5_mae_difference_dgp12.png",
        "figS6_mae_difference_dgp34.png",
        "figS7_stein_loss.png",
    ],
)
plan.add_report(
    "aggregation", ACCURACY, ["figS1_bop_variants.png", "figS2_bop_variants_overall.png"]
)
plan.add_report(
    "nodesize",
    ACCURACY,
    ["figS3_nodesize_dgp12.png", "figS4_nodesize_dgp34.png", "tableS1_nodesize_mad.csv"],
)
plan.add_report("importance", IMPORTANCE, ["figS8_importance_ranks.png"])
plan.add_report("significance", POWER, ["fig3_significance.png"])
plan.add_report(
    "thyroid",
    [study for study in plan.studies if study.startswith("thyroid_")],
    ["fig4_thyroid_correlations.png", "figS9_thyroid_variances.png"],
    skipped=not THYROID,
)
plan.add_report("timing", ["timing"], ["tableS2_timing.csv"])
plan.add_report(
    "claims", [study for study in plan.studies if not study.startswith(INCLUDED)], ["claims.csv"]
)

# The target `paper` builds what has been declared so far, and the default target starts with it.
PAPER_STUDIES, PAPER_REPORTS = set(plan.studies), set(plan.reports)

plan.add_study("thyroid_intervals", [{}] if THYROID else [])
plan.add_report(
    "thyroid_intervals",
    ["thyroid_estimates", "thyroid_groups", "thyroid_intervals"],
    ["thyroid_intervals.png"],
    section="Beyond the paper",
    skipped=not THYROID,
)
