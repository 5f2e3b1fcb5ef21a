"""Section 3: the benchmark that ignores the covariates."""

import numpy as np

from covregrf._data.training import TrainingData
from covregrf._estimators.base import CovarianceRegressor


class PooledCovariance(CovarianceRegressor):
    """The sample covariance of all rows, whatever their covariates.

    An estimator that does not beat this one has found no use for the covariates.

    Attributes
    ----------
    mean_ : ndarray of shape (q,)
        The sample mean.
    covariance_ : ndarray of shape (q, q)
        The sample covariance, with divisor n - 1. Under weights it is ``numpy.cov`` with
        ``aweights``. Groups change nothing, as no row is ever left out.

    Examples
    --------
    >>> from covregrf import PooledCovariance
    >>> X, Y = [[0], [1], [2]], [[1, 0], [2, 4], [3, 2]]
    >>> PooledCovariance().fit(X, Y).predict([[5]])
    array([[[1., 1.],
            [1., 4.]]])
    """

    _allows_collinear, _uses_covariates = True, False

    def _min_rows(self, q: int) -> int:
        return q + 1

    def _fit(self, data: TrainingData) -> None:
        self.mean_ = data.sampling.mean(data.y)
        self.covariance_ = np.atleast_2d(np.cov(data.y.T, aweights=data.sampling.weights))

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tile(self.mean_, (len(x), 1)), np.tile(self.covariance_, (len(x), 1, 1))
