"""`snakemake verify`: compute a sample of the published rows again, and compare."""

import shutil

from studies.pipeline.verify import Sample, outcome


def why_not_verified(study):
    if study == "timing":
        return "seconds depend on the machine"
    if study not in RECORDS:
        return "it is not published"
    if study not in plan.studies:
        return "no rule file declares it"
    if "thyroid" in study.split("_") and not THYROID:
        return "it needs the thyroid file"
    return ""


SAMPLES = {
    study: Sample(
        study,
        # The record may name a notebook that has since been renamed or divided.
        (RECORDS[study].get("design") or plan.studies[study].design)
        | {"notebook": plan.studies[study].notebook},
        config.get("verify_seed", 0),
        config.get("verify_size", 1),
    )
    for study in CHOSEN
    if not why_not_verified(study)
}
# Delete the rows of an earlier `verify`, or Snakemake would reuse them.
if VERIFY and workflow.is_main_process and not workflow.output_settings.dryrun:
    shutil.rmtree(VERIFIED, ignore_errors=True)


def sample_tables(study):
    return [Path(VERIFIED, study, f"{number}.csv") for number in SAMPLES[study].replications]


def sample_parameters(wildcards):
    return json.dumps(SAMPLES[wildcards.study].parameters(int(wildcards.replication)))


rule recompute:
    output:
        table=f"{VERIFIED}/{{study}}/{{replication}}.csv",
    log:
        text=f"{VERIFIED}/{{study}}/{{replication}}.log",
        notebook=f"{VERIFIED}/{{study}}/{{replication}}.ipynb",
    params:
        notebook=lambda wildcards: SAMPLES[wildcards.study].design["notebook"],
        sample=sample_parameters,
        output=lambda wildcards, output: json.dumps({"output": output.table}),
    threads: 1
    resources:
        mem_mb=1500,
        runtime=60,
    shell:
        "{RUN_NOTEBOOK} {params.notebook:q} {log.notebook:q} --parameters {params.sample:q}"
        " --parameters {params.output:q} 2>&1 | tee {log.text:q}"


rule verify:
    """Its findings are printed by `report_verification`, below Snakemake's own account."""
    localrule: True
    input:
        lambda wildcards: [str(table) for study in SAMPLES for table in sample_tables(study)],
    shell:
        "true"


def report_verification():
    """Print a line for each study, and return whether all that were checked are as published."""
    found = {study: outcome(sample, sample_tables(study)) for study, sample in SAMPLES.items()}
    for study in CHOSEN:
        line = found[study][1] if study in found else f"skipped  {why_not_verified(study)}"
        print(f"{study:<22} {line}", flush=True)
    failed = [study for study, (passed, _) in found.items() if not passed]
    if failed:
        print(f"Not as published: {', '.join(failed)}. The recomputed rows are in {VERIFIED}/.")
    elif not found:
        print("Nothing could be verified.")
    return bool(found) and not failed
