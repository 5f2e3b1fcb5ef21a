"""Level, power and speed of the conditional test, beside the paper's partial test.

    OMP_NUM_THREADS=1 ./run python benchmarks/conditional.py

About a quarter of an hour on one thread. The paper's test is the slow one, so it runs on only the
first data sets of each scenario, with 39 permutations and early stopping.
"""

import statistics
import time

from covregrf import CovRegRF, significance_test
from studies.simulate.beyond_scenarios import SCENARIOS
from studies.simulate.shard import run_shard

ALPHA = 0.05
NULLS = ["h0_independent", "h0_linear", "h0_nonlinear", "h0_categorical"]
ALTERNATIVES = ["h1_weakest", "h1_strongest"]
FURTHER = [name for name in SCENARIOS if name not in NULLS + ALTERNATIVES]
# Scenario, rows, data sets for the conditional test, data sets for the paper's test.
RUNS = [
    *((name, 200, 1000, 100) for name in NULLS),
    ("h1_weakest", 200, 200, 200),
    ("h1_weakest", 500, 100, 100),
    ("h1_strongest", 200, 50, 50),
    ("h1_strongest", 500, 30, 30),
    *((name, 200, 200, 0) if name.startswith("h0") else (name, 200, 60, 60) for name in FURTHER),
]


def rejections(scenario: str, n: int, method: str, draws: int, count: int) -> str:
    """Describe the share of `count` data sets on which a test rejects, with its standard error."""
    if not count:
        return "not run"
    table = run_shard(
        "conditional benchmark",
        "studies.simulate.beyond_tests:replicate",
        [{"scenario": scenario, "n": n}],
        range(count),
        {"alpha": ALPHA, "draws": {method: draws}},
        n_jobs=1,
    )
    return f"{100 * table['reject'].mean():.1f}% ± {100 * table['reject'].sem():.1f} of {count}"


def cpu_seconds(method: str) -> float:
    """Return the median time of three tests with 200 rows and 500 draws."""
    dgp, tested = SCENARIOS["h1_weakest"]
    times = []
    for seed in range(3):
        X, Y, *_ = dgp.sample(200, seed)
        start = time.process_time()
        significance_test(CovRegRF(n_jobs=1), X, Y, tested, 500, seed, method=method)
        times.append(time.process_time() - start)
    return statistics.median(times)


if __name__ == "__main__":
    print(f"{'scenario':20}{'n':>5}{'conditional':>24}{'permutation':>24}")
    for scenario, n, conditional, permutation in RUNS:
        ours = rejections(scenario, n, "conditional", 500, conditional)
        paper = rejections(scenario, n, "permutation", 39, permutation)
        print(f"{scenario:20}{n:5}{ours:>24}{paper:>24}", flush=True)
    fast, slow = cpu_seconds("conditional"), cpu_seconds("permutation")
    print(f"CPU seconds: conditional {fast:.3f}, permutation {slow:.2f}, ratio {slow / fast:.0f}")
