"""The timed jobs. Each runs in a process of its own and prints its measurements as JSON."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from covregrf import (
    CovReg,
    CovRegRF,
    LikelihoodForest,
    PooledCovariance,
    datasets,
    metrics,
    significance_test,
    simulation,
)

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
Measurements = dict[str, float]


def _medians(
    repeats: int, clock: Callable[[], float] = time.perf_counter, /, **calls: Callable[[], Any]
) -> Measurements:
    """Time the calls in turns, so that a slow spell of the machine hits them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            start = clock()
            call()
            seconds[name].append(clock() - start)
    return {name: statistics.median(values) for name, values in seconds.items()}


def _reference(case: str) -> tuple[np.ndarray, np.ndarray]:
    train = pd.read_csv(REFERENCE / f"{case}_train.csv")
    return train.filter(like="x").to_numpy(), train.filter(like="y").to_numpy()


def _forest(n_jobs: int = 1) -> CovRegRF:
    return CovRegRF(random_state=0, n_jobs=n_jobs)


def _warm_up() -> None:
    s = simulation.dgp3().sample(50, 0)
    for model in (_forest(), LikelihoodForest(), CovReg(n_iter=200)):
        model.fit(s.X, s.Y).predict(s.X)
    LikelihoodForest().fit(*simulation.dgp3(10).sample(50, 0)[:2])


def _reference_calls() -> dict[str, Callable[[], Any]]:
    x, y = _reference("dgp3_n1000")
    new = simulation.dgp3().sample(1000, 1).X.to_numpy()
    j, k = np.triu_indices(y.shape[1])
    products, small = y[:, j] * y[:, k], _reference("dgp3_n200")
    baseline = RandomForestRegressor(
        1000, max_features=3, min_samples_split=20, max_samples=0.632, n_jobs=1, random_state=0
    )
    s = simulation.dgp4().sample(200, 0)
    return {
        "baseline": lambda: baseline.fit(x, products).predict(new),
        "partial": lambda: significance_test(_forest(), s.X, s.Y, "x3", 500, 0),
        "one": lambda: _forest().fit(x, y).predict(new),
        "two": lambda: _forest(2).fit(x, y).predict(new),
        "covreg": lambda: CovReg(random_state=0, n_jobs=1).fit(*small).predict(new[:100]),
    }


def _cpu_seconds(repeats: int, *names: str) -> Measurements:
    calls = _reference_calls()
    return _medians(repeats, time.process_time, **{name: calls[name] for name in names})


def _euclidean(A: np.ndarray, B: np.ndarray) -> float:
    total = 0.0
    for j in range(len(A)):
        for k in range(j, len(A)):
            total += (A[j, k] - B[j, k]) ** 2
    return np.sqrt(total)


def distances() -> Measurements:
    """A tuned fit of 500 rows of DGP3 with each split distance."""
    X, Y, *_ = simulation.dgp3().sample(500, 0)
    choices: dict[str, Any] = {k: k for k in ("euclidean", "bhattacharyya", "kl", "log-euclidean")}
    choices["loops"] = _euclidean
    choices["arrays"] = lambda A, B: np.sqrt(np.sum(np.triu(A - B) ** 2))
    fits = {k: partial(_forest().set_params(distance=d).fit, X, Y) for k, d in choices.items()}
    return _medians(7, time.process_time, **fits)


def thyroid() -> Measurements:
    try:
        cohort = datasets.load_thyroid()
    except datasets.DataUnavailableError:
        return {}
    return _medians(5, seconds=lambda: _forest().fit(cohort.iloc[:, :3], cohort.iloc[:, 3:]))


def _simulated(n: int, m: int, model: Any, q: int = 5) -> Callable[[], Any]:
    """Return a call that fits n rows of DGP3 and predicts m."""
    s, new = simulation.dgp3(q).sample(n, 0)[:2], simulation.dgp3().sample(m, 1).X
    return lambda: model.fit(*s).predict(new)


def _likelihood(n_jobs: int = 1) -> LikelihoodForest:
    return LikelihoodForest(random_state=0, n_jobs=n_jobs)


def _factors(q: int) -> simulation.DGP:
    """Three factors with normal loadings, whose variances follow three of five covariates."""
    rng = np.random.default_rng(0)
    loadings, noise = rng.normal(size=(q, 3)), np.diag(rng.uniform(0.5, 1.5, q))

    def covariance(X: pd.DataFrame) -> np.ndarray:
        strengths = np.exp(np.column_stack([X["x1"], np.sign(X["x2"]), X["x3"]]))
        return (loadings * strengths[:, None, :]) @ loadings.T + noise

    return simulation.DGP(lambda rng, n: rng.normal(size=(n, 5)), covariance)


def responses() -> Measurements:
    """LikelihoodForest's fit to 1000 rows of DGP3, by the number of responses."""
    samples = {q: simulation.dgp3(q).sample(1000, 0)[:2] for q in (5, 10, 20, 40)}
    return _medians(5, **{str(q): partial(_likelihood().fit, *s) for q, s in samples.items()})


def losses() -> Measurements:
    """Stein's loss with 40 responses and 1000 rows: the mean of three data sets."""
    found = {}
    for name, dgp in {"DGP3": simulation.dgp3(40), "factors": _factors(40)}.items():
        pairs = [(dgp.sample(1000, seed), dgp.sample(500, 100 + seed)) for seed in range(3)]
        for label, model in {name: _likelihood(2), f"{name}, pooled": PooledCovariance()}.items():
            found[label] = statistics.mean(
                metrics.stein_loss(model.fit(s.X, s.Y).predict(new.X), new.covariances)
                for s, new in pairs
            )
    return found


JOBS: dict[str, Callable[[], Measurements]] = {
    "warm": dict,
    "reference": lambda: _medians(7, **_reference_calls()),
    "thyroid": thyroid,
    "responses": responses,
    "losses": losses,
    "growth": lambda: _medians(
        7, small=_simulated(1000, 1000, _forest()), large=_simulated(10_000, 1000, _forest())
    ),
    "n100000": lambda: _medians(1, seconds=_simulated(100_000, 10_000, _forest(2))),
    "q100": lambda: _medians(1, seconds=_simulated(2000, 100, _likelihood(2), q=100)),
}
# These need no warming up, as their medians pass over the first call, which may compile.
BRIEF_JOBS: dict[str, Callable[[], Measurements]] = {
    "distances": distances,
    "fit": lambda: _cpu_seconds(7, "one"),
    "ratio": lambda: _cpu_seconds(3, "baseline", "one"),
}


def _peak_megabytes() -> float:
    import resource  # Windows has none

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


if __name__ == "__main__":
    if sys.argv[1] in JOBS:
        _warm_up()
    measured = (JOBS | BRIEF_JOBS)[sys.argv[1]]()
    print(json.dumps(measured | {"peak": _peak_megabytes()}))
