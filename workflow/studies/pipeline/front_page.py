"""Write a run's front page. The arguments are JSON: `run`, and the keywords that follow it."""

import json
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from studies.pipeline.contents import describe_run
from studies.pipeline.pages import write_page
from studies.pipeline.reproduction import MISSING
from studies.report.results import read_manifest

# Marks for a file that an earlier run left: one that this run should have replaced and did not,
# and one that this run was not asked for, and so may or may not be out of date.
STALE, EARLIER = "stale", "from an earlier run"


def write_front_page(
    run: dict[str, Any],
    built: Collection[str] | None = None,
    unfinished: Collection[str] = (),
    only: Collection[str] | None = None,
) -> None:
    """Write reports/index.html.

    Parameters
    ----------
    run : dict
        The arguments of `describe_run`.
    built : collection of str, optional
        The files that this run made or found up to date. The default is all that exist.
    unfinished : collection of str
        The files that it had to make and did not.
    only : collection of str, optional
        The paper's studies, if nothing else was asked for.
    """
    results = Path(run["results"])

    def mark(path: Path | str) -> str:
        if built is None or str(path) in built or not Path(path).exists():
            return ""
        return STALE if str(path) in unfinished else EARLIER

    contents = describe_run(**run)
    pages = [*contents["reports"], *contents["dgps"], *contents["guides"].values()]
    marks = {page["name"]: mark(results / f"reports/{page['name']}.html") for page in pages}
    if contents["reproduction"]:
        inputs = read_manifest(results)["inputs"]
        left = {study for study, tables in inputs.items() if any(map(mark, tables))}
        contents["reproduction"] = _without(contents["reproduction"], left, only)
    write_page(
        "index.html.j2",
        results / "reports/index.html",
        title="Covariance regression with random forests: a reproduction",
        marks={name: text for name, text in marks.items() if text},
        paper_only=only is not None,
        **contents,
    )


def _without(
    outcomes: Mapping[str, Mapping[str, str]], left: Collection[str], only: Collection[str] | None
) -> dict[str, dict[str, str]]:
    """Count the studies that were left by an earlier run as not run by this one."""
    found: dict[str, dict[str, str]] = {}
    for outcome, studies in outcomes.items():
        for study, detail in studies.items():
            if only is None or study in only:
                found.setdefault(MISSING if study in left else outcome, {})[study] = detail
    return found


if __name__ == "__main__":
    write_front_page(json.loads(sys.argv[1]), **json.loads(sys.argv[2]))
