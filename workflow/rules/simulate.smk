"""One rule for each declared study, and one job for each of its shards."""

try:
    CHOSEN = chosen_studies(config, plan.studies | RECORDS if VERIFY else plan.studies)
except ValueError as error:
    raise WorkflowError(f"Bad value for 'studies': {error}") from None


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
            shard=partial(shard_parameters, study),
            output=lambda wildcards, output: json.dumps({"output": f"{output.table}.partial"}),
            notebook=study.notebook,
            code=study.code,
            # If a user's DGP fails, its table is left empty and the reports go on without it.
            otherwise="true" if name.startswith(INCLUDED) else "false",
        # Snakemake lowers `threads` to --cores, so a job that asks for more runs alone. It
        # computes on one thread all the same.
        threads: 4096 if study.alone else 1
        priority: 10 if study.alone else study.priority
        resources:
            mem_mb=1500,
            runtime=lambda wildcards, attempt: 60 * attempt,
        shell:
            "{RUN_NOTEBOOK} {params.notebook:q} {log.notebook:q} --usage {log.usage:q}"
            " --parameters {params.shard:q} --parameters {params.output:q}"
            " 2>&1 | tee {log.text:q}"
            # The last act, so that a shard is either whole and finished, or absent.
            " && mv {output.table:q}.partial {output.table:q}"
            " || ({params.otherwise} && test -d {RESULTS}/failed && touch {output.table:q})"
