"""Send rows down a tree, a node's rows at a time."""

from typing import Any

import numpy as np

from .jit import inline
from .layout import COVARIATE, CUT, LEFT, MISSING, MISSING_LEFT, SIZE, START, Coded, Trees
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
def route_node(
    split: Any, subsets: Any, coded: Coded, rows: Any, spare: Any, spans: Any, node: int, flip: int
) -> None:
    """Divide a node's rows, in place, and its span between its children.

    ``spare`` has room for the rows. They take the wrong branch if the covariate is ``flip``.
    """
    j, cut = split[COVARIATE], split[CUT]
    column, flipped = at(coded.codes, j * coded.codes.shape[1]), np.int64(j == flip)
    start, size = spans[2 * node + START], spans[2 * node + SIZE]
    here = at(rows, start)
    if coded.complete[j] and not flipped:
        n_left = partition(here, size, column, cut, here, spare)
    else:
        missing_left, categorical, n_left = split[MISSING_LEFT], coded.levels[j] > 0, 0
        for i in range(size):
            row = here[n_left] = spare[i - n_left] = here[i]
            n_left += goes_left(column[row], cut, missing_left, categorical, subsets) ^ flipped
        copy_rows(spare, size - n_left, at(here, n_left))
    set_children(spans, split[LEFT], start, size, n_left)


@inline
def route(
    trees: Trees, tree: int, coded: Coded, rows: Any, size: int, spare: Any, spans: Any, flip: int
) -> None:
    """Reorder ``size`` rows by leaf, and write each node's span of them."""
    root = trees.roots[tree]
    spans[START], spans[SIZE] = 0, size
    for node in range(trees.roots[tree + 1] - root):  # a parent comes before its children
        split = at(trees.splits, (root + node) * trees.splits.shape[1])
        if split[LEFT]:
            route_node(split, at(trees.subsets, 0), coded, rows, spare, spans, node, flip)


@inline
def set_children(spans: Any, left: int, start: int, size: int, n_left: int) -> None:
    """Divide a node's span between its two children."""
    pair = at(spans, 2 * left)
    pair[START], pair[SIZE] = start, n_left
    pair[2 + START], pair[2 + SIZE] = start + n_left, size - n_left
