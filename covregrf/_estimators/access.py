"""All that tests, tables, plots and the report may ask of a fitted estimator.

Nothing else outside an estimator touches its private fields.
"""

from copy import copy
from typing import Any, Protocol, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from covregrf._data.training import TrainingData
from covregrf._ensemble.growing import require_estimates
from covregrf._estimators.base import CovarianceRegressor


class ForestModel(Protocol):
    """What inference needs of a forest. The functions below reach the private part."""

    n_estimators: int
    n_jobs: int | None
    max_features: int | None
    oob_means_: np.ndarray
    oob_covariances_: np.ndarray
    _data: TrainingData
    _seed: int

    def _learn(self, data: TrainingData) -> None: ...


AnyForest = TypeVar("AnyForest", bound=ForestModel)


def read_rows(
    model: CovarianceRegressor,
    X: Any,
    Y: Any,
    groups: Any = None,
    sample_weight: Any = None,
    time: Any = None,
) -> TrainingData:
    """Read a user's rows as this estimator's ``fit`` would, but without screening them."""
    return model._read(X, Y, groups, sample_weight, time)


def training_data(model: CovarianceRegressor | ForestModel) -> TrainingData:
    """Return the record of the rows that a model was fitted to. Only a forest's holds values."""
    if not isinstance(model, CovarianceRegressor):
        raise ValueError(f"The model must be a fitted covregrf estimator, not {model!r}.")
    check_is_fitted(model)
    return model._data


def fitted_seed(forest: ForestModel) -> int:
    """Return the seed that a forest's fit used."""
    return forest._seed


def out_of_bag(forest: ForestModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted rows' out-of-bag means and covariances, which must all exist."""
    kept = forest._data.kept
    covariances = forest.oob_covariances_[kept]
    require_estimates(covariances)
    return forest.oob_means_[kept], covariances


def grown_on(template: AnyForest, data: TrainingData, **settings: Any) -> AnyForest:
    """Return a forest like ``template`` but for ``settings``, fitted to rows already screened."""
    forest = clone(template).set_params(**settings)
    forest._learn(data)
    return forest


def on_rows(forest: AnyForest, rows: np.ndarray) -> AnyForest:
    """Return a view of a forest whose tables describe only the marked ones of its fitted rows."""
    view = copy(forest)
    view._data = forest._data.with_rows(rows)
    return view
