"""Divide a user's table into responses and covariates, and account for every column and row."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from covregrf import read_table
from covregrf._data.encoding import holds_measurements, is_categorical, stray_text
from covregrf._data.files.values import DATE
from covregrf._data.inputs import as_numbers, check_columns, listed

_NO_GLYPH = "The plots show a box for each character that their font lacks."
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|id[\W_].*|n[°º].*|row name)|.*[a-z]I[Dd]")


@dataclass(frozen=True)
class Table:
    """A user's data. Every frame is indexed by the line in the file, but `columns`."""

    file: pd.DataFrame
    covariates: pd.DataFrame
    responses: pd.DataFrame
    columns: pd.DataFrame
    notices: list[str]

    @property
    def complete(self) -> pd.Series:
        """Whether each row has all its responses."""
        return self.responses.notna().all(axis=1)

    @property
    def training(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The covariates and responses of the complete rows."""
        return self.covariates[self.complete], self.responses[self.complete]

    def dropped_rows(self) -> pd.DataFrame:
        """Group the rows that cannot be fitted by the responses they lack."""
        lines: dict[str, list[int]] = {}
        for line, missing in self.responses.isna()[~self.complete].iterrows():
            lines.setdefault(f"no value for {listed(missing.index[missing])}", []).append(line)
        rows = [(why, len(found), listed(found, 20)) for why, found in lines.items()]
        return pd.DataFrame(rows, columns=["Why", "Rows", "Lines in the file"])


@contextmanager
def collected(notices: list[str]) -> Iterator[None]:
    """Add each new warning to `notices` instead of printing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        text = _NO_GLYPH if "missing from font" in str(warning.message) else str(warning.message)
        if text not in notices:
            notices.append(text)


def split_names(names: str | list[str], columns: list[str]) -> list[str]:
    """Split at commas, except those within a column's name, and refuse unknown names."""
    if isinstance(names, str):
        pieces, names = names.split(","), []
        while pieces:
            joined = [",".join(pieces[: count + 1]).strip() for count in range(len(pieces))]
            last = max((i for i, name in enumerate(joined) if name in columns), default=0)
            names += filter(None, [joined[last]])
            pieces = pieces[last + 1 :]
    check_columns(names, columns, "The table")
    return list(dict.fromkeys(names))


def load_table(
    path: str, responses: str | list[str], covariates: str | list[str] | None = None, **options: Any
) -> Table:
    """Read a file; without `covariates`, take every other column that can serve as one."""
    notices: list[str] = []
    with collected(notices):
        file = read_table(path, line_numbers=True, **options)
    responses = split_names(responses, list(file))
    named = split_names(covariates, list(file)) if covariates else None
    if both := [name for name in responses if name in (named or ())]:
        raise ValueError(f"{listed(both)} cannot be both a response and a covariate.")
    y = pd.DataFrame({name: as_numbers(file[name], "Response") for name in responses}, file.index)
    complete = y.notna().all(axis=1)
    if not complete.any():
        raise ValueError(f"No row has every response. Values present: {y.count().to_dict()}.")

    x, roles = {}, {}
    for name, column in file.items():
        if name in responses:
            roles[name] = "response"
        elif named is not None and name not in named:
            roles[name] = "not asked for"
        elif reason := _unusable(column[complete], asked_for=named is not None):
            roles[name] = f"left out: {reason}"
            notices.append(f"Column {name!r} is left out: {reason}.")
        else:
            roles[name], x[name] = "covariate", _as_covariate(column)
            if named is None and _counts_rows(column):
                notices.append(
                    f"Column {name!r} is used as a covariate, but its whole numbers rise from row "
                    "to row. If it is an identifier, list the other columns in covariates=."
                )
    if not x:
        raise ValueError(f"No column is left to serve as a covariate. {' '.join(notices)}")
    columns = pd.DataFrame(
        [(name, roles[name], *_describe(c), c.isna().sum()) for name, c in file.items()],
        columns=["Column", "Role", "Read as", "Values", "Missing"],
    )
    return Table(file, pd.DataFrame(x), y, columns, notices)


def _unusable(column: pd.Series, asked_for: bool) -> str:
    """Say why a column cannot be a covariate, or nothing if it can."""
    distinct, present = column.nunique(), column.count()
    if column.nunique(dropna=False) < 2:
        return "it has only one value" if present else "it is empty"
    if asked_for:
        return ""
    if distinct > present / 2 and _ID_NAME.fullmatch(str(column.name)):
        return "it looks like an identifier"
    if not is_categorical(column) or holds_measurements(column):
        return ""
    if distinct > 12 and column.dropna().astype(str).str.fullmatch(DATE.pattern).all():
        return "its dates could not be read"
    if distinct > present / 2:
        return f"it looks like an identifier ({distinct} different labels in {present} rows)"
    return ""


def _counts_rows(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    return column.is_unique and column.is_monotonic_increasing and (column % 1 == 0).all()


def _as_covariate(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "M":
        return 1970 + (column - pd.Timestamp("1970")) / pd.Timedelta(days=365.2425)
    if not is_categorical(column):
        return column
    if holds_measurements(column) and (problem := stray_text(column)):
        raise ValueError(
            f"{problem} Correct or empty those cells, or list the other covariates in covariates=."
        )
    return column.astype("category")


def _describe(column: pd.Series) -> tuple[str, str]:
    if not column.count():
        return "empty", ""
    if column.dtype.kind == "M":
        return "dates, in years", f"{column.min():%Y-%m-%d} to {column.max():%Y-%m-%d}"
    if is_categorical(column):
        return "categories", listed(column.value_counts().index, 4)
    return "numbers", f"{column.min():.6g} to {column.max():.6g}"
