"""Residuals: the responses less their mean given all covariates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.regression.means import fit_means
from covregrf._beyond.units import Units, standardised
from covregrf._data.training import TrainingData
from covregrf._support.matrices import matrix_function
from covregrf._support.memory import require_memory

FEWEST_ROWS = 20
RIDGE = 0.05  # share of the mean variance added to the diagonal before whitening
_ROBUST_STEPS = 8  # each about halves the distance to the robust fit


class Residuals(NamedTuple):
    """Standardised residuals (n, q), NaN in the holes, and the terms (n, k) of the mean."""

    values: np.ndarray
    terms: np.ndarray


def ridged(covariances: np.ndarray, share: float = RIDGE) -> np.ndarray:
    """Add a share of the mean variance to the diagonal."""
    q = covariances.shape[-1]
    mean_variance = np.einsum("...jj", covariances)[..., None, None] / q
    return covariances + (share * mean_variance + 1e-12) * np.eye(q)


def whitener(covariances: np.ndarray) -> np.ndarray:
    """Return the symmetric inverse roots."""
    return matrix_function(covariances, lambda spectrum: spectrum**-0.5)


def pooled(centred: np.ndarray, units: Units) -> np.ndarray:
    """Return the weighted covariance of all rows."""
    return (units.roots**2 * centred).T @ centred / len(centred)


def damped(white: np.ndarray, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights c / (|w|^2 + c) of whitened rows w, as in a t likelihood, (n, 1), and c.

    c is (q + 2) / q times the square of the mean length |w|.
    """
    q, lengths = white.shape[1], np.linalg.norm(white, axis=1, keepdims=True)
    scale = (q + 2) / q * np.mean(units.roots**2 * lengths) ** 2 + 1e-300
    return scale / (lengths**2 + scale), scale


def mean_residuals(data: TrainingData, rng: np.random.Generator, n_jobs: int | None) -> Residuals:
    """Remove selected terms, and then a forest. With holes, each response has its own fit."""
    seen, (n, q) = ~np.isnan(data.y), data.y.shape
    everything = [np.arange(q)]
    fitted = everything if seen.all() else [np.array([j]) for j in range(q)]
    terms = bases.dictionary(data, np.where(seen, data.y, np.nanmean(data.y, axis=0)))

    def subsets(
        choices: list[np.ndarray],
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Units, np.ndarray]]:
        for columns in choices:
            if (rows := seen[:, columns].all(axis=1)).sum() >= FEWEST_ROWS:
                units = Units(int(rows.sum()), data.sampling.subset(rows))
                yield rows, columns, units, units.standardised(data.y[rows][:, columns])

    # All responses share the terms, or whitening would magnify the differences between their fits.
    picks: set[int] = set()
    for rows, _, units, y in subsets(fitted if seen.all() else everything + fitted):
        white = y @ whitener(ridged(pooled(y, units)))
        picks.update(adjust.select(adjust.constant(units), terms[rows], white, units)[1])
    terms, values = standardised(terms[:, sorted(picks)]), np.full((n, q), np.nan)
    for rows, columns, units, y in subsets(fitted):
        basis = adjust.leading_span(units.roots * terms[rows], units)
        left = units.standardised(adjust.remove(basis, units.roots * y) / units.roots)
        left = fit_means(data.with_rows(rows).with_responses(left), left, rng, n_jobs)[1]
        values[np.ix_(rows, columns)] = units.standardised(left)
    return Residuals(values, terms)


def refitted(
    white: np.ndarray,
    basis: np.ndarray,
    roots: np.ndarray,
    units: Units,
    steps: int = _ROBUST_STEPS,
) -> np.ndarray:
    """Fit a basis again to residuals that were whitened by ``roots`` (n, q, q), and remove it.

    The first fit is generalised least squares, so that the errors of rows with a large variance do
    not enter the residuals of those with a small one. Each further step fits the `damped` residuals
    in the same way, which converges to an M-estimate. The residuals are then divided by
    sqrt(1 - h), with the leverages h of a fit that weighs each row by the trace of its precision.
    """
    (n, q), k, precisions = white.shape, basis.shape[1], roots @ roots
    require_memory(8.0 * (n * k**2 + 4 * (k * q) ** 2), "Use fewer rows or responses.")
    pairs = (basis[:, :, None] * basis[:, None, :]).reshape(n, -1)
    information = (pairs.T @ precisions.reshape(n, -1)).reshape(k, k, q, q).swapaxes(1, 2)
    factor, pulls = cho_factor(information.reshape(k * q, -1)), white
    for _ in range(1 + steps):
        gradient = basis.T @ (units.roots * np.einsum("njk,nk->nj", roots, pulls))
        fit = basis @ cho_solve(factor, gradient.ravel()).reshape(k, q) / units.roots
        white = white - np.einsum("njk,nk->nj", roots, fit)
        pulls = damped(white, units)[0] * white
        pulls -= (units.roots**2 * pulls).mean(axis=0)  # skewed errors stay centred at their mean
    scale = np.sqrt(np.einsum("njj->n", precisions))[:, None]
    return units.restored(np.linalg.qr(scale * basis)[0], units.roots * white) / units.roots
