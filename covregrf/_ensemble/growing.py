"""Drive the engine: share blocks of trees among threads, add up their sums."""

from collections.abc import Callable, Sequence
from contextlib import closing
from contextvars import ContextVar
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from covregrf._data.training import TrainingData
from covregrf._engine import layout
from covregrf._engine.grow import grow_trees
from covregrf._engine.layout import Rules, Trees
from covregrf._engine.leaves import add_leaves, find_leaves
from covregrf._engine.simd import aligned_zeros, padded
from covregrf._ensemble.engine_data import EngineData, subsample_size
from covregrf._support.memory import require_memory
from covregrf._support.progress import progress
from covregrf._support.threads import run_in_order, thread_count

# name: (whether neighbours are in-bag rows, whether each tree makes its own estimate)
AGGREGATIONS = {
    "bop_oob": (False, False),
    "bop_inbag": (True, False),
    "mean_oob": (False, True),
    "mean_inbag": (True, True),
}

# A forest is a list of blocks, each the arrays of a ``Trees``, so that it pickles as plain data.
Forest = list[tuple[np.ndarray, ...]]

# What random_state=None draws from, if not the operating system. A Study sets it for each fit.
UNSEEDED: ContextVar[np.random.Generator | None] = ContextVar("unseeded", default=None)


class UndefinedDistanceError(Exception):
    """A split distance gave no finite number. The arguments are the two matrices."""


def ladder(n: int, floor: int) -> list[int]:
    """Return the halvings of the subsample that exceed ``floor``, smallest first."""
    sampsize = subsample_size(n)
    sizes = {round(sampsize / 2**k) for k in range(1, sampsize.bit_length() + 1)}
    return sorted(size for size in sizes if size > floor)


def resolve_seed(random_state: Any) -> int:
    """Turn anything that NumPy or scikit-learn accepts as a random state into one integer."""
    if random_state is None:
        random_state = UNSEEDED.get()
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer or a NumPy generator, "
        f"not {random_state!r}."
    )


