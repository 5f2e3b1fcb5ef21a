"""Measure speed and memory, and print a Markdown table.

    ./run python benchmarks/speed.py [baseline] [rows] [responses] [first]

Use an idle machine. All four parts take about eight minutes.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST_FIT = (
    "import numpy, covregrf; y = numpy.random.default_rng(0).normal(size=(100, 4)); "
    "covregrf.{}().fit(y[:, :2], y[:, 2:]).predict(y[:, :2])"
)


def _python(*arguments: str, **environment: str) -> str:
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    return subprocess.check_output([sys.executable, *arguments], env=settings, text=True)


def _job(name: str) -> dict[str, float]:
    return json.loads(_python(str(Path(__file__).with_name("jobs.py")), name))


def _row(job: str, measured: str) -> None:
    print(f"| {job} | {measured} |", flush=True)


def _large(name: str, job: str) -> None:
    t = _job(name)
    _row(f"{job}, two threads", f"{t['seconds']:.0f} s, {t['peak'] / 1000:.1f} GB")


def baseline() -> None:
    """Time the usual jobs against scikit-learn's forest."""
    t = _job("reference")
    base, one, two, test = t["baseline"], t["one"], t["two"], t["partial"]
    _row("Baseline", f"{base:.2f} s")
    measured = f"{one:.2f} s, {base / one:.1f} times as fast as the baseline"
    _row("`CovRegRF`, tuned fit of `dgp3_n1000` and 1000 predictions", measured)
    _row("The same on two threads", f"{one / two:.2f} times as fast as on one")
    if "seconds" in (fit := _job("thyroid")):
        _row("Thyroid, tuned fit", f"{fit['seconds']:.2f} s, {fit['peak']:.0f} MB")
    measured = f"{test:.1f} s, {test / base:.1f} times the baseline"
    _row("Partial test, DGP4, n = 200, all 500 permutations", measured)
    _row("`CovReg` on `dgp3_n200`", f"{t['covreg']:.2f} s")


def rows() -> None:
    """Time CovRegRF on more rows."""
    t = _job("growth")
    _row("`CovRegRF`, n = 10,000 against 1000", f"{t['large'] / t['small']:.1f} times the time")
    _large("n100000", "n = 100,000, with 10,000 predictions")


def responses() -> None:
    """Time and score LikelihoodForest on more responses."""
    t = _job("responses")
    _row("`LikelihoodForest`, fit of 1000 rows, q = 5", f"{t['5']:.2f} s")
    ratios = ", ".join(f"{t[q] / t['5']:.1f}" for q in ("10", "20", "40"))
    _row("q = 10, 20 and 40", f"{ratios} times that")
    _large("q100", "q = 100, n = 2000")
    loss = _job("losses")
    for name, data in {"DGP3": "DGP3", "factors": "three factors whose strengths move"}.items():
        share = loss[name] / loss[f"{name}, pooled"]
        _row(f"Stein's loss at q = 40, {data}", f"{loss[name]:.3g}, {share:.2f} of the pooled's")


def first() -> None:
    """Time a process that must compile against later ones."""
    for name in ("CovRegRF", "LikelihoodForest"):
        seconds = []
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(4):
                start = time.perf_counter()
                _python("-c", FIRST_FIT.format(name), NUMBA_CACHE_DIR=cache)
                seconds.append(time.perf_counter() - start)
        cold, warm = seconds[0], statistics.median(seconds[1:])
        measured = f"{cold:.1f} s, {cold / warm:.1f} times a later process"
        _row(f"Import, first fit and prediction of `{name}`", measured)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (baseline, rows, responses, first)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    _job("warm")  # so that no measured process compiles
    print("| Job | Measured |\n| --- | --- |")
    for name in sys.argv[1:] or parts:
        parts[name]()
