"""Publish studies in data/results/, and copy what is drawn from those tables to figures/.

Call it with ``tables RUN STUDY...``, or with ``figures`` and the JSON that the front page takes.
"""

import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from PIL import Image

from studies.pipeline import provenance
from studies.pipeline.contents import describe_run, read_rows
from studies.pipeline.gallery import write_gallery
from studies.pipeline.record import (
    PUBLISHED,
    own_settings,
    read_records,
    table_name,
    write_records,
)
from studies.pipeline.reproduction import mark_as_replaced
from studies.report.captions import read_caption, write_caption
from studies.report.results import load_results, read_designs, read_manifest

# These also show single subjects, so the published tables alone give poorer ones.
_OF_SUBJECTS = ("fig4_thyroid_correlations.png", "figS9_thyroid_variances.png")


def publish_tables(run: Path, studies: Sequence[str], folder: Path) -> None:
    """Write each of these studies as one compressed file, with its record. Keep all others."""
    manifest, designs, records = read_manifest(run), read_designs(run), read_records(folder)
    inputs = {study: manifest["inputs"][study] for study in studies}
    results = load_results(inputs, manifest["settings"])
    folder.mkdir(parents=True, exist_ok=True)
    for study, shards in inputs.items():
        table = table_name(study)
        results[table].to_csv(
            folder / f"{table}.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
        )
        logs = [run / "logs" / study / f"{shard.stem}.json" for shard in shards]
        records[study] = provenance.of_shards(logs) | {
            "settings": own_settings(study, manifest["settings"]),
            "design": designs[study],
        }
    write_records(records, folder)


def publish_figures(run: dict[str, Any], folder: Path, with_subjects: bool) -> None:
    """Copy every figure and table of `run` into `folder` and show them in its README."""
    contents = describe_run(**run)
    sections: dict[str, list[dict[str, Any]]] = {}
    folder.mkdir(exist_ok=True)
    for report in contents["reports"]:
        for output in report["outputs"]:
            copy = folder / output["path"].name
            is_poorer = copy.name in _OF_SUBJECTS and not with_subjects and copy.exists()
            if not is_poorer and output["path"] != copy:  # an output may be in `folder` already
                shutil.copyfile(output["path"], copy)
                write_caption(copy, output["title"], output["caption"])  # for runs that keep it
            elif (kept := read_caption(copy))["caption"]:
                output |= kept
            if copy.name != "claims.csv":  # which heads the page
                sections.setdefault(report["section"], []).append(output | _details(copy))
    write_gallery(folder, sections, contents)


def _details(path: Path) -> dict[str, Any]:
    if path.suffix == ".csv":
        return {"rows": read_rows(path)}
    with Image.open(path) as image:
        return {"settings": image.info.get("Description", "")}


if __name__ == "__main__":
    what, run, *rest = sys.argv[1:]
    if what == "tables":
        publish_tables(Path(run), rest, PUBLISHED)
        mark_as_replaced()
    else:
        publish_figures(json.loads(run), Path("figures"), "--with-subjects" in rest)
