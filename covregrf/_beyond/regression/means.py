"""Conditional means whose training residuals are out of sample.

A ridge regression takes the smooth part, and a regression forest its residuals. A response keeps a
stage only if it clearly lowers the out-of-sample squared error, so fitting a mean that is not there
costs little. A Gaussian process, which follows smooth interactions, may be averaged with the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from covregrf._beyond.regression.additive import Additive, fit_additive, left_out_residuals
from covregrf._beyond.regression.features import MOST_GUIDES, Features, learn_features
from covregrf._beyond.regression.smoother import Smoother
from covregrf._data.sampling import Sampling
from covregrf._data.training import TrainingData
from covregrf._engine.layout import MEAN, Rules
from covregrf._ensemble.engine_data import EngineData, subsample_size
from covregrf._ensemble.growing import Forest, draw_seeds, forest_sums, grow_forest, ladder

_TREES = 100
KNOTS = 7
_CUTS, _RUNGS, _MIN_CHILD = 10, 5, 3  # of a regression forest: few of each are enough for a mean
_MOST_STRETCH = 3.0  # the largest slope of the residuals on a forest's out-of-bag fit
_ERRORS = 2.0  # standard errors by which a stage must lower the error
_STRONG = 6.0  # twice the log Bayes factor that also keeps the ridge fit; it suits heavy tails
_STRONGEST = 1e4  # a response can be almost a function of the covariates
_EVEN_ROWS = 20.0  # the prior's worth in rows, which pulls the Gaussian process's weight to 1/2


def _leaf_means(sums: np.ndarray, q: int) -> np.ndarray:
    weight = sums[..., :1]
    return sums[..., 1 : 1 + q] / np.where(weight > 0, weight, 1.0)


@dataclass(frozen=True, eq=False)
class RegressionForest:
    """Trees that average the ``targets`` of the training rows, read at several ``sizes``."""

    data: TrainingData
    targets: np.ndarray
    trees: Forest
    sizes: list[int]

    def predict(self, x: np.ndarray | None, n_jobs: int | None) -> np.ndarray:
        """Return the fits ``(rungs, m, q)`` at new rows, or else out of bag."""
        sample = EngineData(self.data, self.targets, products=False)
        return _leaf_means(forest_sums(sample, self.trees, x, self.sizes, n_jobs), sample.q)


def fit_regression_forest(
    data: TrainingData, y: np.ndarray, mtry: int, rng: np.random.Generator, n_jobs: int | None
) -> tuple[RegressionForest, np.ndarray]:
    """Grow a forest on centred responses; return it and its out-of-bag fits ``(rungs, n, q)``."""
    n, q = y.shape
    min_child = data.sampling.rows_worth(_MIN_CHILD, y)
    sizes = ladder(n, min_child - 1)[:_RUNGS] or [n]
    rules = Rules(
        criterion=MEAN,
        q=q,
        sampsize=subsample_size(n),
        mtry=mtry,
        nsplit=_CUTS,
        nodesize=sizes[0],
        min_child=min_child,
    )
    sample = EngineData(data, y, products=False)
    trees, sums = grow_forest(sample, rules, draw_seeds(rng, _TREES), sizes, n_jobs)
    return RegressionForest(data, y, trees, sizes), _leaf_means(sums, q)


@dataclass(frozen=True, eq=False)
class Means:
    """A fitted conditional mean."""

    additive: Additive
    forest: RegressionForest | None
    shares: np.ndarray  # (rungs, q): how much of each rung's fit each response takes

    def predict(self, x: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the means (m, q)."""
        means = self.additive.predict(x)
        if self.forest is not None:
            means += np.einsum("rq,rnq->nq", self.shares, self.forest.predict(x, n_jobs))
        return means


