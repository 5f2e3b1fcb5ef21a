"""The record of the published studies, data/results/run.json.

Under ``studies`` it holds, for each study, the commit, software and hardware that computed it, the
``settings`` of its run as the reports read them, and its ``design``, which says how to compute any
of its rows again (see `plan.Study`).
"""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from textwrap import indent
from typing import Any

from studies import ROOT

PUBLISHED = ROOT / "data/results"
SCALES = ("quick", "default", "paper")
# The estimates of single thyroid subjects are published only as means by decade of age.
SUBJECTS, SUBJECT_MEANS = "thyroid_estimates", "thyroid_decades"
_COMMON_SETTINGS = ("scale", "n_estimators", "n_test", "covreg")

Record = dict[str, Any]


def table_name(study: str) -> str:
    """Name the table that is published for a study."""
    return SUBJECT_MEANS if study == SUBJECTS else study


def read_records(folder: Path = PUBLISHED) -> dict[str, Record]:
    """Return the record of each published study."""
    if not (folder / "run.json").exists():
        return {}
    run = json.loads((folder / "run.json").read_bytes())
    if "studies" in run:
        return run["studies"]
    # Earlier releases kept one record for all studies, and no designs.
    names = [SUBJECTS if table == SUBJECT_MEANS else table for table in run["inputs"]]
    return {
        name: run.get("provenance", {}) | {"settings": own_settings(name, run["settings"])}
        for name in names
    }


def write_records(records: Mapping[str, Record], folder: Path) -> None:
    """Write run.json. With its ``settings`` and ``inputs``, it reads like that of any other run."""
    run = {
        "settings": merged_settings(records),
        "inputs": {table: [f"{table}.csv.gz"] for table in map(table_name, records)},
        "studies": records,
    }
    (folder / "run.json").write_text(_as_lines(run, levels=3) + "\n", encoding="utf-8")


def _as_lines(value: Any, levels: int) -> str:
    """Write JSON in which only the outer mappings are spread over lines, to keep it short."""
    if not levels or not isinstance(value, dict):
        return json.dumps(value)
    items = [f"{json.dumps(key)}: {_as_lines(item, levels - 1)}" for key, item in value.items()]
    return "{\n" + indent(",\n".join(items), " ") + "\n}"


def own_settings(study: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the common settings of a run, and the section with which the study's name begins."""
    return {
        key: value
        for key, value in settings.items()
        if key in _COMMON_SETTINGS or key == study.partition("_")[0]
    }


def merged_settings(records: Mapping[str, Record], needs: Iterable[str] = ()) -> dict[str, Any]:
    """Merge the settings of several runs, taking the smallest of each number, list and scale.

    The common settings, such as the scale, are those of the studies in `needs`, if it names any.
    """
    merged = _least([record["settings"] for record in records.values()])
    if needed := [records[study]["settings"] for study in needs if study in records]:
        merged |= {key: value for key, value in _least(needed).items() if key in _COMMON_SETTINGS}
    return merged


def _least(values: list[Any]) -> Any:
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: _least([value[key] for value in values if key in value]) for key in keys}
    if values[0] in SCALES:
        return min(values, key=SCALES.index)
    return min(values, key=len) if isinstance(values[0], list) else min(values)


def may_replace(record: Record | None, design: Mapping[str, Any], scale: str) -> bool:
    """Tell whether a study, run at this design, is at least as large as the published one."""
    if record is None:
        return scale != "quick"
    # Some studies have their full design at the quick scale too. Publishing one from there would
    # record the scale as quick, and so mark the published pages as a preview.
    if "design" not in record or (scale == "quick" and record["settings"]["scale"] != "quick"):
        return SCALES.index(scale) >= SCALES.index(record["settings"]["scale"])
    published = record["design"]
    return (
        design["replications"] >= published["replications"]
        and all(setting in design["settings"] for setting in published["settings"])
        and _at_least(design["parameters"], published["parameters"])
    )


def _at_least(ours: Any, published: Any, name: str = "") -> bool:
    """Tell whether no number is smaller. `alpha` must be equal, and `stop_risk` no larger."""
    if isinstance(ours, dict) and isinstance(published, dict):
        return all(_at_least(ours.get(key), value, key) for key, value in published.items())
    if name == "alpha" or not all(type(value) in (int, float) for value in (ours, published)):
        return ours == published
    return ours <= published if name == "stop_risk" else ours >= published
