"""Out-of-bag error of a regression forest when one covariate at a time is spoilt."""

from typing import Any

import numpy as np

from .draws import below, draw
from .jit import entry, inline
from .layout import SIZE, Trees
from .leaves import Queries, add_to_rows, list_leaves, members, sum_rows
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
    base, leaves, lines = trees.roots[first], at(queries.leaves, 0), at(moments, 0)
    for tree in range(first, last):
        spans = at(trees.inbag, 2 * trees.roots[tree])
        for i in range(list_leaves(trees, tree, 0, spans, leaves)):
            mean = at(means, (trees.roots[tree] - base + leaves[i]) * width)
            inside, count = members(at(trees.rows, tree * n), spans, leaves[i])
            sum_rows(inside, count, lines, width, mean)
            weight = max(mean[0], 1.0)
            for column in range(0, width, LANES):
                store(mean, column, load(mean, column) / weight)

    rows, spans, codes = at(queries.rows, 0), at(queries.spans, 0), queries.coded.codes
    for j in range(p + 1):
        for i in range(0, n * width, LANES):
            store(totals, i, 0.0)
        for tree in range(first, last):
            if stopped(stop):
                return
            root = trees.roots[tree]
            size = trees.oob[root, SIZE]
            for i in range(size):
                rows[i] = trees.rows[tree, n - size + i]
            if permute and j < p:
                _shuffle(at(codes, j * n), rows, size, draw(seed, tree * p + j))
            route(trees, tree, queries.coded, rows, size, leaves, spans, NO_FLIP if permute else j)
            if permute and j < p:
                for i in range(size):
                    codes[j, rows[i]] = original[j, rows[i]]
            for i in range(list_leaves(trees, tree, 0, spans, leaves)):
                inside, count = members(rows, spans, leaves[i])
                mean = at(means, (root - base + leaves[i]) * width)
                add_to_rows(inside, count, mean, lines, at(totals, 0), width, False)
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
