"""Steps 3 and 4: read the forest at several nodesizes, called rungs, and blend the estimates.

With ``C`` the pooled covariance and ``S_r`` the estimate at rung r, the blended log-covariance is
``log C + sum_r w_r (log S_r - log C) + a I + b (log E - log C) + c (log D - log C)``. ``E`` is
``C`` with equal correlations and ``D`` is its diagonal. With many responses `Views` adds two terms.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covregrf._beyond.likelihood.blend import (
    LOOSE,
    exp_matrices,
    fit_weights,
    log_matrices,
    log_variances,
    rung_prior,
)
from covregrf._beyond.likelihood.pooled import Pooled, Residuals
from covregrf._beyond.likelihood.views import Views
from covregrf._engine.simd import aligned_zeros
from covregrf._ensemble.engine_data import EngineData
from covregrf._ensemble.growing import Forest, forest_sums
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.matrices import eigen, from_upper

_BORROWED = 0.01  # keeps small bags definite, at the price of a bias toward the next larger rung
# The priors of a, b, c and the views' weights. That of a has mean q / n, up to a limit, and a heavy
# penalty: a sample covariance's logarithm is known to be too small by an amount of that order.
_MOST_SCALE, _SCALE_PENALTY = 0.5, 50.0
_EQUAL, _NONE, _VIEW = (0.3, LOOSE), (0.0, LOOSE), (0.5, LOOSE)
_COLUMNS = 48  # of the moments in one pass over a forest, so that they stay in the cache


def read_forest(
    data: EngineData, forest: Forest, x: np.ndarray | None, sizes: list[int], n_jobs: int | None
) -> np.ndarray:
    """Return what `forest_sums` does, but sooner if there are many responses."""
    n, width = data.moments.shape
    sums, part = np.empty((len(sizes), n if x is None else len(x), width)), copy(data)
    for first in range(0, width, _COLUMNS):
        columns = slice(first, min(first + _COLUMNS, width))
        part.moments = aligned_zeros(n, columns.stop - first)
        part.moments[:] = data.moments[:, columns]
        sums[..., columns] = forest_sums(part, forest, x, sizes, n_jobs)
    return sums


@dataclass(frozen=True, eq=False)
class Rungs:
    """Some rows' sums over a forest. Methods work on a block of those rows, in whitened units."""

    sums: np.ndarray  # (rungs, m, width)
    trees: float  # how many a row's sums come from
    pooled: Pooled

    def covariances(self, rows: slice, larger: np.ndarray) -> list[np.ndarray]:
        """Return ``S_r = (scatter_r + b S_(r+1)) / (count_r + b)``, where ``b = 0.01 q trees``.

        Scatter and count are summed over the trees' leaves. ``larger`` follows the last rung.
        """
        q, found = larger.shape[-1], []
        borrowed = _BORROWED * q * self.trees
        for sums in self.sums[::-1, rows]:
            scatter = from_upper(sums[:, 1 + q :], q)
            larger = (scatter + borrowed * larger) / (sums[:, :1, None] + borrowed)
            found.append(larger)
        return found[::-1]

    def mean_precision(self, rows: slice) -> np.ndarray:
        """Return ``exp(-mean_r log S_r)``, a first estimate of the precision matrices."""
        covariances = self.covariances(rows, self.pooled.versions(rows)[0])
        return exp_matrices(-np.mean([log_matrices(each) for each in covariances], axis=0))

    def parts(self, rows: slice, views: Views | None, z: np.ndarray) -> list[np.ndarray]:
        """Return each rung's deviance of ``z``, ``log C``, and the terms of the blend.

        Those are ``log S_r``, ``log E`` and ``log D``, each less ``log C``, then any `Views.logs`.
        """
        versions = self.pooled.versions(rows)
        pooled, equal, diagonal = map(log_matrices, versions)
        covariances, deviances, steps = self.covariances(rows, versions[0]), [], []
        for values, axes in map(eigen, covariances):
            values = log_variances(values)
            steps.append((axes * values[:, None, :]) @ axes.swapaxes(1, 2) - pooled)
            deviances.append(values + np.einsum("nij,ni->nj", axes, z) ** 2 * np.exp(-values))
        seen = views.logs(np.broadcast_arrays(versions[0], *covariances)) if views else []
        return [np.sum(deviances, 2).T, pooled, *steps, equal - pooled, diagonal - pooled, *seen]

    def all_parts(self, views: Views | None, z: np.ndarray, n_jobs: int | None) -> list[np.ndarray]:
        """Return the `parts` of all rows."""
        n, q = z.shape
        return by_blocks(lambda rows: self.parts(rows, views, z[rows]), n, cached_rows(q), n_jobs)

    def blend(
        self, rows: slice, views: Views | None, weights: np.ndarray, q: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return new rows' blended log-covariances, the pooled one, and the blend of no trees."""
        _, pooled, *parts = self.parts(rows, views, np.zeros((1, q)))
        return _blended(pooled, _terms(parts, views), weights, len(self.sums))


def _blended(
    pooled: np.ndarray, terms: list[np.ndarray], weights: np.ndarray, rungs: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the blend, the pooled logarithm, and the blend of the terms that no tree moves."""
    steps = [weight * term for weight, term in zip(weights, terms, strict=True)]
    return pooled + sum(steps), pooled, pooled + sum(steps[rungs : rungs + 3])


def _terms(parts: list[np.ndarray], views: Views | None) -> list[np.ndarray]:
    """Put the terms in the order of their weights: the rungs, a, b, c, and the views."""
    *steps, equal, diagonal = parts[:-2] if views else parts
    scale = np.eye(equal.shape[-1])[None]
    if not views:
        return [*steps, scale, equal, diagonal]
    # Small eigenvalues need far more shrinkage than the factors, which it would make correlated.
    # So the factors' block is projected out of the terms of b and c.
    axes = views.axes
    simpler = (step - axes @ (axes.T @ step @ axes) @ axes.T for step in (equal, diagonal))
    return [*steps, scale, *simpler, *views.terms(*parts[-2:])]


class Blend(NamedTuple):
    """A fitted blend, and what it found for the training rows."""

    views: Views | None
    weights: np.ndarray
    deviances: np.ndarray  # (rungs,): the mean of each rung by itself
    logs: np.ndarray  # (n, q, q), as are the rest
    still: np.ndarray  # the part of the logs that does not come from the trees


def fit_blend(
    parts: list[np.ndarray], residuals: Residuals, views: Views | None, n_jobs: int | None
) -> Blend:
    """Weigh the terms by the out-of-bag likelihood of the residuals, given their `Rungs.parts`."""
    (data, z, _, extra), (deviances, pooled, *parts) = residuals, parts
    (n, q), count, sampling = z.shape, deviances.shape[1], data.sampling
    views = views and views.fitted(parts[-2], parts[-1], z, sampling)
    terms = _terms(parts, views)
    prior = [*rung_prior(count), (min(q / n, _MOST_SCALE), _SCALE_PENALTY), _EQUAL, _NONE]
    prior += [_VIEW] * (len(terms) - len(prior))
    weights = fit_weights(pooled, terms, z, prior, sampling, n_jobs, extra)
    logs, _, still = _blended(pooled, terms, weights, count)
    return Blend(views, weights, sampling.mean(deviances), logs, still)
