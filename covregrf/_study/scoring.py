"""Run one method on one data set, and turn whatever happens into a row of the table."""

import inspect
import random
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from covregrf._ensemble.growing import UNSEEDED
from covregrf._support.threads import one_blas_thread
from covregrf.metrics import correlation_mae, sd_mae, stein_loss
from covregrf.simulation import Sample

Metrics = Mapping[str, Callable[[np.ndarray, np.ndarray], float]]
PAPERS_METRICS: Metrics = {"mae_cor": correlation_mae, "mae_sd": sd_mae, "stein": stein_loss}
TITLES = {"mae_cor": "Correlation MAE", "mae_sd": "SD MAE", "stein": "Stein's loss"}
_ROUNDING = 1e-5  # on the correlation scale; wide enough for estimates in single precision


class DataSet(NamedTuple):
    """The samples of one replication, and the seed that every method gets with them."""

    train: Sample
    test: Sample
    seed: int


class Outcome(NamedTuple):
    """A method's named numbers, or else its error, and the first warning that it gave."""

    numbers: dict[str, float]
    seconds: float
    error: str | None = None
    warning: str | None = None


def is_estimator(method: Any) -> bool:
    return hasattr(method, "fit") and hasattr(method, "predict")


def parameters(estimator: Any) -> dict[str, Any]:
    """Return an estimator's parameters, nested ones too; of a plain object, its attributes."""
    if isinstance(estimator, BaseEstimator):
        return estimator.get_params()
    return {k: v for k, v in getattr(estimator, "__dict__", {}).items() if k[0] != "_"}


def score(
    method: Any, metrics: Metrics | None, data: DataSet, one_thread: bool = False
) -> tuple[Outcome, Exception | None]:
    """Run a copy of the method on a copy of the data, so that it can change neither."""
    train, test = (Sample(*(part.copy() for part in sample)) for sample in data[:2])
    start, numbers, failure = time.perf_counter(), {}, None
    with seeded(data.seed), one_blas_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            if is_estimator(method):
                model = _fresh(method, data.seed, one_thread)
                model.fit(train.X, train.Y)
                estimate = model.predict(test.X)
                seconds = time.perf_counter() - start
                numbers = _checked(_losses(estimate, data.test.covariances, metrics))
            else:
                seeds = {
                    name: data.seed
                    for name, given in inspect.signature(method).parameters.items()
                    if name in ("random_state", "seed") and given.default in (None, given.empty)
                }
                numbers = _checked(deepcopy(method)(train, test, **seeds))
                seconds = time.perf_counter() - start
        except Exception as error:
            seconds, failure = time.perf_counter() - start, error
    message = None if failure is None else f"{type(failure).__name__}: {failure}"
    return Outcome(numbers, seconds, message, str(caught[0].message) if caught else None), failure


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed, for a while, what code without a seed of its own draws from."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    np.random.seed(seed)
    random.seed(seed)
    token = UNSEEDED.set(np.random.default_rng(seed))
    try:
        yield
    finally:
        UNSEEDED.reset(token)
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def _fresh(estimator: Any, seed: int, one_thread: bool) -> Any:
    """Copy an estimator. It takes the seed wherever its ``random_state`` is None."""
    model = clone(estimator) if isinstance(estimator, BaseEstimator) else deepcopy(estimator)
    changes = {}
    for name, value in parameters(model).items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            changes[name] = seed
        elif name.rpartition("__")[2] == "n_jobs" and one_thread:
            changes[name] = 1
    if isinstance(model, BaseEstimator):
        return model.set_params(**changes)
    getattr(model, "__dict__", {}).update(changes)
    return model


def _losses(estimate: Any, truth: np.ndarray, metrics: Metrics | None) -> dict[str, float]:
    estimate = np.asarray(estimate, dtype=float)
    if estimate.shape != truth.shape:
        raise ValueError(f"predict must return shape {truth.shape}, not {estimate.shape}.")
    _refuse(~np.isfinite(estimate).all(axis=(1, 2)), "holds NaN or an infinite value")
    _refuse((np.einsum("ijj->ij", estimate) <= 0).any(axis=1), "has a variance of zero or less")
    sd = np.sqrt(np.einsum("ijj->ij", estimate))
    scaled = estimate / (sd[:, :, None] * sd[:, None, :])
    _refuse((np.abs(scaled - scaled.mT) > _ROUNDING).any(axis=(1, 2)), "is not symmetric")
    try:
        np.linalg.cholesky(estimate)
    except np.linalg.LinAlgError:  # a singular estimate is left to the metrics
        _refuse(np.linalg.eigvalsh(scaled)[:, 0] < -_ROUNDING, "is not positive definite")
    if metrics is None:
        metrics = {k: f for k, f in PAPERS_METRICS.items() if k != "mae_cor" or truth.shape[1] > 1}
    losses = {name: metric(estimate.copy(), truth.copy()) for name, metric in metrics.items()}
    if any(f is stein_loss and np.isinf(losses[name]) for name, f in metrics.items()):
        raise ValueError("An estimate is not positive definite, so Stein's loss is infinite.")
    return losses


def _refuse(bad: np.ndarray, fault: str) -> None:
    if bad.any():
        raise ValueError(f"The estimate for test row {bad.argmax()} {fault}.")


def _checked(numbers: Any) -> dict[str, float]:
    if not hasattr(numbers, "items") or not len(numbers):
        raise TypeError(f"Return named numbers, as in {{'reject': p < 0.05}}, not {numbers!r:.60}.")
    for name, value in numbers.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf" or not np.isfinite(value):
            raise ValueError(f"{name!r} must be one finite number, not {value!s:.60}.")
    return {str(name): float(value) for name, value in numbers.items()}
