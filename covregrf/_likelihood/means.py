"""Conditional means whose training residuals are out of sample.

An additive model takes the smooth part, and a regression forest what is left. Either is dropped
for a response unless there is clear evidence for it, so removing a mean that is not there costs
little.
"""

from dataclasses import dataclass

import numpy as np

from covregrf._data.sampling import INDEPENDENT, Sampling
from covregrf._engine.layout import MEAN, Rules
from covregrf._estimators.engine_data import EngineData, subsample_size
from covregrf._estimators.ensemble import Forest, draw_seeds, forest_sums, grow_forest, ladder
from covregrf._likelihood.additive import CLEAR_EVIDENCE, Additive, fit_additive
from covregrf._likelihood.pooled import whiten, whitening_root
from covregrf._likelihood.views import VIEW

_TREES = 100
_KNOTS, _PILOT_KNOTS = 7, 4
_EVIDENCE = 2.0  # standard errors by which a stage must lower the error
_STRONG = 6.0  # or else the additive model's evidence, which heavy tails blur less


def _leaf_means(sums: np.ndarray, q: int) -> np.ndarray:
    weight = sums[..., :1]
    return sums[..., 1 : 1 + q] / np.where(weight > 0, weight, 1.0)


@dataclass(frozen=True, eq=False)
class RegressionForest:
    """Trees that average the ``targets`` of the training rows ``x``, read at several ``sizes``."""

    x: np.ndarray
    levels: np.ndarray
    targets: np.ndarray
    sampling: Sampling
    trees: Forest
    sizes: list[int]

    def predict(self, x: np.ndarray | None, n_jobs: int | None) -> np.ndarray:
        """Return the fits ``(rungs, m, q)`` at new rows, or else out of bag."""
        data = EngineData(self.x, self.levels, self.targets, False, self.sampling)
        return _leaf_means(forest_sums(data, self.trees, x, self.sizes, n_jobs), data.q)


def fit_regression_forest(
    x: np.ndarray,
    levels: np.ndarray,
    y: np.ndarray,
    mtry: int,
    min_child: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    sampling: Sampling,
) -> tuple[RegressionForest, np.ndarray]:
    """Grow a forest on centred responses; return it and its out-of-bag fits ``(rungs, n, q)``."""
    n, q = y.shape
    min_child = sampling.rows_worth(min_child, y)
    sizes = ladder(n, min_child - 1)[:5] or [n]
    rules = Rules(
        criterion=MEAN,
        q=q,
        sampsize=subsample_size(n),
        mtry=mtry,
        nsplit=10,
        nodesize=sizes[0],
        min_child=min_child,
    )
    data = EngineData(x, levels, y, False, sampling)
    trees, sums = grow_forest(data, rules, draw_seeds(rng, _TREES), sizes, n_jobs)
    return RegressionForest(x, levels, y, sampling, trees, sizes), _leaf_means(sums, q)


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


def _clearly_better(before: np.ndarray, after: np.ndarray, sampling: Sampling) -> np.ndarray:
    """Whether each column's squared residuals fell by more than chance."""
    gains = before**2 - after**2
    gain = sampling.mean(gains)
    return gain > _EVIDENCE * np.linalg.norm(sampling.totals(gains - gain), axis=0) / len(gains)


Smooth = tuple[Additive, np.ndarray, np.ndarray]  # what `fit_additive` returns


def fit_whitened_means(
    x: np.ndarray,
    levels: np.ndarray,
    y: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
    sampling: Sampling,
) -> tuple[np.ndarray, Means, np.ndarray]:
    """Do `fit_means` for centred responses in any units, as ``whiten(y, root)``; also return root.

    If there clearly is a mean, two roots compete. One fits each response by itself. The other
    gives white errors and uncorrelated means, so that a mean which the responses share is learnt
    once, and its errors do not leak into their contrasts.
    """
    roots = [whitening_root(y, sampling)]
    _, errors, evidence = fit_additive(
        x, levels, whiten(y, roots[0]), _PILOT_KNOTS, False, sampling
    )
    if evidence.max() <= CLEAR_EVIDENCE and y.shape[1] > VIEW:
        # Whitening spreads a mean that many responses share so thinly that none of them shows it.
        evidence = fit_additive(x, levels, y / y.std(axis=0), _PILOT_KNOTS, False, sampling)[2]
    if evidence.max() > CLEAR_EVIDENCE:
        root = whitening_root(errors @ roots[0], sampling)
        white = whiten(y, root)
        axes = np.linalg.eigh(white.T @ sampling.weigh(white))[1]
        roots = [np.diag(np.linalg.norm(root, axis=0)), axes.T @ root][: y.shape[1]]
    fits = [
        (root, fit_additive(x, levels, whiten(y, root), _KNOTS, True, sampling)) for root in roots
    ]
    spreads = [np.linalg.slogdet(whitening_root(fit[1] @ root, sampling))[1] for root, fit in fits]
    root, smooth = fits[np.argmin(spreads)]
    return root, *fit_means(x, levels, whiten(y, root), rng, n_jobs, sampling, smooth)


def fit_means(
    x: np.ndarray,
    levels: np.ndarray,
    y: np.ndarray,
    rng: np.random.Generator,
    n_jobs: int | None,
    sampling: Sampling = INDEPENDENT,
    first_stage: Smooth | None = None,
) -> tuple[Means, np.ndarray]:
    """Learn E(y | x) for responses whose errors are of similar scale.

    Returns the model, and each row's residual from a fit that left its group out.
    """
    smooth, residuals, evidence = first_stage or fit_additive(x, levels, y, _KNOTS, True, sampling)
    about_constant = y - sampling.others_mean(y)
    keep = _clearly_better(about_constant, residuals, sampling)
    keep |= (evidence > _STRONG) & (sampling.mean(about_constant**2 - residuals**2) > 0)
    intercept = np.where(keep, smooth.intercept, sampling.mean(y))
    smooth = Additive(smooth.basis, smooth.coefficients * keep, intercept)
    residuals = np.where(keep, residuals, about_constant)

    mtry = -(-2 * x.shape[1] // 3)
    forest, fits = fit_regression_forest(x, levels, residuals, mtry, 3, rng, n_jobs, sampling)
    # Averaging many trees flattens their fit, so each response takes its best rung and rescales.
    overlap = np.einsum("rnq,nq->rq", fits, sampling.weigh(residuals))
    energy = np.einsum("rnq,n->rq", fits**2, sampling.weigh(np.ones(len(y))))
    slopes = np.clip(overlap / np.maximum(energy, np.finfo(float).tiny ** 0.5), 0, 3)
    shares = slopes * (np.arange(len(fits))[:, None] == (slopes * overlap).argmax(axis=0))
    remaining = residuals - np.einsum("rq,rnq->nq", shares, fits)
    keep = _clearly_better(residuals, remaining, sampling)
    model = Means(smooth, forest if keep.any() else None, shares * keep)
    return model, np.where(keep, remaining, residuals)
