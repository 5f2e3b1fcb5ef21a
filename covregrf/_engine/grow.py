"""Grow trees: subsample, split depth first, and take the out-of-bag rows along."""

from typing import Any

import numpy as np

from .criteria import rescale_node, whiten_node
from .draws import choose, draw
from .jit import entry, inline
from .layout import (
    COVARIATE,
    CUT,
    LEFT,
    MAHALANOBIS,
    MISSING,
    MISSING_LEFT,
    PARENT_SIZE,
    SIZE,
    START,
    Coded,
    Covariates,
    Rules,
    Trees,
    Workspace,
)
from .partition import copy_rows, partition, partition_lists
from .routing import NO_FLIP, goes_left, route_node, set_children
from .search import best_split, in_subset, value_edges
from .simd import at, stopped


@inline
def _subsample(covariates: Covariates, sampsize: int, seed: int, work: Workspace, rows: Any) -> int:
    """Start the root's sorted lists, and fill ``rows``: in-bag (counted), then out-of-bag."""
    p, n = covariates.codes.shape
    out, size = at(work.side, 0), sampsize
    if covariates.n_groups:
        left_out, size = at(work.marks, 0), n
        choose(left_out, covariates.n_groups, covariates.groups_out, seed)
        for i in range(n):
            out[i] = left_out[covariates.groups[i]]
            size -= out[i]
    else:
        choose(out, n, n - sampsize, seed)
    order, lists = at(covariates.order, 0), at(work.lists, 0)
    partition_lists(order, (p, n), p, n, size, out, 0, lists, at(work.bitmap, 0), at(work.edges, 0))
    copy_rows(lists, size, rows)
    copy_rows(at(lists, (p - 1) * n + size), n - size, at(rows, size))
    return size


@inline
def _make_leaf(split: Any, parent_size: int) -> None:
    split[COVARIATE] = split[CUT] = split[MISSING_LEFT] = split[LEFT] = 0
    split[PARENT_SIZE] = parent_size


@inline
def _write_subset(
    bitmap: Any,
    levels: int,
    subset: int,
    rows: Any,
    size: int,
    codes: Any,
    edges: Any,
    default: bool,
) -> None:
    """Record which levels go left. Those absent from the node go the ``default`` way."""
    for i in range((levels + 7) // 8):
        bitmap[i] = 255 * default
    count = value_edges(rows, size, codes, edges)
    edges[count] = size - 1
    for place in range(count + 1):
        code = codes[rows[edges[place]]]
        if in_subset(subset, place) != default:
            bitmap[code >> 3] ^= 1 << (code & 7)


@inline
def _grow_tree(
    covariates: Covariates,
    moments: np.ndarray,
    rules: Rules,
    seed: int,
    work: Workspace,
    trees: Trees,
    tree: int,
    used: int,
    stop: np.ndarray,
) -> int:
    """Grow one tree. ``used`` counts bytes of subsets; the new count is returned."""
    p, n = covariates.codes.shape
    root = trees.roots[tree]
    fields = trees.splits.shape[1]
    splits = at(trees.splits, root * fields)
    spans, oob = at(trees.inbag, 2 * root), at(trees.oob, 2 * root)
    coded = Coded(covariates.codes, covariates.levels, covariates.complete)
    final, side, stack = at(trees.rows, tree * n), at(work.side, 0), at(work.stack, 0)
    subsets, edges = at(trees.subsets, 0), at(work.edges, 0)
    smallest = 2 * max(rules.nodesize, rules.min_child)
    inbag = _subsample(covariates, rules.sampsize, draw(seed, 0), work, final)
    spans[START], spans[SIZE], oob[START], oob[SIZE] = 0, inbag, inbag, n - inbag
    _make_leaf(splits, MISSING)
    stack[0], stack[1], stack[2] = 0, draw(seed, 1), 0
    nodes, waiting = 1, int(inbag >= smallest)
    while waiting > 0 and not stopped(stop):
        waiting -= 1
        node, seed, half = stack[3 * waiting], stack[3 * waiting + 1], stack[3 * waiting + 2]
        start, size = spans[2 * node + START], spans[2 * node + SIZE]
        lists = at(work.lists, half * p * n + start)
        split = at(splits, node * fields)
        if rules.criterion == MAHALANOBIS and not whiten_node(lists, size, moments, rules.q, work):
            continue
        if rules.tally:
            rescale_node(lists, size, moments, work)
        j, key, n_left = best_split(covariates, lists, size, draw(seed, 0), rules, work)
        if n_left == 0:
            continue

        rows, codes = at(lists, j * n), at(covariates.codes, j * n)
        categorical, left_is_larger = covariates.levels[j] > 0, 2 * n_left >= size
        subset, n_missing = (key, 0) if categorical else (0, key)  # the latter on the left
        any_missing = codes[rows[size - 1]] == MISSING
        missing_left = np.int64(n_missing > 0 if any_missing else left_is_larger)
        offset = threshold = 0  # of a subset's bitmap; the largest code that goes left
        if categorical:
            offset, levels = used, covariates.levels[j]
            bitmap = at(subsets, offset)
            _write_subset(bitmap, levels, subset, rows, size, codes, edges, left_is_larger)
            used += (levels + 7) // 8
        elif codes[rows[n_left - n_missing]] == MISSING:
            threshold = MISSING - 1  # every observed value, larger ones than seen here too
        else:
            threshold = codes[rows[n_left - n_missing - 1]]
        cut = offset if categorical else threshold
        split[COVARIATE], split[CUT], split[MISSING_LEFT], split[LEFT] = j, cut, missing_left, nodes

        children = at(work.lists, (1 - half) * p * n + start)
        target = at(children, j * n)
        if categorical or n_missing > 0:  # recode the rule as a threshold on 0 and 1
            for i in range(size):
                left = goes_left(codes[rows[i]], cut, missing_left, categorical, subsets)
                side[rows[i]] = 1 - left
            codes, threshold = side, 0
            partition(rows, size, codes, threshold, target, edges)
            rows = target
        else:
            copy_rows(rows, size, target)
        copy_rows(rows, size, at(final, start))  # grouped by leaf, unless a child splits again
        set_children(spans, nodes, start, size, n_left)
        route_node(split, subsets, coded, final, edges, oob, node, NO_FLIP)
        before = waiting
        for child in range(2):
            _make_leaf(at(splits, nodes * fields), size)
            top = at(stack, 3 * waiting)
            top[0], top[1], top[2] = nodes, draw(seed, 1 + child), 1 - half
            waiting += spans[2 * nodes + SIZE] >= smallest
            nodes += 1
        if waiting > before:
            bits = at(work.bitmap, 0)
            partition_lists(lists, (p, n), j, size, n_left, codes, threshold, children, bits, edges)
    trees.roots[tree + 1] = root + nodes
    return used


@entry
def grow_trees(
    covariates: Covariates,
    moments: np.ndarray,
    rules: Rules,
    seeds: np.ndarray,
    work: Workspace,
    trees: Trees,
    stop: np.ndarray,
) -> int:
    """Fill ``trees``, one for each seed; return the bytes of ``trees.subsets`` in use."""
    used = 0
    for tree in range(len(seeds)):
        used = _grow_tree(covariates, moments, rules, seeds[tree], work, trees, tree, used, stop)
        if stopped(stop):
            break
    return used
