"""Turn trees into estimates: give each row the summaries of the leaves that it falls in.

Sums exist for one leaf at a time. A tree is read at any nodesize from its own upward by treating
smaller nodes as leaves.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import entry, inline
from .layout import LEFT, PARENT_SIZE, SIZE, START, Coded, Trees
from .routing import NO_FLIP, route
from .simd import LANES, at, load, splat, stopped, store


class Queries(NamedTuple):
    """The rows to estimate, and scratch arrays for them."""

    coded: Coded
    training: bool  # the training rows: each uses only the trees that left it out
    rows: np.ndarray  # (m,) int32 scratch
    leaves: np.ndarray  # (m + 1,) int32 scratch
    spans: np.ndarray  # (nodes, 2) int32 scratch
    weighted: bool  # whether the moments are
    groups: np.ndarray  # (n,) int32: each training row's group
    group_sums: np.ndarray  # (groups, width) scratch; empty if every row stands alone


@inline
def list_leaves(trees: Trees, tree: int, nodesize: int, spans: Any, leaves: Any) -> int:
    """List and count the leaves whose span has rows, for the tree cut back to ``nodesize``."""
    root, count = trees.roots[tree], 0
    for node in range(trees.roots[tree + 1] - root):
        split = at(trees.splits, (root + node) * trees.splits.shape[1])
        ends = (split[LEFT] == 0) | (at(trees.inbag, 2 * (root + node))[SIZE] < 2 * nodesize)
        leaves[count] = node
        count += ends & (split[PARENT_SIZE] >= 2 * nodesize) & (spans[2 * node + SIZE] > 0)
    return count


@inline
def members(rows: Any, spans: Any, node: int) -> Any:
    """Return a node's rows, and their number."""
    return at(rows, spans[2 * node + START]), np.int64(spans[2 * node + SIZE])


@inline
def _place(trees: Trees, tree: int, queries: Queries) -> Any:
    """Return the query rows grouped by leaf, and each node's span of them."""
    if queries.training:
        return at(trees.rows, tree * trees.rows.shape[1]), at(trees.oob, 2 * trees.roots[tree])
    rows, spans, size = at(queries.rows, 0), at(queries.spans, 0), len(queries.rows)
    for i in range(size):
        rows[i] = i
    route(trees, tree, queries.coded, rows, size, at(queries.leaves, 0), spans, NO_FLIP)
    return rows, spans


@inline
def _three_vectors(column: int, width: int) -> tuple[int, int, int]:
    """The columns of one pass. At the end of a line the last vector stands in for missing ones."""
    return column, min(column + LANES, width - LANES), min(column + 2 * LANES, width - LANES)


@inline
def sum_rows(rows: Any, size: int, moments: Any, width: int, sums: Any) -> None:
    """Write the sum of the rows' moments."""
    for column in range(0, width, 3 * LANES):
        i, j, k = _three_vectors(column, width)
        a = b = c = splat(0.0)
        for place in range(size):
            own = at(moments, rows[place] * width)
            a, b, c = a + load(own, i), b + load(own, j), c + load(own, k)
        store(sums, i, a)
        store(sums, j, b)
        store(sums, k, c)


@inline
def add_to_rows(
    rows: Any, size: int, sums: Any, moments: Any, out: Any, width: int, own: bool
) -> None:
    """Add ``sums`` to each row of ``out``, less the row's ``own`` moments if asked."""
    for column in range(0, width, 3 * LANES):
        i, j, k = _three_vectors(column, width)
        whole = load(sums, i), load(sums, j), load(sums, k)
        for place in range(size):
            line, target = at(moments, rows[place] * width), at(out, rows[place] * width)
            a, b, c = whole
            if own:
                a, b, c = a - load(line, i), b - load(line, j), c - load(line, k)
            a, b, c = a + load(target, i), b + load(target, j), c + load(target, k)
            store(target, i, a)
            store(target, j, b)
            store(target, k, c)


