"""Eigenvalues and eigenvectors of many symmetric matrices, eight side by side.

LAPACK takes one matrix at a time, and at a few dozen rows leaves the vector units mostly idle.
Each lane's result is independent of the other lanes. Sizes and offsets count doubles.
"""

from typing import Any

import numpy as np

from .jit import entry, inline
from .simd import LANES, at, dot, lane_max, load, splat, sqrt, store, subtract, where_less

# Squares of errors that do not count: beside a largest entry of 1, and relative to an eigenvalue.
_NEGLIGIBLE, _ROUNDING = 1e-33, 2e-31
_MOST_SWEEPS = 60  # for one eigenvalue; it takes about two


@inline
def _tridiagonalise(matrix: Any, axes: Any, beside: Any, w: Any, q: int) -> None:
    """Reflect each row of the upper triangle onto its first entry (Householder), and the axes."""
    line = q * LANES
    for k in range(LANES, line, LANES):
        v, rest, size = at(matrix, k * q - line + k), at(matrix, k * q + k), line - k
        squares, head = dot(v, v, size), load(v, 0)
        length = sqrt(squares) * where_less(head, 0.0, 1.0, -1.0)
        scale = where_less(squares, _NEGLIGIBLE, 0.0, 1.0 / (squares - head * length))
        store(beside, k - LANES, where_less(squares, _NEGLIGIBLE, 0.0, length))
        store(v, 0, head - length)
        for i in range(size - LANES, -1, -LANES):
            row, own = at(rest, i * q + i), load(v, i)
            subtract(at(w, i), -1.0 * scale * own, row, size - i)
            store(w, i, scale * dot(row, at(v, i), size - i))
        subtract(w, 0.5 * scale * dot(v, w, size), v, size)
        for i in range(0, size, LANES):
            subtract(at(rest, i * q + i), load(v, i), at(w, i), size - i)
            subtract(at(rest, i * q + i), load(w, i), at(v, i), size - i)
        for i in range(0, line, LANES):
            store(w, i, 0.0)
        for i in range(0, size, LANES):
            subtract(w, -1.0 * scale * load(v, i), at(axes, (k + i) * q), line)
        for i in range(0, size, LANES):
            subtract(at(axes, (k + i) * q), load(v, i), w, line)


@inline
def _store_unless(left: Any, target: Any, offset: int, value: Any) -> None:
    store(target, offset, where_less(left, _NEGLIGIBLE, load(target, offset), value))


@inline
def _sweep(diagonal: Any, beside: Any, axes: Any, q: int, end: int, left: Any) -> None:
    """Make one QR step, with Wilkinson's shift, in the lanes where ``left`` is not negligible."""
    last = load(diagonal, end)
    half = 0.5 * (load(diagonal, end - LANES) - last)
    shift = last - left / (half + sqrt(half * half + left) * where_less(half, 0.0, -1.0, 1.0))
    c, s, pivot = splat(1.0), splat(0.0), load(diagonal, 0) - shift
    for k in range(0, end, LANES):
        off, below = load(beside, k), load(diagonal, k + LANES) - shift
        off = where_less(off * off, _NEGLIGIBLE, 0.0, off)
        carried, done, length = c * off, c * pivot, sqrt(pivot * pivot + off * off)
        if k:
            _store_unless(left, beside, k - LANES, s * length)
        c = where_less(length, 1e-140, 1.0, pivot / length)
        s = where_less(length, 1e-140, 0.0, off / length)
        pivot = c * below - s * carried
        _store_unless(left, diagonal, k, done + s * (c * carried + s * below) + shift)
        cos, sin = where_less(left, _NEGLIGIBLE, 1.0, c), where_less(left, _NEGLIGIBLE, 0.0, s)
        upper, lower = at(axes, k * q), at(axes, (k + LANES) * q)
        for i in range(0, q * LANES, LANES):
            a, b = load(upper, i), load(lower, i)
            store(upper, i, cos * a + sin * b)
            store(lower, i, cos * b - sin * a)
    _store_unless(left, beside, end - LANES, s * pivot)
    _store_unless(left, diagonal, end, c * pivot + shift)


@inline
def diagonalise(matrix: Any, axes: Any, diagonal: Any, beside: Any, q: int) -> bool:
    """Do `decompose` for eight matrices with entries of at most 1, which it overwrites."""
    for i in range(0, q * q * LANES, LANES):
        store(axes, i, 0.0)
    for k in range(0, q * LANES, LANES):
        store(axes, k * q + k, 1.0)
    _tridiagonalise(matrix, axes, beside, diagonal, q)
    for k in range(0, q * LANES, LANES):
        store(diagonal, k, load(matrix, k * q + k))
    for end in range((q - 1) * LANES, 0, -LANES):
        for sweep in range(_MOST_SWEEPS + 1):
            off, last = load(beside, end - LANES), load(diagonal, end)
            left = where_less(off * off, _ROUNDING * last * last, 0.0, off * off)
            if lane_max(left) < _NEGLIGIBLE:
                break
            if sweep == _MOST_SWEEPS:
                return False
            _sweep(diagonal, beside, axes, q, end, left)
    return True


@entry
def decompose(
    matrices: np.ndarray, scales: np.ndarray, values: np.ndarray, rows: np.ndarray, work: np.ndarray
) -> bool:
    """Write the eigenvalues, in no order, and eigenvectors as ``rows``; return if all converged.

    ``scales`` is the largest entry of each matrix, and ``work`` has shape (2 q + 2, q, LANES).
    """
    n, q = values.shape
    matrix, axes = at(work, 0), at(work, q * q * LANES)
    diagonal, beside = at(work, 2 * q * q * LANES), at(work, (2 * q + 1) * q * LANES)
    for first in range(0, n, LANES):
        count = min(LANES, n - first)
        for i in range(q * q):
            store(matrix, i * LANES, 0.0)
            for lane in range(count):
                source = at(matrices, (first + lane) * q * q)
                matrix[i * LANES + lane] = source[i] / scales[first + lane]
        if not diagonalise(matrix, axes, diagonal, beside, q):
            return False
        for lane in range(count):
            target = at(rows, (first + lane) * q * q)
            for i in range(q * q):
                target[i] = axes[i * LANES + lane]
            for k in range(q):
                values[first + lane, k] = diagonal[k * LANES + lane] * scales[first + lane]
    return True
