"""Estimate the CPU hours of the paper scale from the shards of a finished default run.

    ./run python benchmarks/paper_hours.py

A study's measured CPU time is scaled by its replications and, for the power study, by the forests
that a test grows: early stopping saves about the same share of 500 permutations as of 39. Each
job's start-up is scaled along, which errs on the high side. Reports take minutes and are left out.
"""

import json
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml  # type: ignore[import-untyped]

ROOT = Path(__file__).resolve().parents[1]
TUNING_FORESTS = 2


def work(scale: dict[str, Any], study: str) -> int:
    """Return a number proportional to the cost of a study at one scale."""
    if study.startswith("beyond_"):
        name = study.removeprefix("beyond_").replace("further", "tests")
        section = scale["beyond"].get(name, scale["beyond"]["variants"])
    else:
        section = scale.get(study, {})  # the thyroid studies are alike at both scales
    forests = TUNING_FORESTS + section.get("n_permutations", 0)
    return section.get("replications", 1) * sum(section.get("sizes", [1])) * forests


def estimate(results: Path) -> pd.DataFrame:
    """Tabulate each study's shards, measured hours and memory, and hours at the paper scale."""
    scales = yaml.safe_load((ROOT / "workflow/config.yaml").read_text())["scales"]
    rows = {}
    for folder in sorted({path.parent for path in results.glob("logs/*/*.json")}):
        study = folder.name
        usage = pd.DataFrame([json.loads(path.read_text()) for path in folder.glob("*.json")])
        seconds = usage["cpu_seconds"]
        factor = work(scales["paper"], study) / work(scales["default"], study)
        rows[study] = {
            "shards": len(seconds),
            "longest_cpu_s": max(seconds),
            "peak_mb": usage["peak_mb"].max(),
            "cpu_hours": sum(seconds) / 3600,
            "paper_cpu_hours": factor * sum(seconds) / 3600,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    results = ROOT / "results/default"
    table = estimate(results)
    if table.empty:
        sys.exit(f"No shards in {results}. Run `./run snakemake --cores 8` first.")
    print(table.round(2).to_string())
    print(table[["cpu_hours", "paper_cpu_hours"]].sum().round(2).to_string())
