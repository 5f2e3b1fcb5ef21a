"""Weighted least squares whose standard errors hold for skewed scores and for few groups."""

import numpy as np
from scipy import linalg

from covregrf._data.sampling import Sampling, members
from covregrf._inference.units import Leverages

_UNSEEN = 1e-8  # a leverage this close to 1 leaves no residual to learn a variance from
_LONE = 1e-3  # the share of a coefficient's variance that may come from such units


class Projection:
    """Least squares on one design, prepared once for any number of scores.

    Parameters
    ----------
    design : ndarray of shape (n, k)
        Of full column rank, with k < n.
    sampling : Sampling
        Only rows of different groups are taken to be independent.

    Attributes
    ----------
    leverage : ndarray of shape (n,)
    lone : ndarray of shape (k,)
        Marks the coefficients that rest on a single row or group.
    """

    def __init__(self, design: np.ndarray, sampling: Sampling) -> None:
        n = len(design)
        self.design, self.weights = design, sampling.weigh(np.ones(n))
        root = np.sqrt(self.weights)[:, None]
        basis, triangle = linalg.qr(design * root, mode="economic")
        loads = linalg.solve_triangular(triangle, basis.T).T
        self._members, self._grouped = members(sampling.codes(n)), sampling.groups is not None
        leverages = Leverages(basis, sampling)
        self.leverage, inflated = leverages.of_rows, leverages.scale(loads, _inflation)
        unseen = loads - leverages.scale(loads, lambda h: 1.0 * (h <= 1 - _UNSEEN))
        self.lone = (unseen**2).sum(axis=0) > _LONE * (loads**2).sum(axis=0)
        # A coefficient is a sum over the rows of load times score.
        self._loads, self._inflated = loads * root, inflated * root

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