def draw_seeds(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Return one seed for each tree."""
    return rng.integers(2**63, size=shape)


def _block_size(n: int) -> int:
    """Trees per task. It depends on n alone, so sums add up in one order on any thread count."""
    return min(max(5000 // n, 5), 25) * 10


def check_memory(
    data: TrainingData, rules: Rules, trees: int, rungs: int, n_jobs: int | None
) -> None:
    """Refuse to grow and keep ``trees`` trees, read at ``rungs`` nodesizes, if they cannot fit.

    Importance and prediction, which works in blocks, need less than the fit that they follow.
    """
    (n, p), most_levels = data.x.shape, int(data.levels.max() and data.levels.max() + 2)
    line = 8 * padded((rules.q + 1) * (rules.q + 2) // 2)
    nodes = 2.5 * rules.sampsize / max(rules.nodesize, rules.min_child) + 1
    kept = trees * (4 * n + (36 + most_levels / 16) * nodes)
    lines = (rungs + 1) * n + layout.max_candidates(rules, most_levels)
    per_thread = lines * line + 8 * n * p + _block_size(n) * 4 * n
    shared = (3 * rungs + 4) * n * line + 24 * n * p
    require_memory(
        kept + shared + thread_count(n_jobs) * per_thread,
        "To shrink it, lower n_estimators, nsplit or n_jobs, fix a larger nodesize, or use "
        "fewer rows or responses (memory grows with the square of their number).",
    )


def seed_blocks(data: EngineData, seeds: np.ndarray) -> list[np.ndarray]:
    """Divide a forest's seeds into tasks."""
    size = _block_size(len(data.x))
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def _grow(
    data: EngineData, rules: Rules, seeds: np.ndarray, work: Any, trees: Trees, stop: np.ndarray
) -> int:
    used = grow_trees(data.covariates, data.moments, rules, seeds, work, trees, stop)
    if rules.criterion == layout.CALLED and not work.room[0].sum() < np.inf:
        pairs = work.room[1:, work.room[0].argmax()].reshape(-1, rules.q, rules.q)
        raise UndefinedDistanceError(*pairs[:2])
    return used


def grow_block(data: EngineData, rules: Rules, seeds: np.ndarray, stop: np.ndarray) -> Trees:
    """Grow one tree for each seed, on this thread."""
    rules = data.adapted(rules)
    trees = layout.empty_trees(len(seeds), data.covariates, rules)
    work = layout.workspace(data.covariates, data.moments, rules)
    used = _grow(data, rules, seeds, work, trees, stop)
    if stop[0]:
        raise InterruptedError("Nobody is waiting for these trees any more.")
    end = trees.roots[-1]
    splits, inbag, oob = (nodes[:end].copy() for nodes in trees[1:4])
    return Trees(trees.roots, splits, inbag, oob, trees.rows, trees.subsets[:used].copy())


def _block_sums(
    data: EngineData,
    trees: Trees,
    codes: np.ndarray | None,
    nodesizes: Sequence[int],
    aggregation: str,
    stop: np.ndarray,
) -> np.ndarray:
    queries, width = data.queries(len(trees.splits), codes), data.moments.shape[1]
    out = aligned_zeros(len(nodesizes), len(queries.rows), width)
    sizes, scratch = np.array(data.capped(*nodesizes)), aligned_zeros(2, width)
    reading = trees, queries, data.moments, data.q, *AGGREGATIONS[aggregation]
    # New rows are routed once for all rungs. Training rows need no routing, and one rung at a
    # time keeps their totals in the cache.
    step = 1 if queries.training else len(sizes)
    for rungs in (slice(i, i + step) for i in range(0, len(sizes), step)):
        add_leaves(*reading, sizes[rungs], scratch, out[rungs], stop)
    return out


def grow_forest(
    data: EngineData,
    rules: Rules,
    seeds: np.ndarray,
    nodesizes: Sequence[int],
    n_jobs: int | None,
    bar: Any = None,
    grow: Callable[[EngineData, Rules, np.ndarray, np.ndarray], Trees] = grow_block,
) -> tuple[Forest, np.ndarray]:
    """Grow a forest; return it, and the training rows' sums ``(rungs, n, width)``."""

    def task(block: np.ndarray, stop: np.ndarray) -> tuple[Trees, np.ndarray]:
        trees = grow(data, rules, block, stop)
        return trees, _block_sums(data, trees, None, nodesizes, "bop_oob", stop)

    forest: Forest = []
    total = np.zeros((len(nodesizes), *data.moments.shape))
    with closing(run_in_order(task, seed_blocks(data, seeds), n_jobs)) as results:
        for trees, sums in results:
            forest.append(tuple(trees))
            total += sums
            if bar is not None:
                bar.update(len(trees.rows))
    return forest, total


def oob_sums(
    data: EngineData, rules: Rules, seeds: np.ndarray, aggregation: str, stop: np.ndarray
) -> np.ndarray:
    """Return the training rows' sums from a forest that is not kept, on this thread."""
    rules, (n, width) = data.adapted(rules), data.moments.shape
    blocks, work = seed_blocks(data, seeds), layout.workspace(data.covariates, data.moments, rules)
    room = layout.empty_trees(len(blocks[0]), data.covariates, rules)
    reading = data.queries(0), data.moments, data.q, *AGGREGATIONS[aggregation]
    sizes = np.array([rules.nodesize])
    scratch, out = aligned_zeros(2, width), aligned_zeros(1, n, width)
    for block in blocks:
        trees = room._replace(rows=room.rows[: len(block)])
        _grow(data, rules, block, work, trees, stop)
        add_leaves(trees, *reading, sizes, scratch, out, stop)
    return out[0]


def forest_sums(
    data: EngineData,
    forest: Forest,
    x: np.ndarray | None,
    nodesizes: Sequence[int],
    n_jobs: int | None,
    aggregation: str = "bop_oob",
) -> np.ndarray:
    """Return the sums ``(rungs, m, width)`` of new rows, or else of the training rows."""
    codes = None if x is None else data.code(x)

    def task(block: tuple[np.ndarray, ...], stop: np.ndarray) -> np.ndarray:
        return _block_sums(data, Trees(*block), codes, nodesizes, aggregation, stop)

    total = np.zeros((len(nodesizes), len(data.x if x is None else x), data.moments.shape[1]))
    results = run_in_order(task, forest, n_jobs)
    with closing(results), progress(len(forest), "Reading trees") as bar:
        for sums in results:
            total += sums
            bar.update()
    return total


def neighbour_counts(
    data: EngineData, forest: Forest, x: np.ndarray, nodesize: int, inbag: bool
) -> sparse.csr_array:
    """Count the trees in which each training row shares a leaf with each new row."""
    codes = data.code(x)
    n, m = len(data.x), len(x)
    counts = sparse.csr_array((m, n), dtype=np.int64)
    for trees in (Trees(*block) for block in forest):
        nodes, size = len(trees.splits), len(trees.rows)
        leaves = np.empty((size, m), np.int64)
        find_leaves(trees, data.queries(nodes, codes), *data.capped(nodesize), leaves)
        used, column = np.unique(leaves.T.ravel(), return_inverse=True)
        starts, sizes = (trees.inbag if inbag else trees.oob)[used].astype(np.int64).T
        starts = starts + n * (np.searchsorted(trees.roots, used, side="right") - 1)
        ends = np.cumsum(sizes)
        rows = trees.rows.ravel()[np.repeat(starts - ends + sizes, sizes) + np.arange(ends[-1])]
        members = (np.ones(len(rows), np.int64), rows, np.append(0, ends))
        falls_in = (np.ones(m * size, np.int64), column, np.arange(m + 1) * size)
        counts += sparse.csr_array(falls_in) @ sparse.csr_array(members, (len(used), n))
    counts.sort_indices()
    return counts


def estimates(
    sums: np.ndarray, q: int, aggregation: str = "bop_oob", weighted: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Turn sums into means and upper triangles of covariances; NaN where they cover too little."""
    _, per_tree = AGGREGATIONS[aggregation]
    j, k = np.triu_indices(q)
    rows = sums[..., -1:] if weighted and not per_tree else sums[..., :1]
    count = np.where(rows >= (1 if per_tree else 2), sums[..., :1], np.nan)
    first, second = sums[..., 1 : 1 + q], sums[..., 1 + q : 1 + q + len(j)]
    means = first / count
    if per_tree:
        triangles = second / count
    else:
        degrees = np.maximum(count - (sums[..., -2:-1] / count if weighted else 1), 1e-9 * count)
        triangles = (second - first[..., j] * means[..., k]) / degrees
    constant = triangles[..., j == k] <= 1e-14 * means**2  # all that is left is rounding error
    if constant.any():
        triangles[constant[..., j] | constant[..., k]] = 0.0
    return means, triangles


def too_few_neighbours(values: np.ndarray) -> str:
    """Describe the rows of ``values`` that are NaN, and the cure; empty if there are none."""
    lacking = np.isnan(values.reshape(len(values), -1)[:, 0])
    if not lacking.any():
        return ""
    return (
        f"{lacking.sum()} of {len(lacking)} rows (the first at position {lacking.argmax()}) have "
        "too few neighbours for an estimate. Raise n_estimators or nodesize."
    )


def require_estimates(values: np.ndarray) -> None:
    """Refuse to go on if a row has no estimate."""
    if problem := too_few_neighbours(values):
        raise ValueError(problem)
