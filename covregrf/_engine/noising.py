"""Out-of-bag error of a regression forest when one covariate at a time is spoilt."""

from typing import Any

import numpy as np

from .draws import below, draw
from .jit import entry, inline
from .layout import SIZE, START, Trees
from .leaves import Queries, add_to_rows, label_leaves, leaf_sums
from .routing import NO_FLIP, route
from .simd import LANES, at, load, stopped, store


@inline
def _shuffle(codes: Any, rows: Any, size: int, seed: int) -> None:
    for i in range(size - 1):
        a, b = rows[i], rows[i + below(seed, i, size - i)]
        codes[a], codes[b] = codes[b], codes[a]


@entry
def noised_errors(
    trees: Trees,
    first: int,
    last: int,
    queries: Queries,
    original: np.ndarray,
    moments: np.ndarray,
    weights: np.ndarray,
    permute: bool,
    seed: int,
    means: np.ndarray,
    totals: np.ndarray,
    errors: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Write the out-of-bag squared error of the ensemble of trees ``first`` to ``last - 1``.

    ``errors[j]`` is with covariate ``j`` spoilt, and ``errors[p]`` with none. A covariate is
    permuted among the out-of-bag rows, or else they take the wrong branch at each split on it.
    The rows' errors are averaged with ``weights``. ``queries`` holds a copy of ``original`` to
    permute. ``means`` and ``totals`` are scratch.
    """
    (n, width), p = moments.shape, len(original)
    base, labels = trees.roots[first], at(queries.labels, 0)
    for tree in range(first, last):
        root, end = trees.roots[tree], trees.roots[tree + 1]
        spans, leaves = trees.inbag[root:end], means[root - base : end - base]
        label_leaves(trees, tree, 0, spans, labels)
        leaf_sums(at(trees.rows, tree * n), spans[0, SIZE], labels, moments, leaves)
        for node in range(end - root):
            count = max(leaves[node, 0], 1.0)
            for column in range(node * width, (node + 1) * width, LANES):
                store(leaves, column, load(leaves, column) / count)

    rows, codes = at(queries.rows, 0), queries.coded.codes
    for j in range(p + 1):
        for i in range(0, n * width, LANES):
            store(totals, i, 0.0)
        for tree in range(first, last):
            if stopped(stop):
                return
            root, end = trees.roots[tree], trees.roots[tree + 1]
            splits, size = trees.splits[root:end], trees.oob[root, SIZE]
            for i in range(size):
                rows[i] = trees.rows[tree, n - size + i]
            if permute and j < p:
                _shuffle(at(codes, j * n), rows, size, draw(seed, tree * p + j))
            spans = queries.spans[: end - root]
            spans[0, START], spans[0, SIZE] = 0, size
            flip = NO_FLIP if permute else j
            route(splits, trees.subsets, queries.coded, rows, labels, spans, flip)
            if permute and j < p:
                for i in range(size):
                    codes[j, rows[i]] = original[j, rows[i]]
            label_leaves(trees, tree, 0, spans, labels)
            add_to_rows(rows, size, labels, means[root - base :], moments, totals, width, False)
        covered = 0.0
        for i in range(n):
            if totals[i, 0] > 0:
                covered += weights[i]
                for column in range(0, width, LANES):
                    line = i * width + column
                    miss = load(totals, line) * (1.0 / totals[i, 0]) - load(moments, line)
                    target = j * width + column
                    store(errors, target, load(errors, target) + miss * weights[i] * miss)
        for column in range(width):
            errors[j, column] /= covered
