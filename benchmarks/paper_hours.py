"""Estimate the CPU hours of the paper scale from the shards of a finished run.

    ./run python benchmarks/paper_hours.py [results/default]

A study's measured CPU time is scaled by its replications and, for the power study, by the forests
that a test grows: early stopping saves about the same share of 500 permutations as of 39. Each
job's start-up is scaled along, which errs on the high side. Reports take minutes and are left out.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml  # type: ignore[import-untyped]

ROOT = Path(__file__).resolve().parents[1]
TUNING_FORESTS = 2


def work(section: dict[str, Any]) -> int:
    """Return a number proportional to the cost of a study with these settings."""
    permutations = section.get("n_permutations", 0)
    return section["replications"] * sum(section["sizes"]) * (TUNING_FORESTS + permutations)


def estimate(results: Path) -> pd.DataFrame:
    """Tabulate each study's shards, measured hours and memory, and hours at the paper scale."""
    scales = yaml.safe_load((ROOT / "workflow/config.yaml").read_text())["scales"]
    rows = {}
    for folder in sorted({path.parent for path in results.glob("logs/*/*.cpu")}):
        study = folder.name
        seconds = [float(path.read_text()) for path in folder.glob("*.cpu")]
        memory = pd.concat(pd.read_csv(path, sep="\t") for path in folder.glob("*.tsv"))["max_rss"]
        measured, paper = (scales[scale].get(study, {}) for scale in (results.name, "paper"))
        factor = work(paper) / work(measured) if "sizes" in paper else 1
        rows[study] = {
            "shards": len(seconds),
            "longest_cpu_s": max(seconds),
            "peak_mb": memory.max(),
            "cpu_hours": sum(seconds) / 3600,
            "paper_cpu_hours": factor * sum(seconds) / 3600,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    results = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "results/default"
    table = estimate(results)
    if table.empty:
        sys.exit(f"No shards in {results}. Run `./run snakemake --cores 8` first.")
    print(table.round(2).to_string())
    print(table[["cpu_hours", "paper_cpu_hours"]].sum().round(2).to_string())
