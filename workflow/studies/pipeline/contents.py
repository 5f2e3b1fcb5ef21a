"""What a finished run holds, in the form that the front page and figures/README.md show."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped]

from studies.pipeline.pages import notebook_title
from studies.report.captions import CAPTIONS

_VERDICTS = ("reproduced", "not reproduced", "inconclusive at this scale", "not run")


def read_rows(path: Path) -> list[dict[str, str]]:
    """Read a CSV file as text, so that numbers keep the digits that their report gave them."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def describe_run(
    results: str, settings: dict[str, Any], reports: dict[str, dict[str, Any]], dgps: list[str]
) -> dict[str, Any]:
    """Gather the claims, reports, outputs and settings of the run in the folder `results`."""
    claims = read_rows(Path(results, "figures/claims.csv"))
    counts = Counter(claim["verdict"] for claim in claims)
    return {
        "scale": settings["scale"],
        "settings": yaml.safe_dump(settings, default_flow_style=None, sort_keys=False, width=96),
        "claims": claims,
        "verdicts": {verdict: counts[verdict] for verdict in _VERDICTS if counts[verdict]},
        "reports": [
            report
            | {
                "name": name,
                "title": notebook_title(Path(f"notebooks/{name}.ipynb")),
                "outputs": [_describe_output(Path(file)) for file in report["outputs"]],
            }
            for name, report in reports.items()
        ],
        "dgps": {name: notebook_title(Path(f"notebooks/dgps/{name}.ipynb")) for name in dgps},
    }


def _describe_output(path: Path) -> dict[str, Any]:
    title, caption = CAPTIONS.get(path.stem, (path.name, ""))
    return {"path": path, "title": title, "caption": caption}
