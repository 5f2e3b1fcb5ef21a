"""Turn trees into estimates: give each row the summaries of the leaves that it falls in.

Sums exist for one tree at a time. A tree is read at any nodesize from its own upward by treating
smaller nodes as leaves. The loops run over all rows at once and without branches: leaves are
small, and a loop for each would spend its time on mispredicted ends.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import entry, inline
from .layout import PARENT_SIZE, SIZE, START, Coded, Trees
from .routing import NO_FLIP, route
from .simd import LANES, at, fill, load, splat, stopped, store


class Queries(NamedTuple):
    """The rows to estimate, and scratch arrays for them."""

    coded: Coded
    training: bool  # the training rows: each uses only the trees that left it out
    rows: np.ndarray  # (m,) int32 scratch
    labels: np.ndarray  # (max(m, n) + OVERRUN,) int32 scratch
    spans: np.ndarray  # (nodes, 2) int32 scratch
    weighted: bool  # whether the moments are
    groups: np.ndarray  # (n,) int32: each training row's group
    group_sums: np.ndarray  # (groups, width) scratch; empty if every row stands alone


@inline
def label_leaves(trees: Trees, tree: int, nodesize: int, spans: np.ndarray, labels: Any) -> None:
    """Write the leaf of each place in a list of rows, for the tree cut back to ``nodesize``."""
    splits = trees.splits[trees.roots[tree] :]
    first, size = spans[0, START], spans[0, SIZE]
    fill(labels, size, 0)
    for node in range(len(spans)):  # a node's start is last claimed by the deepest node there
        reached = (splits[node, PARENT_SIZE] >= 2 * nodesize) & (spans[node, SIZE] > 0)
        labels[size + (spans[node, START] - first - size) * reached] = node
    leaf = 0
    for i in range(size):
        leaf = labels[i] + leaf * (labels[i] == 0)
        labels[i] = leaf


@inline
def _place(trees: Trees, tree: int, queries: Queries) -> Any:
    """Return the query rows grouped by leaf, and each node's span of them."""
    root, end = trees.roots[tree], trees.roots[tree + 1]
    if queries.training:
        first = tree * trees.rows.shape[1] + trees.oob[root, START]
        return at(trees.rows, first), trees.oob[root:end]
    rows, spans = at(queries.rows, 0), queries.spans[: end - root]
    for i in range(len(queries.rows)):
        rows[i] = i
    spans[0, START], spans[0, SIZE] = 0, len(queries.rows)
    splits = trees.splits[root:end]
    route(splits, trees.subsets, queries.coded, rows, at(queries.labels, 0), spans, NO_FLIP)
    return rows, spans


@inline
def _three_vectors(column: int, width: int) -> tuple[int, int, int]:
    """The columns of one pass. At the end of a line the last vector stands in for missing ones."""
    return column, min(column + LANES, width - LANES), min(column + 2 * LANES, width - LANES)


@inline
def leaf_sums(rows: Any, size: int, labels: Any, moments: np.ndarray, sums: np.ndarray) -> None:
    """Sum the moments of each leaf's rows. Other lines of ``sums`` become zero."""
    width = moments.shape[1]
    for i in range(0, sums.size, LANES):
        store(sums, i, 0.0)
    for column in range(0, width, 3 * LANES):
        i, j, k = _three_vectors(column, width)
        a = b = c = splat(0.0)
        leaf = -1
        for place in range(size):
            same, leaf = splat(labels[place] == leaf), labels[place]
            own, line = at(moments, rows[place] * width), at(sums, leaf * width)
            a, b, c = a * same + load(own, i), b * same + load(own, j), c * same + load(own, k)
            store(line, i, a)
            store(line, j, b)
            store(line, k, c)


@inline
def add_to_rows(
    rows: Any, size: int, labels: Any, sums: Any, moments: Any, out: Any, width: int, own: bool
) -> None:
    """Add to each row of ``out`` its leaf's sums, less its ``own`` moments if asked."""
    for column in range(0, width, 3 * LANES):
        i, j, k = _three_vectors(column, width)
        for place in range(size):
            line, target = at(sums, labels[place] * width), at(out, rows[place] * width)
            a, b, c = load(line, i), load(line, j), load(line, k)
            if own:
                line = at(moments, rows[place] * width)
                a, b, c = a - load(line, i), b - load(line, j), c - load(line, k)
            a, b, c = a + load(target, i), b + load(target, j), c + load(target, k)
            store(target, i, a)
            store(target, j, b)
            store(target, k, c)


@inline
def _sum_groups(
    rows: Any, first: int, size: int, labels: Any, moments: Any, queries: Queries
) -> int:
    """Sum each group's moments in the leaf that starts at place ``first``; return where it ends."""
    width, end = moments.shape[1], first
    while end < size and labels[end] == labels[first]:
        line = at(queries.group_sums, queries.groups[rows[end]] * width)
        for column in range(0, width, LANES):
            store(line, column, 0.0)
        end += 1
    for place in range(first, end):
        line = at(queries.group_sums, queries.groups[rows[place]] * width)
        for column in range(0, width, LANES):
            store(line, column, load(line, column) + load(moments, rows[place] * width + column))
    return end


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
    ``per_tree`` each tree adds its own estimate instead. ``sums`` is scratch: a line a node, and
    one more.
    """
    n, width = moments.shape
    line, labels = at(sums, (len(sums) - 1) * width), at(queries.labels, 0)
    without_self = queries.training and not inbag
    grouped, weighted = len(queries.group_sums) > 0, queries.weighted
    for tree in range(len(trees.rows)):
        if stopped(stop):
            return
        root, end = trees.roots[tree], trees.roots[tree + 1]
        pool = trees.inbag[root:end] if inbag else trees.oob[root:end]
        neighbours = at(trees.rows, tree * n + pool[0, START])
        rows, spans = _place(trees, tree, queries)
        size = spans[0, SIZE]
        for rung in range(len(nodesizes)):
            totals = at(out, rung * out.shape[1] * width)
            label_leaves(trees, tree, nodesizes[rung], pool, labels)
            leaf_sums(neighbours, pool[0, SIZE], labels, moments, sums[: end - root])
            if not without_self:
                label_leaves(trees, tree, nodesizes[rung], spans, labels)
            if without_self and (per_tree or grouped):
                summed = 0
                for place in range(size):
                    leaf, own = at(sums, labels[place] * width), at(moments, rows[place] * width)
                    if grouped:
                        if place == summed:
                            summed = _sum_groups(rows, place, size, labels, moments, queries)
                        own = at(queries.group_sums, queries.groups[rows[place]] * width)
                    for column in range(0, width, LANES):
                        store(line, column, load(leaf, column) - load(own, column))
                    if per_tree:
                        _to_estimate(line, q, width, weighted)
                    target = at(totals, rows[place] * width)
                    for column in range(0, width, LANES):
                        store(target, column, load(target, column) + load(line, column))
                continue
            for node in range(end - root if per_tree else 0):
                _to_estimate(at(sums, node * width), q, width, weighted)
            add_to_rows(rows, size, labels, sums, moments, totals, width, without_self)


@entry
def find_leaves(trees: Trees, queries: Queries, nodesize: int, out: np.ndarray) -> None:
    """Write to ``out[tree, row]`` the row's leaf, numbered through the whole block."""
    for tree in range(len(trees.rows)):
        rows, spans = _place(trees, tree, queries)
        label_leaves(trees, tree, nodesize, spans, at(queries.labels, 0))
        for place in range(spans[0, SIZE]):
            out[tree, rows[place]] = trees.roots[tree] + queries.labels[place]
