"""One rule for each declared study, and one job for each of its shards."""

try:
    CHOSEN = chosen_studies(config, plan.studies | RECORDS if VERIFY else plan.studies)
except ValueError as error:
    raise WorkflowError(f"Bad value for 'studies': {error}") from None
# The studies that the target stands for, of which `studies` may choose a part.
IN_SCOPE = [name for name in plan.studies if name in PAPER_STUDIES or not PAPER_ONLY]
if PAPER_ONLY:
    if not set(CHOSEN) & set(IN_SCOPE):
        raise WorkflowError(f"The target `paper` does not include {', '.join(CHOSEN)}.")
    CHOSEN = [name for name in CHOSEN if name in IN_SCOPE]


def shard_priority(name, study):
    if name not in PAPER_STUDIES:
        return study.priority
    return PAPER_TIMED if study.alone else PAPER_SHARD + study.priority


def snapshot_of(sources):
    """Make a param of a snapshot's path. Snakemake does not track one that takes `output`."""
    path = str(sources.snapshot())
    return lambda wildcards, output: path


def shard_parameters(study, wildcards):
    return json.dumps(study.shards[wildcards.shard])


for name, study in plan.studies.items():

    rule:
        name:
            "simulate_" + re.sub(r"\W", "_", name)
        output:
            table=f"{RESULTS}/raw/{name}/{{shard}}.csv",
        log:
            text=f"{RESULTS}/logs/{name}/{{shard}}.log",
            notebook=f"{RESULTS}/notebooks/{name}/{{shard}}.ipynb",
            usage=f"{RESULTS}/logs/{name}/{{shard}}.json",
        benchmark:
            f"{RESULTS}/logs/{name}/{{shard}}.tsv"
        params:
            # One param for each file, so that the reason for a rerun names those that changed.
            *study.code,
            shard=partial(shard_parameters, study),
            output=lambda wildcards, output: json.dumps({"output": f"{output.table}.partial"}),
            notebook=study.notebook,
            snapshot=snapshot_of(study.sources),
            # If a user's DGP fails, its table is left empty and the reports go on without it.
            otherwise="true" if name.startswith(INCLUDED) else "false",
        # Snakemake lowers `threads` to --cores, so a job that asks for more runs alone. It
        # computes on one thread all the same.
        threads: 4096 if study.alone else 1
        priority: shard_priority(name, study)
        resources:
            mem_mb=1500,
            runtime=lambda wildcards, attempt: 60 * attempt,
        shell:
            "{RUN_NOTEBOOK} {params.notebook:q} {log.notebook:q} --usage {log.usage:q}"
            " --parameters {params.shard:q} --parameters {params.output:q} --code {params.snapshot:q}"
            " 2>&1 | tee {log.text:q}"
            # The table gets its name last, so a job that is killed leaves no half-written one.
            " && mv {output.table:q}.partial {output.table:q}"
            " || ({params.otherwise} && test -d {RESULTS}/failed && touch {output.table:q})"
