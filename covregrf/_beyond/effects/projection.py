"""Weighted least squares with standard errors for skewed scores, groups, series and panels."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from covregrf._beyond.effects.aliasing import ALIASED, independent, null_space
from covregrf._beyond.effects.serial import Series
from covregrf._beyond.units import Units
from covregrf._data.sampling import Sampling

_UNSEEN = 1e-8  # a leverage this close to 1 leaves no residual to learn a variance from
_LONE = 1e-3  # the share of an estimate's variance that may come from such units
_LIGHT = 0.1  # of the typical weight: a lighter row counts only in part


class Layout(NamedTuple):
    """What scores are regressed on, and what is wanted of the regression."""

    design: np.ndarray  # (n, k)
    targets: np.ndarray | None = None  # (k, t): combinations of the coefficients; None is each one
    roughness: np.ndarray | None = None  # (r, k): combinations whose squares are a penalty


def presence(sampling: Sampling, n: int) -> np.ndarray:
    """Return how much of a row each row counts as: ``min(w / (0.1 W), 1)**2``, for a weight w.

    W is ``sum(w**2) / sum(w)``. A row's part in an estimate's variance also falls as ``w**2``.
    """
    weights = sampling.weigh(np.ones(n))
    return np.minimum(weights / (_LIGHT * np.average(weights, weights=weights)), 1) ** 2


class Projection:
    """Least squares on one layout, prepared once for any number of scores.

    Attributes
    ----------
    design, roughness : ndarray
        Those of the layout, without the columns that repeat others.
    weights, presence, leverage : ndarray of shape (n,)
    loads : ndarray of shape (n, t)
        Each target's estimate is the sum over the rows of load times score.
    known : ndarray of shape (t,)
        Marks the targets that the design determines. The results for the rest mean nothing.
    lone : ndarray of shape (t,)
        Marks the targets that rest on a single row, group or date.
    """

    def __init__(self, layout: Layout, sampling: Sampling) -> None:
        n, k = layout.design.shape
        self.weights, self.presence = sampling.weigh(np.ones(n)), presence(sampling, n)
        root = np.sqrt(self.weights)[:, None]
        targets = np.eye(k) if layout.targets is None else layout.targets
        roughness = np.empty((0, k)) if layout.roughness is None else layout.roughness
        basis, triangle = linalg.qr(np.vstack([layout.design * root, roughness]), mode="economic")
        self.design, self.roughness = layout.design, roughness
        self.known = np.ones(targets.shape[1], dtype=bool)
        if len(kept := independent(triangle)) < k:
            unseen = np.linalg.norm(null_space(triangle).T @ targets, axis=0)
            self.known = unseen <= ALIASED * np.linalg.norm(targets, axis=0)
            self.design, self.roughness = layout.design[:, kept], roughness[:, kept]
            turn, triangle = linalg.qr(triangle[:, kept], mode="economic")
            basis, targets = basis @ turn, targets[kept]
        basis = basis[:n]
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        self._coefficients, loads = inverse @ (basis * root).T, basis @ (inverse.T @ targets)
        self.leverage, self.loads = (basis**2).sum(axis=1), loads * root
        # With time, the sampling's groups only serve the fit, and are not independent.
        ways = [sampling.groups if sampling.time is None else None]
        ways += [] if sampling.subjects is None else [sampling.time, sampling.subjects]
        self._ways = [_Clusters(Sampling(codes, sampling.weights), basis, loads) for codes in ways]
        self.lone, self._series = np.any([way.lone for way in self._ways], axis=0), None
        if sampling.time is not None:
            time = np.where(self.presence > _LIGHT**2, sampling.time, -1)
            self._series = Series(time, basis, self.loads)

    def infer(
        self, guess: np.ndarray, noise: np.ndarray, spread: np.ndarray, least: float
    ) -> np.ndarray:
        """Regress the scores ``guess + noise``, each (n, m), on the design.

        Each row's noise is taken to have a variance of ``c * spread**2`` with c >= ``least``; see
        `_Clusters`. A panel's variance is clustered two ways (Cameron, Gelbach and Miller 2011):
        with V that of independent rows, it is V + max(V_dates - V, 0) + max(V_subjects - V, 0).
        With time, the part that the dates' means cause is multiplied by `Series.widening`.

        Returns
        -------
        ndarray of shape (3, t, m)
            Estimates, standard errors, and degrees of freedom.
        """
        scores = guess + noise
        residuals, noise = self._unexplained(scores), self._unexplained(noise)
        (variance, freedom), *crossed = (
            way.variance(residuals, noise, spread, least) for way in self._ways
        )
        if crossed:
            excess = [np.maximum(own - variance, 0) for own, _ in crossed]
            doubt = sum(more * own / df for more, (own, df) in zip(excess, crossed, strict=True))
            doubt, variance = doubt + variance**2 / freedom, variance + sum(excess)
            freedom = np.where(self.lone[:, None], 1.0, variance**2 / doubt)
        if self._series is not None:
            ratio, doubt = self._series.widening(residuals)
            if crossed:
                share = np.minimum(self._series.variances(residuals) / variance, 1)
                doubt *= self._series.caution * (share * ratio / (1 + share * (ratio - 1))) ** 2
                ratio = 1 + share * (ratio - 1)
            variance, freedom = variance * ratio, np.maximum(1 / (1 / freedom + doubt / 2), 1)
        return np.stack([self.loads.T @ scores, np.sqrt(variance), freedom])

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        return values - self.design @ (self._coefficients @ values)


class _Clusters:
    """The variances of a `Projection`'s estimates if a sampling's units are independent."""

    def __init__(self, sampling: Sampling, basis: np.ndarray, loads: np.ndarray) -> None:
        self._units = units = Units(len(basis), sampling)
        self._counts, root = presence(sampling, len(basis)), units.roots
        self._left = max(1 - np.average((basis**2).sum(axis=1), weights=self._counts), _UNSEEN)
        unseen = loads - units.rescaled(basis, loads, lambda h: 1.0 * (h <= 1 - _UNSEEN))
        self.lone = (unseen**2).sum(axis=0) > _LONE * (loads**2).sum(axis=0)
        self._loads, self._inflated = loads * root, units.rescaled(basis, loads, _inflation) * root
        # Each unit's part in the variances, if its rows are independent and if they are equal.
        plain, inflated = (
            np.stack([units.totals(each**2), units.totals(each) ** 2])
            for each in (self._loads, self._inflated)
        )
        self._totals, self._squares = plain.sum(axis=1), np.einsum("agt,bgt->abt", plain, inflated)

    def variance(
        self, residuals: np.ndarray, noise: np.ndarray, spread: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the larger of two variances, and its degrees of freedom, each (t, m).

        The sandwich assumes nothing, but scores are skewed, so it is too small just when the few
        rows behind an estimate lack a large value. The model-based one errs in the opposite tail.
        It gives the noise a variance of ``size * spread**2`` and one correlation within units.

        The degrees of freedom are Satterthwaite's, ``sum(v)**2 / sum(v * v_CR2)`` over the units'
        parts v in the model-based variance. For a mean of G equal units that is G - 1.
        """
        units, loads, counts = self._units, self._loads, self._counts
        size = (counts @ noise**2) / (counts @ spread**2) / self._left
        parts = (part * np.sqrt(counts)[:, None] for part in (noise, spread))
        found, most = ((units.totals(v) ** 2).sum(axis=0) - (v**2).sum(axis=0) for v in parts)
        shared = np.clip(found / np.maximum(size * most, np.finfo(float).tiny), 0, 1)
        pooled = (loads**2).T @ spread**2
        if shared.any():
            pooled += shared * (units.variances(loads, spread) - pooled)
        if self.lone.any():
            pooled[self.lone] = units.variances(np.abs(loads[:, self.lone]), spread)
        sandwich, mix = units.variances(self._inflated, residuals), np.stack([1 - shared, shared])
        squares = np.einsum("abt,am,bm->tm", self._squares, mix, mix)
        freedom = (self._totals.T @ mix) ** 2 / np.maximum(squares, np.finfo(float).tiny ** 0.5)
        freedom = np.where(self.lone[:, None], 1.0, np.maximum(freedom, 1.0))
        return np.maximum(sandwich, np.maximum(size, least) * pooled), freedom


def _inflation(leverage: np.ndarray) -> np.ndarray:
    return np.where(leverage > 1 - _UNSEEN, 0.0, np.maximum(1 - leverage, _UNSEEN) ** -0.5)
