"""A forest that grows, blends and corrects its estimates by Gaussian likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from covregrf._beyond.likelihood.blend import exp_matrices
from covregrf._beyond.likelihood.cautions import fit_cautions
from covregrf._beyond.likelihood.holes import (
    Estimates,
    Filling,
    converged_filling,
    warn_of_rare_pairs,
)
from covregrf._beyond.likelihood.means import fit_whitened_means
from covregrf._beyond.likelihood.outliers import find_outliers
from covregrf._beyond.likelihood.pooled import Pooled, Residuals, whiten, whitening_root
from covregrf._beyond.likelihood.rungs import Rungs, fit_blend, read_forest
from covregrf._beyond.likelihood.smoothing import fit_smoothing
from covregrf._beyond.likelihood.views import VIEW, Views, find_views
from covregrf._beyond.regression.means import RegressionForest
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.inputs import check_integer
from covregrf._data.levels import with_levels_divided
from covregrf._data.training import TrainingData
from covregrf._engine.layout import LIKELIHOOD
from covregrf._ensemble import growing
from covregrf._ensemble.engine_data import FEWEST_GROUPS, EngineData, subsample_size
from covregrf._estimators.access import grown_on, out_of_bag
from covregrf._estimators.forest_base import BaseForest, growing_rules, rows_to_split
from covregrf._support.blocks import by_blocks, cached_rows
from covregrf._support.incomplete import comparable_squares
from covregrf._support.memory import require_memory
from covregrf._support.progress import advance, progress
from covregrf._support.threads import one_blas_thread

_MOST_RUNGS, _CUTS = 7, 32  # more of either costs time and gains nothing
_ROWS_PER_RESPONSE, _FOLDS = 20, 10  # with fewer rows, regions are calibrated by cross-validation
_MIN_CHILD, _PILOT_TREES = 3, 100  # rows; trees of the fits that only fill holes or find outliers
_SHRINKAGE = 5.0  # rows' worth of the parent's covariance in each child, when scoring a split
_JITTER = 1e-4  # standard deviations of noise, which make collinear responses definite
_CLEAR_GAIN = 20.0  # in deviance, for bag means; high, as neighbours also predict each other


class LikelihoodForest(BaseForest):
    """A covariance forest that is usually more accurate than the paper's, and needs no settings.

    It removes the conditional mean, splits on the Gaussian likelihood ratio, blends all nodesizes
    by out-of-bag likelihood, and smooths the whole matrix. Its estimates are positive definite
    and follow the units of each response.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : int, optional
        Covariates tried at a node. None is all.
    nsplit : int, optional
        Cut points tried on a covariate. None is 32.
    nodesize : int or list of int, optional
        The nodesizes to blend. None spreads up to seven between very small and half the subsample.
    random_state : int or NumPy generator, optional
    n_jobs : int
        Threads; -1 is all cores. Results are identical for every value.
    robust : bool
        Set aside the rows that are implausibly far from their own mean, given their own
        covariance. The estimates then describe the rest: for Gaussian data with gross errors that
        is the clean covariance, but for heavy tails it is smaller than the true one.
    missing : {"use", "drop"}
        Use every row that has any response, or only the complete rows. Using them assumes that
        whether a value is missing depends only on the covariates and the row's other responses.

    Attributes
    ----------
    oob_covariances_ : ndarray of shape (n, q, q)
        Each training row's estimate from the parts fitted without it. NaN, with a warning, in rows
        that were left out for missing responses.
    oob_means_ : ndarray of shape (n, q)
        Likewise.
    outliers_ : ndarray of shape (n,)
        True in the rows that ``robust=True`` set aside.
    max_features_, nsplit_ : int
        What the fit used.
    nodesize_ : int
        The best single nodesize, whose bags `neighbor_weights` and `predict_with` use. The
        estimates use all nodesizes, so they are not simply the covariances of those bags.
    nodesize_path_ : DataFrame
        Each ``nodesize``, its own out-of-bag ``log_likelihood`` per row, and its ``weight``.

    Notes
    -----
    The manual's page "LikelihoodForest" describes the six steps and their limits.

    The mean's ridge regression has lines, parabolas, ramps, products and slopes within categories.
    It drops its products beyond 15 numeric covariates, and its ramps beyond 40 covariates. Kernels
    use at most 16 covariates, and the forests all. Beyond the data the mean follows its lines for
    half a range. Collinear responses first get noise of 1e-4 standard deviations, so that the
    estimates are positive definite. A child in a split needs only three rows, whatever q is.

    Examples
    --------
    >>> import numpy as np
    >>> from covregrf import LikelihoodForest
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, (500, 1))
    >>> Y = rng.normal(size=(500, 2))
    >>> Y[:, 1] += 2 * X[:, 0] * Y[:, 0]  # the correlation runs from -0.9 to 0.9
    >>> model = LikelihoodForest(random_state=0).fit(X, Y)
    >>> low, high = model.predict_correlation([[-0.8], [0.8]])[:, 0, 1]
    >>> bool(low < -0.7 and high > 0.7)
    True
    """

    # Models that were stored before these existed find the defaults.
    robust, missing = False, "drop"
    _extra: np.ndarray | None = None
    _views: Views | None
    _refitted_distances: np.ndarray | None

    def __init__(
        self,
        n_estimators: int = 300,
        max_features: int | None = None,
        nsplit: int | None = None,
        nodesize: int | Sequence[int] | None = None,
        random_state: Any = None,
        n_jobs: int | None = -1,
        robust: bool = False,
        missing: str = "use",
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.nsplit = nsplit
        self.nodesize = nodesize
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.robust = robust
        self.missing = missing

    def _min_rows(self, q: int) -> int:
        return rows_to_split(_MIN_CHILD)

    def _defaults(self, n: int, p: int, q: int) -> tuple[int, int, list[int]]:
        sizes = growing.ladder(n, max(2, int(n ** (1 / 3) / 3)))
        picks = np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_RUNGS)).round()
        return p, _CUTS, [sizes[int(pick)] for pick in picks]

    def _read(self, X: Any, Y: Any, groups: Any, sample_weight: Any, time: Any) -> TrainingData:
        if self.missing not in ("use", "drop"):
            raise ValueError(f"missing must be 'use' or 'drop', not {self.missing!r}.")
        data = TrainingData.read(X, Y, groups, sample_weight, time, holes=self.missing == "use")
        return with_levels_divided(data.using_order())

    def _screen_and_learn(self, data: TrainingData) -> None:
        if not isinstance(self.robust, bool | np.bool_):
            raise ValueError(f"robust must be True or False, not {self.robust!r}.")
        data = data.with_sampling(groups=warn_of_dependence(data, regroup=True))
        warn_of_rare_pairs(data)
        self.outliers_ = np.zeros(len(data.kept), dtype=bool)
        if not self.robust:
            return super()._screen_and_learn(data)
        trees = min(check_integer("n_estimators", self.n_estimators, 1), _PILOT_TREES)
        settings = {"n_estimators": trees, "random_state": growing.resolve_seed(self.random_state)}
        wild = find_outliers(
            data, lambda y, rows: self._refitted(data.with_responses(y), rows, **settings)
        )
        if not self._can_fit(data, ~wild):
            raise ValueError(
                f"robust=True sets aside {wild.sum()} of {len(data)} rows, and the rest are too "
                "few or have a constant response. Add rows, or use robust=False."
            )
        self.outliers_[data.kept] = wild
        self._learn(data.with_rows(~wild))
        if wild.any():
            estimates = self._predict(data.x[wild])
            self.oob_means_[self.outliers_], self.oob_covariances_[self.outliers_] = estimates

    def _fit(self, data: TrainingData) -> None:
        rng = np.random.default_rng(self._seed)
        trees, filling = check_integer("n_estimators", self.n_estimators, 1), None
        if np.isnan(data.y).any():

            def refit(filling: Filling) -> Estimates:
                self._fit_round(data, filling, min(trees, _PILOT_TREES), rng)
                return out_of_bag(self)

            def complete_cases() -> Estimates | None:
                rows = ~np.isnan(data.y).any(axis=1)
                settings = {"n_estimators": min(trees, _PILOT_TREES), "random_state": self._seed}
                return self._refitted(data, rows, **settings) if self._can_fit(data, rows) else None

            with one_blas_thread():
                filling = converged_filling(data, refit, complete_cases, rng)
        self._fit_round(data, filling, trees, rng)

    def _fit_round(
        self, data: TrainingData, filling: Filling | None, trees: int, rng: np.random.Generator
    ) -> None:
        """Take every step once, on complete responses or on a filling of their holes."""
        x, sampling, (n, q) = data.x, data.sampling, data.y.shape
        self._count, self._refitted_distances = trees, None
        self._sizes = sizes = self._nodesizes()
        rules = growing_rules(
            self, criterion=LIKELIHOOD, q=q, nodesize=sizes[0], min_child=_MIN_CHILD
        )
        growing.check_memory(data, rules._replace(q=min(q, VIEW)), trees, len(sizes), self.n_jobs)
        advice = "Use fewer rows or responses, or a shorter nodesize list."
        require_memory(8.0 * (1.5 * len(sizes) + 10) * n * q**2, advice)
        # The trees are about half of the work, and the mean and the blend an eighth each.
        with one_blas_thread(), progress(2 * trees, "Fitting the mean") as bar:
            self._remove_means(filling, rng)
            advance(bar, trees // 4, "Growing trees")
            seeds = growing.draw_seeds(rng, trees)
            child = sampling.rows_worth(_MIN_CHILD, self._z**2)
            rules = rules._replace(min_child=child, shrinkage=_SHRINKAGE * child / _MIN_CHILD)
            if self._views:
                self._forest = self._views.grow(self._residuals(), rules, seeds, self.n_jobs, bar)
            else:
                sample = self._sample()
                self._forest = growing.grow_forest(sample, rules, seeds, [], self.n_jobs, bar)[0]
            advance(bar, 0, "Blending")
            parts = self._revise_means(filling).all_parts(self._views, self._z, self.n_jobs)
            blend = fit_blend(parts, residuals := self._residuals(), self._views, self.n_jobs)
            del parts  # the largest thing in a fit
            self._views, self._weights, deviances = blend[:3]
            advance(bar, trees // 4, "Smoothing")
            self._smoothing, logs = fit_smoothing(residuals, blend, rng, self.n_jobs)
            self.nodesize_, means = sizes[deviances.argmin()], self.oob_means_[data.kept]
            self._cautions = fit_cautions(residuals, means, logs, self._forest, self.nodesize_)
            floors = self._cautions.local_floors(None, n, self.n_jobs)
            covariances = self._by_blocks(
                lambda rows: self._covariances(x[rows], logs[rows], floors[rows]), n
            )
            self.oob_covariances_ = self._data.spread(covariances)
        constant = q * np.log(2 * np.pi) + 2 * np.linalg.slogdet(self._root)[1]
        path = {"nodesize": sizes, "log_likelihood": -(deviances + constant) / 2}
        self.nodesize_path_ = pd.DataFrame(path).assign(weight=self._weights[: len(sizes)])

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
        self._mean_root, self._means, errors = fit_whitened_means(self._data, y, rng, self.n_jobs)
        self._store_residuals(errors @ self._mean_root, filling)

    def _revise_means(self, filling: Filling | None) -> Rungs:
        """Move the means toward those of the forest's bags; return the out-of-bag rungs.

        The first fit weighs all rows alike, so noisy rows can spoil the means of quiet ones. With
        residuals z, precisions P and moves d to a rung's bag means, generalised least squares takes
        the share ``sum(d' P z) / sum(d' P d)``. The best rung is used if its gain is clear.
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

    def _residuals(self) -> Residuals:
        return Residuals(self._data, self._z, self._root, self._extra)

    def _sample(self) -> EngineData:
        return EngineData(self._data, self._z, extra=self._extra)

    def _rungs(self, x: np.ndarray | None, sizes: list[int]) -> Rungs:
        """Read the forest at new rows, or else out of bag."""
        n, training = len(self._z), x is None
        trees = self._count * (1 - subsample_size(n) / n if training else 1)
        sums = read_forest(self._sample(), self._forest, x, sizes, self.n_jobs)
        return Rungs(sums, trees, Pooled(self._residuals(), training))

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
        return growing.neighbour_counts(self._sample(), self._forest, x, self.nodesize_, False)

    def _bag_values(self) -> np.ndarray:
        return self._z @ self._root

    def _can_fit(self, data: TrainingData, rows: np.ndarray) -> bool:
        """Whether the marked rows are enough for a fit."""
        units = len(np.unique(data.sampling.codes(len(data))[rows]))
        enough = units >= FEWEST_GROUPS and rows.sum() >= self._min_rows(len(data.responses))
        y = data.y[rows]
        return enough and bool((np.fmax.reduce(y) > np.fmin.reduce(y)).all())

    def _refitted(self, data: TrainingData, rows: np.ndarray, **settings: Any) -> Estimates:
        """Return all rows' out-of-sample estimates from a new fit to the marked rows.

        If those are too few, it uses all.
        """
        rows = rows if self._can_fit(data, rows) else np.ones(len(data), dtype=bool)
        forest: LikelihoodForest = grown_on(self, data.with_rows(rows), **settings)
        n, q = data.y.shape
        means, covariances = np.empty((n, q)), np.empty((n, q, q))
        means[rows], covariances[rows] = out_of_bag(forest)
        if not rows.all():
            means[~rows], covariances[~rows] = forest._predict(data.x[~rows])
        return means, covariances

    def _left_out_distances(self) -> np.ndarray:
        # All rows shape the whitening and the blend. With few rows for each response that flatters
        # their out-of-bag distances, so whole fits are repeated without them.
        n, q = self._data.y.shape
        if n / self._data.sampling.design_effect(self._z) >= _ROWS_PER_RESPONSE * q:
            return super()._left_out_distances()
        if self._refitted_distances is None:
            folds = self._data.sampling.codes(n) % _FOLDS
            means, covariances = np.empty((n, q)), np.empty((n, q, q))
            for out in (folds == fold for fold in np.unique(folds)):
                estimates = self._refitted(self._data, ~out, random_state=self._seed)
                means[out], covariances[out] = (each[out] for each in estimates)
            found = np.sqrt(comparable_squares(self._data.y, means, covariances))
            self._refitted_distances = found
        return self._refitted_distances
