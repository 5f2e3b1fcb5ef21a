"""Section 2.1: a split maximises ``sqrt(nL nR) d(A, B)``, for the children's covariances A and B.

The paper's d is the Euclidean distance between upper triangles (its equation 2). Section 5 suggests
weights for the entries, and the other distances, which are compiled in `_engine/distances.py`:

    "euclidean"        d^2 = sum over j <= k of w_jk (A_jk - B_jk)^2
    "log-euclidean"    d^2 = ||log A - log B||_F^2                       (Arsigny et al. 2007)
    "bhattacharyya"    d^2 = log det((A + B) / 2) - log det(A B) / 2     (Bhattacharyya 1943)
    "kl"               d^2 = tr(inv(A) B + inv(B) A) / 2 - q             (Jeffreys 1946)

A child of q + 1 rows is nearly singular, which the last three would reward. So they, and a user's
function, get ``0.9 C + 0.1 P + 1e-6 S`` for a child's covariance C, where P is the parent's and S
that of all rows. A linear map of the responses acts on all three alike, so invariance is kept, and
``A - B`` only shrinks by a constant, so the Euclidean distance chooses the same splits.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np
from numba import njit

from covregrf._data.inputs import listed
from covregrf._data.training import TrainingData
from covregrf._engine import distances
from covregrf._engine.layout import CALLED, DISTANCE
from covregrf._ensemble.growing import UndefinedDistanceError
from covregrf._support.matrices import upper

_SHRINKAGE = 0.1  # less favours tiny children, and more makes the distances alike
_FLOOR = 1e-6  # far above rounding error, for a node in which a response is constant
_NAMED = {
    "log-euclidean": distances.log_euclidean,
    "bhattacharyya": distances.bhattacharyya,
    "kl": distances.kullback_leibler,
}
_compiled: dict[Any, Any] = {}  # users' functions, by their code and the values that it reads


def criterion(distance: Any, split_weights: Any, data: TrainingData) -> dict[str, Any]:
    """Return the fields of the engine's ``Rules`` that make it split these rows by a distance."""
    names = ["euclidean", *_NAMED]
    if not (distance in names if isinstance(distance, str) else callable(distance)):
        raise ValueError(f"distance must be {listed(names)} or a function, not {distance!r}.")
    if distance == "euclidean":
        return {"criterion": DISTANCE, "entries": _entry_weights(split_weights, data.y.shape[1])}
    if split_weights is not None:
        raise ValueError('split_weights needs distance="euclidean". Leave out one of the two.')
    pooled = np.atleast_2d(np.cov(data.y.T, aweights=data.sampling.weights))
    compiled = _compile(distance, pooled) if callable(distance) else _NAMED[distance]()
    addresses, floor = (distances.compare().address, compiled.address), _FLOOR * upper(pooled)
    return {"criterion": CALLED, "addresses": addresses, "shrinkage": _SHRINKAGE, "entries": floor}


@contextmanager
def explaining(distance: Any) -> Iterator[None]:
    """Say why a distance failed while trees grew, which compiled code cannot."""
    try:
        yield
    except UndefinedDistanceError as failure:
        if callable(distance):
            _try(distance, *failure.args)
        raise ValueError(
            f"The distance {distance!r} met a covariance matrix that is singular to working "
            "precision. Remove collinear responses, and give the others comparable scales."
        ) from None


def _try(function: Callable[..., Any], a: np.ndarray, b: np.ndarray) -> None:
    """Call a user's function in Python, and refuse it unless it returns a distance."""
    matrices = f"It was given\nA =\n{a}\nB =\n{b}"
    try:
        with np.errstate(all="ignore"):
            value = function(a.copy(), b.copy())
    except Exception as error:
        raise ValueError(f"distance(A, B) raised {error!r}. {matrices}") from error
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
        raise ValueError(
            f"distance(A, B) must return one finite number, at least 0, not {value!r}. {matrices}"
        )


def _compile(function: Callable[..., Any], pooled: np.ndarray) -> Any:
    """Compile a user's function. Numba freezes the variables it reads, so those are in the key."""
    pair = pooled + np.diag(np.diag(pooled)), np.array(pooled, order="C")
    _try(function, *pair)
    function = getattr(function, "py_func", function)
    try:
        key = function.__code__, cloudpickle.dumps((function, inspect.getclosurevars(function)[:2]))
        if key not in _compiled:
            jitted = njit(function, error_model="numpy", boundscheck=True)
            _compiled.setdefault(key, distances.from_function(jitted))
    except Exception as error:
        raise ValueError(
            "distance must be a plain function that Numba can compile: loops, arithmetic and most "
            "of NumPy, but no SciPy or pandas. Decorate any function of yours that it calls with "
            f"numba.njit. The cause:\n{error}"
        ) from error
    return _compiled[key]


def _entry_weights(choice: Any, q: int) -> np.ndarray:
    """Return the splitting distance's weights for the upper triangle."""
    eye = np.eye(q)
    named = {"frobenius": 2 - eye, "variances": eye, "covariances": 1 - eye}
    if choice is None:
        choice = np.ones((q, q))
    try:
        weights = np.array(named[choice] if isinstance(choice, str) else choice, dtype=np.float64)
    except (KeyError, TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (q, q):
        raise ValueError(
            f"split_weights must be None, {listed(named)} or a {q} x {q} array, not {choice!r}."
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and (weights == weights.T).all()):
        raise ValueError("split_weights must be symmetric, finite and not negative.")
    if not weights.any():
        raise ValueError("split_weights gives every entry the weight 0: raise at least one.")
    return np.ascontiguousarray(upper(weights))
