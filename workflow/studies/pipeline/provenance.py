"""Name the commit, software and hardware that compute a shard, and sum them up for a study."""

import json
import platform
import subprocess
from collections.abc import Sequence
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


def _commit() -> str:
    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]  # other jobs ask at the same time
        return subprocess.check_output(command, cwd=ROOT, text=True, stderr=subprocess.DEVNULL)

    try:
        changed = git("status", "--porcelain", "--", ".", ":!figures", ":!data/results")
        return git("rev-parse", "HEAD").strip() + (" with uncommitted changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"
