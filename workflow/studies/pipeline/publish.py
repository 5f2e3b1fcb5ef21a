"""Copy a run's outputs to figures/, with a README. The argument is as for the front page."""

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
from studies.report.captions import CAPTIONS
from studies.report.verdicts import explain

_PACKAGES = "covregrf numpy scipy pandas scikit-learn numba matplotlib seaborn papermill snakemake"


def publish(run: dict[str, Any], folder: Path) -> None:
    """Copy every figure and table of `run` into `folder` and show them in its README."""
    contents = describe_run(**run)
    order = {name: position for position, name in enumerate(CAPTIONS)}
    sections: dict[str, list[dict[str, Any]]] = {}
    folder.mkdir(exist_ok=True)
    for report in contents["reports"]:
        for output in report["outputs"]:
            path = output["path"]
            shutil.copyfile(path, folder / path.name)
            if path.name != "claims.csv":  # which heads the page
                sections.setdefault(report["section"], []).append(output | _details(path))
    for outputs in sections.values():
        outputs.sort(key=lambda output: order.get(output["path"].stem, len(order)))
    memory = psutil.virtual_memory().total / 2**30
    write_page(
        "figures.md.j2",
        folder / "README.md",
        sections=sections,
        explain=explain,
        commit=_commit(),
        python=platform.python_version(),
        packages=", ".join(f"{name} {version(name)}" for name in _PACKAGES.split()),
        hardware=f"{cpu_name()}, {psutil.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}",
        **contents,
    )


def _details(path: Path) -> dict[str, Any]:
    if path.suffix == ".csv":
        return {"rows": read_rows(path)}
    with Image.open(path) as image:
        return {"settings": image.info.get("Description", "")}


def _commit() -> str:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], text=True, stderr=subprocess.DEVNULL)

    try:
        changed = git("status", "--porcelain", "--", ".", ":!figures")
        return git("rev-parse", "HEAD").strip() + (" with uncommitted changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"


if __name__ == "__main__":
    publish(json.loads(sys.argv[1]), Path("figures"))
