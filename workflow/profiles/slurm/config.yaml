# ./run snakemake --profile workflow/profiles/slurm --config scale=paper
# The rules declare their own memory and run time, and ask for more time when they are retried.
executor: slurm
jobs: 200
cores: 200
retries: 2
keep-going: true
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 60
  # slurm_account: ...
  # slurm_partition: ...
# A timed job computes on one thread, on a node of its own.
set-threads:
  simulate_timing: 1
set-resources:
  simulate_timing:
    slurm_extra: "'--exclusive'"
