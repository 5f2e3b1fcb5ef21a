"""Split criteria. Each scores eight candidates at once, and the highest score wins.

``left`` holds one vector per moment: the sums to the left of each candidate. ``total`` holds the
node's own sums.
"""

from typing import Any

import numpy as np

from .jit import inline
from .layout import CALLED, DISTANCE, LIKELIHOOD, MEAN, Rules, Workspace
from .simd import (
    LANES,
    at,
    call_address,
    dot,
    lane_sum,
    load,
    log,
    splat,
    store,
    subtract,
    where_less,
)


@inline
def _distance(left: Any, total: Any, spare: Any, q: int, weights: Any) -> Any:
    """The square of the paper's equation 1: ``nL nR sum over j <= k of w_jk (A_jk - B_jk)^2``."""
    n_left = load(left, 0)
    n_right = total[0] - n_left
    pairs_left, pairs_right = n_left * (n_left - 1.0), n_right * (n_right - 1.0)
    inverse = 1.0 / (pairs_left * pairs_right)
    a, b = inverse * pairs_right, inverse * pairs_left  # 1 / (n (n - 1)) on each side
    on_right = b * n_right
    on_both = a * n_left + on_right
    for j in range(1, q + 1):
        store(spare, j * LANES, total[j] - load(left, j * LANES))
    squares = splat(0.0)
    sums, whole = at(left, (1 + q) * LANES), at(total, 1 + q)
    entry = 0
    for j in range(1, q + 1):
        left_j, right_j = a * load(left, j * LANES), b * load(spare, j * LANES)
        k = j
        while True:  # faster than a for loop, whose set-up outweighs so few turns
            gap = on_both * load(sums, entry * LANES) - on_right * whole[entry]
            gap = gap - left_j * load(left, k * LANES) + right_j * load(spare, k * LANES)
            squares += weights[entry] * gap * gap
            entry += 1
            k += 1
            if k > q:
                break
    return n_left * n_right * squares


@inline
def _log_determinants(first: Any, second: Any, q: int) -> Any:
    """Gaussian elimination of two packed upper triangles, in place and with shared divisions."""
    log_first, log_second = splat(0.0), splat(0.0)
    product_first, product_second = splat(1.0), splat(1.0)
    row = 0
    for j in range(q):
        pivot_first, pivot_second = load(first, row), load(second, row)
        product_first *= pivot_first
        product_second *= pivot_second
        if j % 8 == 7 or j == q - 1:  # before a product can overflow
            log_first += log(product_first)
            log_second += log(product_second)
            product_first, product_second = splat(1.0), splat(1.0)
        inverse = 1.0 / (pivot_first * pivot_second)
        target = row + (q - j) * LANES
        for k in range(1, q - j):
            ratio_first = load(first, row + k * LANES) * (inverse * pivot_second)
            ratio_second = load(second, row + k * LANES) * (inverse * pivot_first)
            for i in range(k, q - j):
                source = row + i * LANES
                store(first, target, load(first, target) - ratio_first * load(first, source))
                store(second, target, load(second, target) - ratio_second * load(second, source))
                target += LANES
        row += (q - j) * LANES
    return log_first, log_second


@inline
def _likelihood(left: Any, total: Any, spare: Any, other: Any, q: int, shrinkage: float) -> Any:
    """Gaussian log-likelihood of the children's covariances, each shrunk toward the parent's.

    The responses are whitened residuals, of mean zero. With S for sums of their outer products,
    k for ``shrinkage`` and ``P = (S_node + I) / (n + 1)``, the score is the sum over both children
    of ``-(n_c + k) log det((S_c + k P) / (n_c + k))``.
    """
    n_left = load(left, 0) + shrinkage
    n_right = total[0] + 2.0 * shrinkage - n_left
    inverse = 1.0 / (n_left * n_right)
    per_left, per_right = inverse * n_right, inverse * n_left
    share = shrinkage / (total[0] + 1.0)
    entry = 0
    for j in range(q):
        for k in range(j, q):
            whole = total[1 + q + entry]
            prior = share * (whole + (j == k))
            part = load(left, (1 + q + entry) * LANES)
            store(spare, entry * LANES, (part + prior) * per_left)
            store(other, entry * LANES, (whole + prior - part) * per_right)
            entry += 1
    log_left, log_right = _log_determinants(spare, other, q)
    return 0.0 - n_left * log_left - n_right * log_right


