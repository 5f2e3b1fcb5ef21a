"""The formulas in slow, obvious NumPy, and a view of the engine's trees to apply them to."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from covregrf._data.sampling import INDEPENDENT
from covregrf._data.training import TrainingData
from covregrf._engine import layout
from covregrf._engine.layout import Trees


def training(x, levels, y, sampling=INDEPENDENT):
    """Wrap encoded arrays as the record that the library's parts take."""
    blank = TrainingData.read(np.zeros(x.shape), np.zeros(y.shape))
    return replace(blank, x=x, y=y, levels=levels, sampling=sampling)


def cov(y):
    return np.atleast_2d(np.cov(y, rowvar=False))


def distance_score(left, right, weights=1.0):
    gap = np.triu(cov(left) - cov(right))
    return np.sqrt(len(left) * len(right)) * np.sqrt((weights * gap**2).sum())


def likelihood_score(left, right, shrinkage):
    both = np.vstack([left, right])
    parent = (both.T @ both + np.eye(both.shape[1])) / (len(both) + 1)
    total = 0.0
    for child in (left, right):
        size = len(child) + shrinkage
        total -= size * np.linalg.slogdet((child.T @ child + shrinkage * parent) / size)[1]
    return total


def mean_score(left, right):
    return -sum(((child - child.mean(axis=0)) ** 2).sum() for child in (left, right))


def mahalanobis_score(left, right):
    both = np.vstack([left, right])
    inverse = np.linalg.pinv(cov(both) * (len(both) - 1), rcond=1e-11, hermitian=True)
    total = 0.0
    for child in (left, right):
        centred = child - child.mean(axis=0)
        total -= len(child) / len(both) * np.trace(centred @ inverse @ centred.T)
    return total


def all_splits(column, categorical):
    """Yield the left side of every way to split on one covariate."""
    missing = np.isnan(column)
    values = np.unique(column[~missing])
    if categorical:
        groups = [column == value for value in values] + [missing] * int(missing.any())
        for size in range(1, len(groups)):
            for chosen in combinations(groups, size):
                yield np.any(chosen, axis=0)
    else:
        for cut in values:
            yield column <= cut
            yield (column <= cut) | missing


@dataclass
class Node:
    inbag: np.ndarray
    oob: np.ndarray
    split: np.ndarray
    subsets: np.ndarray
    children: list

    def walk(self):
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self, nodesize):
        if self.children and len(self.inbag) >= 2 * nodesize:
            return [leaf for child in self.children for leaf in child.leaves(nodesize)]
        return [self]

    def leaf_of(self, row, training, levels, nodesize):
        """Follow one encoded row down the tree, comparing values rather than ranks."""
        if not self.children or len(self.inbag) < 2 * nodesize:
            return self
        j, cut = self.split[layout.COVARIATE], self.split[layout.CUT]
        if levels[j]:
            code = levels[j] + 1 if np.isnan(row[j]) else int(row[j])
            left = np.unpackbits(self.subsets[cut:], bitorder="little")[code]
        elif np.isnan(row[j]):
            left = self.split[layout.MISSING_LEFT]
        else:
            left = cut == layout.MISSING - 1 or row[j] <= np.unique(training[:, j])[cut]
        return self.children[0 if left else 1].leaf_of(row, training, levels, nodesize)


def roots(forest):
    """Return each tree of a forest as linked nodes."""

    def build(trees, tree, node):
        line = trees.roots[tree] + node
        rows = [trees.rows[tree, a : a + size] for a, size in (trees.inbag[line], trees.oob[line])]
        left = trees.splits[line, layout.LEFT]
        children = [build(trees, tree, left + side) for side in range(2)] if left else []
        return Node(*rows, trees.splits[line], trees.subsets, children)

    blocks = [Trees(*block) for block in forest]
    return [build(trees, tree, 0) for trees in blocks for tree in range(len(trees.rows))]


def aggregate(neighbours, y, aggregation):
    """Return a row's mean and covariance from its neighbours in each tree."""
    if aggregation.startswith("bop"):
        bag = y[np.concatenate(neighbours)]
        return bag.mean(axis=0), cov(bag)
    usable = [y[rows] for rows in neighbours if len(rows) >= 2]
    means = [leaf.mean(axis=0) for leaf in usable]
    return np.mean(means, axis=0), np.mean([cov(leaf) for leaf in usable], axis=0)


def mixed_data(n, q, seed):
    """Return encoded covariates of every kind, their numbers of levels, and responses."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 5))
    x[:, 1] = x[:, 1].round()
    x[rng.random(n) < 0.2, 2] = np.nan
    x[:, 3] = rng.integers(4, size=n)
    x[:, 4] = np.where(rng.random(n) < 0.2, np.nan, rng.integers(2, size=n))
    scale = 1 + (x[:, 0] > 0) + np.isnan(x[:, 2]) + (x[:, 3] % 2)
    return x, np.array([0, 0, 0, 4, 2]), rng.normal(size=(n, q)) * scale[:, None] + 0.3
