"""Copy a run's outputs to figures/, and its raw tables to data/results/.

The argument is as for the front page. A redrawn run leaves the tables and their provenance alone.
"""

import json
import platform
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil  # type: ignore[import-untyped]
from PIL import Image

from studies.hardware import cpu_name
from studies.pipeline.contents import describe_run, read_rows
from studies.pipeline.pages import write_page
from studies.pipeline.plan import INCLUDED
from studies.report.results import PUBLISHED, load_results, read_manifest

_PACKAGES = "covregrf numpy scipy pandas scikit-learn numba matplotlib seaborn papermill snakemake"


def publish_figures(run: dict[str, Any], folder: Path, provenance: dict[str, str]) -> None:
    """Copy every figure and table of `run` into `folder` and show them in its README."""
    contents = describe_run(**run)
    sections: dict[str, list[dict[str, Any]]] = {}
    folder.mkdir(exist_ok=True)
    for report in contents["reports"]:
        for output in report["outputs"]:
            path = output["path"]
            shutil.copyfile(path, folder / path.name)
            if path.name != "claims.csv":  # which heads the page
                sections.setdefault(report["section"], []).append(output | _details(path))
    sections["The paper"].sort(key=lambda output: output["path"].name)
    write_page(
        "figures.md.j2", folder / "README.md", sections=sections, provenance=provenance, **contents
    )


def publish_tables(manifest: dict[str, Any], folder: Path) -> None:
    """Write each study as one compressed file. No single thyroid subject shows in them."""
    inputs = {
        name: files for name, files in manifest["inputs"].items() if not name.startswith(INCLUDED)
    }
    tables = load_results(inputs, manifest["settings"]).studies
    tables.pop("thyroid_estimates", None)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(
            folder / f"{name}.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
        )
    files = {name: [f"{name}.csv.gz"] for name in tables}
    for stale in set(folder.glob("*.csv.gz")) - {folder / file for (file,) in files.values()}:
        stale.unlink()
    published = {"provenance": _provenance(), "settings": manifest["settings"], "inputs": files}
    (folder / "run.json").write_text(json.dumps(published, indent=1) + "\n", encoding="utf-8")


def _details(path: Path) -> dict[str, Any]:
    if path.suffix == ".csv":
        return {"rows": read_rows(path)}
    with Image.open(path) as image:
        return {"settings": image.info.get("Description", "")}


def _provenance() -> dict[str, str]:
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES.split())
    memory = psutil.virtual_memory().total / 2**30
    return {
        "commit": _commit(),
        "software": f"Python {platform.python_version()}, {packages}",
        "hardware": f"{cpu_name()}, {psutil.cpu_count()} cores, {memory:.0f} GiB, "
        + platform.system(),
    }


def _commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], text=True, stderr=subprocess.DEVNULL)

    try:
        changed = git("status", "--porcelain", "--", ".", ":!figures", ":!data/results")
        return git("rev-parse", "HEAD").strip() + (" with uncommitted changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"


if __name__ == "__main__":
    run = json.loads(sys.argv[1])
    if not run["redrawn"]:
        publish_tables(read_manifest(Path(run["results"])), PUBLISHED)
    recorded = json.loads((PUBLISHED / "run.json").read_bytes())
    publish_figures(run, Path("figures"), recorded.get("provenance", {}))
