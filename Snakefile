"""Reproduce the paper: `./run snakemake --cores 8`. See docs/workflow.md."""


configfile: "workflow/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
# What there is to run: each of these files declares studies and reports.
include: "workflow/rules/paper.smk"
include: "workflow/rules/beyond.smk"
include: "workflow/rules/coverage.smk"
include: "workflow/rules/comparisons.smk"
# How it is run.
include: "workflow/rules/simulate.smk"
include: "workflow/rules/reports.smk"
include: "workflow/rules/publish.smk"
include: "workflow/rules/site.smk"
include: "workflow/rules/verify.smk"
include: "workflow/rules/run.smk"


# A report on a user's own table. Its rule takes all of --cores, and --report is given none.
if workflow.resource_settings.cores:

    include: "workflow/rules/analyze.smk"


rule all:
    default_target: True
    localrule: True
    input:
        everything,
