"""Weighted least squares whose standard errors hold for skewed scores, few groups and series."""

from dataclasses import replace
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
    """Return how far each row counts where rows are counted: 1, but fading with a light weight.

    It falls as the weight's square, as a row's part in the variance of an estimate does.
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
        Marks the targets that rest on a single row or group.
    """

    def __init__(self, layout: Layout, sampling: Sampling) -> None:
        if sampling.time is not None:  # the groups are stretches of time, and not independent
            sampling = replace(sampling, groups=None)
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
        self._units = units = Units(n, sampling)
        self.leverage, inflated = (basis**2).sum(axis=1), units.rescaled(basis, loads, _inflation)
        unseen = loads - units.rescaled(basis, loads, lambda h: 1.0 * (h <= 1 - _UNSEEN))
        self.lone = (unseen**2).sum(axis=0) > _LONE * (loads**2).sum(axis=0)
        self.loads, self._inflated = loads * root, inflated * root
        plain, inflated = self._group_shares(self.loads), self._group_shares(self._inflated)
        self._totals, self._squares = plain.sum(axis=1), np.einsum("agt,bgt->abt", plain, inflated)
        self._series = None
        if sampling.time is not None:
            order = np.argsort(sampling.time)
            self._series = Series(order[self.presence[order] > _LIGHT**2], basis, self.loads)

    def infer(
        self, guess: np.ndarray, noise: np.ndarray, spread: np.ndarray, least: float
    ) -> np.ndarray:
        """Regress the scores ``guess + noise``, each (n, m), on the design.

        The variance is the larger of two. The sandwich assumes nothing, but scores are skewed, so
        it is too small just when the few rows behind an estimate lack a large value. The other
        errs in the opposite tail. It pools the noise of all rows, whose variance it takes to be one
        multiple, at least ``least``, of ``spread**2``, with one correlation within groups.

        Returns
        -------
        ndarray of shape (3, t, m)
            Estimates, standard errors, and degrees of freedom.
        """
        scores, counts = guess + noise, self.presence
        residuals, noise = self._unexplained(scores), self._unexplained(noise)
        sandwich = self._units.variances(self._inflated, residuals)
        left = max(1 - np.average(self.leverage, weights=counts), _UNSEEN)
        size = (counts @ noise**2) / (counts @ spread**2) / left
        pooled, shared = (self.loads**2).T @ spread**2, self._shared(noise, spread, size)
        if shared.any():
            pooled += shared * (self._units.variances(self.loads, spread) - pooled)
        if self.lone.any():
            pooled[self.lone] = self._units.variances(np.abs(self.loads[:, self.lone]), spread)
        variance = np.maximum(sandwich, np.maximum(size, least) * pooled)
        freedom = self._freedom(shared)
        if self._series is not None:
            ratio, doubt = self._series.widening(residuals)
            variance, freedom = variance * ratio, np.maximum(1 / (1 / freedom + doubt / 2), 1)
        return np.stack([self.loads.T @ scores, np.sqrt(variance), freedom])

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        return values - self.design @ (self._coefficients @ values)

    def _shared(self, noise: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Estimate each score's correlation between two rows of one group, (m,)."""
        parts = (part * np.sqrt(self.presence)[:, None] for part in (noise, spread))
        found, most = ((self._units.totals(v) ** 2).sum(axis=0) - (v**2).sum(axis=0) for v in parts)
        return np.clip(found / np.maximum(size * most, np.finfo(float).tiny), 0, 1)

    def _group_shares(self, loads: np.ndarray) -> np.ndarray:
        """Return each group's part in the variances, if its rows are independent and if equal."""
        return np.stack([self._units.totals(loads**2), self._units.totals(loads) ** 2])

    def _freedom(self, shared: np.ndarray) -> np.ndarray:
        """Count the equal groups that would give as steady a variance, less those used up.

        This is Satterthwaite's rule on each group's share of the variance. For a mean of G equal
        groups it gives G - 1.
        """
        mix = np.stack([1 - shared, shared])
        squares = np.einsum("abt,am,bm->tm", self._squares, mix, mix)
        freedom = (self._totals.T @ mix) ** 2 / np.maximum(squares, np.finfo(float).tiny ** 0.5)
        return np.where(self.lone[:, None], 1.0, np.maximum(freedom, 1.0))


def _inflation(leverage: np.ndarray) -> np.ndarray:
    return np.where(leverage > 1 - _UNSEEN, 0.0, np.maximum(1 - leverage, _UNSEEN) ** -0.5)
