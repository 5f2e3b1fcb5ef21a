"""Scores: how each row's residual departs from the covariance that the controls predict."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from covregrf._beyond import bases
from covregrf._beyond.conditional import adjust
from covregrf._beyond.conditional.residuals import (
    FEWEST_ROWS,
    RIDGE,
    Residuals,
    damped,
    pooled,
    refitted,
    ridged,
    whitener,
)
from covregrf._beyond.units import Units
from covregrf._data.training import TrainingData
from covregrf._support.matrices import from_upper, matrix_function, upper

_ROWS_PER_TREND = 20


class Block(NamedTuple):
    """The scores that one set of responses gives in the rows that have all of them."""

    rows: np.ndarray  # marks m of the n rows
    entries: np.ndarray  # positions in the whole matrix's upper triangle
    values: np.ndarray  # (m, entries)


class Scores(NamedTuple):
    """Scores for every entry of the matrix, and likely directions of change (entries, count)."""

    blocks: list[Block]
    directions: np.ndarray

    def columns(self, basis: np.ndarray, units: Units) -> np.ndarray:
        """Return the scores along the directions, and then of the entries.

        Missingness may depend on the covariates. So an incomplete block is regressed on the basis
        in its own rows. It adds its residuals there, and in all rows its fitted values times its
        share of the rows, which a later projection on the basis removes exactly.
        """
        total = np.zeros((len(basis), len(self.directions)))
        for rows, entries, values in self.blocks:
            values = units.roots[rows] * values
            if not rows.all():
                known = basis[rows]
                fit = np.linalg.solve(
                    known.T @ known + 1e-9 * np.eye(len(known.T)), known.T @ values
                )
                values = values - known @ fit
                total[:, entries] += basis @ (rows.mean() * fit)
            total[np.ix_(rows, entries)] += values
        return np.hstack([total @ self.directions, total]) / units.roots


def trend_terms(data: TrainingData) -> np.ndarray:
    """Return the covariates' main effects, without those that rest on few rows."""
    mains = np.hstack([*bases.all_main_effects(data), bases.lines(data)])
    return mains[:, (mains != np.median(mains, axis=0)).sum(axis=0) >= _ROWS_PER_TREND]


def _bounded_products(white: np.ndarray, units: Units) -> np.ndarray:
    """Return the bounded outer product g(w) = w u' of each row w, with u the `damped` w: (n, q, q).

    With skewed errors, E g changes to first order with an error in the mean. So the result is
    g - E[dg/dw] E[du/dw]^-1 u, whose mean has no such derivative (Neyman orthogonality).
    """
    (n, q), shares = white.shape, units.roots**2 / len(white)
    weights, scale = damped(white, units)
    pulls = weights * white
    products = white[:, :, None] * pulls[:, None, :]
    slope = (shares * weights).sum() * np.eye(q) - 2 * (shares * pulls).T @ pulls / scale
    errors = pulls @ np.linalg.pinv(slope, hermitian=True)
    curvature = (shares * pulls).T @ products.reshape(n, -1) / scale
    shift = errors[:, :, None] * (shares * pulls).sum(axis=0)
    shift -= (errors @ curvature).reshape(n, q, q)
    return products - shift - np.swapaxes(shift, 1, 2)


def _relative(covariances: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Return the control model's covariances (n, q, q) in units of the pooled one."""
    return ridged(root @ covariances @ root, RIDGE + len(root) / len(covariances))


def _products(
    residuals: Residuals, trends: np.ndarray, covariances: np.ndarray | None, units: Units
) -> np.ndarray:
    """Return the scores (n, entries) of rows without holes, with a mean square of 1."""
    values, (n, q) = residuals.values, residuals.values.shape
    root = whitener(ridged(pooled(values, units)))
    roots = np.broadcast_to(np.eye(q), (n, q, q))
    if covariances is not None:
        roots = whitener(_relative(covariances, root))
    # The mean always has trends in the tested covariates: one too weak to be selected could
    # otherwise pass for a change in variance.
    trends = adjust.leading_span(units.roots * trends, units, n // _ROWS_PER_TREND)
    basis = adjust.leading_span(np.hstack([units.roots * residuals.terms / n**0.5, trends]), units)
    white = refitted(np.einsum("njk,nk->nj", roots, values @ root), basis, roots, units)
    products = upper(_bounded_products(white, units))
    return products / max(np.sqrt(products.var(axis=0).mean()), 1e-300)


def _directions(values: np.ndarray, covariances: np.ndarray | None, units: Units) -> np.ndarray:
    """Return up to three matrices A, as columns (entries, count), for the scores trace(A g).

    They are the identity, v v' for the first principal axis v of the residuals, and the first
    principal component of the logarithms of the control model's covariances.
    """
    n, q = values.shape
    overall = pooled(np.nan_to_num(values), units)
    major = np.linalg.eigh(overall)[1][:, -1]
    directions = [np.eye(q), np.outer(major, major)] if q > 1 else [np.eye(q)]
    if covariances is not None and q > 1:
        root = whitener(ridged(covariances.mean(axis=0) if np.isnan(values).any() else overall))
        logs = matrix_function(_relative(covariances, root), np.log).reshape(n, -1)
        varying = randomized_svd(logs - logs.mean(axis=0), 1, random_state=0)[2]
        directions.append(varying.reshape(q, q))
    return upper(np.array(directions) * (2 - np.eye(q))).T


def scatter_scores(
    residuals: Residuals, trends: np.ndarray, covariances: np.ndarray | None, units: Units
) -> Scores:
    """Score the residuals against the control model's ``covariances``, if there are controls.

    Nothing is imputed. If a share c of the rows is complete, their scores of all responses have the
    weight c. Each pair of responses is also scored in all rows that have it, with the weight 1 - c,
    and each single response with half of that.
    """
    seen, q = ~np.isnan(residuals.values), residuals.values.shape[1]
    complete, places = seen.all(axis=1).mean(), from_upper(np.arange(q * (q + 1) // 2), q)
    subsets = [(tuple(range(q)), complete)]
    if complete < 1:
        subsets += [((j,), (1 - complete) / 2) for j in range(q)]
        subsets += [(pair, 1 - complete) for pair in combinations(range(q), 2)]
    blocks = []
    for subset, weight in subsets:
        columns = list(subset)
        rows = seen[:, columns].all(axis=1)
        if rows.sum() < max(FEWEST_ROWS, len(columns) * (complete < 1)):
            continue
        part = Residuals(residuals.values[:, columns][rows], residuals.terms[rows])
        local = None if covariances is None else covariances[np.ix_(rows, columns, columns)]
        within = Units(len(part.values), units.sampling.subset(rows))
        values = weight * _products(part, trends[rows], local, within)
        if len(columns) == 2 < q:  # each variance is in q - 1 pairs
            values[:, ::2] /= 2 * (q - 1)
        blocks.append(Block(rows, upper(places[np.ix_(columns, columns)]), values))
    return Scores(blocks, _directions(residuals.values, covariances, units))
