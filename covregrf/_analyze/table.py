"""Divide a user's table into responses and covariates, and account for every column and row."""

import os
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from covregrf._analyze import columns, scales, structure
from covregrf._analyze.columns import Names, split_names
from covregrf._analyze.files.table import read_table
from covregrf._beyond.conditional.statistic import FEWEST_GROUPS, FEWEST_ROWS
from covregrf._data.inputs import (
    as_frame,
    as_numbers,
    check_columns,
    check_variation,
    listed,
    row_name,
    select_columns,
)
from covregrf._data.sampling import row_weights
from covregrf._data.wild import wild_values
from covregrf._support.notices import Advice, DependenceWarning, Notice, Option

_OWN_WORDS = ("heavy tails", "skewed class", "identity")  # the causes of warnings


class Ledger(NamedTuple):
    """What the report needs to know of a table beyond its public attributes."""

    path: Path | None
    name: str
    roles: dict[str, str]  # of each column that was looked at
    covariates: pd.DataFrame  # of all rows, also those left out
    doubted: bool  # whether rows seem to depend on each other in a way that is not allowed for
    determined: Collection[Hashable]  # responses in an identity with covariates that were named


def ledger(table: "Table") -> Ledger:
    """Read a table's private record."""
    return Ledger(*(getattr(table, f"_{name}") for name in Ledger._fields))


