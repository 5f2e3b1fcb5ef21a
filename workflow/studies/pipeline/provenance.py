"""Name the commit, software and hardware that compute a shard, and sum them up for a study."""

import json
import platform
import subprocess
from collections.abc import Collection, Sequence
from importlib.metadata import version
from pathlib import Path

import psutil  # type: ignore[import-untyped]

from studies import ROOT
from studies.hardware import cpu_name

FIELDS = ("commit", "software", "hardware")
_PACKAGES = "covregrf numpy scipy pandas scikit-learn numba papermill snakemake"


def of_this_process() -> dict[str, str]:
    """Describe the checkout, the environment and the machine as they are now."""
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES.split())
    memory = psutil.virtual_memory().total / 2**30
    return {
        "commit": _commit(),
        "software": f"Python {platform.python_version()}, {packages}",
        "hardware": f"{cpu_name()}, {psutil.cpu_count()} cores, {memory:.0f} GiB, "
        + platform.system(),
    }


def of_shards(logs: Sequence[Path]) -> dict[str, str]:
    """Gather what the shards logged. A study that was resumed elsewhere names every place."""
    found: list[dict[str, str]] = [
        json.loads(log.read_bytes()) if log.exists() else {} for log in logs
    ]
    return {
        field: "; ".join(dict.fromkeys(shard.get(field, "not recorded") for shard in found))
        for field in FIELDS
    }


def uncommitted(files: Collection[str]) -> list[str] | None:
    """Name those of these files that differ from the last commit, or None if git cannot tell.

    A data file that git does not track, such as a private table, is not counted.
    """
    try:
        tracked = set(_git("ls-files", "-z").split("\0"))
        changed = set(_git("diff", "--name-only", "--relative", "-z", "HEAD").split("\0"))
    except (OSError, subprocess.CalledProcessError):
        return None
    code = {name for name in files if name.endswith((".py", ".ipynb", ".smk", ".j2"))}
    return sorted((set(files) & changed) | (code - tracked))


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", *arguments]  # other jobs ask at the same time
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8", stderr=subprocess.DEVNULL)


def _commit() -> str:
    try:
        changed = _git("status", "--porcelain", "--", ".", ":!figures", ":!data/results")
        return _git("rev-parse", "HEAD").strip() + (" with uncommitted changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"
