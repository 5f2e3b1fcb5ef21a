"""The arrays that kernels read and write.

A row's *moments* are ``[1, y, upper triangle of y y']``, padded to whole vectors. Their sum over
any rows gives those rows' count, mean and covariance, and both splitting and prediction use
nothing else. Under sampling weights they are multiplied by the row's weight, and the last two
columns hold its square and a plain 1, the *tally*.
"""

from typing import NamedTuple

import numpy as np

from .partition import BITMAP_ROWS, row_lists
from .simd import LANES, OVERRUN, aligned_zeros, padded

DISTANCE, LIKELIHOOD, MEAN, MAHALANOBIS, CALLED = range(5)  # split criteria

# Columns of Trees.splits. The right child follows the left; a leaf has no LEFT child.
COVARIATE, CUT, MISSING_LEFT, LEFT, PARENT_SIZE = range(5)
START, SIZE = range(2)  # columns of a span: a node's stretch of a list of rows

MISSING = 2**31 - 1  # the code of a missing number
BATCH = 64  # candidate splits that are worth scoring together


class Coded(NamedTuple):
    """Any rows' covariates, coded by their rank among the training values or by level."""

    codes: np.ndarray  # (p, m) int32
    levels: np.ndarray  # (p,) int64: the number of codes of a categorical covariate, else 0
    complete: np.ndarray  # (p,) bool: whether a covariate is numeric and never missing


class Covariates(NamedTuple):
    """The training covariates: the fields of ``Coded``, and what the search needs."""

    codes: np.ndarray
    levels: np.ndarray
    complete: np.ndarray
    order: np.ndarray  # (p, n) int32: the rows, sorted by each covariate
    tied: np.ndarray  # (p,) bool: whether any code repeats or is missing
    groups: np.ndarray  # (n,) int32: each row's group
    n_groups: int  # 0 if every row stands alone
    groups_out: int  # how many of them each tree leaves out


class Rules(NamedTuple):
    """How trees grow."""

    criterion: int
    q: int
    sampsize: int  # in-bag rows; with groups, the most that a tree can have
    mtry: int
    nsplit: int
    nodesize: int  # a node with fewer than twice this many in-bag rows is a leaf
    min_child: int
    # For each entry of the upper triangle, its weight (DISTANCE) or a term to add (CALLED).
    entries: np.ndarray = np.ones(0)
    shrinkage: float = 0.0  # the parent's part in a child: rows (LIKELIHOOD) or a share (CALLED)
    tally: int = 0  # the column of the moments that counts rows; 0 unless they are weighted
    addresses: tuple[int, int] = (0, 0)  # CALLED: of `distances.compare`, and of the distance


class Trees(NamedTuple):
    """A block of trees. Node numbers count from the root of their own tree."""

    roots: np.ndarray  # (trees + 1,) int64: where each tree's nodes start
    splits: np.ndarray  # (nodes, 5) int32
    inbag: np.ndarray  # (nodes, 2) int32: spans of ``rows``
    oob: np.ndarray  # (nodes, 2) int32: likewise
    rows: np.ndarray  # (trees, n) int32: in-bag rows, then out-of-bag rows, each grouped by leaf
    subsets: np.ndarray  # uint8 bitmaps of the levels that go left; CUT is an offset into it


class Workspace(NamedTuple):
    """One thread's scratch arrays for growing trees. Some are longer than stated, for ``fill``."""

    lists: np.ndarray  # (2, p, n): in-bag rows sorted by each covariate; depths alternate
    side: np.ndarray  # (n,): 0 if a row goes left, else 1
    bitmap: np.ndarray  # the same in bits, 1 for left, if the rows are few
    marks: np.ndarray  # (2, n): the drawn cut points
    edges: np.ndarray  # (n,): where each distinct value of a node ends
    drawn: np.ndarray  # (p,): the drawn covariates
    stack: np.ndarray  # (nodes, 3): waiting nodes, with their seed and their half of ``lists``
    table: np.ndarray  # (candidates, width): the moments to the left of each candidate
    owners: np.ndarray  # (candidates,): each candidate's covariate
    keys: np.ndarray  # (candidates,): its partition of levels, or its missing rows on the left
    scores: np.ndarray  # (candidates,)
    level_sums: np.ndarray  # (levels, width)
    total: np.ndarray  # (width,): the node's moments
    lanes: np.ndarray  # (3, width, LANES): eight candidates side by side, and room to work
    moments: np.ndarray  # (n, width): what the search sums, which a node may have to rewrite
    room: np.ndarray  # MAHALANOBIS: (q + 1, sampsize). CALLED: eight distances, then their pairs


