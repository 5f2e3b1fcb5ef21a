"""Write figures/README.md, with each claim under its figure, and the page of provenance."""

import re
from pathlib import Path
from typing import Any

from studies.pipeline.pages import write_page
from studies.pipeline.record import Record, read_records

# The paper's figures and tables, in its order.
_ORDER = (
    *(f"Figure {number}" for number in (1, 2, 3, 4, "S1", "S2", "S3", "S4")),
    "Table S1",
    *(f"Figure S{number}" for number in range(5, 10)),
    "Table S2",
)


def _place(output: dict[str, Any]) -> int:
    label = output["title"].partition(".")[0]
    return _ORDER.index(label) if label in _ORDER else len(_ORDER)


def _label(where: str) -> str:
    """Name the first figure or table of a claim. The thyroid example's text goes with Figure 4."""
    found = re.match(r"(Figure|Table)s? (S?\d+)", where)
    return " ".join(found.groups()) if found else "Figure 4"


def _origin(record: Record) -> tuple[tuple[str, str], ...]:
    facts = [(name, value) for name, value in record.items() if isinstance(value, str)]
    return ("scale", record["settings"]["scale"]), *facts


def write_gallery(
    folder: Path, sections: dict[str, list[dict[str, Any]]], contents: dict[str, Any]
) -> None:
    """Write both pages, given each section's outputs and the contents from `describe_run`."""
    sections = {name: sorted(outputs, key=_place) for name, outputs in sections.items()}
    outputs = [output for section in sections.values() for output in section]
    titles = {output["title"].partition(".")[0]: output["title"] for output in outputs}
    claims = [row | {"figure": titles.get(_label(row["where"]), "")} for row in contents["claims"]]
    origins: dict[tuple, list[str]] = {}
    for study, record in read_records().items():
        origins.setdefault(_origin(record), []).append(study)
    context = contents | {"sections": sections, "claims": claims, "origins": origins}
    write_page("figures.md.j2", folder / "README.md", **context)
    write_page("provenance.md.j2", folder / "provenance.md", **context)
