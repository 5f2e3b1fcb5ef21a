"""Find a node's best split.

The node's rows are already sorted by every covariate. One pass along a covariate therefore gives
the moments to the left of all its cut points, whatever their number.
"""

from typing import Any

import numpy as np

from .criteria import score
from .draws import below, choose, draw
from .jit import inline
from .layout import BATCH, MISSING, Covariates, Rules, Workspace
from .partition import rows_a_step
from .simd import (
    LANES,
    at,
    fill,
    first_at_least,
    lane_max,
    load,
    splat,
    store,
    transpose,
    where_less,
)

_TIE = 1e-10  # scores this close are equal and the first wins, so rounding never picks a split
_KEY_BITS = 62
# Rows per cut point, above which a wrongly guessed branch costs less than storing every row's sums.
_SPARSE, _SPARSE_WITHOUT_AVX2 = 8, 3


@inline
def _store_line(line: Any, a: Any, b: Any, c: Any, vectors: int) -> None:
    store(line, 0, a)
    if vectors > 1:
        store(line, LANES, b)
    if vectors > 2:
        store(line, 2 * LANES, c)


@inline
def _scan_columns(
    rows: Any,
    size: int,
    marks: Any,
    dense: bool,
    moments: Any,
    table: Any,
    width: int,
    vectors: int,
) -> int:
    """Do ``_scan`` for up to three vectors of moments, whose sums stay in registers.

    Sums that are not stored are compiled away, with their loads.
    """
    a = b = c = splat(0.0)
    slot = 0
    if dense:
        for i in range(size):
            row, step = at(moments, rows[i] * width), marks[i] * width
            a, b, c = a + load(row, 0), b + load(row, LANES), c + load(row, 2 * LANES)
            _store_line(at(table, slot), a, b, c, vectors)
            slot += step
        return slot
    i = 0
    while True:
        row = at(moments, rows[i] * width)
        a, b, c = a + load(row, 0), b + load(row, LANES), c + load(row, 2 * LANES)
        i += 1
        if marks[i - 1]:
            _store_line(at(table, slot), a, b, c, vectors)
            slot += width
            if i == size:
                return slot


@inline
def _scan(rows: Any, size: int, marks: Any, dense: bool, moments: np.ndarray, table: Any) -> int:
    """Write to ``table`` the sum of the moments up to each marked row, and then that of all rows.

    Returns the number of marks. They are unpredictable, so if they are ``dense`` every row stores
    its sums, and the next overwrites them unless the row is marked.
    """
    width = moments.shape[1]
    marks[size - 1], slot = 1, 0
    for column in range(0, width, 3 * LANES):
        source, target = at(moments, column), at(table, column)
        if width - column > 2 * LANES:
            slot = _scan_columns(rows, size, marks, dense, source, target, width, 3)
        elif width - column > LANES:
            slot = _scan_columns(rows, size, marks, dense, source, target, width, 2)
        else:
            slot = _scan_columns(rows, size, marks, True, source, target, width, 1)
    return slot // width - 1


@inline
def value_edges(rows: Any, size: int, codes: Any, edges: Any) -> int:
    """Note where each distinct value but the largest ends; return how many those are."""
    count = 0
    for i in range(size - 1):
        edges[count] = i
        count += codes[rows[i]] != codes[rows[i + 1]]
    return count


