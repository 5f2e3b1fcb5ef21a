"""What the workflow settles before it plans its jobs."""

import fcntl
import os
import shutil
import sys
from argparse import ArgumentParser
from pathlib import Path

from snakemake.cli import get_argument_parser
from snakemake.exceptions import WorkflowError


def command_line() -> tuple[set[str], set[str]]:
    """Return the targets, and the rules in --omit-from.

    Snakemake reads a Snakefile before it tells the workflow either, so its parser is asked again.
    """
    # The parser's own method would also look for profiles and environment variables, slowly.
    arguments, _ = ArgumentParser.parse_known_args(get_argument_parser(), sys.argv[1:])
    return set(arguments.targets), set(arguments.omit_from or ())


def clear_dead_locks() -> bool:
    """Remove the locks that a killed Snakemake left; return False if another one is running here.

    Every live run shares a lock that the system releases when the process dies.
    """
    state = Path(".snakemake")
    state.mkdir(exist_ok=True)
    alive = os.open(state / "alive", os.O_RDWR | os.O_CREAT, 0o666)  # open until the process ends
    try:
        fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        alone = False
    else:
        alone = True
        for lock in state.glob("locks/*.lock"):
            lock.unlink()
    fcntl.flock(alive, fcntl.LOCK_SH)
    return alone


def failures(results: str) -> list[str]:
    """Return the messages of the notebooks that failed in this run, one for each study or page."""
    files = sorted(Path(results, "failed").glob("*"), reverse=True)
    first = {path.name.partition(".")[0]: path for path in files}
    return [path.read_text(encoding="utf-8") for path in first.values()]


def forget_failures(results: str) -> None:
    """Clear what failed notebooks left in the last run, so that they are tried again."""
    if Path(results, "failed").exists():
        for table in Path(results, "raw/included").rglob("*.csv"):
            if not table.stat().st_size:
                table.unlink()
        Path(results, "reports/index.html").unlink(missing_ok=True)
        shutil.rmtree(Path(results, "failed"))


def find_thyroid(may_download: bool) -> tuple[str, str]:
    """Return the thyroid file's path and "", or "" and a warning that says how to supply it."""
    from covregrf.datasets import DataUnavailableError, fetch_thyroid

    if not may_download:
        os.environ["COVREGRF_OFFLINE"] = "1"
    try:
        path = str(fetch_thyroid(directory="data").resolve())
    except DataUnavailableError as error:
        return "", f"Warning: the thyroid study is not run. {error}"
    except (ValueError, OSError) as error:
        raise WorkflowError(str(error)) from None
    # Jobs inherit the path. It is no input of theirs: the checksum fixes the content.
    os.environ["COVREGRF_THYROID"] = path
    return path, ""
