"""Low-dimensional projections, or views, of more than eight responses.

Scoring a split costs q^3, and the few entries that depend on the covariates are lost in the noise
of the rest. Those are usually the covariance of the common factors and the residual variances. So
trees split on projections, and the blend gets a term for each of the two. With ``F`` the factors'
axes, the factor view of a whitened covariance ``S`` is ``F' S F``, and the other is ``diag(S)``.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import kurtosis

from covregrf._beyond.likelihood.blend import LOOSE, fit_weights, log_matrices, rung_prior
from covregrf._beyond.likelihood.pooled import Residuals
from covregrf._data.sampling import Sampling
from covregrf._engine.layout import COVARIATE, CUT, Rules, Trees, moment_rows
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import Forest, grow_block, grow_forest

VIEW = 8  # the most dimensions that a tree splits on
_MOST_FACTORS = 10
_TREES_PER_VIEW = 5
_LEAST_KURTOSIS = 0.1  # added to each excess kurtosis, so that any response can be drawn


@dataclass(frozen=True, eq=False)
class Views:
    """The factors of whitened responses, and how the rungs are blended within each view."""

    axes: np.ndarray  # (q, factors)
    weights: Sequence[np.ndarray] = ()  # of the rungs: for the factors, and for own variances

    def logs(self, covariances: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the logarithms of both views of k stacks: (m, k, factors, factors), (m, k, q)."""
        factors = np.stack([self.axes.T @ each @ self.axes for each in covariances], axis=1)
        variances = np.stack([np.einsum("njj->nj", each) for each in covariances], axis=1)
        return [log_matrices(factors), log_matrices(variances[..., None, None])[..., 0, 0]]

    def fitted(
        self, factors: np.ndarray, own: np.ndarray, z: np.ndarray, sampling: Sampling
    ) -> "Views":
        """Blend the rungs within each view by `fit_weights`, given `logs` of C and the rungs."""
        every = np.repeat(np.arange(len(z)), z.shape[1])
        own = own.swapaxes(1, 2).reshape(z.size, -1, 1, 1)
        weights = []
        for logs, rows, how in (
            (factors, z @ self.axes, sampling),
            (own, z.reshape(-1, 1), sampling.subset(every)),
        ):
            base, *rungs = logs.swapaxes(0, 1)
            terms = [*(rung - base for rung in rungs), np.eye(rows.shape[1])[None]]
            prior = [*rung_prior(len(rungs)), (0.0, LOOSE)]
            weights.append(fit_weights(base, terms, rows, prior, how)[:-1])
        return replace(self, weights=weights)

    def terms(self, factors: np.ndarray, own: np.ndarray) -> list[np.ndarray]:
        """Return ``F A F'`` and ``R diag(b) R``: ``R = I - F F'``; A and b are the blends."""
        factors, own = (
            np.tensordot(logs[:, 1:] - logs[:, :1], weights, (1, 0))
            for logs, weights in zip((factors, own), self.weights, strict=True)
        )
        rest = np.eye(len(self.axes)) - self.axes @ self.axes.T
        return [self.axes @ factors @ self.axes.T, (rest * own[:, None, :]) @ rest]

    def grow(
        self, residuals: Residuals, rules: Rules, seeds: np.ndarray, n_jobs: int | None, bar: Any
    ) -> Forest:
        """Grow every five trees on up to four random factors, and responses to make up eight."""
        z, weights = residuals.z, residuals.data.sampling.weights
        data = EngineData(residuals.data, z, products=False)
        q, levels = z.shape[1], data.covariates.levels
        # A variance that depends on covariates causes excess kurtosis, so draw in proportion to it.
        chances = np.maximum(kurtosis(z), 0) + _LEAST_KURTOSIS
        chances /= chances.sum()

        def grow_views(data: EngineData, rules: Rules, block: np.ndarray, stop: Any) -> Trees:
            parts = []
            for few in np.array_split(block, -(-len(block) // _TREES_PER_VIEW)):
                rng, view = np.random.default_rng(few), copy(data)
                factors = rng.permutation(self.axes.T)[: VIEW // 2]
                responses = np.eye(q)[rng.choice(q, VIEW - len(factors), replace=False, p=chances)]
                basis = np.linalg.qr(np.vstack([factors, responses]).T)[0]
                view.moments = moment_rows(z @ basis, True, weights)
                parts.append(grow_block(view, rules, few, stop))
            return _joined(parts, levels)

        return grow_forest(data, rules._replace(q=VIEW), seeds, [], n_jobs, bar, grow_views)[0]


def find_views(root: np.ndarray, n: int) -> Views | None:
    """Choose the factors, given `whitening_root`; None if there are few responses.

    They are the principal components of the correlations whose eigenvalues exceed the
    Marchenko-Pastur edge ``(1 + sqrt(q / n))^2``: at least one, and at most ten or q / 3.
    """
    if (q := len(root)) <= VIEW:
        return None
    standard = root / np.linalg.norm(root, axis=0)
    values, axes = np.linalg.eigh(standard @ standard.T)
    count = np.clip((values > (1 + np.sqrt(q / n)) ** 2).sum(), 1, min(_MOST_FACTORS, q // 3))
    return Views(axes[:, ::-1][:, :count].copy())


def _joined(parts: list[Trees], levels: np.ndarray) -> Trees:
    """Make one block of several."""
    offset = 0
    for part in parts:
        part.splits[levels[part.splits[:, COVARIATE]] > 0, CUT] += offset
        offset += len(part.subsets)
    fields = zip(*((np.diff(part.roots), *part[1:]) for part in parts), strict=True)
    sizes, *arrays = map(np.concatenate, fields)
    return Trees(np.append(0, sizes.cumsum()), *arrays)
