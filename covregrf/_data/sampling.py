"""How the rows were sampled: their groups, their weights and their order in time.

With G groups a tree draws ``round(0.632 G)`` of them, leaving at least two out, and a training
row's bag leaves out its whole group. Tuning and importance use the same kind of subsample. A
series of T dates is cut into about ``sqrt(T)`` stretches of time, which then serve as its groups.
A panel has subjects and dates, and its groups are either the subjects or such stretches.

Weights do not change the subsample. Splits use weighted sums, and a child needs its minimum both in
rows and in weight. A bag's counts are multiplied by the weights, and the errors of tuning and
importance are weighted.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from covregrf._data.inputs import as_numbers, check_same_index, holds_times, listed, row_name
from covregrf._support.notices import Advice, InferenceWarning, Option, warn

_MOST_INFLATION = 4.0  # a small leaf holds few rows of any one group, however large the groups
FEWEST_UNITS = 10  # groups, stretches or dates; fewer say too little about their own variance
# A weight is zero if it is this small beside the tenth largest. SAS files hold zero as 1e-79.
_NEGLIGIBLE, _HEAVIEST = 1e-8, 10


def members(codes: np.ndarray) -> sparse.csr_array:
    """Return the matrix (groups, n) that adds up the rows of each group."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


@dataclass(frozen=True, eq=False)
class Sampling:
    """The groups and weights of checked rows. Methods take arrays of shape (n, ...)."""

    groups: np.ndarray | None = None  # codes from 0; None if every row stands alone
    weights: np.ndarray | None = None  # with mean 1; None if all are equal
    declared: bool = False  # whether the user said how the rows belong together
    time: np.ndarray | None = None  # the rank of each row's date, from 0, in a series or a panel
    subjects: np.ndarray | None = None  # codes from 0, in a panel

    def __post_init__(self) -> None:
        if self.groups is not None and self.groups.max() + 1 == len(self.groups):
            object.__setattr__(self, "groups", None)

    @property
    def plain(self) -> bool:
        """Whether the rows are independent and of equal weight."""
        return self.groups is None and self.weights is None

    def subset(self, rows: np.ndarray) -> "Sampling":
        """Return the sampling of some of the rows."""
        groups, time, subjects = (
            None if codes is None else pd.factorize(codes[rows], sort=codes is self.time)[0]
            for codes in (self.groups, self.time, self.subjects)
        )
        weights = None if self.weights is None else relative_weights(self.weights[rows])
        return Sampling(groups, weights, self.declared, time, subjects)

    def codes(self, n: int) -> np.ndarray:
        """Return the group of each of the n rows, also if they stand alone."""
        return np.arange(n) if self.groups is None else self.groups

    def units(self, n: int) -> int:
        """Return the number of independent units among the n rows."""
        return n if self.groups is None else int(self.groups.max()) + 1

    def by_size(self, n: int) -> list[np.ndarray]:
        """Return the rows of the groups of each size, as arrays (groups, size) in given order."""
        codes = self.codes(n)
        rows = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes)[codes[rows]]
        return [rows[sizes == size].reshape(-1, size) for size in np.unique(sizes)]

    def weigh(self, values: np.ndarray, power: float = 1) -> np.ndarray:
        """Multiply each row by a power of its weight."""
        return values if self.weights is None else (values.T * self.weights**power).T

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted mean of the rows."""
        return self.weigh(values).mean(axis=0)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return each group's weighted sum of rows."""
        values, n = self.weigh(values), len(values)
        if self.groups is None:
            return values
        return (members(self.groups) @ values.reshape(n, -1)).reshape(-1, *values.shape[1:])

    def others_mean(self, values: np.ndarray) -> np.ndarray:
        """Return for each row the weighted mean of the rows outside its group."""
        totals, sizes = self.totals(values), self.totals(np.ones(len(values)))
        means = (totals.sum(axis=0) - totals).T / np.maximum(sizes.sum() - sizes, 1e-12)
        return means.T[self.codes(len(values))]

    def design_effect(self, values: np.ndarray) -> float:
        """Return the mean's variance over that for independent, equal rows, from 1 to n / 3."""
        if self.plain:
            return 1.0
        centred = values - self.mean(values)
        effect = (self.totals(centred) ** 2).sum() / max(self.weigh(centred**2).sum(), 1e-300)
        return float(np.clip(effect, 1, max(len(values) / 3, 1)))

    def rows_worth(self, count: int, values: np.ndarray) -> int:
        """Return ``count`` times the design effect: as many rows as match that many independent."""
        return round(count * min(self.design_effect(values), _MOST_INFLATION))


INDEPENDENT = Sampling()


