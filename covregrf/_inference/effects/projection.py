"""Weighted least squares whose standard errors hold for skewed scores and for few groups."""

import numpy as np
from scipy import linalg

from covregrf._data.sampling import members

_UNSEEN = 1e-8  # a leverage this close to 1 leaves no residual to learn a variance from


class Projection:
    """Least squares on one design, prepared once for any number of scores.

    Parameters
    ----------
    design : ndarray of shape (n, k)
        Of full column rank, with k < n.
    weights : ndarray of shape (n,) or None
        Sampling weights.
    groups : ndarray of shape (n,) or None
        Codes from 0. Only rows of different groups are taken to be independent.

    Attributes
    ----------
    leverage : ndarray of shape (n,)
    lone : ndarray of shape (k,)
        Marks the coefficients that rest on a single row or group.
    """

    def __init__(
        self, design: np.ndarray, weights: np.ndarray | None, groups: np.ndarray | None
    ) -> None:
        n = len(design)
        self.design, self.weights = design, np.ones(n) if weights is None else weights
        root = np.sqrt(self.weights)[:, None]
        basis, triangle = linalg.qr(design * root, mode="economic")
        loads = linalg.solve_triangular(triangle, basis.T).T
        self._members = members(np.arange(n) if groups is None else groups)
        self._grouped = self._members.shape[0] < n
        self.leverage = (basis**2).sum(axis=1)
        inflated, self.lone = self._inflate(basis, loads)
        # A coefficient is a sum over the rows of load times score.
        self._loads, self._inflated = loads * root, inflated * root

    def _inflate(self, basis: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo the shrinkage of each group's residuals by its own leverage (CR2, or HC2)."""
        inflated = loads * _inflation(self.leverage)[:, None]
        unseen = (loads[self.leverage > 1 - _UNSEEN] ** 2).sum(axis=0)
        starts, order = self._members.indptr, self._members.indices
        sizes = np.diff(starts)
        for size in np.unique(sizes[sizes > 1]):
            rows = order[starts[:-1][sizes == size, None] + np.arange(size)]
            axes, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
            parts = axes.swapaxes(1, 2) @ loads[rows]
            inflated[rows] = loads[rows] + axes @ ((_inflation(values**2)[..., None] - 1) * parts)
            unseen += (parts[values**2 > 1 - _UNSEEN] ** 2).sum(axis=0)
        return inflated, unseen > 1e-3 * (loads**2).sum(axis=0)

    def infer(
        self, guess: np.ndarray, noise: np.ndarray, spread: np.ndarray, least: float
    ) -> np.ndarray:
        """Regress the scores ``guess + noise``, each (n, m), on the design.

        The variance is the larger of two. The sandwich assumes nothing, but scores are skewed, so
        it is too small just when the few rows behind a coefficient lack a large value. The other
        errs in the opposite tail. It pools the noise of all rows, whose variance it takes to be one
        multiple, at least ``least``, of ``spread**2``, with one correlation within groups.

        Returns
        -------
        ndarray of shape (3, k, m)
            Estimates, standard errors, and degrees of freedom.
        """
        n, k = self.design.shape
        scores = guess + noise
        estimate = self._loads.T @ scores
        sandwich = self._squared_sums(self._inflated, scores - self.design @ estimate)
        noise = noise - self.design @ (self._loads.T @ noise)
        size = (noise**2).sum(axis=0) / (spread**2).sum(axis=0) * n / (n - k)
        shared = self._shared(noise, spread, size)
        apart = (self._loads**2).T @ spread**2
        pooled = (1 - shared) * apart + shared * self._squared_sums(self._loads, spread)
        pooled[self.lone] = self._squared_sums(np.abs(self._loads[:, self.lone]), spread)
        variance = np.maximum(sandwich, np.maximum(size, least) * pooled)
        return np.stack([estimate, np.sqrt(variance), self._freedom(shared)])

    def _squared_sums(self, loads: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum load times value within each group, and add up the squares: (k, m)."""
        if not self._grouped:
            return (loads**2).T @ values**2
        sums = (self._members @ (load[:, None] * values) for load in loads.T)
        return np.reshape([(each**2).sum(axis=0) for each in sums], (-1, values.shape[1]))

    def _shared(self, noise: np.ndarray, spread: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Estimate each score's correlation between two rows of one group, (m,)."""
        if not self._grouped:
            return np.zeros(len(size))
        found, most = (
            ((self._members @ part) ** 2).sum(axis=0) - (part**2).sum(axis=0)
            for part in (noise, spread)
        )
        return np.clip(found / np.maximum(size * most, np.finfo(float).tiny), 0, 1)

    def _freedom(self, shared: np.ndarray) -> np.ndarray:
        """Count the equal groups that would give as steady a variance, less those used up.

        This is Satterthwaite's rule on each group's share of the variance. For a mean of G equal
        groups it gives G - 1.
        """
        plain, inflated = (
            np.stack([self._members @ loads**2, (self._members @ loads) ** 2])
            for loads in (self._loads, self._inflated)
        )
        mix = np.stack([1 - shared, shared])
        total = plain.sum(axis=1).T @ mix
        squares = np.einsum("abk,am,bm->km", np.einsum("agk,bgk->abk", plain, inflated), mix, mix)
        freedom = total**2 / np.maximum(squares, np.finfo(float).tiny ** 0.5)
        return np.where(self.lone[:, None], 1.0, np.maximum(freedom, 1.0))


def _inflation(leverage: np.ndarray) -> np.ndarray:
    return np.where(leverage > 1 - _UNSEEN, 0.0, np.maximum(1 - leverage, _UNSEEN) ** -0.5)
