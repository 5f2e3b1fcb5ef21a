"""Send rows down a tree, a node's rows at a time."""

from typing import Any

import numpy as np

from .jit import inline
from .layout import COVARIATE, CUT, LEFT, MISSING, MISSING_LEFT, SIZE, START, Coded
from .partition import copy_rows, partition
from .simd import at

NO_FLIP = -1


@inline
def goes_left(code: int, cut: int, missing_left: int, categorical: bool, subsets: Any) -> Any:
    """Apply one split to one code."""
    if categorical:
        return np.int64(subsets[cut + (code >> 3)] >> (code & 7)) & 1
    return np.int64(code <= cut) | (np.int64(code == MISSING) & missing_left)


@inline
def route(
    splits: np.ndarray,
    subsets: np.ndarray,
    coded: Coded,
    rows: Any,
    spare: Any,
    spans: np.ndarray,
    flip: int,
) -> None:
    """Reorder the rows in ``spans[0]`` by leaf, and fill in the span of every other node.

    ``spare`` has room for the rows. They take the wrong branch at each split on covariate ``flip``.
    """
    codes, levels, complete = coded
    bitmaps = at(subsets, 0)
    for node in range(len(splits)):  # a parent comes before its children
        left = splits[node, LEFT]
        if left == 0:
            continue
        j, cut = splits[node, COVARIATE], splits[node, CUT]
        missing_left, categorical = splits[node, MISSING_LEFT], levels[j] > 0
        column, flipped = at(codes, j * codes.shape[1]), np.int64(j == flip)
        start, size = spans[node, START], spans[node, SIZE]
        here = at(rows, start)
        if complete[j] and not flipped:
            n_left = partition(here, size, column, cut, here, spare)
        else:
            n_left = 0
            for i in range(size):
                row = here[n_left] = spare[i - n_left] = here[i]
                n_left += goes_left(column[row], cut, missing_left, categorical, bitmaps) ^ flipped
        copy_rows(spare, size - n_left, at(here, n_left))
        set_children(spans, left, start, size, n_left)


@inline
def set_children(spans: np.ndarray, left: int, start: int, size: int, n_left: int) -> None:
    """Divide a node's span between its two children."""
    pair = at(spans, 2 * left)
    pair[START], pair[SIZE] = start, n_left
    pair[2 + START], pair[2 + SIZE] = start + n_left, size - n_left
