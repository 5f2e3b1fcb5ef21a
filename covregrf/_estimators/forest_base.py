"""What every forest offers beyond the estimates: bags of observations and prediction regions."""

import sys
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from covregrf._data.inputs import check_integer
from covregrf._data.training import TrainingData
from covregrf._engine.layout import Rules
from covregrf._ensemble.engine_data import FEWEST_GROUPS, subsample_size
from covregrf._ensemble.growing import resolve_seed
from covregrf._estimators.access import out_of_bag, training_data
from covregrf._estimators.base import CovarianceRegressor
from covregrf._estimators.regions import PredictionRegion, calibrated_radius, checked, distances
from covregrf._support.incomplete import comparable_squares
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.progress import progress


def rows_to_split(min_child: int) -> int:
    """Return the fewest rows whose subsample holds two children of this size."""
    return next(n for n in range(2, 4 * min_child + 2) if subsample_size(n) >= 2 * min_child)


def growing_rules(forest: "BaseForest", **own: Any) -> Rules:
    """Complete a criterion's ``own`` rules with a forest's subsample and split settings."""
    sampsize = subsample_size(len(training_data(forest)))
    return Rules(sampsize=sampsize, mtry=forest.max_features_, nsplit=forest.nsplit_, **own)


def _thinned(rows: np.ndarray, repeats: np.ndarray, most: float | None) -> np.ndarray:
    """Repeat the rows, and take a systematic sample if that gives more than ``most``."""
    reached = np.cumsum(repeats)
    size = min(max(round(reached[-1]), len(rows)), most or sys.maxsize)
    return rows[np.searchsorted(reached, (np.arange(size) + 0.5) * reached[-1] / size, "right")]


class BaseForest(CovarianceRegressor):
    """Base of the forests."""

    _allows_collinear = _keeps_rows = True
    n_estimators: int
    n_jobs: int | None
    max_features: int | None
    nsplit: int | None
    nodesize: Any
    random_state: Any
    _seed: int
    oob_means_: np.ndarray
    oob_covariances_: np.ndarray

    def _neighbours(self, x: np.ndarray) -> sparse.csr_array:
        """Return the bags of encoded rows, as counts of the fitted rows."""
        raise NotImplementedError

    def _bags(self, x: np.ndarray) -> sparse.csr_array:
        """Return the neighbours' counts, times their weights."""
        counts = self._neighbours(x)
        if (weights := self._data.sampling.weights) is not None:
            counts.data = counts.data * weights[counts.indices]
        return counts

    def _bag_values(self) -> np.ndarray:
        """Return what a bag holds for each fitted row."""
        return self._data.y

    def _defaults(self, n: int, p: int, q: int) -> tuple[int, int, list[int]]:
        """Return what None means for max_features, nsplit and nodesize."""
        raise NotImplementedError

    def _learn(self, data: TrainingData) -> None:
        if (count := data.sampling.units(len(data))) < FEWEST_GROUPS:
            raise ValueError(
                f"A forest needs at least {FEWEST_GROUPS} groups, but got {count}. groups should "
                "name many independent units, such as patients; a few categories belong in X."
            )
        self._data, self._seed = data, resolve_seed(self.random_state)
        self.max_features_, self.nsplit_ = self._split_settings()
        super()._learn(data)

    def _split_settings(self) -> tuple[int, int]:
        """Return the number of covariates, and of cut points on each, that a node tries."""
        n, p = self._data.x.shape
        mtry, nsplit, _ = self._defaults(n, p, self._data.y.shape[1])
        if self.max_features is not None:
            mtry = check_integer("max_features", self.max_features, 1)
        if mtry > p:
            raise ValueError(f"max_features is {mtry}, but X has only {p} covariates: lower it.")
        if self.nsplit is not None:
            nsplit = min(check_integer("nsplit", self.nsplit, 1), sys.maxsize)
        return mtry, nsplit

    def _nodesizes(self) -> list[int]:
        """Return the nodesizes to try, smallest first."""
        if self.nodesize is None:
            n, p = self._data.x.shape
            return self._defaults(n, p, len(self._data.responses))[2]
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
        columns = np.flatnonzero(self._data.kept)[counts.indices]
        shape = (counts.shape[0], len(self._data.kept))
        return sparse.csr_array((counts.data, columns, counts.indptr), shape)

    def predict_with(self, estimator: Any, X: Any, max_rows: int | None = None) -> np.ndarray:
        """Apply a robust, sparse or shrunk covariance estimator to each row's bag.

        A bag repeats its rows: with counts c it has ``sum(c)`` rows, but the information of only
        about ``sum(c)^2 / sum(c^2)``, its effective size (Kish 1965). `LedoitWolf` and `OAS` choose
        their shrinkage on the bag thinned to that size, and then shrink the whole bag's covariance.

        Parameters
        ----------
        estimator : estimator from ``sklearn.covariance``
            It sees each neighbour as many times as the bag counts it, rounded under weights. One
            from elsewhere gets a warning about the repeats, unless ``max_rows`` is given.
        X : data frame or array of shape (m, p)
        max_rows : int, optional
            Thin larger bags evenly to this size, and fit the estimator to just those rows.

        Returns
        -------
        ndarray of shape (m, q, q)
        """
        from sklearn.covariance import OAS, LedoitWolf, ShrunkCovariance  # slow to import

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
        effective = (counts.sum(axis=1) ** 2 / counts.power(2.0).sum(axis=1)).round().clip(min=2)
        if max_rows is None and not type(estimator).__module__.startswith("sklearn.covariance"):
            message = (
                f"Bags repeat their rows, and are worth only about {np.median(effective):.0f}. If "
                "this estimator uses the number of rows, set max_rows to that; if not, far higher."
            )
            warn(InferenceWarning(message, "repeated rows"))
        covariances = []
        with progress(len(x), "Estimating from bags") as bar:
            for i, (start, end) in enumerate(pairwise(counts.indptr)):
                rows, repeats = values[counts.indices[start:end]], counts.data[start:end]
                fitting = clone(estimator)
                if max_rows is None and isinstance(estimator, LedoitWolf | OAS):
                    share = fitting.fit(_thinned(rows, repeats, effective[i])).shrinkage_
                    fitting = ShrunkCovariance(shrinkage=max(share, 0.0))  # against rounding
                    fitting.set_params(assume_centered=estimator.assume_centered)
                covariances.append(fitting.fit(_thinned(rows, repeats, max_rows)).covariance_)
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
        instead, at the first call. A training row that lacks some responses counts by the
        distance of those it has.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
        coverage : float, between 0 and 1

        Returns
        -------
        PredictionRegion
        """
        means, covariances = self._from_estimates(self._encode(X), lambda *found: found[:2])
        radius = calibrated_radius(self._left_out_distances(), coverage, self._data.sampling)
        index = X.index.to_numpy() if isinstance(X, pd.DataFrame | pd.Series) else None
        origin = self._data.responses, self._data.labelled["Y"], index
        return PredictionRegion(means, covariances, radius, coverage, *origin)

    def _left_out_distances(self) -> np.ndarray:
        """Return each fitted row's distance under an estimate made without its group."""
        return np.sqrt(comparable_squares(self._data.y, *out_of_bag(self)))
