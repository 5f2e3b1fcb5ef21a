"""What every forest offers beyond the estimates: bags of observations and prediction regions."""

import sys
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import clone

from covregrf._data.inputs import check_integer
from covregrf._engine.layout import Rules
from covregrf._estimators.base import CovarianceRegressor
from covregrf._estimators.engine_data import FEWEST_GROUPS, subsample_size
from covregrf._inference.regions import PredictionRegion, calibrated_radius, checked, distances
from covregrf._support.progress import progress

AnyForest = TypeVar("AnyForest", bound="BaseForest")


def resolve_seed(random_state: Any) -> int:
    """Turn anything that NumPy or scikit-learn accepts as a random state into one integer."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer or a NumPy generator, "
        f"not {random_state!r}."
    )


def rows_to_split(min_child: int) -> int:
    """Return the fewest rows whose subsample holds two children of this size."""
    return next(n for n in range(2, 4 * min_child + 2) if subsample_size(n) >= 2 * min_child)


class BaseForest(CovarianceRegressor):
    """Base of the forests. A fit stores the encoded training data as ``_x`` and ``_y``."""

    _allows_collinear = True
    max_features: int | None
    nsplit: int | None
    nodesize: Any
    _x: np.ndarray
    _y: np.ndarray
    _seed: int
    oob_means_: np.ndarray
    oob_covariances_: np.ndarray

    def _neighbours(self, x: np.ndarray) -> sparse.csr_array:
        """Return the bags of encoded rows, as counts of the fitted rows."""
        raise NotImplementedError

    def _bags(self, x: np.ndarray) -> sparse.csr_array:
        """Return the neighbours' counts, times their weights."""
        counts = self._neighbours(x)
        if self._sample_weight is not None:
            counts.data = counts.data * self._sample_weight[counts.indices]
        return counts

    def _bag_values(self) -> np.ndarray:
        """Return what a bag holds for each fitted row."""
        return self._y

    def _defaults(self, n: int, p: int, q: int) -> tuple[int, int, list[int]]:
        """Return what None means for max_features, nsplit and nodesize."""
        raise NotImplementedError

    def _store(self, x: np.ndarray, y: np.ndarray) -> None:
        """Keep the training data, if they have enough groups to leave some out."""
        if self._groups is not None and (count := self._groups.max() + 1) < FEWEST_GROUPS:
            raise ValueError(
                f"A forest needs at least {FEWEST_GROUPS} groups, but got {count}. groups should "
                "name many independent units, such as patients; a few categories belong in X."
            )
        self._x, self._y = x, y

    def _split_settings(self) -> tuple[int, int]:
        """Return the number of covariates, and of cut points on each, that a node tries."""
        n, p = self._x.shape
        mtry, nsplit, _ = self._defaults(n, p, self._y.shape[1])
        if self.max_features is not None:
            mtry = check_integer("max_features", self.max_features, 1)
        if mtry > p:
            raise ValueError(f"max_features is {mtry}, but X has only {p} covariates: lower it.")
        if self.nsplit is not None:
            nsplit = min(check_integer("nsplit", self.nsplit, 1), sys.maxsize)
        return mtry, nsplit

    def _growing_rules(self, **own: Any) -> Rules:
        """Complete a criterion's ``own`` rules with this forest's subsample and split settings."""
        mtry, nsplit = self._split_settings()
        return Rules(sampsize=subsample_size(len(self._x)), mtry=mtry, nsplit=nsplit, **own)

    def _nodesizes(self) -> list[int]:
        """Return the nodesizes to try, smallest first."""
        if self.nodesize is None:
            return self._defaults(len(self._x), self._x.shape[1], self._y.shape[1])[2]
        given = list(np.atleast_1d(np.asarray(self.nodesize, dtype=object)))
        if not given:
            raise ValueError("nodesize is empty: give at least one size, or None to tune it.")
        return sorted({check_integer("nodesize", size, 1) for size in given})

    def neighbor_weights(self, X: Any) -> sparse.csr_array:
        """Return each row's bag of observations.

        Returns
        -------
        sparse array of shape (m, n)
            The number of trees in which a training row is the new row's neighbour, times its
            relative weight if it has one. Columns follow the rows given to ``fit``; those left
            out of it have none.
        """
        counts = self._bags(self._encode(X))
        columns = np.flatnonzero(self._kept)[counts.indices]
        shape = (counts.shape[0], len(self._kept))
        return sparse.csr_array((counts.data, columns, counts.indptr), shape)

    def predict_with(self, estimator: Any, X: Any, max_rows: int | None = None) -> np.ndarray:
        """Apply a robust, sparse or shrunk covariance estimator to each row's bag.

        Parameters
        ----------
        estimator : estimator from ``sklearn.covariance``
            It sees each neighbour as many times as the bag counts it, rounded under weights.
        X : data frame or array of shape (m, p)
        max_rows : int, optional
            Thin larger bags evenly to this size. That speeds up slow estimators, and stops those
            that choose their own shrinkage from taking repeats for new information.

        Returns
        -------
        ndarray of shape (m, q, q)
        """
        if max_rows is not None:
            check_integer("max_rows", max_rows, 2)
        if not hasattr(estimator, "fit"):
            raise TypeError(
                "The first argument must be a covariance estimator, such as "
                f"sklearn.covariance.MinCovDet(), not a {type(estimator).__name__}."
            )
        x = self._encode(X)
        self._from_estimates(x, lambda means, *_: [means])  # refuses rows with too few neighbours
        counts, values = self._bags(x), self._bag_values()
        covariances = []
        with progress(len(x), "Estimating from bags") as bar:
            for start, end in zip(counts.indptr[:-1], counts.indptr[1:], strict=True):
                reached = np.cumsum(counts.data[start:end])
                size = min(max(round(reached[-1]), end - start), max_rows or sys.maxsize)
                places = (np.arange(size) + 0.5) * reached[-1] / size
                bag = counts.indices[start + np.searchsorted(reached, places, side="right")]
                covariances.append(clone(estimator).fit(values[bag]).covariance_)
                bar.update()
        return np.array(covariances)

    def mahalanobis(self, X: Any, Y: Any) -> np.ndarray:
        """Return how far each row of Y lies from its estimated mean, given its covariance.

        Returns
        -------
        ndarray of shape (m,)
            Distances, not their squares, on the scale of ``predict_region(X).radius``.
        """
        x, y = self._encode_pair(X, Y)
        (found,) = self._from_estimates(
            x, lambda means, covs, rows: [distances(y[rows], means, covs)]
        )
        return checked(y, found)

    def predict_region(self, X: Any, coverage: float = 0.9) -> PredictionRegion:
        """Return for each row an ellipsoid that should hold its responses.

        The radius is a quantile of the training rows' out-of-bag distances, so the responses
        need not be Gaussian. Coverage holds on average over rows, not for each one. After a fit
        with ``robust=True``, regions cover their share of rows like those it kept, and so a smaller
        share of all rows.

        The radius is the ``ceil((n + 1) * coverage)``-th smallest distance. With G groups or with
        weights, it is the weighted quantile at ``coverage * (G + 1) / G``. With fewer than 20
        independent rows for each response, `LikelihoodForest` takes the distances from ten refits
        instead, at the first call.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
        coverage : float, between 0 and 1

        Returns
        -------
        PredictionRegion
        """
        means, covariances = self._from_estimates(self._encode(X), lambda *found: found[:2])
        radius = calibrated_radius(self._left_out_distances(), coverage, self._sampling)
        return PredictionRegion(means, covariances, radius, coverage, self._response_names)

    def _left_out_distances(self) -> np.ndarray:
        """Return each fitted row's distance under an estimate made without its group."""
        return distances(self._y, *self._complete_oob())

    def _can_fit(self, y: np.ndarray, rows: np.ndarray) -> bool:
        """Whether the marked rows are enough for a fit."""
        units = len(np.unique(self._sampling.codes(len(y))[rows]))
        enough = units >= FEWEST_GROUPS and rows.sum() >= self._min_rows(y.shape[1])
        return enough and bool(np.ptp(y[rows], axis=0).all())

    def _refitted(
        self, y: np.ndarray, rows: np.ndarray, **settings: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return all rows' out-of-sample estimates from a new fit to ``y`` in the marked rows.

        If those are too few, it uses all.
        """
        rows = rows if self._can_fit(y, rows) else np.ones(len(y), dtype=bool)
        x, part, (n, q) = self._x, self._sampling.subset(rows), y.shape
        forest = fit_encoded(
            self, x[rows], self._levels, y[rows], part.groups, part.weights, **settings
        )
        means, covariances = np.empty((n, q)), np.empty((n, q, q))
        means[rows], covariances[rows] = forest._complete_oob()
        if not rows.all():
            means[~rows], covariances[~rows] = forest._predict(x[~rows])
        return means, covariances

    def _complete_oob(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fitted rows' out-of-bag means and covariances, which must all exist."""
        covariances = self.oob_covariances_[self._kept]
        require_estimates(covariances)
        return self.oob_means_[self._kept], covariances


def fit_encoded(
    template: AnyForest,
    x: np.ndarray,
    levels: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray | None = None,
    sample_weight: np.ndarray | None = None,
    **settings: Any,
) -> AnyForest:
    """Return a new forest like ``template`` but for ``settings``, fitted to checked, encoded data.

    It knows no names, so it serves the private methods and the fitted attributes only.
    """
    forest = clone(template).set_params(**settings)
    forest._levels, forest._kept = levels, np.ones(len(y), dtype=bool)
    forest._groups, forest._sample_weight = groups, sample_weight
    forest._fit(np.ascontiguousarray(x), np.ascontiguousarray(y))
    return forest


def too_few_neighbours(values: np.ndarray) -> str:
    """Describe the rows of ``values`` that are NaN, and the cure; empty if there are none."""
    lacking = np.isnan(values.reshape(len(values), -1)[:, 0])
    if not lacking.any():
        return ""
    return (
        f"{lacking.sum()} of {len(lacking)} rows (the first at position {lacking.argmax()}) have "
        "too few neighbours for an estimate. Raise n_estimators or nodesize."
    )


def require_estimates(values: np.ndarray) -> None:
    """Refuse to go on if a row has no estimate."""
    if problem := too_few_neighbours(values):
        raise ValueError(problem)
