"""Compare the CPU time of `snakemake -n` with that of a dry run of an empty workflow."""

import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 5


def seconds(folder: Path) -> float:
    """Time one dry run in `folder`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "snakemake", "-n"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        Path(empty, "Snakefile").write_text("rule all:\n    input: []\n")
        rounds = []
        for _ in range(ROUNDS):
            shutil.rmtree(ROOT / ".snakemake/sources", ignore_errors=True)  # the parsed files
            rounds.append((seconds(Path(empty)), seconds(ROOT), seconds(ROOT)))
    least, first, later = map(statistics.median, zip(*rounds, strict=True))
    print(f"An empty workflow: {least:.1f} s")
    print(f"The first dry run: {first:.1f} s, or {first / least:.2f} times that")
    print(f"A later dry run:   {later:.1f} s, or {later / least:.2f} times that")
