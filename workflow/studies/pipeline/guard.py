"""Run a command, and kill it and all that it started if the Snakemake that asked for it dies."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

PARENT = "COVREGRF_SNAKEMAKE_PID"
COMMAND = [sys.executable, "-m", "studies.pipeline.guard"]


def _run(command: list[str]) -> int:
    parent = psutil.Process(int(os.environ.get(PARENT) or os.getppid()))
    job = subprocess.Popen(command)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the job by itself
    try:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            with suppress(subprocess.TimeoutExpired):
                return job.wait(timeout=0.25)
        return 1
    finally:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        sys.exit(_run(sys.argv[1:]))
    except psutil.NoSuchProcess:
        sys.exit(1)
