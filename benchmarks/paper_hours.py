"""Estimate a scale's CPU hours from a sample of its shards.

    ./run python benchmarks/paper_hours.py [paper | default]

It runs the first shard of each study that has none yet, and multiplies the mean CPU time of a
study's finished shards by their number. A later full run keeps them. Pages are left out.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def _snakemake(scale: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "snakemake", *arguments, "--config", f"scale={scale}"]
    return subprocess.check_output([*command, "--cores", "all"], cwd=ROOT, text=True)


def estimate(scale: str) -> pd.DataFrame:
    """Tabulate each study's shards, what those sampled cost, and the hours of them all."""
    shards: dict[str, list[str]] = {}
    listed = _snakemake(scale, "--summary")
    for table, study in sorted(re.findall(r"^(\S+/raw/(\w+)/\S+\.csv)", listed, re.MULTILINE)):
        shards.setdefault(study, []).append(table)
    logs = ROOT / "results" / scale / "logs"
    if new := [
        tables[0] for study, tables in shards.items() if not [*logs.glob(f"{study}/*.json")]
    ]:
        _snakemake(scale, *new)
    rows = {}
    for study, tables in shards.items():
        usage = pd.DataFrame(
            [json.loads(path.read_text()) for path in logs.glob(f"{study}/*.json")]
        )
        rows[study] = {
            "shards": len(tables),
            "sampled": len(usage),
            "longest_cpu_s": usage["cpu_seconds"].max(),
            "peak_mb": usage["peak_mb"].max(),
            "cpu_hours": usage["cpu_seconds"].mean() * len(tables) / 3600,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    table = estimate(sys.argv[1] if len(sys.argv) > 1 else "paper")
    print(table.round(2).to_string(), f"\nIn all: {table['cpu_hours'].sum():.2f} CPU hours")
