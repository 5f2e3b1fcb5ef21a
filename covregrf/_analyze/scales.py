"""Put the responses on another scale, and say which scale would suit skewed ones."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy.stats import norm

from covregrf._data.inputs import listed, row_name
from covregrf._support.notices import Advice, Option

TRANSFORMS = {"log": "log", "rank": "normal-score"}  # each with the name of its scale
_SKEWED = 1.0  # the skewness at which a few large values begin to rule a variance
_FEW_VALUES = 10  # a rating scale has no long tail, so it may be twice as skewed
_TRIMMED = 0.01  # of each tail, since a wild value is not skew and gets its own notice
_RANKS: list[str | Option] = [
    " Run again with ",
    Option("transform", "rank"),
    " for normal scores.",
]


def transformed(y: pd.DataFrame, transform: str | None) -> pd.DataFrame:
    """Take natural logarithms, or the normal scores of the ranks, in which ties stay tied."""
    if transform is None:
        return y
    if transform not in TRANSFORMS:
        raise ValueError(f"transform must be 'log', 'rank' or None, not {transform!r}.")
    if transform == "rank":
        return (y.rank() / (y.count() + 1)).apply(norm.ppf)
    for name, column in y.loc[:, (y <= 0).any()].items():
        first = int((column <= 0).argmax())
        raise ValueError(
            Advice(
                f"Response {name!r} has no logarithm: {row_name(y.index, first)} holds "
                f"{column.iloc[first]:g}. Use ",
                Option("transform", "rank"),
                ", which takes any numbers.",
            )
        )
    return np.log(y)


def skewed(y: pd.DataFrame) -> list[str]:
    """Name the responses whose skew is large, and beyond chance."""
    y = y.loc[:, y.nunique() > 2]
    skew = y.clip(y.quantile(_TRIMMED), y.quantile(1 - _TRIMMED), axis=1).skew()
    limit = np.where(y.nunique() > _FEW_VALUES, _SKEWED, 2 * _SKEWED)
    return list(y.columns[skew.abs() > limit + 2 * np.sqrt(6 / y.count())])


def _remedy(y: pd.DataFrame, transform: str | None) -> list[str | Option]:
    """Advise the transform that would work on all of ``y``, which is on the scale given."""
    if transform == "rank":
        return []
    if transform is None and not (y <= 0).any(axis=None) and not skewed(np.log(y)):
        return [" Run again with ", Option("transform", "log"), "."]
    return _RANKS


def skew_notice(y: pd.DataFrame, transform: str | None) -> list[str]:
    """Say which responses are skewed, if any are and a transform would help."""
    names, advice = skewed(y), _remedy(y, transform)
    problem = (
        f"The values of {listed(names)} are skewed. A few rows may then decide a spread, and a "
        "spread may only follow its mean."
    )
    return [Advice(problem, *advice)] if names and advice else []


def tails_notice(y: pd.DataFrame, transform: str | None, names: list[Hashable]) -> str:
    """Word the tables' warning of heavy tails. Logarithms cure only those that come with skew."""
    problem = (
        f"The tails of {listed(names)} are so heavy that a few rows decide the spread, and the "
        "intervals may cover less often than stated."
    )
    if skewed(y):  # that notice has the advice
        return problem
    return Advice(problem, *(_RANKS if transform != "rank" else []))
