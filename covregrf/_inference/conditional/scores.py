"""Scores: how each row's residual departs from the covariance that the controls predict."""

from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

from covregrf._estimators.ensemble import draw_seeds
from covregrf._estimators.forest_base import BaseForest, fit_encoded
from covregrf._inference.conditional import adjust
from covregrf._inference.design import Design
from covregrf._likelihood.means import fit_means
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


def _pooled(centred: np.ndarray, design: Design) -> np.ndarray:
    return (design.roots**2 * centred).T @ centred / len(centred)


def _mean_residuals(
    model: BaseForest, x: np.ndarray, y: np.ndarray, design: Design, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the responses less their mean given all covariates, and the terms picked for it."""
    y, levels = design.standardised(y), model._levels
    white = y @ _whitener(_ridged(_pooled(y, design)))
    basis = adjust.extend(adjust.constant(design), adjust.dictionary(x, levels, y), white, design)
    residuals = design.standardised(adjust.remove(basis, design.roots * y) / design.roots)
    _, residuals = fit_means(x, levels, residuals, rng, model.n_jobs, design.sampling)
    return design.standardised(residuals), basis


def _trends(x: np.ndarray, levels: np.ndarray, design: Design) -> np.ndarray:
    """Return a basis of the covariates' main effects, without those that rest on few rows."""
    mains = np.hstack([adjust.main_effects(*pair) for pair in zip(x.T, levels, strict=True)])
    mains = np.hstack([mains, adjust.numbers(x, levels)])
    rows = (mains != np.median(mains, axis=0)).sum(axis=0)
    mains = design.roots * mains[:, rows >= _ROWS_PER_TREND]
    return adjust.leading_span(mains, design, len(x) // _ROWS_PER_TREND)


def _refitted(
    residuals: np.ndarray, basis: np.ndarray, precisions: np.ndarray, design: Design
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
    residuals = design.roots * residuals
    gradient = basis.T @ np.einsum("njk,nk->nj", precisions, residuals)
    residuals -= basis @ np.linalg.solve(information, gradient.ravel()).reshape(k, q)
    scale = np.sqrt(np.einsum("njj->n", precisions))[:, None]
    restored = design.restored(np.linalg.qr(scale * basis)[0], scale * residuals)
    return restored / (scale * design.roots)


def _control_covariances(
    model: BaseForest,
    x: np.ndarray,
    residuals: np.ndarray,
    controls: list[int],
    design: Design,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return out-of-bag covariances (n, q, q) from the estimator's forest on the controls alone."""
    settings: dict[str, Any] = {"random_state": int(draw_seeds(rng, 1)[0])}
    if model.max_features in range(len(controls), x.shape[1] + 1):
        settings["max_features"] = len(controls)
    data = x[:, controls], model._levels[controls], residuals
    control = fit_encoded(model, *data, design.groups, design.sampling.weights, **settings)
    return control._complete_oob()[1]


def _bounded_products(white: np.ndarray, design: Design) -> np.ndarray:
    """Return each row's outer product, damped so that outliers cannot rule: (n, q, q).

    With skewed errors a damped product responds to a small error in the mean. Subtracting its
    average derivative, times the residual, cancels that.
    """
    (n, q), shares = white.shape, design.roots**2 / len(white)
    lengths = np.linalg.norm(white, axis=1, keepdims=True)
    damped = white / (lengths**2 + (q + 2) / q * (shares * lengths).sum() ** 2)
    curvature = (shares * damped).T @ (damped[:, :, None] * white[:, None, :]).reshape(n, -1)
    shift = white[:, :, None] * (shares * damped).sum(axis=0) - (white @ curvature).reshape(n, q, q)
    return white[:, :, None] * damped[:, None, :] - shift - np.swapaxes(shift, 1, 2)


def scatter_scores(
    model: BaseForest,
    x: np.ndarray,
    y: np.ndarray,
    tested: list[int],
    controls: list[int],
    design: Design,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return scores along up to three likely directions of change, and for every matrix entry.

    The directions are overall scale, the variance of the first principal component, and the way in
    which the control model's estimates vary most.
    """
    n, q = y.shape
    residuals, picked = _mean_residuals(model, x, y, design, rng)
    pooled = _pooled(residuals, design)
    root = _whitener(_ridged(pooled))
    major = np.linalg.eigh(pooled)[1][:, -1]
    directions, local = [np.eye(q), np.outer(major, major)], np.tile(np.eye(q), (n, 1, 1))
    if controls:
        covariances = _control_covariances(model, x, residuals, controls, design, rng)
        local = _ridged(root @ covariances @ root, _RIDGE + q / n)
        logs = matrix_function(local, np.log).reshape(n, -1)
        varying = randomized_svd(logs - logs.mean(axis=0), 1, random_state=0)[2]
        directions.append(varying.reshape(q, q))
    # Trends in the tested covariates always go: one too weak to be picked could still pass for a
    # change in variance.
    terms = np.hstack([picked, _trends(x[:, tested], model._levels[tested], design)])
    roots = _whitener(local)
    residuals = _refitted(
        residuals @ root, adjust.leading_span(terms, design), roots @ roots, design
    )
    products = _bounded_products(np.einsum("njk,nk->nj", roots, residuals), design)
    focused = np.einsum("njk,djk->nd", products, directions if q > 1 else directions[:1])
    return focused, upper(products)