def clearly_lower(before: np.ndarray, after: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Whether each column's mean loss fell by over two cluster-robust standard errors."""
    gains = before - after
    gain = sampling.mean(gains)
    return gain > _ERRORS * np.linalg.norm(sampling.totals(gains - gain), axis=0) / len(gains)


def fit_means(
    data: TrainingData,
    y: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
    first_stage: tuple[Additive, np.ndarray, np.ndarray] | None = None,  # from `fit_additive`
) -> tuple[Means, np.ndarray]:
    """Learn E(y | x) for responses whose errors are of similar scale.

    Returns the model, and each row's residual from a fit that left its group out.
    """
    sampling = data.sampling
    smooth, residuals, evidence = first_stage or fit_additive(data, y, KNOTS, selective=True)
    about_constant = y - sampling.others_mean(y)
    keep = clearly_lower(about_constant**2, residuals**2, sampling)
    keep |= (evidence > _STRONG) & (sampling.mean(about_constant**2 - residuals**2) > 0)
    intercept = np.where(keep, smooth.intercept, sampling.mean(y))
    smooth = Additive(smooth.basis, smooth.coefficients * keep, intercept)
    residuals = np.where(keep, residuals, about_constant)

    mtry = -(-2 * data.x.shape[1] // 3)
    forest, fits = fit_regression_forest(data, residuals, mtry, rng, n_jobs)
    # Averaging many trees flattens their fit, so each response takes its best rung and rescales.
    overlap = np.einsum("rnq,nq->rq", fits, sampling.weigh(residuals))
    energy = np.einsum("rnq,n->rq", fits**2, sampling.weigh(np.ones(len(y))))
    slopes = np.clip(overlap / np.maximum(energy, np.finfo(float).tiny ** 0.5), 0, _MOST_STRETCH)
    shares = slopes * (np.arange(len(fits))[:, None] == (slopes * overlap).argmax(axis=0))
    remaining = residuals - np.einsum("rq,rnq->nq", shares, fits)
    keep = clearly_lower(residuals**2, remaining**2, sampling)
    model = Means(smooth, forest if keep.any() else None, shares * keep)
    return model, np.where(keep, remaining, residuals)


@dataclass(frozen=True, eq=False)
class KernelMeans:
    """A fitted conditional mean."""

    first: Means
    features: Features
    coefficients: np.ndarray  # (columns, q)
    intercept: np.ndarray  # (q,)
    shares: np.ndarray  # (q,): the weight of the Gaussian process

    def predict(self, x: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the means (m, q)."""
        first = self.first.predict(x, n_jobs)
        second = self.intercept + self.features.design(x) @ self.coefficients
        return first + self.shares * (second - first)


def add_kernel(
    data: TrainingData, y: np.ndarray, first: Means, residuals: np.ndarray, rng: np.random.Generator
) -> tuple[KernelMeans, np.ndarray]:
    """Average what `fit_means` returned for ``y`` with a Gaussian process.

    With out-of-sample residuals a of the first fit and b of the process, the latter's weight is
    ``(sum a (a - b) + k / 2) / (sum (a - b)^2 + k)`` within [0, 1]. The prior's k is
    ``20 mean(a^2)`` times the design effect. Returns the model and its out-of-sample residuals.
    """
    sampling, basis = data.sampling, replace(first.additive.basis, pairs=[])
    # The best-explained columns set the kernel's scales, as whitened ones have no principal axes.
    gains = sampling.mean(y**2 - residuals**2)
    guide = y[:, np.argsort(-gains)[: np.clip((gains > 0).sum(), 1, MOST_GUIDES)]]
    features, design, families = learn_features(data, basis, guide, rng, for_mean=True)
    effect = sampling.design_effect(residuals)
    smoother = Smoother(design, [families.kernels], sampling.weigh(np.ones(len(y))), _STRONGEST)
    fit = smoother.fit(y, effect)
    intercept = sampling.mean(y) - smoother.centre @ fit.coefficients
    errors = sampling.weigh(y - intercept - design @ fit.coefficients, 0.5)
    columns = sampling.weigh(smoother.components(), 0.5)
    for error, factors in zip(errors.T, fit.gains.T, strict=True):
        error[:] = left_out_residuals(error, columns, columns * factors, sampling)
    gaps = residuals - sampling.weigh(errors, -0.5)
    even = _EVEN_ROWS * effect / len(y) * sampling.mean(residuals**2) + np.finfo(float).tiny
    shares = (sampling.mean(residuals * gaps) + even / 2) / (sampling.mean(gaps**2) + even)
    shares = np.clip(shares, 0, 1)
    model = KernelMeans(first, features, fit.coefficients, intercept, shares)
    return model, residuals - shares * gaps