@inline
def in_subset(key: int, place: int) -> int:
    """Whether the partition named ``key`` sends the node's ``place``-th level left."""
    word = key if place < _KEY_BITS else draw(key, place // _KEY_BITS)
    return (word >> (place % _KEY_BITS)) & 1


@inline
def _partitions(present: int, nsplit: int, seed: int, work: Workspace, first: int) -> int:
    """List two-way partitions of the levels, given their running sums in ``work.level_sums``."""
    width = work.table.shape[1]
    possible = (1 << min(present - 1, _KEY_BITS)) - 1
    count = min(possible, nsplit)
    for i in range(count):
        key = 1 + (i if possible <= nsplit else (draw(seed, i) & (2**63 - 1)) % possible)
        work.keys[first + i] = key
        for column in range(0, width, LANES):
            part, before = splat(0.0), splat(0.0)
            for place in range(present):
                running = load(work.level_sums, place * width + column)
                part += (running - before) * in_subset(key, place)
                before = running
            store(work.table, (first + i) * width + column, part)
    return count


@inline
def _candidates(
    covariates: Covariates,
    j: int,
    rows: Any,
    size: int,
    seed: int,
    rules: Rules,
    work: Workspace,
    first: int,
) -> int:
    """Append covariate ``j``'s candidates to the table from line ``first``; return its new end.

    A candidate's key names a partition of levels, or counts the missing rows that go left.
    """
    n, width = work.moments.shape
    codes, edges = at(covariates.codes, j * n), at(work.edges, 0)
    marks, picks, keys = (
        at(work.marks, 0),
        at(work.marks, work.marks.shape[1]),
        at(work.keys, first),
    )
    categorical = covariates.levels[j] > 0
    cuts, observed = size - 1, size
    if covariates.tied[j]:
        if codes[rows[0]] == codes[rows[size - 1]]:
            return first
        cuts = value_edges(rows, size, codes, edges)
        if codes[rows[size - 1]] == MISSING:
            observed = edges[cuts - 1] + 1
        choose(picks, cuts, cuts if categorical else rules.nsplit, seed)
        fill(marks, size, 0)
        for i in range(cuts):
            marks[edges[i]] = picks[i]
    else:
        choose(marks, cuts, rules.nsplit, seed)
    if observed < size:
        marks[observed - 1] = 1  # always try missing against observed
    elif not categorical:
        for i in range(rules.min_child - 1):  # not worth scoring
            marks[i] = marks[size - 2 - i] = 0

    table = at(work.level_sums, 0) if categorical else at(work.table, first * width)
    sparse = _SPARSE if rows_a_step() > 1 else _SPARSE_WITHOUT_AVX2
    dense = size // sparse < min(cuts, rules.nsplit)
    count = _scan(rows, size, marks, dense, work.moments, table)
    for column in range(0, width, LANES):
        store(work.total, column, load(table, count * width + column))

    if categorical:
        count = _partitions(cuts + 1, rules.nsplit, seed, work, first)
    else:
        fill(keys, count, 0)
    if observed < size:  # the same cuts again, with the missing rows on the left
        for i in range(count - 1):
            keys[count + i] = size - observed
            for column in range(0, width, LANES):
                missing = load(work.total, column) - load(table, (count - 1) * width + column)
                line = i * width + column
                store(table, count * width + line, load(table, line) + missing)
        count += count - 1
    fill(at(work.owners, first), count, j)
    return first + count


@inline
def _best_line(count: int, rules: Rules, work: Workspace) -> tuple[int, float]:
    """Score the table's first ``count`` lines; return the best and its score."""
    width = work.table.shape[1]
    table, scores = at(work.table, 0), at(work.scores, 0)
    for line in range(count, count + LANES - 1):
        table[line * width] = 0.0  # an empty left child rules the spare lanes out
    highest = splat(-np.inf)
    for line in range(0, count, LANES):
        for column in range(0, width, LANES):
            transpose(at(table, line * width + column), width, at(work.lanes, column * LANES))
        values = score(rules, work)
        store(scores, line, values)
        highest = where_less(highest, values, values, highest)
    top = lane_max(highest)
    enough, best = top - _TIE * abs(top), count - 1
    for line in range(0, count, LANES):
        lane = first_at_least(load(scores, line), enough)
        best = min(best, line + lane + count * (lane // LANES))
    return best, top


@inline
def best_split(
    covariates: Covariates, lists: Any, size: int, seed: int, rules: Rules, work: Workspace
) -> tuple[int, int, int]:
    """Return the best split's covariate, key and left size. The size is 0 if none is allowed."""
    p, n = covariates.codes.shape
    drawn = at(work.drawn, 0)
    for j in range(p):
        drawn[j] = j
    covariate = key = n_left = count = 0
    to_beat = -np.inf
    for i in range(rules.mtry):
        pick = i + below(seed, 2 * i, p - i)
        j = drawn[pick]
        drawn[pick] = drawn[i]
        rows = at(lists, j * n)
        count = _candidates(covariates, j, rows, size, draw(seed, 2 * i + 1), rules, work, count)
        if count >= BATCH or (count > 0 and i == rules.mtry - 1):
            line, top = _best_line(count, rules, work)
            if top > to_beat:
                to_beat = top + _TIE * abs(top)
                covariate, key = work.owners[line], work.keys[line]
                n_left = int(work.table[line, rules.tally])
            count = 0
    return covariate, key, n_left
