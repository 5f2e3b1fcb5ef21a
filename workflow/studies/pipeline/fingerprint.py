"""Digest the code that a job can reach, so that the job reruns when that code changes.

A digest is of content, not of dates, and skips comments, docstrings and layout.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from studies import ROOT
from studies.notebooks import cells
from studies.pipeline.reach import Piece, files, name_of, reach
from studies.pipeline.sources import digest, read

_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "numba")
_PIPELINE = Path(__file__).parent


@dataclass(frozen=True)
class Sources:
    """The files, and parts of notebooks, that a job depends on."""

    pieces: frozenset[Piece]

    @property
    def files(self) -> set[str]:
        """Their names."""
        return {name_of(path) for path, _ in self.pieces}

    def lines(self) -> list[str]:
        """Give each file's name and digest, and each package's version.

        With these as a rule's params, Snakemake's reason for a rerun names what changed.
        """
        found = {f"{name_of(path)} {read(path, part).digest}" for path, part in self.pieces}
        # Snakemake would read braces as wildcards.
        return [*_versions(), *sorted(line.replace("{", "(").replace("}", ")") for line in found)]

    def snapshot(self) -> Path:
        """Name the file in which a run records this code."""
        return Path(".snakemake/code", _digest(self.lines()))

    def save(self, snapshot: Path) -> None:
        """Record this code as it was planned, for `check_unchanged`."""
        found = [(path, part, read(path, part)) for path, part in self.pieces]
        rows = [[name_of(path), part, file.saved, file.digest] for path, part, file in found]
        snapshot.parent.mkdir(parents=True, exist_ok=True)
        snapshot.write_text(json.dumps(rows))


def check_unchanged(snapshot: Path) -> None:
    """Raise ValueError if a file's code is no longer what `Sources.save` recorded.

    A job reads its code when it starts, but Snakemake files its result under the code that there
    was when the run was planned. After an edit in between, the result must not be kept.
    """
    read.cache_clear()
    for name, part, saved, planned in (
        json.loads(snapshot.read_bytes()) if snapshot.exists() else []
    ):
        path = ROOT / name
        is_untouched = path.exists() and path.stat().st_mtime_ns == saved  # which saves parsing it
        if not is_untouched and read(path, part).digest != planned:
            raise ValueError(f"{name} was edited during the run. Give the same command again.")


def shard_sources(notebook: str, parameters: object) -> Sources:
    """Find the code that an experiment can reach when it is given these parameters."""
    return Sources(frozenset(reach([ROOT / notebook], _strings(parameters))))


@cache
def page_sources(notebook: str = "") -> Sources:
    """Find the code and templates that make a notebook's page, or else the front pages."""
    start = [_PIPELINE / "front_page.py", _PIPELINE / "publish.py"]
    if notebook:
        start = [ROOT / notebook, _PIPELINE / "pages.py"]
    if notebook.startswith("notebooks/dgps/"):  # the runner may add a cell that calls it
        start.append(ROOT / "workflow/studies/user_dgp.py")
    if notebook.startswith("notebooks/comparisons/"):  # likewise
        start.append(_PIPELINE / "comparison_page.py")
    unfollowed = [_PIPELINE / "runner.py", *(_PIPELINE / "templates").rglob("*.*")]
    return Sources(frozenset(reach(start, drawing=True) | {(path, "whole") for path in unfollowed}))


@cache
def page_digest(notebook: str = "") -> str:
    """Digest `page_sources`, with the notebook's prose."""
    prose = []
    with suppress(OSError, ValueError, KeyError):  # there is none, or its job will report it
        prose = cells(ROOT / notebook)
    return _digest([page_sources(notebook).lines(), prose])


def library_digest() -> str:
    """Digest every source file of the library."""
    library = [path for path in files() if name_of(path).startswith("covregrf/")]
    return _digest(Sources(frozenset((path, "whole") for path in library)).lines())


def _digest(value: object) -> str:
    return digest(json.dumps(value).encode())


@cache
def _versions() -> list[str]:
    return [f"{name} {version(name)}" for name in _PACKAGES]


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Iterable):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _strings(item)


if __name__ == "__main__":
    try:
        check_unchanged(Path(sys.argv[1]))
    except ValueError as error:
        sys.exit(str(error))