@inline
def score(rules: Rules, work: Workspace) -> Any:
    """Score the candidates in ``work.lanes[0]``. A child that is too small scores -inf."""
    room = work.lanes.shape[1] * LANES
    left, spare, other = at(work.lanes, 0), at(work.lanes, room), at(work.lanes, 2 * room)
    total, q = at(work.total, 0), rules.q
    n_left = load(left, 0)
    n_right = total[0] - n_left
    smaller = where_less(n_left, n_right, n_left, n_right)
    if rules.tally:  # a child needs enough rows as well as enough weight
        rows = load(left, rules.tally * LANES)
        fewer = where_less(2.0 * rows, total[rules.tally], rows, total[rules.tally] - rows)
        smaller = where_less(fewer, smaller, fewer, smaller)
    if rules.criterion == DISTANCE:
        value = _distance(left, total, spare, q, at(rules.entries, 0))
    elif rules.criterion == CALLED:
        store(spare, 0, smaller - rules.min_child)
        (compare, distance), out = rules.addresses, at(work.room, 0)
        floor = at(rules.entries, 0)
        call_address(compare, (distance, left, total, spare, floor, rules.shrinkage, q, out))
        value = n_left * n_right * load(out, 0)
        value = where_less(value, 1e300, value, 1e300)  # a failure must still pick a legal split
    elif rules.criterion == LIKELIHOOD:
        value = _likelihood(left, total, spare, other, q, rules.shrinkage)
    else:
        on_left, on_right = splat(0.0), splat(0.0)
        for j in range(1, q + 1):
            part = load(left, j * LANES)
            on_left += part * part
            on_right += (total[j] - part) * (total[j] - part)
        if rules.criterion == MEAN:
            value = on_left / n_left + on_right / n_right
        else:  # minus each child's size times its sum of squared whitened residuals
            norms = load(left, (q + 1) * LANES)
            value = on_left - n_left * norms + on_right - n_right * (total[q + 1] - norms)
    return where_less(smaller, rules.min_child, -np.inf, value)


@inline
def rescale_node(rows: Any, size: int, moments: np.ndarray, work: Workspace) -> None:
    """Write a node's weighted moments, scaled so that its rows weigh 1 on average."""
    width, weight = moments.shape[1], 0.0
    for i in range(size):
        weight += moments[rows[i], 0]
    for i in range(size):
        source, target = at(moments, rows[i] * width), at(work.moments, rows[i] * width)
        for column in range(0, width, LANES):
            store(target, column, load(source, column) * (size / weight))
        target[width - 1] = 1.0


@inline
def whiten_node(rows: Any, size: int, moments: np.ndarray, q: int, work: Workspace) -> bool:
    """Write ``[1, u, u'u]`` for a node's rows; return False if their responses are all equal.

    Gram-Schmidt on the centred responses gives ``u``. Euclidean distances between these are the
    Mahalanobis distances under the pseudo-inverse of the node's scatter matrix.
    """
    stride = -(-size // LANES) * LANES
    rank = 0
    for j in range(q):
        column, response = at(work.room, rank * stride), at(moments, 1 + j)
        mean = 0.0
        for i in range(size):
            column[i] = response[rows[i] * moments.shape[1]]
            mean += column[i]
        mean /= size
        for i in range(0, size, LANES):
            store(column, i, load(column, i) - mean)
        store(column, size, 0.0)
        spread = lane_sum(dot(column, column, size))
        for k in range(rank):
            unit = at(work.room, k * stride)
            subtract(column, lane_sum(dot(unit, column, size)), unit, size)
        remainder = lane_sum(dot(column, column, size))
        if remainder > 1e-12 * spread + 1e-24 * size * mean * mean:  # else it is rounding error
            scale = 1.0 / np.sqrt(remainder)
            for i in range(0, size, LANES):
                store(column, i, load(column, i) * scale)
            rank += 1
    width = work.moments.shape[1]
    for i in range(size):
        target, source = at(work.moments, rows[i] * width), at(work.room, i)
        norm = 0.0
        for k in range(q):
            value = target[1 + k] = source[k * stride] if k < rank else 0.0
            norm += value * value
        target[0], target[q + 1] = 1.0, norm
    return rank > 0
