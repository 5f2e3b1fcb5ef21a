"""Check how the rows were sampled: their groups and their weights."""

from typing import Any

import numpy as np
import pandas as pd

from covregrf._data.inputs import as_numbers, listed, row_name


def _one_per_row(values: Any, name: str, X: Any, index: pd.Index) -> pd.Series:
    """View an argument as a column beside X, whose rows are ``index``."""
    if isinstance(values, str):
        raise ValueError(f"{name} takes a value for each row, not a name: pass data[{values!r}].")
    indexed = all(isinstance(data, pd.DataFrame | pd.Series) for data in (values, X))
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.shape not in ((len(index),), (len(index), 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {len(index)} rows, but its shape is "
            f"{array.shape}."
        )
    if indexed and not values.index.equals(index):
        raise ValueError(
            f"X and {name} have different indexes, so their rows may not belong together. Pass "
            f"{name}.loc[X.index] to pair rows by label, or {name}.to_numpy() to pair them by "
            "position."
        )
    return pd.Series(array.ravel(), index, name=name)


def row_weights(sample_weight: Any, X: Any, index: pd.Index) -> np.ndarray:
    """Return a finite weight of at least zero for each row; ones if none were given."""
    if sample_weight is None:
        return np.ones(len(index))
    weights = as_numbers(_one_per_row(sample_weight, "sample_weight", X, index), "The argument")
    for bad, fault in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        if bad.any():
            raise ValueError(
                f"sample_weight is {fault} in {bad.sum()} of {len(bad)} rows, first in "
                f"{row_name(index, int(bad.argmax()))}. Use 0 to leave a row out."
            )
    if not weights.any():
        raise ValueError("Every sample_weight is zero: at least one weight must be positive.")
    return weights


def relative_weights(weights: np.ndarray) -> np.ndarray | None:
    """Scale positive weights to a mean of 1. None stands for equal ones."""
    if weights.min() == weights.max():
        return None
    weights = weights / weights.max()
    return weights / weights.mean()


def group_codes(groups: Any, X: Any, index: pd.Index, kept: np.ndarray) -> np.ndarray | None:
    """Number the groups of the kept rows from 0, in the order in which they first appear."""
    if groups is None:
        return None
    labels = _one_per_row(groups, "groups", X, index)[kept]
    codes, found = pd.factorize(labels)
    if (missing := codes < 0).any():
        raise ValueError(
            f"groups is missing in {missing.sum()} of {len(codes)} rows, first in "
            f"{row_name(labels.index, int(missing.argmax()))}. Give a row that stands alone a "
            "label of its own."
        )
    if len(found) < 2:
        raise ValueError(
            f"groups puts every row in the one group {listed(found)}. It should name the "
            "independent units, such as patients."
        )
    return codes.astype(np.int64)
