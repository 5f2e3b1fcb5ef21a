"""Divide a user's table into responses and covariates, and account for every column and row."""

import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from covregrf._analyze import columns
from covregrf._analyze.files.table import read_table
from covregrf._data.dependence import warn_of_dependence
from covregrf._data.inputs import (
    as_frame,
    as_numbers,
    check_columns,
    check_variation,
    listed,
    row_name,
    select_columns,
)
from covregrf._data.sampling import group_codes, row_weights
from covregrf._data.training import TrainingData
from covregrf._data.wild import wild_values
from covregrf._inference.conditional.statistic import FEWEST_GROUPS, FEWEST_ROWS
from covregrf._support.notices import Advice, DependenceWarning, Notice, Option

Names = str | Sequence[str]


class Ledger(NamedTuple):
    """What the report needs to know of a table beyond its public attributes."""

    path: Path | None
    name: str
    roles: dict[str, str]  # of each column that was looked at
    covariates: pd.DataFrame  # of all rows, also those left out
    doubted: bool  # whether rows seem to depend on each other in a way that is not allowed for


def ledger(table: "Table") -> Ledger:
    """Read a table's private record."""
    return Ledger(*(vars(table)[f"_{name}"] for name in Ledger._fields))


class Table:
    """A table's rows and columns, ready to fit.

    Parameters
    ----------
    data : path or data frame
    responses : list of str, or names separated by commas
    covariates : list of str, or names separated by commas, optional
        By default, every other column that is neither constant nor an identifier: one with a
        name like ``patient_id``, or text with many rare labels. A repeated identifier, such as a
        firm with one row a year, is pointed out in `notices`.
    groups, weights : str, optional
        The column that names each row's subject, and the column of sampling weights.
    **options
        Passed to `read_table`.

    Attributes
    ----------
    data : DataFrame
        The whole table; that of a file is indexed by line.
    X, Y : DataFrame of shape (n, p) and (n, q)
        The rows that have every response and a weight above zero. Dates have become years.
    sampling : dict
        ``groups`` and ``sample_weight`` of those rows, for `fit` and `significance_test`. With no
        `groups`, they hold the copies and subjects that `LikelihoodForest` would find.
    notices : list of str
        What a reader should check before trusting the results.
    """

    def __init__(
        self,
        data: Any,
        responses: Names,
        covariates: Names | None = None,
        groups: str | None = None,
        weights: str | None = None,
        **options: Any,
    ) -> None:
        self.notices: list[str] = []
        self._path: Path | None = None
        remarks: list[warnings.WarningMessage] = []
        if isinstance(data, str | os.PathLike):
            self._path = Path(data).expanduser().resolve()
            if not self._path.exists() or self._path.is_dir():
                raise ValueError(f"There is no file {str(self._path)!r}. Check the path.")
            with warnings.catch_warnings(record=True, action="always") as remarks:
                data = read_table(data, line_numbers=True, **options)
        else:
            data = as_frame(data, "X").rename(columns=str)
            if not data.index.is_unique or data.index.nlevels > 1:
                data = data.reset_index(drop=True)
            data = select_columns(data, list(data), "The table").rename_axis(
                data.index.name or "row"
            )
        self.data, self._name = data, self._path.name if self._path else "the table"
        responses = split_names(responses, list(data))
        named = split_names(covariates, list(data)) if covariates else []
        self._roles = _assign_roles(list(data), responses, named, groups, weights)
        y = pd.DataFrame({name: as_numbers(data[name], "Response") for name in responses})
        y.index = data.index
        used = y.notna().all(axis=1)
        if not used.any():
            raise ValueError(
                f"No row has every response (values present: {y.count().to_dict()}). "
                "Leave out the emptiest."
            )
        self.sampling: dict[str, pd.Series] = {}
        if weights:
            as_numbers(data[weights], "The weight")
            used[used] = row_weights(data[weights][used], data[used], data.index[used]) > 0
            self.sampling["sample_weight"] = data[weights][used]
        if groups:
            self.sampling["groups"] = data[groups][used]
        self.Y = y[used]
        self._check_size()
        self._covariates = self._choose_covariates(named)
        self.X = self._covariates[used]
        self._check_terms()
        self.notices[:0] = _notices(remarks, unused=set(data).difference(self._roles))
        self._doubted = not groups and self._look_for_subjects()
        self._look_for_odd_values()

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Add the warnings of a block of code to `notices`, instead of printing them."""
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield
        self.notices = list(dict.fromkeys(self.notices + _notices(caught)))

    def _check_size(self) -> None:
        n, q = self.Y.shape
        if n < (needed := max(FEWEST_ROWS, q + 2)):
            raise ValueError(
                f"Too few rows: {n} of {len(self.data)} are usable, and a report needs {needed}. "
                "Add rows, or leave out the responses that are often missing."
            )
        if len(self.data.drop_duplicates()) == 1:
            raise ValueError(f"All {len(self.data)} rows are the same. Check the file's export.")
        check_variation(self.Y.to_numpy(), list(self.Y), allow_collinear=False)
        if (groups := self.sampling.get("groups")) is not None:
            group_codes(groups, self.Y, self.Y.index, self.Y.index.notna())
            if groups.nunique() < FEWEST_GROUPS:
                raise ValueError(
                    f"Column {groups.name!r} gives {groups.nunique()} groups, and the test needs "
                    f"{FEWEST_GROUPS}. Make so few a covariate instead."
                )

    def _check_terms(self) -> None:
        levels = self.X.nunique().where(self.X.dtypes == "category", 2)
        if 2 * (terms := 1 + (levels - 1).sum() + self.X.isna().any().sum()) > len(self.X):
            widest = f" ({levels.idxmax()!r} has {levels.max()} levels)" * int(levels.max() > 2)
            raise ValueError(
                Advice(
                    f"{len(self.X)} rows are too few for {terms} slopes and contrasts{widest}: "
                    "each needs two. List fewer columns in ",
                    Option("covariates"),
                    ".",
                )
            )

    def _choose_covariates(self, named: list[str]) -> pd.DataFrame:
        x, left_out = {}, []
        for name in named or [name for name in self.data if name not in self._roles]:
            column = self.data[name]
            if reason := columns.why_unusable(column[self.Y.index], asked_for=bool(named)):
                self._roles[name] = f"left out: {reason}"
                left_out.append(f"Column {name!r} is left out: {reason}.")
                continue
            self._roles[name], unit = "covariate", " (in years)" * (column.dtype.kind == "M")
            x[name + unit] = columns.as_covariate(column)
            if not named and columns.counts_rows(column):
                self.notices.append(
                    Advice(
                        f"Column {name!r} is used as a covariate, but its whole numbers rise from "
                        "row to row. If it is an identifier, list the other columns in ",
                        Option("covariates"),
                        ".",
                    )
                )
        if not x:
            raise ValueError(
                " ".join(["No column is left to serve as a covariate.", *left_out, "Name another."])
            )
        return pd.DataFrame(x)

    def _look_for_subjects(self) -> bool:
        """Group the rows that clearly belong together. Tell whether others still seem to."""
        with warnings.catch_warnings(action="ignore"):  # the fit will give them
            rows = TrainingData.read(self.X, self.Y)
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            found = warn_of_dependence(rows, regroup=True)
        others = [name for name in self.data if self._roles.get(name) not in ("response", "weight")]
        name = columns.repeated_identifier(self.data.loc[self.Y.index, others])
        n, parts = len(self.Y), []
        if name is not None:
            units = self.data.loc[self.Y.index, name].nunique()
            parts.append(
                f"Column {name!r} looks like a repeated identifier: {n:,} rows share "
                f"{units:,} values."
            )
            if name in self.X.select_dtypes("number"):
                parts.append("If they are only codes, its slopes mean nothing.")
        if found is not None:
            self.sampling["groups"] = pd.Series(found, self.Y.index)
            parts.append(
                "Some rows are copies, or share covariates as one subject's rows do, so the "
                f"{n:,} rows are analysed as {found.max() + 1:,} groups."
            )
        elif name is not None or caught:
            parts.append(
                "The rows seem to depend on each other, as repeated measures and time series do, "
                "so the p-values and intervals here may be far too confident."
            )
        cure: list[str | Option] = ["Run again with ", Option("groups")]
        cure.append(" and a column that names the subject or period.")
        if name is not None and units < FEWEST_GROUPS:
            cure = [f"So few subjects cannot serve as groups, which takes {FEWEST_GROUPS}."]
        elif name is not None:
            cure = [
                "If that column names the subjects, run again with ",
                Option("groups", name),
                ".",
            ]
        self.notices[:0] = [Advice(" ".join(parts), " ", *cure)] if parts else []
        return found is None and bool(parts)

    def _look_for_odd_values(self) -> None:
        """Note what the fit does not: it reports only the responses' wild values."""
        if binary := list(self.Y.columns[self.Y.nunique() == 2]):
            self.notices.append(
                f"Response {listed(binary)} has only two values, so its spread just follows its "
                "mean. If one value is rare, do not rely on its effects."
            )
        for name, column in self.X.select_dtypes("number").items():
            values = column.dropna().astype(float)
            wild = wild_values(values.to_numpy()[:, None])[:, 0]
            if wild.any() and values.nunique() > 2:
                first = int(wild.argmax())
                self.notices.append(
                    f"Covariate {name!r} has {wild.sum()} wild value(s), such as "
                    f"{values.iloc[first]:.7g} in {row_name(values.index, first)}; the others lie "
                    f"between {values[~wild].min():.4g} and {values[~wild].max():.4g}. They sway "
                    "its slopes: correct what is an error, or mark it as missing."
                )


