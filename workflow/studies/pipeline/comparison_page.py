"""Let a notebook in notebooks/comparisons/ make its page of the rows that its shards computed."""

import json
import os
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from covregrf import Study, StudyResults
from studies import ROOT
from studies.comparisons import PAGE, show_figure
from studies.pipeline.record import PUBLISHED
from studies.rivals import AgainstPublished, DataChangedError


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
    PAGE.update(name=name, figures=os.path.abspath(figures))
    files = [os.path.abspath(file) for file in inputs.get(name) or [f"{PUBLISHED}/{name}.csv.gz"]]
    os.chdir(ROOT / "notebooks/comparisons")  # as in Jupyter, for the modules and files beside it
    runs = {kind: kind.run for kind in (Study, AgainstPublished)}

    def run(study: Study, *arguments: Any, **options: Any) -> StudyResults:
        if study is not variables.get("study"):
            return runs[AgainstPublished if isinstance(study, AgainstPublished) else Study](
                study, *arguments, **options
            )
        for kind, original in runs.items():
            kind.run = original  # type: ignore[method-assign, assignment]
        table = _read(files)
        if not set(table["n"]) <= {setting["n"] for setting in study.settings()}:  # a preview
            study = replace(study, vary={**study.vary, "n": table["n"].unique()})
        if inputs and isinstance(study, AgainstPublished):
            _check(study, shipped)
        PAGE["note"] = f"{table['replication'].nunique()} replications; {study.n_test} test rows."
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
