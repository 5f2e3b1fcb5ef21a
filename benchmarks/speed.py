"""Measure speed and memory, and print a Markdown table.

    ./run python benchmarks/speed.py [baseline] [rows] [responses] [first] [distances] [processors]

Use an idle machine. All parts take about ten minutes. With EARLIER set to another checkout,
`processors` gives the speed relative to that checkout's, in place of the baseline's.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from llvmlite import binding

FIRST_FIT = (
    "import numpy, covregrf; y = numpy.random.default_rng(0).normal(size=(100, 4)); "
    "covregrf.{}().fit(y[:, :2], y[:, 2:]).predict(y[:, :2])"
)
# Numba's name and features for each of the engine's paths, and the flag that the host needs for it.
PROCESSORS = {
    "AVX-512": ("", "", "avx512f"),
    "AVX2": ("haswell", "+avx2,+fma,+bmi2,+popcnt", "avx2"),
    "neither": ("generic", "", None),
}


def _python(*arguments: str, **environment: str) -> str:
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment
    return subprocess.check_output([sys.executable, *arguments], env=settings, text=True)


def _job(name: str, **environment: str) -> dict[str, float]:
    return json.loads(_python(str(Path(__file__).with_name("jobs.py")), name, **environment))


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


def distances() -> None:
    """Time the other split distances against the paper's."""
    t = _job("distances")
    for job, names in {
        "Bhattacharyya, KL and log-Euclidean, DGP3, n = 500": "bhattacharyya kl log-euclidean",
        "A user's Euclidean function, with loops and with `np.triu`": "loops arrays",
    }.items():
        ratios = ", ".join(f"{t[name] / t['euclidean']:.1f}" for name in names.split())
        _row(job, f"{ratios} times the default's time")


def processors() -> None:
    """Time the tuned fit on each of the engine's paths that this processor can run."""
    for path, (name, features, needs) in PROCESSORS.items():
        if needs and not binding.get_host_cpu_features().get(needs):
            continue
        cpu = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features} if name else {}
        if earlier := os.environ.get("EARLIER"):
            turns = [(_job("fit", **cpu, PYTHONPATH=earlier), _job("fit", **cpu)) for _ in range(3)]
            ratio, other = statistics.median(a["one"] / b["one"] for a, b in turns), earlier
        else:
            t = _job("ratio", **cpu)
            ratio, other = t["baseline"] / t["one"], "the baseline"
        _row(f"The tuned fit with {path}", f"{ratio:.2f} times as fast as {other}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (baseline, rows, responses, first, distances, processors)
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    _job("warm")  # so that no measured process compiles
    print("| Job | Measured |\n| --- | --- |")
    for name in sys.argv[1:] or parts:
        parts[name]()
