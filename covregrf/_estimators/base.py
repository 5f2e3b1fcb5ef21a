"""The interface that every estimator shares."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from covregrf._data import inputs, sampling
from covregrf._data.identities import warn_of_identities
from covregrf._data.training import TrainingData
from covregrf._data.wild import warn_of_wild_values
from covregrf._support.blocks import by_blocks
from covregrf._support.matrices import correlations, gaussian_log_likelihood, upper
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.progress import progress

_FORMAT = 4  # of pickled models: raise it when their stored attributes change
_BLOCK_ROWS, _BLOCK_ENTRIES = 10_000, 2**21  # the most that are predicted at once


class CovarianceRegressor(BaseEstimator):
    """Base of the estimators of Cov(Y | X). Subclasses supply `_fit` and `_predict`."""

    _allows_collinear = False  # if True, collinear responses get a warning, not an error
    _uses_covariates = True
    _keeps_rows = False  # if False, a fitted model holds no value of the training rows
    _data: TrainingData

    def _read(self, X: Any, Y: Any, groups: Any, sample_weight: Any, time: Any) -> TrainingData:
        """Read a user's rows as this estimator takes them."""
        return TrainingData.read(X, Y, groups, sample_weight, time)

    def _fit(self, data: TrainingData) -> None:
        """Learn from checked rows, which ``_data`` already holds."""
        raise NotImplementedError

    def _learn(self, data: TrainingData) -> None:
        """Fit rows that need no screening."""
        self._data = data
        self._fit(data)
        self.n_features_in_ = data.x.shape[1]
        if data.labelled["X"] and all(isinstance(name, str) for name in data.covariates):
            self.feature_names_in_ = np.array(data.covariates, dtype=object)
        if not self._keeps_rows:
            self._data = replace(data, x=data.x[:0].copy(), y=data.y[:0].copy(), labels=None)

    def _screen_and_learn(self, data: TrainingData) -> None:
        """Warn of what would mislead this estimator in the user's rows, and learn from them."""
        warn_of_wild_values(data)
        self._learn(data)

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return means (m, q) and covariances (m, q, q) for encoded covariates."""
        raise NotImplementedError

    def _from_estimates(
        self, x: np.ndarray, keep: Callable[..., Sequence[np.ndarray]], **variant: Any
    ) -> list[np.ndarray]:
        """Predict a block at a time, and gather ``keep(means, covariances, rows)`` of each."""
        # A forest reads all its training rows for each block, so many of them need larger blocks.
        size = min(_BLOCK_ENTRIES // len(self._data.responses) ** 2, _BLOCK_ROWS)
        size = max(size, len(self._data.kept) // 4, 1)

        def block(rows: slice) -> Sequence[np.ndarray]:
            try:
                kept = keep(*self._predict(x[rows], **variant), rows)
            except ValueError as error:
                if len(x) <= size:
                    raise
                raise ValueError(f"In X[{rows.start}:{rows.stop}]: {error}") from error
            bar.update(rows.stop - rows.start)
            return kept

        with progress(len(x), "Predicting") as bar:
            return by_blocks(block, len(x), size)

    @property
    def groups_(self) -> np.ndarray | None:
        """The group that the fit gave each row, from 0, or -1 if it left the row out.

        With ``time`` these are stretches of time. In a panel they are the subjects instead, if the
        covariates single out those more than the dates. It is None for independent rows.
        """
        check_is_fitted(self)
        groups = self._data.sampling.groups
        return None if groups is None else self._data.spread(groups.copy(), -1)

    def _min_rows(self, q: int) -> int:
        return 2 if self._allows_collinear else q + 1

    def fit(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, *, time: Any = None
    ) -> Self:
        """Learn how the covariance of the responses changes with X.

        A fit that fails or is interrupted leaves the estimator as it was.

        Parameters
        ----------
        X : data frame or array of shape (n, p)
            Covariates. Text, category and boolean columns are categorical; nullable and object
            columns are numeric if they hold numbers.
        y : data frame or array of shape (n, q) or (n,)
            Numeric responses. Rows with a missing one are left out, with a warning, except by
            `LikelihoodForest`.
        groups : array of shape (n,), optional
            Labels of the independent units, such as the patient of each visit. Whatever leaves
            rows out then leaves whole groups out, and the estimate describes a row of a new group.
            Under scikit-learn's metadata routing, call ``set_fit_request(groups=True)``.
        sample_weight : array of shape (n,), optional
            Sampling weights: the estimate describes the weighted population. Only their ratios
            matter, and a row of weight zero is left out.
        time : array of shape (n,), optional
            The dates or numbers of the rows of one series, in any order and with any gaps.
            Whatever leaves rows out then leaves stretches of time out, and tests and intervals
            allow for the dependence. With ``groups`` the rows are a panel and may share dates.
            Tests and intervals then allow for both, and the fit leaves out one (see `groups_`).

        Returns
        -------
        self
        """
        before = dict(vars(self))
        try:
            for name in before:
                if name.endswith("_"):
                    delattr(self, name)
            data = self._read(X, y, groups, sample_weight, time)
            if len(data) < (needed := self._min_rows(q := len(data.responses))):
                raise ValueError(
                    f"Too few rows: {type(self).__name__} needs at least {needed} for {q} "
                    f"response(s), but got {len(data)} sample(s) with every response. Add rows or "
                    "use fewer responses."
                )
            inputs.check_variation(data.y, data.responses, self._allows_collinear)
            if self._uses_covariates:
                warn_of_identities(data)
            self._screen_and_learn(data)
        except BaseException:
            self.__dict__ = before
            raise
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Estimate the covariance matrix of the responses for each row.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
            After a fit on a data frame, a data frame's columns are matched by name and any others
            are ignored. Arrays are matched by position.

        Returns
        -------
        ndarray of shape (m, q, q)
        """
        return self._from_estimates(self._encode(X), lambda _, found, __: [found])[0]

    def predict_correlation(self, X: Any) -> np.ndarray:
        """Estimate the correlation matrix for each row of X, as in `predict`.

        Returns
        -------
        ndarray of shape (m, q, q)
        """
        return self._from_estimates(self._encode(X), lambda _, found, __: [correlations(found)])[0]

    def predict_mean(self, X: Any) -> np.ndarray:
        """Estimate the mean of the responses for each row of X, as in `predict`.

        Returns
        -------
        ndarray of shape (m, q)
        """
        return self._from_estimates(self._encode(X), lambda means, *_: [means])[0]

    def predict_frame(self, X: Any) -> pd.DataFrame:
        """Return the estimates of `predict` as a tidy table.

        Returns
        -------
        DataFrame of shape (m * q * (q + 1) / 2, 4)
            A row for each row of X and each pair of responses, under X's index, with columns
            ``response_1``, ``response_2``, ``covariance`` and ``correlation``. A response paired
            with itself gives its variance.
        """
        covariances, scaled = self._from_estimates(
            self._encode(X), lambda _, found, __: [upper(found), upper(correlations(found))]
        )
        names = pd.Index(self._data.responses, tupleize_cols=False).to_numpy()
        first, second = np.triu_indices(len(names))
        columns = {
            "response_1": np.tile(names[first], len(covariances)),
            "response_2": np.tile(names[second], len(covariances)),
            "covariance": covariances.ravel(),
            "correlation": scaled.ravel(),
        }
        index = inputs.as_frame(X, "X").index.repeat(len(first))
        return pd.DataFrame(columns, index, copy=False)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of the responses under the estimates at X.

        Parameters
        ----------
        X : data frame or array of shape (m, p)
        y : data frame or array of shape (m, q) or (m,)
            Responses. Rows with a missing one are left out, with a warning.
        sample_weight : array of shape (m,), optional
            The weight of each row in the mean.

        Returns
        -------
        float
            Higher is better. It is -inf, with a warning, if an estimate is singular.
        """
        x, y = self._encode_pair(X, y)
        weights = sampling.row_weights(sample_weight, X, inputs.row_labels(len(x), X))
        kept = inputs.usable_rows(y, weights, self._data.responses)
        y = y[kept]
        (densities,) = self._from_estimates(
            x[kept], lambda means, found, rows: [gaussian_log_likelihood(y[rows], means, found)]
        )
        if singular := np.isneginf(densities).sum():
            warn(
                InferenceWarning(
                    f"The score is -inf: the estimate is singular in {singular} of "
                    f"{len(densities)} rows. Remove collinear responses, or raise a forest's "
                    "nodesize.",
                    "singular estimates",
                    rows=singular,
                )
            )
        return float(np.average(densities, weights=sampling.relative_weights(weights[kept])))

    def _encode(self, X: Any) -> np.ndarray:
        """Encode new covariates."""
        check_is_fitted(self)
        return self._data.encode(X, type(self).__name__)

    def _encode_pair(self, X: Any, Y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Encode new covariates and responses, keeping rows with a missing response."""
        inputs.paired_frames(X, Y)
        x = self._encode(X)
        return x, inputs.response_matrix(self._data.arrange(Y, "Y", type(self).__name__))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # Tables are stored as arrays, because pandas' pickles do not outlive its releases.
        attributes = dict(vars(self))
        tables = {
            name: {key: column.to_numpy() for key, column in attributes.pop(name).items()}
            for name, value in vars(self).items()
            if isinstance(value, pd.DataFrame)
        }
        return {"format": _FORMAT, "attributes": attributes, "tables": tables}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                f"This model was saved in format {state['format']} by a newer covregrf; this "
                f"release reads formats up to {_FORMAT}. Upgrade covregrf to open it."
            )
        self.__dict__.update(state["attributes"])
        self.__dict__.update({name: pd.DataFrame(data) for name, data in state["tables"].items()})
        if state["format"] < _FORMAT and "_kept" in state["attributes"]:
            from covregrf._released.models import upgrade

            upgrade(self, state["format"])
