"""Stein's loss of LikelihoodForest on inputs that are hard for a forest.

    OMP_NUM_THREADS=1 python benchmarks/hard_inputs.py [input ...]

Each line gives the mean over a few data sets, with the pooled covariance's loss for scale. It uses
only public calls, so another version of the library can run it on the same draws.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from covregrf import LikelihoodForest, PooledCovariance
from covregrf.metrics import stein_loss
from covregrf.simulation import DGP, dgp3

FIRST_SEED, NEW_ROWS = 7000, 500


def normal(p: int) -> Callable[[np.random.Generator, int], np.ndarray]:
    """Return a recipe for p independent standard normal covariates."""
    return lambda rng, n: rng.standard_normal((n, p))


def scaled(matrices: np.ndarray, log_sd: np.ndarray) -> np.ndarray:
    """Multiply each response by its own factor."""
    return matrices * np.exp(log_sd[:, :, None] + log_sd[:, None, :])


def interactions(X: pd.DataFrame) -> np.ndarray:
    """Two factors whose loadings are smooth in sums and products of five covariates."""
    a, b, c, d, e = X.to_numpy().T[:5]
    f = np.column_stack([np.tanh(a + b), np.sin(c), np.full(len(X), 0.8), np.tanh(a * d)])
    g = np.column_stack([np.full(len(X), 0.5), np.cos(b), np.tanh(d - e), -0.6 * np.sin(a)])
    log_sd = np.column_stack([0.3 * a, 0.4 * np.sin(b + c), 0.3 * np.tanh(d * e), 0.2 * (c - e)])
    return scaled(np.einsum("kni,knj->nij", [f, g], [f, g]) + 0.4 * np.eye(4), log_sd)


def interacting_mean(X: pd.DataFrame) -> np.ndarray:
    """The mean that goes with `interactions`."""
    a, b, c, d, e = X.to_numpy().T[:5]
    return np.column_stack([np.sin(a + e), 0.5 * b * c, np.tanh(d), 0.5 * a])


def single_variances(X: pd.DataFrame) -> np.ndarray:
    """Four responses in very different units. Two log SDs are linear, each in one covariate."""
    log_sd = X.to_numpy()[:, :4] * [0.5, 0.4, 0, 0] + np.log([0.01, 1, 50, 1000])
    return scaled(0.4 + 0.6 * np.eye(4), log_sd)


def one_pair(X: pd.DataFrame) -> np.ndarray:
    """Sixteen responses, two of which have a correlation of 0.3 in one of two classes."""
    matrices = np.tile(np.eye(16), (len(X), 1, 1))
    matrices[:, 0, 1] = matrices[:, 1, 0] = 0.3 * X["treated"]
    return matrices


def classes(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
    """Draw the two classes, and two covariates of noise."""
    return {"treated": rng.random(n) < 0.5, "a": rng.normal(size=n), "b": rng.normal(size=n)}


def accuracy(dgp: DGP, n: int, seed: int) -> dict[str, float]:
    """Return both losses, and the slope of the first pair's estimated correlation on the true."""
    train, new = dgp.sample(n, seed), dgp.sample(NEW_ROWS, seed + 10**6)
    forest, pooled = (
        model.fit(train.X, train.Y).predict(new.X)
        for model in (LikelihoodForest(random_state=seed), PooledCovariance())
    )
    row = {
        "loss": stein_loss(forest, new.covariances),
        "pooled": stein_loss(pooled, new.covariances),
    }
    if dgp.covariance is one_pair:
        found = forest[:, 0, 1] / np.sqrt(forest[:, 0, 0] * forest[:, 1, 1])
        row["share of the change"] = np.polyfit(new.covariances[:, 0, 1], found, 1)[0]
    return row


def holes(seed: int) -> dict[str, float]:
    """Return the losses on 600 rows of DGP3 when a fifth of the values are missing."""
    train, new = dgp3().sample(600, seed), dgp3().sample(NEW_ROWS, seed + 10**6)
    Y = train.Y.mask(np.random.default_rng(seed).random(train.Y.shape) < 0.2)
    whole = Y.notna().all(axis=1)
    tables = {
        "loss": (train.X, Y),
        "complete rows only": (train.X[whole], Y[whole]),
        "no holes": (train.X, train.Y),
    }
    forest = LikelihoodForest(random_state=seed)
    return {
        name: stein_loss(forest.fit(*table).predict(new.X), new.covariances)
        for name, table in tables.items()
    }


SMOOTH = DGP(normal(8), interactions, mean=interacting_mean)
INPUTS: dict[str, tuple[Callable[[int], dict[str, float]], int]] = {
    "interactions-1000": (partial(accuracy, SMOOTH, 1000), 8),
    "interactions-10000": (partial(accuracy, SMOOTH, 10_000), 2),
    "single-variances": (partial(accuracy, DGP(normal(5), single_variances), 200), 20),
    "one-pair": (partial(accuracy, DGP(classes, one_pair), 2000), 4),
    "holes": (holes, 20),
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(INPUTS):
        sys.exit(f"No such input: {', '.join(sorted(unknown))}. Choose from {', '.join(INPUTS)}.")
    for name in sys.argv[1:] or INPUTS:
        measure, count = INPUTS[name]
        means = pd.DataFrame(map(measure, range(FIRST_SEED, FIRST_SEED + count))).mean()
        print(f"{name}, {count} data sets: {means.round(3).to_dict()}", flush=True)
