"""A forest that grows, blends and corrects its estimates by Gaussian likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covregrf._beyond.likelihood.holes import warn_of_rare_pairs
from covregrf._beyond.likelihood.outliers import find_outliers
from covregrf._beyond.likelihood.steps import MIN_CHILD, PILOT_TREES, LikelihoodSteps
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.inputs import check_integer
from covregrf._data.training import TrainingData
from covregrf._ensemble.engine_data import FEWEST_GROUPS
from covregrf._ensemble.growing import (
    ladder,
    resolve_seed,
)
from covregrf._estimators.access import (
    grown_on,
    out_of_bag,
)
from covregrf._estimators.forest_base import rows_to_split
from covregrf._support.incomplete import comparable_squares

_MOST_RUNGS, _CUTS = 7, 32  # more of either costs time and gains nothing
_ROWS_PER_RESPONSE, _FOLDS = 20, 10  # with fewer rows, regions are calibrated by cross-validation


class LikelihoodForest(LikelihoodSteps):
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
    The mean's ridge regression has lines, parabolas, ramps, products and slopes within categories.
    It fits each response, or their canonical combinations if that leaves less error. It drops its
    products beyond 15 numeric covariates, and its ramps beyond 40 covariates. Kernels use at most
    16 covariates, and the forests all. Beyond the data the mean follows its lines for half a range.
    Once the trees exist, the means move toward those of their bags if that is clearly more likely,
    which protects quiet groups from noisy ones. Collinear responses first get noise of 1e-4
    standard deviations, so that the estimates are positive definite.

    In a split, a child's covariance is shrunk toward the parent's by five rows, so a child needs
    only three rows, whatever q is. The blend's simpler matrices have equal correlations, or none.
    Its weights have a prior that decides in small samples, and groups, uneven weights and heavy
    tails make a sample count as smaller. The smooth fits are judged in four folds of whole groups,
    and after a clear gain they are made once more.

    Heavy tails mix in some of the pooled covariance. A response that has one value in a fifth of
    its rows, such as a rare event, keeps the variance of five unseen events. More than a quarter of
    a covariate's range beyond the data, a growing multiple of the means' covariance is added.

    With ``robust=True``, up to three pilot fits find the rows to set aside. A crowd of such rows in
    one level or region gets a warning.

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
        return rows_to_split(MIN_CHILD)

    def _defaults(self, n: int, p: int, q: int) -> tuple[int, int, list[int]]:
        sizes = ladder(n, max(2, int(n ** (1 / 3) / 3)))
        picks = np.linspace(0, len(sizes) - 1, min(len(sizes), _MOST_RUNGS)).round()
        return p, _CUTS, [sizes[int(pick)] for pick in picks]

    def _read(self, X: Any, Y: Any, groups: Any, sample_weight: Any, time: Any) -> TrainingData:
        if self.missing not in ("use", "drop"):
            raise ValueError(f"missing must be 'use' or 'drop', not {self.missing!r}.")
        holes = self.missing == "use"
        return TrainingData.read(X, Y, groups, sample_weight, time, holes=holes).using_order()

    def _screen_and_learn(self, data: TrainingData) -> None:
        if not isinstance(self.robust, bool | np.bool_):
            raise ValueError(f"robust must be True or False, not {self.robust!r}.")
        if not data.sampling.declared:
            data = data.with_sampling(groups=warn_of_dependence(data, regroup=True))
        warn_of_rare_pairs(data)
        self.outliers_ = np.zeros(len(data.kept), dtype=bool)
        if not self.robust:
            return super()._screen_and_learn(data)
        trees = min(check_integer("n_estimators", self.n_estimators, 1), PILOT_TREES)
        settings = {"n_estimators": trees, "random_state": resolve_seed(self.random_state)}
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

    def _learn(self, data: TrainingData) -> None:
        self._refitted_distances = None
        super()._learn(data)

    def _can_fit(self, data: TrainingData, rows: np.ndarray) -> bool:
        """Whether the marked rows are enough for a fit."""
        units = len(np.unique(data.sampling.codes(len(data))[rows]))
        enough = units >= FEWEST_GROUPS and rows.sum() >= self._min_rows(len(data.responses))
        y = data.y[rows]
        return enough and bool((np.fmax.reduce(y) > np.fmin.reduce(y)).all())

    def _refitted(
        self, data: TrainingData, rows: np.ndarray, **settings: Any
    ) -> tuple[np.ndarray, np.ndarray]:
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
