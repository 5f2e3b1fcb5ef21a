"""The steps by which LikelihoodForest fits screened rows, and predicts new ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from covregrf._beyond.likelihood.blend import exp_matrices
from covregrf._beyond.likelihood.cautions import fit_cautions
from covregrf._beyond.likelihood.holes import Filling, fill, first_estimates
from covregrf._beyond.likelihood.means import fit_whitened_means
from covregrf._beyond.likelihood.pooled import Pooled, whiten, whitening_root
from covregrf._beyond.likelihood.rungs import Rungs, fit_blend, read_forest
from covregrf._beyond.likelihood.smoothing import fit_smoothing
from covregrf._beyond.likelihood.views import VIEW, Views, find_views
from covregrf._beyond.regression.means import RegressionForest
from covregrf._data.inputs import check_integer
from covregrf._data.training import TrainingData
from covregrf._engine.layout import LIKELIHOOD, Rules
from covregrf._ensemble.engine_data import EngineData, subsample_size
from covregrf._ensemble.growing import (
    check_memory,
    draw_seeds,
    grow_forest,
    neighbour_counts,
)
from covregrf._estimators.access import (
    out_of_bag,
)
from covregrf._estimators.forest_base import BaseForest, growing_rules
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.memory import require_memory
from covregrf._support.progress import advance, progress
from covregrf._support.threads import one_blas_thread

MIN_CHILD = 3
PILOT_TREES = 100
_SHRINKAGE = 5.0  # rows' worth of the parent's covariance in each child, when scoring a split
_JITTER = 1e-4  # standard deviations of noise, which make collinear responses definite
_CLEAR_GAIN = 20.0  # in deviance; chance gains count twice, as neighbours predict each other
_ROUNDS = 2  # pilot fits that refine the law of the holes; each cuts its error several times


class LikelihoodSteps(BaseForest):
    """All of LikelihoodForest but its settings, its screening and the calibration of regions."""

    _extra: np.ndarray | None = None  # as in models that were stored before it existed
    _views: Views | None

    def _fit(self, data: TrainingData) -> None:
        rng = np.random.default_rng(self._seed)
        trees, filling = check_integer("n_estimators", self.n_estimators, 1), None
        if np.isnan(data.y).any():
            with one_blas_thread():
                filling = fill(data.y, *first_estimates(data, rng), rng)
                for _ in range(_ROUNDS):
                    self._fit_round(data, filling, min(trees, PILOT_TREES), rng)
                    filling = fill(data.y, *out_of_bag(self), rng)
        self._fit_round(data, filling, trees, rng)

    def _fit_round(
        self, data: TrainingData, filling: Filling | None, trees: int, rng: np.random.Generator
    ) -> None:
        """Take every step once, on complete responses or on a filling of their holes."""
        x, sampling, (n, q) = data.x, data.sampling, data.y.shape
        self._count = trees
        self._sizes = sizes = self._nodesizes()
        rules = growing_rules(
            self,
            criterion=LIKELIHOOD,
            q=q,
            nodesize=sizes[0],
            min_child=MIN_CHILD,
            shrinkage=_SHRINKAGE,
        )
        grown = rules._replace(q=min(q, VIEW))
        check_memory(data, grown, self._count, len(sizes), self.n_jobs)
        advice = "Use fewer rows or responses, or a shorter nodesize list."
        require_memory(8.0 * (1.5 * len(sizes) + 10) * n * q**2, advice)
        # The trees are about half of the work, and the mean and the blend an eighth each.
        with one_blas_thread(), progress(2 * trees, "Fitting the mean") as bar:
            self._remove_means(filling, rng)
            advance(bar, trees // 4, "Growing trees")
            seeds, child = draw_seeds(rng, self._count), sampling.rows_worth(MIN_CHILD, self._z**2)
            rules = rules._replace(min_child=child, shrinkage=_SHRINKAGE * child / MIN_CHILD)
            self._grow(rules, seeds, bar)
            advance(bar, 0, "Blending")
            parts = self._revise_means(filling).all_parts(self._views, self._z, self.n_jobs)
            blend = fit_blend(parts, self._z, self._views, sampling, self.n_jobs, self._extra)
            del parts  # the largest thing in a fit
            self._views, self._weights, deviances = blend[:3]
            advance(bar, trees // 4, "Smoothing")
            self._smoothing, logs = fit_smoothing(
                data, self._z, self._root, blend, rng, self.n_jobs
            )
            self.nodesize_, means = sizes[deviances.argmin()], self.oob_means_[data.kept]
            self._cautions = fit_cautions(
                data, means, self._z, self._root, logs, self._forest, self.nodesize_
            )
            floors = self._cautions.local_floors(None, n, self.n_jobs)
            covariances = self._by_blocks(
                lambda rows: self._covariances(x[rows], logs[rows], floors[rows]), n
            )
            self.oob_covariances_ = self._data.spread(covariances)
        constant = q * np.log(2 * np.pi) + 2 * np.linalg.slogdet(self._root)[1]
        self.nodesize_path_ = pd.DataFrame(
            {
                "nodesize": sizes,
                "log_likelihood": -(deviances + constant) / 2,
                "weight": self._weights[: len(sizes)],
            }
        )

    def _grow(self, rules: Rules, seeds: np.ndarray, bar: Any) -> None:
        sample = self._sample()
        if self._views:
            view = self._z, self._data.sampling.weights
            self._forest = self._views.grow(sample, *view, rules, seeds, self.n_jobs, bar)
        else:
            self._forest = grow_forest(sample, rules, seeds, [], self.n_jobs, bar)[0]

    def _by_blocks(self, function: Callable[[slice], np.ndarray], m: int) -> np.ndarray:
        size = cached_rows(self._z.shape[1])
        return by_blocks(lambda rows: [function(rows)], m, size, self.n_jobs)[0]

    def _remove_means(self, filling: Filling | None, rng: np.random.Generator) -> None:
        """Fit the conditional mean, before anything is known of the covariance."""
        y = self._data.y if filling is None else filling.y
        self._centre = self._data.sampling.mean(y)
        y = y - self._centre
        if np.linalg.matrix_rank(y / y.std(axis=0), rtol=1e-5) < y.shape[1]:
            y = y + _JITTER * y.std(axis=0) * rng.standard_normal(y.shape)
        self._mean_root, self._means, residuals = fit_whitened_means(
            self._data, y, rng, self.n_jobs
        )
        self._store_residuals(residuals @ self._mean_root, filling)

    def _revise_means(self, filling: Filling | None) -> Rungs:
        """Move the means toward those of the forest's bags, if that is clearly more likely.

        The first fit weighs all rows alike, so noisy rows can spoil the means of quiet ones. This
        step weighs each by a first estimate of its precision. It returns the out-of-bag rungs.
        """
        targets = (self._data.y if filling is None else filling.y) - self._centre
        sampling, residuals = self._data.sampling, self._z @ self._root
        bags = RegressionForest(self._data, targets, self._forest, self._sizes)
        steps = bags.predict(None, self.n_jobs) - (targets - residuals)
        white = whiten(steps, self._root)
        pilot_only = self._views is not None  # one rung is enough where each is costly
        middle = len(self._sizes) // 2
        pilot = self._rungs(None, self._sizes[middle : middle + 1] if pilot_only else self._sizes)
        precisions = self._by_blocks(pilot.mean_precision, len(targets))
        weighted = np.einsum("nij,rnj->rni", sampling.weigh(precisions), white)
        overlaps = (weighted * self._z).sum(axis=(1, 2))
        shares = np.clip(overlaps / (weighted * white).sum(axis=(1, 2)), 0, 1)
        best = (shares * overlaps).argmax()
        self._bag_means, self._bag_share = replace(bags, sizes=[self._sizes[best]]), 0.0
        if shares[best] * overlaps[best] > _CLEAR_GAIN * sampling.design_effect(self._z):
            self._bag_share = shares[best]
            self._store_residuals(residuals - shares[best] * steps[best], filling)
        return self._rungs(None, self._sizes) if self._bag_share or pilot_only else pilot

    def _store_residuals(self, residuals: np.ndarray, filling: Filling | None) -> None:
        """Keep out-of-sample residuals, whitened, as ``_z``; ``_root`` undoes the whitening."""
        y = self._data.y if filling is None else filling.y
        self.oob_means_ = self._data.spread(y - residuals)
        residuals = residuals - self._data.sampling.mean(residuals)
        self._root = whitening_root(residuals, self._data.sampling)
        self._z = whiten(residuals, self._root)
        self._extra = None
        if filling is not None:
            inverse = whiten(np.eye(y.shape[1]), self._root)
            self._extra = inverse.T @ filling.extra(residuals) @ inverse
        self._views = find_views(self._root, len(residuals))

    def _sample(self) -> EngineData:
        return EngineData(self._data, self._z, extra=self._extra)

    def _rungs(self, x: np.ndarray | None, sizes: list[int]) -> Rungs:
        """Read the forest at new rows, or else out of bag."""
        n, training = len(self._z), x is None
        trees = self._count * (1 - subsample_size(n) / n if training else 1)
        sums = read_forest(self._sample(), self._forest, x, sizes, self.n_jobs)
        return Rungs(
            sums, trees, Pooled(self._z, self._root, self._data.sampling, training, self._extra)
        )

    def _covariances(self, x: np.ndarray, logs: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Turn logarithms of whitened covariances into covariances in the responses' units."""
        covariances = self._root.T @ exp_matrices(logs) @ self._root
        if self._cautions is not None:
            covariances = self._cautions.predict(x, covariances, floors)
        symmetric = (covariances + covariances.swapaxes(1, 2)) / 2
        return symmetric * (1 + 1e-11 * np.eye(logs.shape[-1]))  # definite despite rounding

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        smoothing, q = self._smoothing, self._z.shape[1]

        def covariances(rows: slice) -> np.ndarray:
            logs, *constant = rungs.blend(rows, self._views, self._weights, q)
            if smoothing is not None:  # older models may have none
                logs = smoothing.corrected(x[rows], rough[rows], logs, *constant)
            return self._covariances(x[rows], logs, floors[rows])

        with one_blas_thread():
            rungs = self._rungs(x, self._sizes)
            cautions, rough = self._cautions, np.zeros(len(x))
            if smoothing is not None and smoothing.forest is not None:
                rough = smoothing.forest.predict(x, self.n_jobs).mean(axis=0)[:, 0]
            floors = x if cautions is None else cautions.local_floors(x, len(x), self.n_jobs)
            means = self._means.predict(x, self.n_jobs) @ self._mean_root
            if self._bag_share:
                bags = self._bag_means.predict(x, self.n_jobs)[0]
                means += self._bag_share * (bags - means)
            return means + self._centre, self._by_blocks(covariances, len(x))

    def _neighbours(self, x: np.ndarray) -> sparse.csr_array:
        return neighbour_counts(self._sample(), self._forest, x, self.nodesize_, inbag=False)

    def _bag_values(self) -> np.ndarray:
        return self._z @ self._root