def _one_per_row(values: Any, name: str, X: Any, index: pd.Index) -> pd.Series:
    """View an argument as a column beside X, whose rows are ``index``."""
    if isinstance(values, str):
        raise ValueError(f"{name} takes a value for each row, not a name: pass data[{values!r}].")
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if array.shape not in ((len(index),), (len(index), 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {len(index)} rows, but its shape is "
            f"{array.shape}."
        )
    if isinstance(X, pd.DataFrame | pd.Series):
        check_same_index(index, values, name)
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
    return np.where(weights < _NEGLIGIBLE * np.sort(weights)[-_HEAVIEST:][0], 0.0, weights)


def relative_weights(weights: np.ndarray) -> np.ndarray | None:
    """Scale positive weights to a mean of 1. None stands for equal ones."""
    if weights.min() == weights.max():
        return None
    weights = weights / weights.max()
    return weights / weights.mean()


def warn_of_dominant_weights(weights: np.ndarray | None, index: pd.Index) -> None:
    """Name the heaviest row if relative weights leave a tiny effective sample size (Kish's)."""
    if weights is None:
        return
    n, worth = len(weights), len(weights) / (weights**2).mean()
    if worth < max(min(30, n / 4), n / 50):
        warn(
            InferenceWarning(
                f"sample_weight is so uneven that the {n} rows are worth about {worth:.0f}: "
                f"{row_name(index, int(weights.argmax()))} alone holds {weights.max() / n:.0%} of "
                "the weight. Results will be unreliable. Correct or cap the largest weights.",
                "uneven weights",
            )
        )


def read_sampling(
    groups: Any, weights: np.ndarray, time: Any, X: Any, index: pd.Index, kept: np.ndarray
) -> Sampling:
    """Describe the kept rows, given `row_weights` and a user's other arguments for all rows."""
    relative = relative_weights(weights[kept])
    warn_of_dominant_weights(relative, index[kept])
    codes = group_codes(groups, X, index, kept)
    ranks = None if time is None else time_ranks(time, X, index, kept, repeats=groups is not None)
    if ranks is None or not ranks.any():
        return Sampling(codes, relative, groups is not None)
    dates = ranks.max() + 1
    stretches = min(max(round(dates**0.5), FEWEST_UNITS), dates)
    is_series = codes is None or codes.max() + 1 == dates == len(ranks)
    return Sampling(ranks * stretches // dates, relative, True, ranks, None if is_series else codes)


def with_panel_groups(sampling: Sampling, x: np.ndarray, y: np.ndarray) -> Sampling:
    """Choose whether a fit to a panel leaves out stretches of time or subjects.

    It cannot do both, and covariates that identify the units of the other kind let it learn their
    shocks as a mean. So it leaves out the kind with the larger `_leak`, if there are enough.
    """
    subjects, time = sampling.subjects, sampling.time
    if subjects is None or time is None:
        return sampling
    ranks = pd.DataFrame(x).rank(), pd.DataFrame(y).rank()
    by_subject, by_time = (
        (min(codes.max() + 1, FEWEST_UNITS), _leak(*ranks, codes)) for codes in (subjects, time)
    )
    return replace(sampling, groups=subjects) if by_subject > by_time else sampling


def _leak(x: pd.DataFrame, y: pd.DataFrame, codes: np.ndarray) -> float:
    """Multiply the responses' intraclass correlation by how well one covariate identifies units."""
    of_x, of_y = ((1 - v.groupby(codes).var().mean() / v.var()).fillna(0).clip(0) for v in (x, y))
    return float(of_y.mean() * (of_x**2 * (x.nunique() / (codes.max() + 1)).clip(0, 1)).max())


def _complete(values: pd.Series, cure: str) -> pd.Series:
    if (missing := values.isna().to_numpy()).any():
        raise ValueError(
            f"{values.name} is missing in {missing.sum()} of {len(values)} rows, first in "
            f"{row_name(values.index, int(missing.argmax()))}. {cure}"
        )
    return values


def time_ranks(time: Any, X: Any, index: pd.Index, kept: np.ndarray, repeats: bool) -> np.ndarray:
    """Rank the kept rows' dates or numbers from 0. Only a panel may have ``repeats``."""
    moments = _one_per_row(time, "time", X, index)[kept].infer_objects()
    moments = _complete(moments, "Fill it in, or leave those rows out.")
    if not holds_times(moments) and moments.dtype.kind not in "fiu":
        try:
            moments = pd.to_numeric(moments)
        except (ValueError, TypeError):
            dates = pd.to_datetime(moments, errors="coerce", format="ISO8601", utc=True)
            if dates.isna().any():
                raise ValueError(
                    f"time must hold dates or numbers, not {listed(moments[dates.isna()], 1)}. "
                    "Convert it, for instance with pandas.to_datetime."
                ) from None
            moments = dates
    if not repeats and (again := moments.duplicated().to_numpy()).any():
        first = int(again.argmax())
        raise ValueError(
            Advice(
                f"time must name each row of one series, but {again.sum()} rows repeat an "
                f"earlier value, first {moments.iloc[first]} in {row_name(moments.index, first)}. "
                "For a panel, also give ",
                Option("groups"),
                " with the subject of each row.",
            )
        )
    return pd.factorize(moments, sort=True)[0].astype(np.int64)


def group_codes(groups: Any, X: Any, index: pd.Index, kept: np.ndarray) -> np.ndarray | None:
    """Number the groups of the kept rows from 0, in the order in which they first appear."""
    if groups is None:
        return None
    labels = _one_per_row(groups, "groups", X, index)[kept]
    codes, found = pd.factorize(_complete(labels, "Give a lone row a label of its own."))
    if len(found) < 2:
        raise ValueError(
            f"groups puts every row in the one group {listed(found)}. It should name the "
            "independent units, such as patients."
        )
    return codes.astype(np.int64)
