"""Level and power of the paper's partial test and of the conditional test, on the same data."""

import warnings
from typing import Any

import pandas as pd

from covregrf import CovRegRF, significance_test
from studies.simulate.beyond_scenarios import SCENARIOS
from studies.simulate.shard import split_seed


def replicate(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Run each method of ``options["draws"]`` with its number of draws from the null."""
    data_seed, test_seed = split_seed(seed, 2)
    dgp, tested = SCENARIOS[setting["scenario"]]
    X, Y, *_ = dgp.sample(setting["n"], data_seed)
    forest, alpha, rows = CovRegRF(n_jobs=n_jobs), options["alpha"], []
    for method, draws in options["draws"].items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The controls clearly predict")  # as is intended
            pvalue = significance_test(
                forest, X, Y, tested, draws, test_seed, method=method, stop_early_at=alpha
            ).pvalue
        rows.append({"method": method, "reject": pvalue < alpha, "pvalue": pvalue})
    return pd.DataFrame(rows)
