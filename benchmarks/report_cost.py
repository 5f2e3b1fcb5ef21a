"""Measure what `covregrf analyze` costs beyond its start-up, in fits of the same table."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from covregrf import LikelihoodForest
from covregrf.__main__ import main

SHAPES = [(12_000, 6), (1500, 40)]  # rows and covariates
RESPONSES = ["a", "b", "c", "d"]


def seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of all threads."""
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        work()
    return time.process_time() - start


def costs(n: int, p: int, folder: Path) -> tuple[float, float]:
    """Time a fit and a report. One covariate moves a correlation, and another a spread."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    Y = pd.DataFrame(rng.normal(size=(n, 4)), columns=RESPONSES)
    r = 0.6 * np.tanh(X["x0"])
    Y["b"], Y["c"] = r * Y["a"] + np.sqrt(1 - r**2) * Y["b"], Y["c"] * np.exp(0.3 * X["x1"])
    X.join(Y).to_csv(path := folder / "table.csv", index=False)
    arguments = ["analyze", str(path), "--responses", ",".join(RESPONSES), f"--out={folder}/out"]
    fit = partial(LikelihoodForest(random_state=0).fit, X, Y)
    return seconds(fit), seconds(partial(main, arguments))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        costs(200, 3, Path(name))  # imports everything, and loads the compiled kernels
        for n, p in SHAPES:
            fit, report = costs(n, p, Path(name))
            print(f"{n:,} rows, {p} covariates: {report / fit:.1f} fits of {fit:.1f} s")
