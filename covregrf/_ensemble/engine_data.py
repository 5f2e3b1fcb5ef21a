"""Training data in the form that the engine's kernels read."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from covregrf._data.training import TrainingData
from covregrf._engine import layout
from covregrf._engine.layout import Coded, Covariates, Rules
from covregrf._engine.leaves import Queries
from covregrf._engine.partition import row_lists
from covregrf._engine.simd import aligned_zeros
from covregrf._support.matrices import upper

FEWEST_GROUPS = 3  # one to grow a tree on, and two left out to estimate each other


def subsample_size(n: int) -> int:
    """Return the number of in-bag rows of each tree."""
    return round(0.632 * n)


class EngineData:
    """Coded covariates, and the moments of the responses.

    Parameters
    ----------
    data : TrainingData
    y : ndarray of shape (n, q)
        What the leaves sum in place of the responses, centred by the caller.
    products : bool
        Whether the moments include the responses' products.
    extra : ndarray of shape (n, q, q), optional
        Added to each row's products.
    """

    def __init__(
        self,
        data: TrainingData,
        y: np.ndarray,
        products: bool = True,
        extra: np.ndarray | None = None,
    ) -> None:
        x, levels, sampling = data.x, data.levels, data.sampling
        self.x, self.q = x, y.shape[1]
        self.moments = layout.moment_rows(y, products, sampling.weights)
        if extra is not None:
            added = sampling.weigh(upper(extra))
            self.moments[:, 1 + self.q :][:, : added.shape[1]] += added
        self.weighted = sampling.weights is not None
        self.groups = sampling.codes(len(x)).astype(np.int32)
        self.n_groups = 0 if sampling.groups is None else int(self.groups.max()) + 1
        self.levels = np.where(levels > 0, levels + 2, 0).astype(np.int64)  # unseen and missing

    @cached_property
    def covariates(self) -> Covariates:
        """The training covariates, coded and sorted. Predicting new rows needs neither."""
        codes = self.code(self.x)
        order = row_lists(*codes.shape)
        order[:] = np.argsort(codes, axis=1, kind="stable")
        tied = (self.levels > 0) | (codes.max(axis=1) != len(self.x) - 1)
        groups_out = max(self.n_groups - subsample_size(self.n_groups), FEWEST_GROUPS - 1)
        return Covariates(*self._coded(codes), order, tied, self.groups, self.n_groups, groups_out)

    def code(self, x: np.ndarray) -> np.ndarray:
        """Code numbers by their rank among the training values. A missing level is the last."""
        codes = np.empty(x.shape[::-1], np.int32)
        for j, column in enumerate(x.T):
            missing = np.isnan(column)
            if self.levels[j]:
                codes[j] = np.where(missing, self.levels[j] - 1, column)
            else:
                ranks = np.searchsorted(np.unique(self.x[:, j]), column)
                codes[j] = np.where(missing, layout.MISSING, ranks)
        return codes

    def adapted(self, rules: Rules) -> Rules:
        """Fit the rules to these rows' number, groups and weights."""
        if self.n_groups:
            sizes = np.sort(np.bincount(self.groups))
            rules = rules._replace(sampsize=int(sizes[self.covariates.groups_out :].sum()))
        tally = self.moments.shape[1] - 1 if self.weighted else 0
        return rules._replace(nodesize=self.capped(rules.nodesize)[0], tally=tally)

    def shuffled(self, order: np.ndarray) -> Self:
        """Pair row ``i`` of the covariates with row ``order[i]`` of the responses."""
        other = copy(self)
        other.covariates = self.covariates
        other.moments = aligned_zeros(*self.moments.shape)
        np.take(self.moments, order, axis=0, out=other.moments, mode="clip")
        return other

    def queries(self, nodes: int, codes: np.ndarray | None = None) -> Queries:
        """Set up coded rows, or else the training rows, for trees of up to ``nodes`` nodes."""
        training = codes is None
        codes = self.covariates.codes if codes is None else codes
        rows, spans = row_lists(codes.shape[1]), np.empty((nodes, 2), np.int32)
        leaves = row_lists(len(rows) + 1)
        coded = Coded(*self.covariates[:3]) if training else self._coded(codes)
        group_sums = aligned_zeros(self.n_groups if training else 0, self.moments.shape[1])
        return Queries(coded, training, rows, leaves, spans, self.weighted, self.groups, group_sums)

    def capped(self, *nodesizes: int) -> list[int]:
        """No tree splits at a nodesize of n, and larger ones would overflow in the kernels."""
        return [min(int(size), len(self.x)) for size in nodesizes]

    def _coded(self, codes: np.ndarray) -> Coded:
        return Coded(codes, self.levels, (self.levels == 0) & (codes.max(axis=1) < layout.MISSING))
