"""Count how often stopping early changes a decision in the power study.

    ./run python benchmarks/early_stopping.py

Each test is one of the study's, with its own data and seed, run with early stopping and again with
all 500 permutations. The two smallest sizes are used, whose p-values are most often near the level.
"""

import sys
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "workflow"))

from covregrf import CovRegRF, significance_test
from studies.notebooks import definitions
from studies.simulate.shard import run_replications, split_seed

ALPHA, RISK, REPLICATIONS, SIZES = 0.05, 0.01, 15, (50, 100)
POWER = definitions("experiments/power")


def both_ways(seed: int, test: str, scenario: str, n: int) -> pd.DataFrame:
    """Run one replication of the study with early stopping and without."""
    data_seed, test_seed = split_seed(seed, 2)
    X, Y, tested = POWER["draw"](scenario, n, data_seed)
    run = partial(significance_test, CovRegRF(), X, Y, tested, 500, test_seed)
    early = run(stop_early_at=ALPHA, stop_risk=RISK)
    whole = run() if early.stopped_early else early
    low, high = early.pvalue_range or (early.pvalue, early.pvalue)
    row = {
        "rejected": whole.pvalue < ALPHA,
        "near the level": ALPHA / 2 < whole.pvalue < 2 * ALPHA,
        "decided otherwise": (early.pvalue < ALPHA) != (whole.pvalue < ALPHA),
        "outside pvalue_range": not low <= whole.pvalue <= high,
        "permutations run": len(early.null_distribution),
    }
    return pd.DataFrame([row])


if __name__ == "__main__":
    tests = dict.fromkeys(POWER["unrelated_responses"], "global")
    tests |= {
        name: "partial" if tested else "global" for name, (_, tested) in POWER["scenarios"].items()
    }
    settings = [
        {"test": tests[name], "scenario": name, "n": n} for name, n in product(tests, SIZES)
    ]
    table = run_replications("power", both_ways, settings, range(REPLICATIONS))
    print(f"Of {len(table)} tests:\n{table.loc[:, 'rejected':].sum().to_string()}")
