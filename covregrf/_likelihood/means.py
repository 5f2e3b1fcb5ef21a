"""Conditional means whose training residuals are out of sample.

An additive model takes the smooth part, and a regression forest what is left. Either is dropped
for a response unless it predicts left-out rows clearly better than nothing, so removing a mean
that is not there costs little.
"""

from typing import Any

import numpy as np

from covregrf._engine.layout import MEAN, Rules
from covregrf._estimators.ensemble import EngineData, draw_seeds, ladder, subsample_size
from covregrf._likelihood.additive import fit_additive, predict_additive

_TREES = 100
_KNOTS = 7
_EVIDENCE = 2.0  # standard errors by which a stage must lower the error


def _leaf_means(sums: np.ndarray, q: int) -> np.ndarray:
    return sums[..., 1 : 1 + q] / np.maximum(sums[..., :1], 1.0)


def fit_regression_forest(
    x: np.ndarray,
    levels: np.ndarray,
    y: np.ndarray,
    mtry: int,
    min_child: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[dict[str, Any], np.ndarray]:
    """Grow a forest on centred responses; return it and its out-of-bag fits ``(rungs, n, q)``."""
    n, q = y.shape
    sizes = ladder(n, min_child - 1)[:5] or [n]
    rules = Rules(MEAN, q, subsample_size(n), mtry, 10, sizes[0], min_child, np.ones(0), 0.0)
    sample = EngineData(x, levels, y, products=False)
    forest, sums = sample.grow(rules, draw_seeds(rng, _TREES), sizes, n_jobs)
    return {"trees": forest, "sizes": sizes, "targets": y}, _leaf_means(sums, q)


def predict_regression_forest(
    model: dict[str, Any],
    training: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray | None,
    n_jobs: int | None,
) -> np.ndarray:
    """Return the fits ``(rungs, m, q)`` at new rows, or else out of bag at ``training``."""
    sample = EngineData(training, levels, model["targets"], products=False)
    return _leaf_means(sample.sums(model["trees"], x, model["sizes"], n_jobs), sample.q)


def _clearly_better(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether each column's squared residuals fell by more than chance."""
    gains = before**2 - after**2
    return gains.mean(axis=0) > _EVIDENCE * gains.std(axis=0) / np.sqrt(len(gains))


def fit_means(
    x: np.ndarray, levels: np.ndarray, y: np.ndarray, rng: np.random.Generator, n_jobs: int | None
) -> tuple[dict[str, Any], np.ndarray]:
    """Learn E(y | x) for responses of similar scale.

    Returns the model, as plain data for `predict_means`, and each row's residual from a fit that
    left the row out.
    """
    n, p = x.shape
    additive, residuals, _ = fit_additive(x, levels, y, _KNOTS, selective=True)
    about_constant = (y - y.mean(axis=0)) * n / (n - 1)
    keep = _clearly_better(about_constant, residuals)
    additive["coefficients"] *= keep
    additive["intercept"] = np.where(keep, additive["intercept"], y.mean(axis=0))
    residuals = np.where(keep, residuals, about_constant)

    forest, fits = fit_regression_forest(x, levels, residuals, -(-2 * p // 3), 3, rng, n_jobs)
    # Averaging many trees flattens their fit, so each response takes its best rung and rescales.
    overlap, energy = (fits * residuals).sum(axis=1), (fits**2).sum(axis=1)
    slopes = np.clip(overlap / np.maximum(energy, np.finfo(float).tiny ** 0.5), 0, 3)
    weights = slopes * (np.arange(len(fits))[:, None] == (slopes * overlap).argmax(axis=0))
    weights *= _clearly_better(residuals, residuals - np.einsum("rq,rnq->nq", weights, fits))
    model = {"additive": additive, "forest": forest if weights.any() else None, "weights": weights}
    return model, residuals - np.einsum("rq,rnq->nq", weights, fits)


def predict_means(
    model: dict[str, Any],
    training: np.ndarray,
    levels: np.ndarray,
    x: np.ndarray,
    n_jobs: int | None,
) -> np.ndarray:
    """Return the means at new rows ``x``, from a model fitted on the covariates ``training``."""
    means = predict_additive(model["additive"], x, levels)
    if model["forest"] is not None:
        fits = predict_regression_forest(model["forest"], training, levels, x, n_jobs)
        means += np.einsum("rq,rnq->nq", model["weights"], fits)
    return means
