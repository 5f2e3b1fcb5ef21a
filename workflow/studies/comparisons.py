"""What a notebook in notebooks/comparisons/ calls, and what makes its page of the shards' rows."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from covregrf import Study, StudyResults
from studies import ROOT
from studies.pipeline.record import PUBLISHED
from studies.report.page import publish_figure
from studies.rivals import AgainstPublished, DataChangedError

CACHE = ROOT / "results/cache"
# Where this notebook writes, and under which name. Jupyter names the notebook in the variable.
_page = {
    "name": Path(os.environ.get("JPY_SESSION_NAME") or "comparison").stem,
    "figures": str(ROOT / "results/scratch"),
    "note": "",
}


def output(suffix: str) -> Path:
    """Name a file under results/ after this notebook, so that a copy writes files of its own."""
    Path(_page["figures"]).mkdir(parents=True, exist_ok=True)
    return Path(_page["figures"], _page["name"] + suffix)


def show_figure(figure: Figure, title: str, caption: str) -> None:
    """Show the notebook's main figure, and save it as ``output(".png")`` and ``output(".pdf")``."""
    publish_figure(figure, _page["figures"], _page["name"], _page["note"], title, caption)


def serve(
    variables: dict[str, Any],
    name: str,
    shipped: bool,
    inputs: dict[str, list[str]],
    settings: dict[str, Any],
    figures: str,
    **_: object,
) -> None:
    """Make ``study.run()`` return the rows of the shards, or else the published ones.

    The workflow calls this before the notebook's first cell, with the notebook's `variables`.
    """
    _page.update(name=name, figures=figures)
    runs = {kind: kind.run for kind in (Study, AgainstPublished)}

    def run(study: Study, *arguments: Any, **options: Any) -> StudyResults:
        if study is not variables.get("study"):
            return runs[AgainstPublished if isinstance(study, AgainstPublished) else Study](
                study, *arguments, **options
            )
        for kind, original in runs.items():
            kind.run = original  # type: ignore[method-assign, assignment]
        table = _read(inputs.get(name) or [PUBLISHED / f"{name}.csv.gz"])
        if not set(table["n"]) <= {setting["n"] for setting in study.settings()}:  # a preview
            study = replace(study, vary={**study.vary, "n": table["n"].unique()})
        if inputs and isinstance(study, AgainstPublished):
            _check(study, shipped)
        _page["note"] = f"{table['replication'].nunique()} replications; {study.n_test} test rows."
        return study.collect([table])

    for kind in runs:
        kind.run = run  # type: ignore[method-assign, assignment]


def _read(files: list[Any]) -> pd.DataFrame:
    """Read shards. The settings come from their JSON, as CSV would turn "007" into 7."""
    options: Any = {"keep_default_na": False, "na_values": [""], "float_precision": "round_trip"}
    parts = [pd.read_csv(file, dtype={"method": str}, **options) for file in files]
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)
    return table.assign(**pd.DataFrame(map(json.loads, table.pop("setting"))))


def _check(study: AgainstPublished, shipped: bool) -> None:
    """Refuse changed data. A user who edits a DGP did not ask for our example, so it only stops."""
    try:
        study.check()
    except DataChangedError as error:
        if not shipped:
            raise
        blank = plt.figure(figsize=(5, 0.5))
        blank.suptitle("Not drawn")
        show_figure(blank, "Not compared with the published results", str(error))
        raise SystemExit(0) from None  # which papermill takes for success
