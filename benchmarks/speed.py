"""Measure speed and memory against their targets, and print a Markdown table.

Run ``python benchmarks/speed.py`` on an idle machine. It takes about seven minutes.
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
    "covregrf.CovRegRF().fit(y[:, :2], y[:, 2:])"
)


def _python(*arguments: str, **environment: str) -> str:
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    return subprocess.check_output([sys.executable, *arguments], env=settings, text=True)


def _job(name: str) -> dict[str, float]:
    return json.loads(_python(str(Path(__file__).with_name("jobs.py")), name))


def _first_fit(cache: str) -> float:
    start = time.perf_counter()
    _python("-c", FIRST_FIT, NUMBA_CACHE_DIR=cache)
    return time.perf_counter() - start


def _row(job: str, measured: str, target: str = "", met: bool | None = None) -> None:
    verdict = "" if met is None else "yes" if met else "**no**"
    print(f"| {job} | {measured} | {target} | {verdict} |", flush=True)


def _against_the_baseline() -> None:
    t = _job("reference")
    base = t["baseline"]
    _row("Baseline", f"{base:.2f} s")
    ratio = base / t["one"]
    measured = f"{t['one']:.3f} s, {ratio:.1f} times as fast as the baseline"
    _row("`dgp3_n1000`, tuned fit and 1000 predictions", measured, "at least 8", ratio >= 8)
    ratio = t["one"] / t["two"]
    measured = f"{t['two']:.3f} s, {ratio:.2f} times as fast as one"
    _row("The same on two threads", measured, "at least 1.7", ratio >= 1.7)
    if "seconds" in (fit := _job("thyroid")):
        ratio, peak = fit["seconds"] / base, fit["peak"]
        measured = f"{fit['seconds']:.2f} s, {ratio:.3f} of the baseline; {peak:.0f} MB"
        _row("Thyroid, tuned fit", measured, "under 0.2; 500 MB", ratio < 0.2 and peak < 500)
    else:
        _row("Thyroid, tuned fit", "not run: set COVREGRF_THYROID")
    ratio = t["partial"] / base
    measured = f"{t['partial']:.1f} s, {ratio:.2f} times the baseline"
    _row("Partial test, DGP4, n = 200, 500 permutations", measured, "at most 2.5", ratio <= 2.5)
    ratio = t["likelihood"] / t["fit"]
    measured = f"{t['likelihood']:.2f} s, {ratio:.1f} times `CovRegRF`'s fit"
    _row("`LikelihoodForest` fit on `dgp3_n1000`", measured, "at most 5", ratio <= 5)
    _row("`CovReg` on `dgp3_n200`", f"{t['covreg']:.2f} s", "at most 1 s", t["covreg"] <= 1)


def _at_scale() -> None:
    t, small, large = _job("growth"), _job("n1000"), _job("n10000")
    slower, larger = t["large"] / t["small"], large["peak"] / small["peak"]
    added = [f"{job['peak'] - job['idle']:.0f}" for job in (large, small)]
    measured = (
        f"{slower:.1f} times the time, {larger:.1f} times the memory "
        f"({' against '.join(added)} MB above the loaded library)"
    )
    _row("DGP3, n = 10,000 against 1000", measured, "at most 25; 12", slower <= 25 and larger <= 12)
    for name, job, target, seconds, gigabytes in (
        ("n100000", "DGP3, n = 100,000, 10,000 predictions", "300 s; 4 GB", 300, 4),
        ("wide", "n = 2000, q = 30, p = 50, 1000 predictions", "2 GB", float("inf"), 2),
    ):
        t = _job(name)
        met = t["seconds"] < seconds and t["peak"] < 1000 * gigabytes
        measured = f"{t['seconds']:.0f} s; {t['peak'] / 1000:.2f} GB"
        _row(f"{job}, two threads", measured, f"under {target}", met)


def main() -> None:
    _job("warm")  # so that no measured process compiles
    print("| Job | Measured | Target | Met |\n| --- | --- | --- | --- |")
    _against_the_baseline()
    _at_scale()
    with tempfile.TemporaryDirectory() as cache:
        cold = _first_fit(cache)
        warm = statistics.median(_first_fit(cache) for _ in range(5))
    _row("Import and first fit, compiling", f"{cold:.1f} s", "under 40 s", cold < 40)
    _row("The same with a warm cache", f"{warm:.1f} s", "under 3 s", warm < 3)


if __name__ == "__main__":
    main()
