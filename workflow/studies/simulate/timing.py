"""Wall time of a fit and a prediction, for the forest and for covreg."""

from functools import cache
from time import perf_counter
from typing import Any

import pandas as pd

from covregrf import CovReg, CovRegRF
from studies.hardware import cpu_name
from studies.simulate.designs import DGPS
from studies.simulate.shard import split_seed


@cache
def _warm_up() -> None:
    """Load the compiled code, once in each process, so that no timing includes that."""
    data = DGPS["DGP1"].sample(50, 0)
    for model in (CovRegRF(random_state=0, n_jobs=1), CovReg(random_state=0, n_jobs=1)):
        model.fit(data.X, data.Y).predict(data.X)


def replicate(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Time both methods on one data set; the forest's time includes its tuning."""
    _warm_up()
    train_seed, test_seed, model_seed = split_seed(seed, 3)
    train = DGPS[setting["dgp"]].sample(setting["n"], train_seed)
    test = DGPS[setting["dgp"]].sample(options["n_test"], test_seed)
    models = {
        "CovRegRF": CovRegRF(options["n_estimators"], random_state=model_seed, n_jobs=n_jobs),
        "covreg": CovReg(**options["covreg"], random_state=model_seed, n_jobs=n_jobs),
    }
    rows = []
    for method, model in models.items():
        start = perf_counter()
        model.fit(train.X, train.Y).predict(test.X)
        rows.append({"method": method, "seconds": perf_counter() - start})
    return pd.DataFrame(rows).assign(threads=n_jobs, cpu=cpu_name())
