"""Scores: how each row's residual departs from the covariance that the controls predict."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from covregrf._data.training import TrainingData
from covregrf._ensemble.growing import draw_seeds
from covregrf._estimators.access import (
    ForestModel,
    grown_on,
    out_of_bag,
)
from covregrf._inference.conditional import adjust
from covregrf._inference.units import Units
from covregrf._regression.means import fit_means
from covregrf._support.matrices import matrix_function, upper
from covregrf._support.memory import require_memory

_RIDGE = 0.05  # share of the mean variance added to the diagonal before whitening
_ROWS_PER_TREND = 20


def _ridged(covariances: np.ndarray, share: float = _RIDGE) -> np.ndarray:
    q = covariances.shape[-1]
    mean_variance = np.einsum("...jj", covariances)[..., None, None] / q
    return covariances + (share * mean_variance + 1e-12) * np.eye(q)


def _whitener(covariances: np.ndarray) -> np.ndarray:
    return matrix_function(covariances, lambda spectrum: spectrum**-0.5)


def _pooled(centred: np.ndarray, units: Units) -> np.ndarray:
    return (units.roots**2 * centred).T @ centred / len(centred)


def _mean_residuals(
    data: TrainingData, units: Units, rng: np.random.Generator, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the responses less their mean given all covariates, and the terms picked for it."""
    y = units.standardised(data.y)
    white = y @ _whitener(_ridged(_pooled(y, units)))
    basis = adjust.extend(adjust.constant(units), adjust.dictionary(data, y), white, units)
    residuals = units.standardised(adjust.remove(basis, units.roots * y) / units.roots)
    _, residuals = fit_means(data, residuals, rng, n_jobs)
    return units.standardised(residuals), basis


def _trends(data: TrainingData, units: Units) -> np.ndarray:
    """Return a basis of the covariates' main effects, without those that rest on few rows."""
    mains = np.hstack([*adjust.all_main_effects(data), adjust.numbers(data)])
    rows = (mains != np.median(mains, axis=0)).sum(axis=0)
    mains = units.roots * mains[:, rows >= _ROWS_PER_TREND]
    return adjust.leading_span(mains, units, len(data) // _ROWS_PER_TREND)


def _refitted(
    residuals: np.ndarray, basis: np.ndarray, precisions: np.ndarray, units: Units
) -> np.ndarray:
    """Return generalised least squares residuals, each scaled to the variance of its error.

    An unweighted fit would leak the noisy rows' errors into the quiet rows' residuals. The
    leverages are those of a fit that weighs each row by the trace of its precision.
    """
    (n, q), k = residuals.shape, basis.shape[1]
    require_memory(8.0 * (n * k**2 + 4 * (k * q) ** 2), "Use fewer rows or responses.")
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(n, -1)
    flat = precisions.reshape(n, -1)
    information = (pairs.T @ flat).reshape(k, k, q, q).swapaxes(1, 2).reshape(k * q, -1)
    residuals = units.roots * residuals
    gradient = basis.T @ np.einsum("njk,nk->nj", precisions, residuals)
    residuals -= basis @ np.linalg.solve(information, gradient.ravel()).reshape(k, q)
    scale = np.sqrt(np.einsum("njj->n", precisions))[:, None]
    restored = units.restored(np.linalg.qr(scale * basis)[0], scale * residuals)
    return restored / (scale * units.roots)


def _control_covariances(
    forest: ForestModel, data: TrainingData, controls: list[int], rng: np.random.Generator
) -> np.ndarray:
    """Return out-of-bag covariances (n, q, q) from the estimator's forest on the controls alone."""
    settings = {"random_state": int(draw_seeds(rng, 1)[0])}
    if forest.max_features in range(len(controls), len(data.covariates) + 1):
        settings["max_features"] = len(controls)
    return out_of_bag(grown_on(forest, data.with_covariates(controls), **settings))[1]


def _bounded_products(white: np.ndarray, units: Units) -> np.ndarray:
    """Return each row's outer product, damped so that outliers cannot rule: (n, q, q).

    With skewed errors a damped product responds to a small error in the mean. Subtracting its
    average derivative, times the residual, cancels that.
    """
    (n, q), shares = white.shape, units.roots**2 / len(white)
    lengths = np.linalg.norm(white, axis=1, keepdims=True)
    damped = white / (lengths**2 + (q + 2) / q * (shares * lengths).sum() ** 2)
    curvature = (shares * damped).T @ (damped[:, :, None] * white[:, None, :]).reshape(n, -1)
    shift = white[:, :, None] * (shares * damped).sum(axis=0) - (white @ curvature).reshape(n, q, q)
    return white[:, :, None] * damped[:, None, :] - shift - np.swapaxes(shift, 1, 2)


def scatter_scores(
    forest: ForestModel,
    data: TrainingData,
    tested: list[int],
    controls: list[int],
    units: Units,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return scores along up to three likely directions of change, and for every matrix entry.

    The directions are overall scale, the variance of the first principal component, and the way in
    which the control model's estimates vary most.
    """
    n, q = data.y.shape
    residuals, picked = _mean_residuals(data, units, rng, forest.n_jobs)
    pooled = _pooled(residuals, units)
    root = _whitener(_ridged(pooled))
    major = np.linalg.eigh(pooled)[1][:, -1]
    directions, local = [np.eye(q), np.outer(major, major)], np.tile(np.eye(q), (n, 1, 1))
    if controls:
        covariances = _control_covariances(forest, data.with_responses(residuals), controls, rng)
        local = _ridged(root @ covariances @ root, _RIDGE + q / n)
        logs = matrix_function(local, np.log).reshape(n, -1)
        varying = randomized_svd(logs - logs.mean(axis=0), 1, random_state=0)[2]
        directions.append(varying.reshape(q, q))
    # Trends in the tested covariates always go: one too weak to be picked could still pass for a
    # change in variance.
    terms = np.hstack([picked, _trends(data.with_covariates(tested), units)])
    roots = _whitener(local)
    residuals = _refitted(residuals @ root, adjust.leading_span(terms, units), roots @ roots, units)
    products = _bounded_products(np.einsum("njk,nk->nj", roots, residuals), units)
    focused = np.einsum("njk,djk->nd", products, directions if q > 1 else directions[:1])
    return focused, upper(products)
