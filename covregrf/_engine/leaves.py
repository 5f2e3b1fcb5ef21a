"""Turn trees into estimates: give each row the summaries of the leaves that it falls in.

Sums exist for one tree at a time. A tree is read at any nodesize from its own upward by treating
smaller nodes as leaves.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import entry, inline
from .layout import LEFT, PARENT_SIZE, SIZE, START, Trees
from .routing import NO_FLIP, route
from .simd import LANES, at, load, splat, stopped, store


class Queries(NamedTuple):
    """The rows to estimate, and scratch arrays for them."""

    codes: np.ndarray  # (p, m) int32
    levels: np.ndarray  # (p,)
    training: bool  # the training rows: each uses only the trees that left it out
    rows: np.ndarray  # (m,) int32 scratch
    spans: np.ndarray  # (nodes, 2) int32 scratch


@inline
def is_leaf(splits: np.ndarray, inbag: np.ndarray, node: int, nodesize: int) -> bool:
    """Whether the node is a leaf of the tree cut back to ``nodesize``."""
    ends = (splits[node, LEFT] == 0) | (inbag[node, SIZE] < 2 * nodesize)
    return ends & (splits[node, PARENT_SIZE] >= 2 * nodesize)


@inline
def _place(trees: Trees, tree: int, queries: Queries) -> Any:
    """Return the query rows grouped by leaf, and each node's span of them."""
    root, end = trees.roots[tree], trees.roots[tree + 1]
    if queries.training:
        return at(trees.rows, tree * trees.rows.shape[1]), trees.oob[root:end]
    rows, spans = at(queries.rows, 0), queries.spans[: end - root]
    for i in range(len(queries.rows)):
        rows[i] = i
    spans[0, START], spans[0, SIZE] = 0, len(queries.rows)
    splits = trees.splits[root:end]
    route(splits, trees.subsets, queries.codes, queries.levels, rows, spans, NO_FLIP)
    return rows, spans


@inline
def node_sums(
    splits: np.ndarray, rows: Any, spans: np.ndarray, moments: np.ndarray, sums: np.ndarray
) -> None:
    """Sum the moments of every node's rows, from the leaves up."""
    width = moments.shape[1]
    for node in range(len(splits) - 1, -1, -1):
        left, here = splits[node, LEFT], at(rows, spans[node, START])
        for column in range(0, width, LANES):
            if left:
                total = load(sums, left * width + column) + load(sums, (left + 1) * width + column)
            else:
                total = splat(0.0)
                for i in range(spans[node, SIZE]):
                    total += load(moments, here[i] * width + column)
            store(sums, node * width + column, total)


@inline
def add_to_rows(summary: Any, rows: Any, size: int, out: Any, width: int) -> None:
    """Add one line of moments to the given rows of ``out``."""
    for i in range(size):
        target = at(out, rows[i] * width)
        for column in range(0, width, LANES):
            store(target, column, load(target, column) + load(summary, column))


@inline
def _to_estimate(line: Any, q: int, width: int) -> None:
    """Turn sums into ``[1, mean, covariance]``, or into zeros if they cover under two rows."""
    count = line[0]
    if count < 2:
        for column in range(0, width, LANES):
            store(line, column, 0.0)
        return
    per_row, per_degree = 1.0 / count, 1.0 / (count - 1.0)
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

    The neighbours are a leaf's in-bag or out-of-bag rows, never the row itself. With ``per_tree``
    each tree adds its own estimate instead. ``sums`` is scratch: a line a node, and one more.
    """
    n, width = moments.shape
    line = at(sums, (len(sums) - 1) * width)
    without_self = queries.training and not inbag
    for tree in range(len(trees.rows)):
        if stopped(stop):
            return
        root, end = trees.roots[tree], trees.roots[tree + 1]
        splits, sizes = trees.splits[root:end], trees.inbag[root:end]
        pool = sizes if inbag else trees.oob[root:end]
        node_sums(splits, at(trees.rows, tree * n), pool, moments, sums)
        rows, spans = _place(trees, tree, queries)
        for rung in range(len(nodesizes)):
            totals = at(out, rung * out.shape[1] * width)
            for node in range(end - root):
                if not is_leaf(splits, sizes, node, nodesizes[rung]):
                    continue
                here, size = at(rows, spans[node, START]), spans[node, SIZE]
                leaf = at(sums, node * width)
                if not without_self:
                    for column in range(0, width, LANES):
                        store(line, column, load(leaf, column))
                    if per_tree:
                        _to_estimate(line, q, width)
                    add_to_rows(line, here, size, totals, width)
                elif per_tree:
                    for i in range(size):
                        own = at(moments, here[i] * width)
                        for column in range(0, width, LANES):
                            store(line, column, load(leaf, column) - load(own, column))
                        _to_estimate(line, q, width)
                        add_to_rows(line, at(here, i), 1, totals, width)
                else:
                    for i in range(size):
                        own, target = at(moments, here[i] * width), at(totals, here[i] * width)
                        for column in range(0, width, LANES):
                            others = load(leaf, column) - load(own, column)
                            store(target, column, load(target, column) + others)


@entry
def find_leaves(trees: Trees, queries: Queries, nodesize: int, out: np.ndarray) -> None:
    """Write to ``out[tree, row]`` the row's leaf, numbered through the whole block."""
    for tree in range(len(trees.rows)):
        root, end = trees.roots[tree], trees.roots[tree + 1]
        rows, spans = _place(trees, tree, queries)
        for node in range(end - root):
            if is_leaf(trees.splits, trees.inbag, root + node, nodesize):
                for i in range(spans[node, START], spans[node, START] + spans[node, SIZE]):
                    out[tree, rows[i]] = root + node
