"""Level and power of the global and the partial test."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from covregrf import CovRegRF, significance_test
from covregrf.simulation import dgp3, dgp4
from studies.simulate.shard import split_seed

# The paper does not give its constant covariance matrix. Ours is AR(1) with correlation 0.5.
_CONSTANT = 0.5 ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))

# Scenario -> the DGP, and the covariates tested (None for all).
_SCENARIOS = {
    "h1": (dgp3(q=5), None),
    "h1_noise": (dgp3(q=5).with_noise(3), None),
    "h0": (dgp4(p=2, q=5).with_noise(1), ["x3"]),
    "h1_weakest": (dgp4(p=3, q=5), ["x3"]),
    "h1_strongest": (dgp4(p=3, q=5), ["x1"]),
}


def _draw(scenario: str, n: int, seed: int) -> tuple[Any, Any, list[str] | None]:
    """Return the covariates, the responses and the names to test."""
    if scenario in _SCENARIOS:
        dgp, tested = _SCENARIOS[scenario]
        data = dgp.sample(n, seed)
        return data.X, data.Y, tested
    x_seed, y_seed = split_seed(seed, 2)
    unrelated = np.random.default_rng(x_seed).standard_normal((n, 10))
    if scenario == "h0_hidden":
        return unrelated, dgp3(q=5).sample(n, y_seed).Y, None
    if scenario == "h0_constant":
        normal = np.random.default_rng(y_seed).standard_normal((n, 5))
        return unrelated, normal @ np.linalg.cholesky(_CONSTANT).T, None
    raise ValueError(f"Unknown scenario {scenario!r}.")


def replicate(
    setting: dict[str, Any], seed: int, options: dict[str, Any], n_jobs: int
) -> pd.DataFrame:
    """Run one test, stopping as soon as it can no longer reject."""
    data_seed, test_seed = split_seed(seed, 2)
    X, Y, tested = _draw(setting["scenario"], setting["n"], data_seed)
    # These covariates are independent by design; a small sample can look otherwise by chance.
    warnings.filterwarnings("ignore", "The controls clearly predict")
    result = significance_test(
        CovRegRF(options["n_estimators"], n_jobs=n_jobs),
        X,
        Y,
        test=tested,
        n_permutations=options["n_permutations"],
        random_state=test_seed,
        stop_early_at=options["alpha"],
    )
    row = {
        "reject": result.pvalue < options["alpha"],
        "pvalue": result.pvalue,
        "permutations_run": len(result.null_distribution),
        "nodesize": result.nodesize,
        "control_nodesize": result.control_nodesize,
    }
    return pd.DataFrame([row])
