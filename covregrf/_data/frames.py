"""Convert other libraries' tables to pandas, keeping their column names and types."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def to_pandas(data: Any, role: str) -> Any:
    """Return a table with named columns as a data frame, and anything else as it is.

    Such tables are those that narwhals knows (polars, Arrow and more), a dict of columns or of one
    row's values, a list of such rows, and a structured array.
    """
    if isinstance(data, pd.DataFrame | pd.Series):
        return data if data.ndim == 2 or data.name is None else data.to_frame()
    if isinstance(data, Mapping):
        return _from_columns(data, role)
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else data
    if isinstance(data, list | tuple):
        return pd.DataFrame(data) if data and all(isinstance(r, Mapping) for r in data) else data
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas()  # only Arrow can tell a column from a stored pandas index
    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if isinstance(table, nw.DataFrame):
        return pd.DataFrame({name: _column(table[name]) for name in table.columns})
    if isinstance(table, nw.Series):
        return _column(table).to_frame(table.name) if table.name else _column(table)
    return data


def _from_columns(data: Mapping[Any, Any], role: str) -> pd.DataFrame:
    if all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([data])
    columns = dict(data)
    for name, values in data.items():
        if not isinstance(values, pd.Series):
            series = nw.from_native(values, pass_through=True, series_only=True)
            columns[name] = _column(series).array if isinstance(series, nw.Series) else values
    try:
        return pd.DataFrame(columns)
    except ValueError as error:
        shapes = {name: np.shape(values) for name, values in columns.items()}
        raise ValueError(
            f"The columns of {role} must be vectors of one length, but their shapes are {shapes}."
        ) from error


def _column(series: nw.Series[Any]) -> pd.Series:
    """Convert a column without pyarrow, which the libraries' own conversions need."""
    dtype = series.dtype
    if dtype.is_integer() or dtype.is_float() or dtype.is_temporal():
        return pd.Series(series.to_numpy())
    values = pd.Series(series.to_list(), dtype=object)
    if isinstance(dtype, nw.Enum):
        return values.astype(pd.CategoricalDtype(list(dtype.categories)))
    return values.astype("category") if dtype == nw.Categorical else values.infer_objects()
