"""Conditional means whose training residuals are out of sample.

An additive model takes the smooth part, and a regression forest what is left. Either is dropped
for a response unless it predicts left-out rows clearly better than nothing, so removing a mean
that is not there costs little.
"""

from typing import Any

import numpy as np

from ._engine.layout import MEAN, Rules
from ._ensemble import Sample, draw_seeds, ladder, subsample_size

_TREES = 100
_KNOTS = 7
_MOST_LEVELS = 30  # dummies for a covariate's commonest levels; the forest sees them all
_PENALTIES = np.logspace(-5, 1, 13)  # per row
_EVIDENCE = 2.0  # standard errors by which a stage must lower the error


def learn_basis(x: np.ndarray, levels: np.ndarray, knots: int = _KNOTS) -> list[np.ndarray]:
    """Return each covariate's knots, or its commonest levels."""
    basis = []
    for column, count in zip(x.T, levels, strict=True):
        observed = column[~np.isnan(column)]
        if count:
            values, counts = np.unique(observed, return_counts=True)
            basis.append(values[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        elif len(observed):
            basis.append(np.unique(np.quantile(observed, np.linspace(0, 1, knots + 2))))
        else:
            basis.append(observed)
    return basis


def expand(x: np.ndarray, levels: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    """Return a design of dummies and of ramps between knots, which are flat beyond the data."""
    blocks = []
    for column, count, points in zip(x.T[:, :, None], levels, basis, strict=True):
        if count:
            blocks.append(column == points)
        else:
            ramps = np.clip((column - points[:-1]) / np.diff(points), 0, 1)
            average = (np.arange(len(points) - 1)[::-1] + 0.5) / max(len(points) - 1, 1)
            ramps = np.where(np.isnan(column), average, ramps)
            blocks += [ramps, ramps.sum(axis=1, keepdims=True)]  # the trend is penalised less
        blocks.append(np.isnan(column))
    return np.hstack(blocks, dtype=np.float64)


def _clearly_better(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether each column's squared residuals fell by more than chance."""
    gains = before**2 - after**2
    return gains.mean(axis=0) > _EVIDENCE * gains.std(axis=0) / np.sqrt(len(gains))


def _ridge(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients and leave-one-out residuals, for a centred design and responses."""
    n = len(y)
    spectrum, axes = np.linalg.eigh(design.T @ design)
    rotated = design @ axes
    projections, squares = rotated.T @ y, rotated**2
    null = y * n / (n - 1)
    coefficients, residuals = np.zeros_like(projections), null.copy()
    for penalty in _PENALTIES * n:
        fit = projections / (spectrum + penalty)[:, None]
        leverage = 1 / n + squares @ (1 / (spectrum + penalty))
        left_out = (y - rotated @ fit) / (1 - leverage)[:, None]
        better = (left_out**2).sum(axis=0) < (residuals**2).sum(axis=0)
        coefficients[:, better], residuals[:, better] = fit[:, better], left_out[:, better]
    keep = _clearly_better(null, residuals)
    return axes @ coefficients * keep, np.where(keep, residuals, null)


def _leaf_means(sums: np.ndarray, q: int) -> np.ndarray:
    return sums[..., 1 : 1 + q] / np.maximum(sums[..., :1], 1.0)


def fit_means(
    x: np.ndarray, levels: np.ndarray, y: np.ndarray, rng: np.random.Generator, n_jobs: int | None
) -> tuple[dict[str, Any], np.ndarray]:
    """Learn E(y | x) for responses of similar scale.

    Returns the model, as plain data for `predict_means`, and each row's residual from a fit that
    left the row out.
    """
    (n, p), q = x.shape, y.shape[1]
    basis = learn_basis(x, levels)
    design = expand(x, levels, basis)
    centre = design.mean(axis=0)
    coefficients, residuals = _ridge(design - centre, y - y.mean(axis=0))
    intercept = y.mean(axis=0) - centre @ coefficients
    model = {"basis": basis, "coefficients": coefficients, "intercept": intercept, "forest": None}

    if not (sizes := ladder(n, 2)[:5]):
        return model, residuals
    rules = Rules(MEAN, q, subsample_size(n), -(-2 * p // 3), 10, sizes[0], 3, np.ones(0), 0.0)
    sample = Sample(x, levels, residuals, products=False)
    forest, sums = sample.grow(rules, draw_seeds(rng, _TREES), sizes, n_jobs)
    fits = _leaf_means(sums, q)  # (rungs, n, q)
    # Averaging many trees flattens their fit, so each response takes its best rung and rescales.
    overlap, energy = (fits * residuals).sum(axis=1), (fits**2).sum(axis=1)
    slopes = np.clip(overlap / np.maximum(energy, np.finfo(float).tiny ** 0.5), 0, 3)
    weights = slopes * (np.arange(len(sizes))[:, None] == (slopes * overlap).argmax(axis=0))
    weights *= _clearly_better(residuals, residuals - np.einsum("rq,rnq->nq", weights, fits))
    if weights.any():
        model |= {"forest": forest, "sizes": sizes, "weights": weights, "targets": residuals}
    return model, residuals - np.einsum("rq,rnq->nq", weights, fits)


def predict_means(
    model: dict[str, Any],
    training: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray,
    n_jobs: int | None,
) -> np.ndarray:
    """Return the means at new rows ``x``, from a model fitted on the covariates ``training``."""
    means = model["intercept"] + expand(x, levels, model["basis"]) @ model["coefficients"]
    if model["forest"] is not None:
        sample = Sample(training, levels, model["targets"], products=False)
        sums = sample.sums(model["forest"], x, model["sizes"], n_jobs)
        means += np.einsum("rq,rnq->nq", model["weights"], _leaf_means(sums, sample.q))
    return means