def moment_rows(y: np.ndarray, products: bool, weights: np.ndarray | None) -> np.ndarray:
    """Return each row's moments, with or without the products."""
    n, q = y.shape
    used = 1 + q + (q * (q + 1) // 2 if products else 0)
    moments = aligned_zeros(n, padded(used if weights is None else used + 2))
    moments[:, 0] = 1.0
    moments[:, 1 : 1 + q] = y
    column = 1 + q
    for j in range(q if products else 0):
        moments[:, column : column + q - j] = y[:, j, None] * y[:, j:]
        column += q - j
    if weights is not None:
        moments *= weights[:, None]
        moments[:, -2], moments[:, -1] = weights**2, 1.0
    return moments


def max_nodes(rules: Rules) -> int:
    """Return the most nodes that one tree can have."""
    return 2 * (rules.sampsize // rules.min_child) + 1


def max_candidates(rules: Rules, most_levels: int) -> int:
    """Return the lines that the table of candidates needs."""
    cuts = min(rules.nsplit, max(rules.sampsize, 2 ** min(most_levels, 62) // 2))
    return BATCH + 2 * cuts + OVERRUN


def empty_trees(count: int, covariates: Covariates, rules: Rules) -> Trees:
    """Return room for ``count`` trees of the largest possible size."""
    nodes = count * max_nodes(rules)
    return Trees(
        roots=np.zeros(count + 1, np.int64),
        splits=np.empty((nodes, 5), np.int32),
        inbag=np.empty((nodes, 2), np.int32),
        oob=np.empty((nodes, 2), np.int32),
        rows=row_lists(count, covariates.codes.shape[1]),
        subsets=np.empty(nodes // 2 * padded(int(covariates.levels.max())) // 8, np.uint8),
    )


def workspace(covariates: Covariates, moments: np.ndarray, rules: Rules) -> Workspace:
    """Return the scratch arrays of one thread."""
    p, n = covariates.codes.shape
    if rules.criterion == MAHALANOBIS:
        moments = aligned_zeros(n, padded(rules.q + 2))
    elif rules.tally:
        moments = aligned_zeros(*moments.shape)
    width = moments.shape[1]
    most_levels = int(covariates.levels.max())
    candidates = max_candidates(rules, most_levels)
    q = rules.q
    room = {MAHALANOBIS: (q + 1, padded(rules.sampsize)), CALLED: (1 + 5 * q * q, LANES)}
    return Workspace(
        lists=row_lists(2, p, n),
        side=np.empty(n + OVERRUN, np.int32),
        bitmap=aligned_zeros(BITMAP_ROWS // 64).view(np.uint16),
        marks=np.empty((2, n + OVERRUN), np.uint8),
        edges=row_lists(n),
        drawn=np.empty(p, np.int64),
        stack=np.empty((max_nodes(rules), 3), np.int64),
        table=aligned_zeros(candidates, width),
        owners=np.empty(candidates, np.int32),
        keys=np.empty(candidates, np.int64),
        scores=aligned_zeros(candidates),
        level_sums=aligned_zeros(most_levels + 1, width),
        total=aligned_zeros(width),
        lanes=aligned_zeros(3, width, LANES),
        moments=moments,
        room=aligned_zeros(*room.get(rules.criterion, (1, 1))),
    )
