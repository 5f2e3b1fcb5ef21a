"""Check what the caller passed, and name the cause when it cannot be used."""

import difflib
import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from covregrf._data.frames import to_pandas
from covregrf._support.memory import require_memory
from covregrf._support.notices import Advice, DataWarning, Option, warn

_FEWEST_VALUES = 5  # of a response that has holes


def listed(values: Iterable[Any], most: int = 8) -> str:
    """Quote the first few values for a message."""
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    rest = f" and {len(plain) - most} more" if len(plain) > most else ""
    return ", ".join(map(repr, plain[:most])) + rest


def row_name(index: pd.Index, position: int) -> str:
    """Name a row by its index label: "row 12", or "line 12" if the index is named "line"."""
    return f"{index.name or 'row'} {listed([index[position]])}"


def warn_of(column: pd.Series, cause: str, *text: str | Option) -> None:
    """Give a `DataWarning` whose message starts with the column's name."""
    warn(DataWarning(Advice(f"Column {listed([column.name])} ", *text), cause, [column.name]))


def check_integer(name: str, value: Any, minimum: int) -> int:
    """Return a parameter as an int, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def check_columns(wanted: Iterable[Hashable], available: Sequence[Hashable], where: str) -> None:
    """Refuse names that are not columns, and offer the nearest that are."""
    present, problems = set(available), []
    for name in wanted:
        if name not in present:
            folded = {str(column).casefold(): column for column in available}
            near = [folded[key] for key in difflib.get_close_matches(str(name).casefold(), folded)]
            problems.append(listed([name]) + (f" (nearest: {listed(near)})" if near else ""))
    if problems:
        raise ValueError(
            f"{where} has no column {', '.join(problems)}. Its columns are {listed(available, 30)}."
        )


def find_columns(keys: Any, names: Sequence[Hashable], where: str) -> list[int]:
    """Find one column or several. An integer is a position, unless a column has that name."""
    single = not pd.api.types.is_list_like(keys) or (isinstance(keys, tuple) and keys in names)
    return [find_column(key, names, where) for key in ([keys] if single else keys)]


def find_column(key: Any, names: Sequence[Hashable], where: str) -> int:
    """Find a column by its name or, failing that, by its position, which may count from the end."""
    truth = bool | np.bool_  # Python takes True for 1, as a name and as a position
    if not pd.api.types.is_hashable(key):
        raise ValueError(f"Give one name or position of a column of {where}, not {key!r}.")
    for position, name in enumerate(names):
        if isinstance(name, truth) == isinstance(key, truth) and name in {key}:
            return position
    if isinstance(key, truth):
        raise ValueError(f"Give names or positions of {where}'s columns, not a mask or {key}.")
    if not pd.api.types.is_integer(key):
        check_columns([key], names, where)
    if not -len(names) <= key < len(names):
        raise ValueError(
            f"{where} has no column {key}: its positions are 0 to {len(names) - 1}, and its names "
            f"{listed(names, 30)}."
        )
    return int(key) % len(names)


def row_labels(n: int, *tables: Any) -> pd.Index:
    """Return the index of the first table that has one, or else the positions of the n rows."""
    indexes = (table.index for table in tables if isinstance(table, pd.DataFrame | pd.Series))
    return next(indexes, pd.RangeIndex(n))


def is_labelled(data: Any) -> bool:
    """Tell whether the data carry their own column names."""
    return isinstance(to_pandas(data, "the table"), pd.DataFrame)


def as_frame(data: Any, role: str) -> pd.DataFrame:
    """View "X" or "Y" as a data frame; unnamed columns become x1, x2, ... or y1, y2, ..."""
    if data is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None: "
            "give the responses, one per column."
            if role == "Y"
            else "X is None: give the covariates, one per column."
        )
    if sparse.issparse(data):
        require_memory(  # the dense matrix, and its encoded copy
            16.0 * math.prod(data.shape),
            f"A sparse {role} is made dense. Pass categories as they are, without one-hot columns.",
        )
        data = data.toarray()
    data = to_pandas(data, role)
    is_pandas = isinstance(data, pd.DataFrame | pd.Series)
    frame = pd.DataFrame(data if is_pandas else _as_matrix(data, role), copy=False)
    if not isinstance(data, pd.DataFrame):
        frame.columns = pd.Index([f"{role.lower()}{j + 1}" for j in range(frame.shape[1])])
    for count, unit in zip(frame.shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"{role} has 0 {unit}(s) (shape={frame.shape}) while a minimum of 1 is required."
            )
    return frame


def _as_matrix(data: Any, role: str) -> np.ndarray:
    values = data if np.ma.isMaskedArray(data) else np.asarray(data)
    if values.dtype.kind in "US":
        values = np.asarray(data, dtype=object)  # keeps the numbers of a mixed list as numbers
    if values.ndim == 1 and role == "Y":
        return values[:, None]
    if values.ndim != 2:
        raise ValueError(
            f"{role} must have rows and columns, but its shape is {values.shape}. Reshape your "
            "data with reshape(-1, 1) for a single column or reshape(1, -1) for a single row."
        )
    return values


def select_columns(frame: pd.DataFrame, names: Sequence[Hashable], role: str) -> pd.DataFrame:
    """Take columns by name, each of which must occur exactly once."""
    columns = list(frame.columns)
    check_columns(names, columns, role)
    repeated = [name for name in frame.columns[frame.columns.duplicated()] if name in names]
    if repeated:
        raise ValueError(f"{role} has several columns named {listed(repeated)}: rename them.")
    return frame if columns == list(names) else frame.iloc[:, [columns.index(n) for n in names]]


def arranged(
    table: Any, role: str, names: Sequence[Hashable], by_name: bool, reader: str
) -> pd.DataFrame:
    """View a new "X" or "Y" with these columns: ``by_name`` if it has names, else by position."""
    frame = as_frame(table, role)
    if isinstance(table, pd.Series) and len(names) > 1 and set(names) <= set(table.index):
        raise ValueError(
            f"{role} is one row held as a Series. Keep it a data frame, with double "
            f"brackets: {role}.iloc[[0]]."
        )
    if by_name and is_labelled(table):
        return select_columns(frame, names, role)
    if frame.shape[1] != len(names):
        raise ValueError(
            f"{role} has {frame.shape[1]} features, but {reader} is expecting "
            f"{len(names)} features as input: {listed(names)}."
        )
    return frame.set_axis(names, axis=1)


def paired_frames(X: Any, Y: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """View X and Y as data frames that describe the same rows in the same order."""
    covariates, responses = as_frame(X, "X"), as_frame(Y, "Y")
    if len(covariates) != len(responses):
        raise ValueError(
            f"X has {len(covariates)} rows and Y has {len(responses)}: "
            "they must describe the same rows."
        )
    if isinstance(X, pd.DataFrame | pd.Series):
        check_same_index(X.index, Y, "Y")
    return covariates, responses


def check_same_index(index: pd.Index, other: Any, name: str) -> None:
    """Refuse a pandas object whose rows are not labelled as those of X, which has this index."""
    if isinstance(other, pd.DataFrame | pd.Series) and not other.index.equals(index):
        raise ValueError(
            f"X and {name} have different indexes, so their rows may not belong together. Pass "
            f"{name}.loc[X.index] to pair rows by label, or {name}.set_axis(X.index) to pair them "
            "by position."
        )


def warn_of_overlap(covariates: pd.DataFrame, responses: pd.DataFrame) -> None:
    """Warn of responses that were left among the covariates."""
    shared = [name for name in responses.columns if name in covariates.columns]
    if both := [name for name in shared if covariates[name].equals(responses[name])]:
        message = f"X also holds the responses {listed(both)}, which cannot vary given themselves."
        warn(DataWarning(f"{message} Drop them from X.", "responses among covariates", both))


def holds_times(column: pd.Series) -> bool:
    """Tell whether a column holds dates or durations, of any type."""
    kinds = {"date", "datetime", "datetime64", "timedelta", "timedelta64", "period"}
    return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in kinds


def as_numbers(column: pd.Series, role: str) -> np.ndarray:
    """Return a column as floats with NaN for missing; refuse text and infinities by their row."""
    subject = f"{role} {listed([column.name])}"
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {subject} must hold real numbers.")
    if holds_times(column):
        raise ValueError(
            f"{subject} holds dates or durations. Turn it into a number, such as a count of days."
        )
    cells = column
    if column.dtype.kind not in "fiub":
        cells = pd.to_numeric(column.astype(object), errors="coerce")
        _refuse(column, (cells.isna() & column.notna()).to_numpy(), subject, "numeric")
    values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    _refuse(column, np.isinf(values), subject, "finite")
    return values


def _refuse(column: pd.Series, bad: np.ndarray, subject: str, quality: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"{subject} must be {quality}, but {row_name(column.index, first)} holds "
            f"{listed([column.iloc[first]])} ({bad.sum()} of {len(bad)} rows are not {quality}). "
            "Correct such values or mark them as missing."
        )


def response_matrix(frame: pd.DataFrame) -> np.ndarray:
    """Return the responses as a fresh (n, q) array, with NaN for missing."""
    return np.column_stack([as_numbers(column, "Response") for _, column in frame.items()])


def usable_rows(
    y: np.ndarray, weights: np.ndarray, names: Sequence[Hashable], holes: bool = False
) -> np.ndarray:
    """Mark the rows that have some weight and every response or, given ``holes``, any of them."""
    usable = weights > 0
    missing = np.isnan(y[usable])
    kept = ~(missing.all(axis=1) if holes else missing.any(axis=1))
    missing = missing[~kept]
    if not kept.all():
        gaps = {name: count for name, count in zip(names, missing.sum(0), strict=True) if count}
        detail = ", ".join(f"{listed([name])}: {count}" for name, count in gaps.items())
        lack = "no response" if holes and len(names) > 1 else f"a missing response ({detail})"
        if not kept.any():
            raise ValueError(f"Every row has {lack}: drop the emptiest responses.")
        message = f"Left out {len(missing)} of {len(kept)} rows with {lack}."
        warn(DataWarning(message, "missing responses", gaps, len(missing)))
    usable[weights > 0] = kept
    return usable


def check_variation(y: np.ndarray, names: Sequence[Hashable], allow_collinear: bool) -> None:
    """Name the responses that are constant or collinear, whatever their units and origin."""
    scarce = np.isnan(y).any(axis=0) & (np.isfinite(y).sum(axis=0) < _FEWEST_VALUES)
    if named := listed(compress(names, scarce)):
        raise ValueError(f"Fewer than {_FEWEST_VALUES} rows have a value of {named}: remove it.")
    rounding = 4 * np.finfo(float).eps * np.nanmax(np.abs(y), axis=0)
    spread = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    if named := listed(compress(names, spread <= rounding)):
        raise ValueError(f"A constant response has no variance or correlation: remove {named}.")
    # Split criteria square the covariances, so fourth powers must stay within a float's range.
    if named := listed(compress(names, np.abs(np.log10(spread)) > 60)):
        raise ValueError(f"The scale of {named} is too extreme to compute with: rescale.")
    if not (complete := ~np.isnan(y).any(axis=1)).all():
        y = y[complete]
        if len(y) <= 2 * y.shape[1] or not np.ptp(y, axis=0).all():
            return  # the complete rows are too few to tell
    if len(y) <= y.shape[1]:
        involved = list(names)
        problem = f"With {len(y)} rows, the {y.shape[1]} responses are necessarily collinear"
    else:
        centred = y - y[0]
        centred -= centred.mean(axis=0)
        deviations = centred.std(axis=0)
        centred /= deviations
        eigenvalues, vectors = np.linalg.eigh(centred.T @ centred / len(y))
        # An eigenvalue of the correlation matrix counts as zero if rounding could explain it.
        null = eigenvalues <= 1e-13 * y.shape[1] + (rounding / deviations) ** 2 @ vectors**2
        if not null.any():
            return
        involved = list(compress(names, np.abs(vectors[:, null]).max(axis=1) > 1e-5))
        problem = (
            f"Responses {listed(involved)} are collinear (one is a linear function of the rest)"
        )
    message = f"{problem}, so their sample covariance is singular. Remove one that is redundant."
    if not allow_collinear:
        raise ValueError(message)
    warn(DataWarning(message, "collinear responses", involved))