@inline
def _combine(first: Any, sign: float, second: Any, width: int, out: Any) -> None:
    for column in range(0, width, LANES):
        store(out, column, load(first, column) + sign * load(second, column))


@inline
def _sum_groups(rows: Any, size: int, moments: Any, width: int, groups: Any, sums: Any) -> None:
    """Write the sum of each group's moments among these rows."""
    for place in range(size):
        for column in range(0, width, LANES):
            store(sums, groups[rows[place]] * width + column, 0.0)
    for place in range(size):
        line = at(sums, groups[rows[place]] * width)
        _combine(line, 1.0, at(moments, rows[place] * width), width, line)


@inline
def _to_estimate(line: Any, q: int, width: int, weighted: bool) -> None:
    """Turn sums into ``[1, mean, covariance]``, or into zeros if they cover under two rows."""
    count = line[0]
    if (line[width - 1] if weighted else count) < 2:
        for column in range(0, width, LANES):
            store(line, column, 0.0)
        return
    degrees = max(count - line[width - 2] / count, 1e-9 * count) if weighted else count - 1.0
    per_row, per_degree = 1.0 / count, 1.0 / degrees
    column = 1 + q
    for j in range(1, q + 1):
        for k in range(j, q + 1):
            line[column] = (line[column] - line[j] * line[k] * per_row) * per_degree
            column += 1
        line[j] *= per_row
    line[0] = 1.0


@entry
def add_leaves(
    trees: Trees,
    queries: Queries,
    moments: np.ndarray,
    q: int,
    inbag: bool,
    per_tree: bool,
    nodesizes: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Add to ``out[rung, row]`` the moments of the row's neighbours in each tree.

    The neighbours are a leaf's in-bag or out-of-bag rows, never the row itself or its group. With
    ``per_tree`` each tree adds its own estimate instead. ``sums`` is scratch: two lines.
    """
    n, width = moments.shape
    whole, part, lines = at(sums, 0), at(sums, width), at(moments, 0)
    leaves, groups = at(queries.leaves, 0), at(queries.groups, 0)
    without_self = queries.training and not inbag
    grouped, group_sums = len(queries.group_sums) > 0, at(queries.group_sums, 0)
    for tree in range(len(trees.rows)):
        if stopped(stop):
            return
        pool = at(trees.inbag if inbag else trees.oob, 2 * trees.roots[tree])
        placed, spans = _place(trees, tree, queries)
        for rung in range(len(nodesizes)):
            totals = at(out, rung * out.shape[1] * width)
            for i in range(list_leaves(trees, tree, nodesizes[rung], spans, leaves)):
                neighbours, count = members(at(trees.rows, tree * n), pool, leaves[i])
                sum_rows(neighbours, count, lines, width, whole)
                rows, size = members(placed, spans, leaves[i])
                if not (without_self and (per_tree or grouped)):
                    if per_tree:
                        _to_estimate(whole, q, width, queries.weighted)
                    add_to_rows(rows, size, whole, lines, totals, width, without_self)
                    continue
                if grouped:
                    _sum_groups(rows, size, lines, width, groups, group_sums)
                for place in range(size):
                    row = rows[place]
                    own = at(group_sums, groups[row] * width) if grouped else at(lines, row * width)
                    _combine(whole, -1.0, own, width, part)
                    if per_tree:
                        _to_estimate(part, q, width, queries.weighted)
                    _combine(at(totals, row * width), 1.0, part, width, at(totals, row * width))


@entry
def find_leaves(trees: Trees, queries: Queries, nodesize: int, out: np.ndarray) -> None:
    """Write to ``out[tree, row]`` the row's leaf, numbered through the whole block."""
    leaves = at(queries.leaves, 0)
    for tree in range(len(trees.rows)):
        placed, spans = _place(trees, tree, queries)
        for i in range(list_leaves(trees, tree, nodesize, spans, leaves)):
            rows, size = members(placed, spans, leaves[i])
            for place in range(size):
                out[tree, rows[place]] = trees.roots[tree] + leaves[i]
