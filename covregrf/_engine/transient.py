"""A forest that is never kept: each tree is grown, read and overwritten by the next."""

import numpy as np

from .grow import grow_trees
from .jit import entry
from .layout import Covariates, Rules, Trees, Workspace
from .leaves import Queries, add_leaves


@entry
def add_forest(
    covariates: Covariates,
    moments: np.ndarray,
    rules: Rules,
    seeds: np.ndarray,
    work: Workspace,
    tree: Trees,
    queries: Queries,
    inbag: bool,
    per_tree: bool,
    nodesizes: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Do ``grow_trees`` and ``add_leaves`` for each seed in turn, in the room of one ``tree``."""
    for i in range(len(seeds)):
        grow_trees(covariates, moments, rules, seeds[i : i + 1], work, tree, stop)
        add_leaves(tree, queries, moments, rules.q, inbag, per_tree, nodesizes, sums, out, stop)
