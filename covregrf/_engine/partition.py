"""Divide a sorted list of rows between two children, keeping its order."""

from typing import Any

from .jit import inline


@inline
def partition(source: Any, size: int, side: Any, target: Any, n_left: int) -> None:
    """Copy the ``n_left`` rows whose ``side`` is 1 to the front of ``target``, the rest behind."""
    left, right = 0, n_left
    for i in range(size):
        row = source[i]
        flag = side[row]
        target[right + (left - right) * flag] = row
        left += flag
        right += 1 - flag
