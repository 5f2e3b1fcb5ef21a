"""What `Study` adds to the time of the forest's fits, as a share of them.

    python benchmarks/study_overhead.py

The study fits DGP3 with 200 rows on one thread. The CPU time of the fits with their predictions,
and of drawing and scoring, which any loop must do, is counted as it runs. The rest is the study's
own. With a cache this is the first run, which hashes and writes everything.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from covregrf import CovRegRF, Study
from covregrf.metrics import correlation_mae, sd_mae, stein_loss
from covregrf.simulation import DGP, dgp3

SPENT: Counter[str] = Counter()  # nanoseconds


def timed(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the CPU time of each call to `SPENT`."""

    def call(*arguments: Any) -> Any:
        start = time.process_time_ns()
        result = function(*arguments)
        SPENT[kind] += time.process_time_ns() - start
        return result

    return call


class TimedForest(CovRegRF):
    fit, predict = timed("fits", CovRegRF.fit), timed("fits", CovRegRF.predict)


class TimedDGP(DGP):
    sample = timed("data", DGP.sample)


if __name__ == "__main__":
    study = Study(
        TimedDGP(dgp3().covariates, dgp3().covariance),
        {"n": [200]},
        {"CovRegRF": TimedForest(n_jobs=1)},
        {loss.__name__: timed("data", loss) for loss in (correlation_mae, sd_mae, stein_loss)},
    )
    with tempfile.TemporaryDirectory() as warm, tempfile.TemporaryDirectory() as folder:
        study.run(warm, n_jobs=1, only=[0])  # compiles and imports
        for name, cache in [("Without a cache", None), ("With a cache", folder)]:
            SPENT.clear()
            timed("all", study.run)(cache, 1)
            own = SPENT["all"] - SPENT["fits"] - SPENT["data"]
            print(
                f"{name}: the study's own work is {own / SPENT['fits']:.1%} of the fits' time, "
                f"and drawing and scoring are {SPENT['data'] / SPENT['fits']:.1%}."
            )
