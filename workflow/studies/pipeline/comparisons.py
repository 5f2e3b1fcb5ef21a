"""Plan the notebooks in notebooks/comparisons/, each of which is both a study and its report."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from studies import ROOT
from studies.notebooks import cells
from studies.pipeline.plan import Plan

FOLDER = ROOT / "notebooks/comparisons"
# The comparisons that a run publishes like any other study. One that is too slow for Jupyter at
# its published size gives that size here, as {"replications": ...}.
SHIPPED: dict[str, dict[str, Any]] = {
    "signal_strength": {},
    "nearest_neighbours": {},
    "split_distances": {"replications": 28},
}
# What they shrink to at the quick scale. A user's own always runs as its notebook says.
_PREVIEW = {"replications": 2, "sizes": [50]}


def comparison_notebooks() -> list[str]:
    """List the names of the notebooks."""
    return sorted(path.stem for path in FOLDER.glob("[!.]*.ipynb"))


def add_comparison(plan: Plan, name: str, preview: bool, shards: int) -> None:
    """Declare a notebook's study and its page.

    Only running the notebook would tell its number of replications. So the number of shards is
    fixed, and shard k takes replications k, k + shards, and so on.
    """
    if name in plan.studies:
        raise ValueError(f"Rename notebooks/comparisons/{name}.ipynb: a study has that name.")
    options = SHIPPED.get(name, {})
    if preview and name in SHIPPED:
        options, shards = _PREVIEW, 1
    plan.add_study(name, [{}], options={"changes": options}, function="comparison")
    study = plan.studies[name]
    parts = {
        f"{k + 1}-of-{shards}": study.design["parameters"] | {"shard": [k, shards]}
        for k in range(shards)
    }
    plan.studies[name] = replace(study, shards=parts)
    figures = [f"{name}.png"] if _shows_figure(FOLDER / f"{name}.ipynb") else []
    section = "Beyond the paper" if name in SHIPPED else "Your own comparisons"
    plan.add_report(f"comparisons/{name}", [name], figures, section=section)


def _shows_figure(notebook: Path) -> bool:
    with suppress(OSError, ValueError, KeyError):  # the job that runs a broken one reports it
        code = [text for kind, text in cells(notebook) if kind == "code"]
        return any(re.search(r"^show_figure\(", text, re.M) for text in code)
    return False


def as_page(notebook: Any, name: str, parameters: dict[str, Any]) -> Any:
    """Give a notebook a first cell that hands over the parameters, and sets no variable."""
    from nbformat import v4  # slow to import, and planning does not need it

    given = {"name": name, "shipped": name in SHIPPED} | parameters
    module = "studies.pipeline.comparison_page"
    code = f"import {module}\n\n{module}.serve(globals(), **{given!r})"
    notebook = v4.upgrade(notebook)
    notebook.cells.insert(0, v4.new_code_cell(code, metadata={"tags": ["injected-parameters"]}))
    return notebook
