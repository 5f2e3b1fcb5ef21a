"""Split distances other than the paper's, which the growing kernel calls by their address.

That kernel is therefore compiled only once. A distance is a C function ``(pairs, q, out)``.
``pairs`` has shape (5, q, q, LANES): the matrices A and B of eight candidates, and room to work.
It writes the squared distances to ``out``, and may skip the lanes where ``out`` holds 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import carray

from .eigen import diagonalise
from .jit import c_function, cached_c_function, inline
from .simd import (
    LANES,
    at,
    call_address,
    dot,
    lane_sum,
    load,
    log,
    splat,
    store,
    subtract,
    where_less,
)

# Children whose entries differ by less, relative to their variances, are at distance 0. Rounding
# could otherwise put a negative number under a formula's square root.
_SAME = 1e-5


@cached_c_function
def compare(
    distance: int, left: Any, total: Any, slack: Any, floor: Any, share: float, q: int, out: Any
) -> None:
    """Shrink the children's covariances toward the parent's, and call the distance on them.

    ``slack`` is negative where a child is too small. The pairs follow ``out``, and after a
    distance that is not finite both stay as they are, for the caller to report.
    """
    if not lane_sum(load(out, 0)) < np.inf:
        return
    a, b = at(out, LANES), at(out, LANES + q * q * LANES)
    n, n_left, entry = total[0], load(left, 0), 0
    per_left, per_right = 1.0 / n_left, 1.0 / (n - n_left)
    on_left, on_right = (1.0 - share) / (n_left - 1.0), (1.0 - share) / (n - n_left - 1.0)
    for j in range(q):
        for k in range(j, q):
            whole, part = total[1 + q + entry], load(left, (1 + q + entry) * LANES)
            base = share * (whole - total[1 + j] * total[1 + k] / n) / (n - 1.0) + floor[entry]
            y_j, y_k = load(left, (1 + j) * LANES), load(left, (1 + k) * LANES)
            first = part - y_j * y_k * per_left
            second = whole - part - (total[1 + j] - y_j) * (total[1 + k] - y_k) * per_right
            for matrix, own in ((a, first * on_left), (b, second * on_right)):
                value = base + where_less(load(slack, 0), 0.0, 0.0, own)
                store(matrix, (j * q + k) * LANES, value)
                store(matrix, (k * q + j) * LANES, value)
            entry += 1
    differ = splat(0.0)
    for j in range(0, q * LANES, LANES):
        for k in range(j, q * LANES, LANES):
            gap = load(a, j * q + k) - load(b, j * q + k)
            size = load(a, j * q + j) * load(a, k * q + k)
            differ = where_less(_SAME * _SAME * size, gap * gap, 1.0, differ)
    store(out, 0, differ)
    call_address(distance, (a, q, out))
    store(out, 0, where_less(0.0, differ, load(out, 0), 0.0))


@inline
def _log(vector: Any) -> Any:
    return where_less(0.0, vector, log(vector), np.nan)


@inline
def _invert(matrix: Any, q: int) -> Any:
    """Invert in place by Gauss-Jordan elimination; return the log-determinant."""
    line, log_determinant = q * LANES, splat(0.0)
    for k in range(0, line, LANES):
        row, pivot = at(matrix, k * q), load(matrix, k * q + k)
        log_determinant += _log(pivot)
        inverse = 1.0 / pivot
        store(row, k, 1.0)
        for i in range(0, line, LANES):
            store(row, i, load(row, i) * inverse)
        for i in range(0, line, LANES):
            if i != k:
                factor = load(matrix, i * q + k)
                store(matrix, i * q + k, 0.0)
                subtract(at(matrix, i * q), factor, row, line)
    return log_determinant


@cached_c_function
def bhattacharyya(pairs: Any, q: int, out: Any) -> None:
    """``log det((A + B) / 2) - (log det A + log det B) / 2``."""
    size = q * q * LANES
    a, b, mean = pairs, at(pairs, size), at(pairs, 2 * size)
    for i in range(0, size, LANES):
        store(mean, i, 0.5 * (load(a, i) + load(b, i)))
    store(out, 0, _invert(mean, q) - 0.5 * (_invert(a, q) + _invert(b, q)))


@cached_c_function
def kullback_leibler(pairs: Any, q: int, out: Any) -> None:
    """``tr((inv(B) - inv(A)) (A - B)) / 2``."""
    size = q * q * LANES
    a, b, gap = pairs, at(pairs, size), at(pairs, 2 * size)
    for i in range(0, size, LANES):
        store(gap, i, load(a, i) - load(b, i))
    undefined = 0.0 * (_invert(a, q) + _invert(b, q))  # NaN unless both are positive definite
    store(out, 0, 0.5 * (dot(b, gap, size) - dot(a, gap, size)) + undefined)


@inline
def _logarithm(matrix: Any, scale: Any, q: int, room: Any) -> None:
    """Replace a matrix by the logarithm of its quotient by ``scale``."""
    line = q * LANES
    axes, values = room, at(room, q * line)
    for i in range(0, q * line, LANES):
        store(matrix, i, load(matrix, i) / scale)
    failed = 0.0 if diagonalise(matrix, axes, values, at(values, line), q) else np.nan
    for i in range(0, q * line, LANES):
        store(matrix, i, failed)
    for k in range(0, line, LANES):
        axis, value = at(axes, k * q), _log(load(values, k))
        for i in range(0, line, LANES):
            subtract(at(matrix, i * q), -1.0 * value * load(axis, i), axis, line)


@cached_c_function
def log_euclidean(pairs: Any, q: int, out: Any) -> None:
    """The squared Frobenius norm of ``log A - log B``."""
    size, scale = q * q * LANES, splat(0.0)
    a, b = pairs, at(pairs, size)
    for i in range(0, size, (q + 1) * LANES):
        scale += load(a, i) + load(b, i)
    for matrix in (a, b):
        _logarithm(matrix, scale, q, at(pairs, 2 * size))
    subtract(a, 1.0, b, size)
    store(out, 0, dot(a, a, size))


def from_function(distance: Callable[[np.ndarray, np.ndarray], float]) -> Any:
    """Make a C function of a jitted ``distance(A, B)``. It gives NaN for an error or below 0."""

    def squares(pairs: Any, q: int, out: Any) -> None:
        copies = at(pairs, 2 * q * q * LANES)
        a, b = carray(copies, (q, q)), carray(at(copies, q * q), (q, q))
        for lane in range(LANES):
            if out[lane]:
                for i in range(2 * q * q):
                    copies[i] = pairs[i * LANES + lane]
                try:
                    value = distance(a, b)
                    out[lane] = value * value if value >= 0 else np.nan
                except Exception:
                    out[lane] = np.nan

    return c_function(squares)
