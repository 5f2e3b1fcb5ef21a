"""The interface that every estimator shares."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from covregrf._data import inputs, sampling
from covregrf._data.encoding import encode, learn_levels
from covregrf._data.wild import warn_of_wild_values
from covregrf._support.blocks import by_blocks
from covregrf._support.matrices import correlations, gaussian_log_likelihood, upper
from covregrf._support.progress import progress

_FORMAT = 2  # of pickled models: raise it when their stored attributes change
_BLOCK_ROWS, _BLOCK_ENTRIES = 10_000, 2**21  # the most that are predicted at once


def _row_labels(n: int, *tables: Any) -> pd.Index:
    """Return the index of the first table that has one, or else the positions of the n rows."""
    indexes = (table.index for table in tables if isinstance(table, pd.DataFrame | pd.Series))
    return next(indexes, pd.RangeIndex(n))


class CovarianceRegressor(BaseEstimator):
    """Base of the estimators of Cov(Y | X). Subclasses supply `_fit` and `_predict`."""

    _allows_collinear = False  # if True, collinear responses get a warning, not an error
    # Of the fitted rows. Models of format 1 lack them, and find these defaults.
    _groups: np.ndarray | None = None  # codes from 0
    _sample_weight: np.ndarray | None = None  # positive, with mean 1; None if all are equal

    def _fit(self, x: np.ndarray, y: np.ndarray) -> None:
        """Learn from encoded covariates (n, p) and complete responses (n, q)."""
        raise NotImplementedError

    def _screen_and_fit(self, x: np.ndarray, y: np.ndarray, index: pd.Index) -> None:
        """Warn of what would mislead this estimator in the user's rows, and learn from them."""
        warn_of_wild_values(y, self._response_names, index)
        self._fit(x, y)

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return means (m, q) and covariances (m, q, q) for encoded covariates."""
        raise NotImplementedError

    def _from_estimates(
        self, x: np.ndarray, keep: Callable[..., Sequence[np.ndarray]], **variant: Any
    ) -> list[np.ndarray]:
        """Predict a block at a time, and gather ``keep(means, covariances, rows)`` of each."""
        # A forest reads all its training rows for each block, so many of them need larger blocks.
        size = min(_BLOCK_ENTRIES // len(self._response_names) ** 2, _BLOCK_ROWS)
        size = max(size, len(self._kept) // 4, 1)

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
    def _sampling(self) -> sampling.Sampling:
        return sampling.Sampling(self._groups, self._sample_weight)

    def _upgrade(self) -> None:
        """Convert the attributes of a fitted model that was stored in format 1."""

    def _min_rows(self, q: int) -> int:
        return 2 if self._allows_collinear else q + 1

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn how the covariance of the responses changes with X.

        A fit that fails or is interrupted leaves the estimator as it was.

        Parameters
        ----------
        X : data frame or array of shape (n, p)
            Covariates. Text, category and boolean columns are categorical; nullable and object
            columns are numeric if they hold numbers.
        y : data frame or array of shape (n, q) or (n,)
            Numeric responses. Rows with a missing one are left out, with a warning.
        groups : array of shape (n,), optional
            Labels of the independent units, such as the patient of each visit. Whatever leaves
            rows out then leaves whole groups out, and the estimate describes a row of a new group.
            Under scikit-learn's metadata routing, call ``set_fit_request(groups=True)``.
        sample_weight : array of shape (n,), optional
            Sampling weights: the estimate describes the weighted population. Only their ratios
            matter, and a row of weight zero is left out.

        Returns
        -------
        self
        """
        before = dict(vars(self))
        try:
            for name in before:
                if name.endswith("_"):
                    delattr(self, name)
            x, responses = self._prepare(X, y, groups, sample_weight)
            self._screen_and_fit(x, responses, _row_labels(len(self._kept), X, y)[self._kept])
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
        names = pd.Index(self._response_names, tupleize_cols=False).to_numpy()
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
        weights = sampling.row_weights(sample_weight, X, _row_labels(len(x), X))
        kept = self._usable(y, weights)
        y = y[kept]
        (densities,) = self._from_estimates(
            x[kept], lambda means, found, rows: [gaussian_log_likelihood(y[rows], means, found)]
        )
        if singular := np.isneginf(densities).sum():
            inputs.warn(
                f"The score is -inf: the estimate is singular in {singular} of {len(densities)} "
                "rows. Remove collinear responses, or raise a forest's nodesize."
            )
        return float(np.average(densities, weights=sampling.relative_weights(weights[kept])))

    def _usable(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Mark the rows that have some weight and every response."""
        kept = weights > 0
        kept[weights > 0] = inputs.complete_rows(y[kept], self._response_names)
        return kept

    def _prepare(
        self, X: Any, Y: Any, groups: Any = None, sample_weight: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Check and encode training data; record their names, levels, groups and weights."""
        covariates, responses = inputs.paired_frames(X, Y)
        self._covariate_names: list[Hashable] = list(covariates.columns)
        self._response_names: list[Hashable] = list(responses.columns)
        covariates = inputs.select_columns(covariates, self._covariate_names, "X")
        y = inputs.response_matrix(inputs.select_columns(responses, self._response_names, "Y"))
        inputs.warn_of_overlap(covariates, responses)
        index = covariates.index
        weights = sampling.row_weights(sample_weight, X, index)
        self._kept = self._usable(y, weights)
        if not self._kept.all():
            covariates, y = covariates.iloc[self._kept], y[self._kept]
        n, q = y.shape
        if n < (needed := self._min_rows(q)):
            raise ValueError(
                f"Too few rows: {type(self).__name__} needs at least {needed} for {q} response(s), "
                f"but got {n} sample(s) with every response. Add rows or use fewer responses."
            )
        self._groups = sampling.group_codes(groups, X, index, self._kept)
        self._sample_weight = sampling.relative_weights(weights[self._kept])
        sampling.warn_of_dominant_weights(self._sample_weight, covariates.index)
        self._categories = [learn_levels(column) for _, column in covariates.items()]
        x = encode(covariates, self._categories)
        inputs.check_variation(y, self._response_names, self._allows_collinear)
        self._levels = np.array([len(known or ()) for known in self._categories], dtype=np.int64)
        self._labelled = {"X": inputs.is_labelled(X), "Y": inputs.is_labelled(Y)}
        self.n_features_in_ = x.shape[1]
        if self._labelled["X"] and all(isinstance(name, str) for name in self._covariate_names):
            self.feature_names_in_ = np.array(self._covariate_names, dtype=object)
        return x, np.ascontiguousarray(y)

    def _as_in_training(self, data: Any, role: str) -> pd.DataFrame:
        """Arrange the columns of a new "X" or "Y" as they were in training."""
        check_is_fitted(self)
        names = self._covariate_names if role == "X" else self._response_names
        frame = inputs.as_frame(data, role)
        if isinstance(data, pd.Series) and len(names) > 1 and set(names) <= set(data.index):
            raise ValueError(
                f"{role} is one row held as a Series. Keep it a data frame, with double "
                f"brackets: {role}.iloc[[0]]."
            )
        if self._labelled[role] and inputs.is_labelled(data):
            return inputs.select_columns(frame, names, role)
        if frame.shape[1] != len(names):
            raise ValueError(
                f"{role} has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{len(names)} features as input: {inputs.listed(names)}."
            )
        return frame.set_axis(names, axis=1)

    def _encode(self, X: Any) -> np.ndarray:
        """Encode new covariates."""
        return encode(self._as_in_training(X, "X"), self._categories)

    def _encode_pair(self, X: Any, Y: Any) -> tuple[np.ndarray, np.ndarray]:
        """Encode new covariates and responses, keeping rows with a missing response."""
        inputs.paired_frames(X, Y)
        return self._encode(X), inputs.response_matrix(self._as_in_training(Y, "Y"))

    def _align(self, values: np.ndarray) -> np.ndarray:
        """Spread values of the fitted rows over the input rows, with NaN in those left out."""
        if self._kept.all():
            return values
        aligned = np.full((len(self._kept), *values.shape[1:]), np.nan)
        aligned[self._kept] = values
        return aligned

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
        if state["format"] == 1 and hasattr(self, "_kept"):
            self._upgrade()