class Table:
    """A table's rows and columns, ready to fit.

    Parameters
    ----------
    data : path or data frame
    responses : list of str, or names separated by commas
    covariates : list of str, or names separated by commas, optional
        By default, every other column that is neither constant nor an identifier: one with a
        name like ``patient_id``, or text with many rare labels. A repeated identifier, such as a
        firm with one row a year, is pointed out in `notices`. If covariates determine a response,
        as ``before`` and ``change`` do ``after``, as few are left out as break that identity.
    groups, weights : str, optional
        The column that names each row's subject, and the column of sampling weights.
    time : str, optional
        The column of dates or numbers that makes the rows one series, or with `groups` a panel.
        Like those two, it is a covariate only if `covariates` names it, or here if no other column
        is left.
    transform : str, optional
        "log" studies the responses' natural logarithms, and "rank" the normal scores of their
        ranks. "log:b,c" transforms only those responses, and "log:b,rank:c" each in its own way.
    **options
        Passed to `read_table`.

    Attributes
    ----------
    data : DataFrame
        The whole table; that of a file is indexed by line.
    X, Y : DataFrame of shape (n, p) and (n, q)
        The rows that have any response and a weight above zero. Dates have become years, and Y is
        transformed.
    sampling : dict
        ``groups``, ``sample_weight`` and ``time`` of those rows, for `fit` and `significance_test`.
        With neither `groups` nor `time`, it holds the copies and subjects that `LikelihoodForest`
        would find, or else the dates or the order in which the rows turn out to be a series.
    transform : str or None
    notices : list of str
        What a reader should check before trusting the results.

    Examples
    --------
    >>> from covregrf.report import Table
    >>> from covregrf.simulation import dgp4
    >>> X, Y, *_ = dgp4(p=2, q=2).sample(100, 0)
    >>> table = Table(X.join(Y), responses="y1,y2", transform="rank")
    >>> list(table.X)
    ['x1', 'x2']
    """

    # Tables stored by earlier releases lack these, and find the defaults.
    transform: str | None = None
    _determined: Collection[Hashable] = ()
    _skewed: Collection[Hashable] = ()

    def __init__(
        self,
        data: Any,
        responses: Names,
        covariates: Names | None = None,
        groups: str | None = None,
        weights: str | None = None,
        *,
        time: str | None = None,
        transform: str | None = None,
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
            data = select_columns(data, list(data), "The table")
            data = data.rename_axis(data.index.name or "row")
        self.data, self._name = data, self._path.name if self._path else "the table"
        responses = split_names(responses, list(data))
        named = split_names(covariates, list(data)) if covariates else []
        design = {"group": groups, "weight": weights, "time": time}
        self._roles = _assign_roles(list(data), responses, named, design)
        y = pd.DataFrame({name: as_numbers(data[name], "Response") for name in responses})
        y.index = data.index
        used = y.notna().any(axis=1)
        if weights and used.any():
            as_numbers(data[weights], "The weight")
            used[used] = row_weights(data[weights][used], data[used], data.index[used]) > 0
        given = {"groups": groups, "sample_weight": weights, "time": time}
        self.sampling = {key: data[name][used] for key, name in given.items() if name}
        self.Y, self.transform = scales.transformed(y[used], transform), transform
        self._check_size()
        self._covariates = self._choose_covariates(named, spare=time)
        self.X = self._covariates[used]
        self._check_terms()
        structure.read(self.X, self.Y, **self.sampling)  # refuses bad groups or times early
        self.notices[:0] = _notices(remarks, unused=set(data).difference(self._roles))
        versions = [y[used], self.Y] if transform else [self.Y]
        if named:
            self._determined, self.notices[:0] = structure.determined_responses(self.X, versions)
        else:
            self._break_identities(versions)
        grouped = bool(groups) and not self.sampling["groups"].is_unique
        self._doubted = not (grouped or time) and self._look_for_dependence(groups)
        if grouped and not time:
            others = data.loc[used, [c for c in data if c not in (*responses, groups, weights)]]
            self.notices[:0] = structure.panel_notice(others, self.sampling["groups"])
        self._look_for_odd_values()

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Add the warnings of a block of code to `notices`, instead of printing them."""
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield
        for notice in (warning.message for warning in caught):
            if isinstance(notice, Notice) and notice.cause == "heavy tails":
                names = [str(name) for name in notice.columns if name not in self._skewed]
                self.notices += scales.tails_notice(self.Y, self.transform, names)
            elif isinstance(notice, Notice) and notice.cause == "skewed class":
                self.notices.append(str(notice).split(" Transform")[0])  # `scales` gives the advice
        self.notices = list(dict.fromkeys(self.notices + _notices(caught)))

    def _check_size(self) -> None:
        n, q = self.Y.shape
        counts, needed = self.Y.count(), max(FEWEST_ROWS, q + 2)
        if counts.min() < needed:
            which = f"have {counts.idxmin()!r}" if counts.min() < n else "are usable"
            raise ValueError(
                f"Too few rows: {counts.min()} of {len(self.data)} {which}, and a report needs "
                f"{needed}. Add rows, or leave out the responses that are often missing."
            )
        if len(self.data.drop_duplicates()) == 1:
            raise ValueError(f"All {len(self.data)} rows are the same. Check the file's export.")
        for name, column in self.Y.items():
            check_variation(column.dropna().to_numpy()[:, None], [name], allow_collinear=False)
        if len(complete := self.Y.dropna()) >= needed and all(complete.nunique() > 1):
            check_variation(complete.to_numpy(), list(self.Y), allow_collinear=False)
        if (groups := self.sampling.get("groups")) is not None and groups.nunique() < FEWEST_GROUPS:
            raise ValueError(
                f"Column {groups.name!r} gives {groups.nunique()} groups, and the test needs "
                f"{FEWEST_GROUPS}. Make so few a covariate instead."
            )

    def _check_terms(self) -> None:
        levels = self.X.nunique().mask(self.X.apply(columns.has_order), 2)
        if 2 * (terms := 1 + (levels - 1).sum() + self.X.isna().any().sum()) > len(self.X):
            widest = f" ({levels.idxmax()!r} has {levels.max()} levels)" * int(levels.max() > 2)
            terms = f"{terms} or more" if len(levels) > len(self.X) else terms
            problem = f"{len(self.X)} rows are too few for {terms} slopes and contrasts{widest}: "
            advice = "each needs two. List fewer columns in "
            raise ValueError(Advice(problem, advice, Option("covariates"), "."))

    def _choose_covariates(self, named: list[str], spare: str | None) -> pd.DataFrame:
        x, left_out = {}, []
        for name in named or [name for name in self.data if name not in self._roles]:
            column = self.data[name]
            if reason := columns.why_unusable(column[self.Y.index], asked_for=bool(named)):
                self._roles[name] = f"left out: {reason}"
                left_out.append(f"Column {name!r} is left out: {reason}.")
                continue
            self._roles[name] = "covariate"
            x[columns.covariate_name(column)] = columns.as_covariate(column)
            if not named and columns.counts_rows(column):
                doubt = f"Column {name!r} is used as a covariate, but its whole numbers rise from "
                doubt += "row to row. If it is an identifier, list the other columns in "
                self.notices.append(Advice(doubt, Option("covariates"), "."))
            if len(x) > len(self.Y):
                break  # `_check_terms` will refuse so many, and there may be thousands more
        if not x and spare and not named:
            return self._choose_covariates([spare], None)
        if not x:
            raise _no_covariate(left_out)
        return pd.DataFrame(x)

    def _break_identities(self, versions: list[pd.DataFrame]) -> None:
        """Leave out default covariates that determine responses."""
        notices = []
        for name, why in structure.break_identities(self.X, versions).items():
            column = name if name in self.data else name.removesuffix(columns.IN_YEARS)
            self._roles[column] = f"left out, as {why}"
            self.X, self._covariates = (x.drop(columns=name) for x in (self.X, self._covariates))
            notices.append(f"Column {name!r} is left out: {why}, which would have no spread left.")
        if self.X.empty:
            raise _no_covariate(notices)
        self.notices[:0] = notices

    def _look_for_dependence(self, singles: str | None) -> bool:
        """Allow for rows that clearly belong together. Tell whether others still seem to.

        ``singles`` is a column of groups in which every row stands alone.
        """
        others = [name for name in self.data if self._roles.get(name) not in ("response", "weight")]
        rest = self.data.loc[self.Y.index, others]
        sampling, notices = structure.find_dependence(self.X, self.Y, rest)
        if singles and ("groups" in sampling or not notices):
            return False  # such groups declare that rows which look alike are separate subjects
        if singles:
            problem = f"Column {singles!r} gives every row its own group. If it holds times, use "
            notices.append(Advice(problem, Option("time", singles), " instead."))
        if singles and sampling:
            del self.sampling["groups"]
        self.sampling |= sampling
        self.notices[:0] = notices
        return bool(notices) and not sampling

    def _look_for_odd_values(self) -> None:
        """Note skewed or binary responses, and odd values of covariates."""
        self._skewed, notices = scales.skew_notice(self.X, self.Y, self.sampling, self.transform)
        self.notices += notices
        if binary := list(self.Y.columns[self.Y.nunique() == 2]):
            self.notices.append(
                f"Response {listed(binary)} has only two values, so its spread just follows its "
                "mean. If one value is rare, do not rely on its effects."
            )
        self.notices += filter(None, (columns.labels_among_numbers(c) for _, c in self.X.items()))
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


def _no_covariate(reasons: list[str]) -> ValueError:
    parts = ["No column is left to serve as a covariate.", *reasons, "Name another."]
    return ValueError(" ".join(parts))


def _notices(caught: list[warnings.WarningMessage], unused: Collection[str] = ()) -> list[str]:
    """Keep the warnings that concern the reader, but not those that a table words itself."""
    return [
        notice.args[0]
        for notice in (warning.message for warning in caught)
        if isinstance(notice, Notice) or type(notice) is UserWarning
        if not isinstance(notice, DependenceWarning)
        and getattr(notice, "cause", "") not in _OWN_WORDS
        and not any(name in unused for name in getattr(notice, "columns", ()))
    ]


def _assign_roles(
    available: list[str], responses: list[str], covariates: list[str], design: dict[str, str | None]
) -> dict[str, str]:
    """Give each column one role. Those of the design may also be covariates."""
    if not responses:
        raise ValueError(f"Name one or more responses, out of {listed(available, 30)}.")
    asked = [(name, role) for role, name in design.items() if name]
    check_columns([name for name, _ in asked], available, "The table")
    roles = dict.fromkeys(responses, "response")
    for name, role in [(name, "covariate") for name in covariates if name in roles] + asked:
        if name in roles:
            raise ValueError(f"{name!r} cannot be both a {roles[name]} and a {role}: drop one.")
        roles[name] = role
    return roles