def _notices(caught: list[warnings.WarningMessage], unused: Collection[str] = ()) -> list[str]:
    """Keep the warnings that concern the reader. A table has its own words for dependent rows."""
    found = [
        warning.message
        for warning in caught
        if warning.category is UserWarning or isinstance(warning.message, Notice)
    ]
    return [
        notice.args[0]
        for notice in found
        if isinstance(notice, Warning)
        and not isinstance(notice, DependenceWarning)
        and not any(name in unused for name in getattr(notice, "columns", ()))
    ]


def split_names(names: Names, available: list[str]) -> list[str]:
    """Split at commas, except those within a column's name, and refuse unknown names."""
    if isinstance(names, str):
        pieces, names = names.split(","), []
        while pieces:
            joined = [",".join(pieces[: count + 1]).strip() for count in range(len(pieces))]
            last = max((i for i, name in enumerate(joined) if name in available), default=0)
            names = [*names, *filter(None, [joined[last]])]
            pieces = pieces[last + 1 :]
    check_columns(names, available, "The table")
    return list(dict.fromkeys(names))


def _assign_roles(
    available: list[str],
    responses: list[str],
    covariates: list[str],
    groups: str | None,
    weights: str | None,
) -> dict[str, str]:
    if not responses:
        raise ValueError(f"Name one or more responses, out of {listed(available, 30)}.")
    roles: dict[str, str] = {}
    asked = [(name, "response") for name in responses] + [(groups, "group"), (weights, "weight")]
    for name, role in asked:
        if name:
            check_columns([name], available, "The table")
            if name in roles or (role == "response" and name in covariates):
                other = roles.get(name, "covariate")
                raise ValueError(f"{name!r} cannot be both a {role} and a {other}: drop one.")
            roles[name] = role
    return roles
