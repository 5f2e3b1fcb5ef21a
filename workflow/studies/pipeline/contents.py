"""Describe a run, for its front page and for figures/README.md."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]

from studies.notebooks import PAPER_DGPS
from studies.pipeline.pages import notebook_title
from studies.pipeline.reproduction import compare_run
from studies.pipeline.start import failures
from studies.report.captions import read_caption
from studies.report.evidence import VERDICTS
from studies.report.results import PUBLISHED, read_manifest


def read_rows(path: Path) -> list[dict[str, str]]:
    """Read a CSV file as text, so that numbers keep the digits that their report gave them."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def describe_run(
    results: str,
    settings: dict[str, Any],
    reports: dict[str, dict[str, Any]],
    dgps: list[str],
    redrawn: bool = False,
) -> dict[str, Any]:
    """Gather the claims, pages, outputs and settings of the run in `results`, as far as it got."""

    def page(name: str) -> dict[str, Any]:
        title = notebook_title(Path(f"notebooks/{name}.ipynb"))
        built = Path(results, f"reports/{name}.html").exists()
        return {"name": name, "title": title, "built": built}

    if redrawn:
        settings = read_manifest(PUBLISHED)["settings"]
    table = Path(results, "figures/claims.csv")
    claims = (
        [{"why": "", "deciding": ""} | row for row in read_rows(table)] if table.exists() else []
    )
    counts = Counter(claim["verdict"] for claim in claims)
    return {
        "scale": settings["scale"],
        "settings": yaml.safe_dump(settings, default_flow_style=None, sort_keys=False, width=96),
        "redrawn": redrawn,
        "guides": {name: page(name) for name in ("method", "quickstart")},
        "reproduction": {} if redrawn else compare_run(Path(results)),
        "claims": claims,
        "verdicts": {verdict: counts[verdict] for verdict in VERDICTS if counts[verdict]},
        "failures": failures(results),
        "reports": [
            report | page(name) | {"outputs": _outputs(report)} for name, report in reports.items()
        ],
        "dgps": [page(f"dgps/{name}") | {"paper": name.upper() in PAPER_DGPS} for name in dgps],
    }


def _outputs(report: dict[str, Any]) -> list[dict[str, Any]]:
    paths = [] if report["skipped"] else map(Path, report["outputs"])
    return [{"path": path, **read_caption(path)} for path in paths if path.exists()]
