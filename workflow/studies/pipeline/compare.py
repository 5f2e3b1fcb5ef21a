"""Compare recomputed rows of a study with the published ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# A difference is |new - old| / max |old|, with the maximum over the same column in the rows of the
# same replication and kind. Another processor or BLAS sums in another order, which gives far less.
ROUNDING = 1e-6
# Now and then, rounding decides between two equally good splits, and one tree of a thousand grows
# otherwise. That was seen in 2 of 1000 fits, and moved them by 1e-4. A change to the code that is
# as small as this shows in most replications, so only a few may differ so much.
ONE_TREE, ONE_TREE_SHARE = 1e-3, 0.01
# The columns that give a row's kind, so that a correlation is never scaled by a variance.
_KINDS = ("method", "entry", "quantity", "table")


@dataclass(frozen=True)
class Comparison:
    """How many published rows were recomputed, and the first difference beyond rounding, if any."""

    rows: int
    difference: str = ""


def replication_keys(design: Mapping[str, Any]) -> list[str]:
    """List the columns that name one replication of one setting."""
    return [*dict.fromkeys(key for setting in design["settings"] for key in setting), "replication"]


def label_rows(table: pd.DataFrame, keys: Iterable[str]) -> pd.Series:
    """Describe each row by these columns, in a way that does not depend on their types."""

    def text(value: object) -> str:
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    names = [table[key].map(text).map(f"{key}={{}}".format) for key in keys]
    return pd.Series(map(", ".join, zip(*names, strict=True)), table.index, dtype=object)


def compare(published: pd.DataFrame, made: pd.DataFrame, keys: list[str]) -> Comparison:
    """Compare every row of `published` with its like in `made`, which may hold more of everything.

    Rows are matched by `keys`, by their columns of text, and then by their order.
    """
    runs = label_rows(published, keys).to_numpy()
    if lacking := [column for column in published if column not in made]:
        return Comparison(len(published), f"the column {lacking[0]} is no longer computed")
    numbers = [name for name in published.select_dtypes(["number", "bool"]) if name not in keys]
    labels = [*keys, *(name for name in published if name not in [*keys, *numbers])]
    old, new = (_by_label(table, labels) for table in (published, made))
    if len(lost := old.index.difference(new.index, sort=False)):
        return Comparison(len(published), f"no row was computed for {lost[0][0]}")
    old = old[numbers].astype(float)
    new = new.loc[old.index, numbers].apply(pd.to_numeric, errors="coerce").astype(float)

    kinds = label_rows(published, [*keys, *(name for name in _KINDS if name in labels)])
    largest = old.abs().replace(np.inf, 0).groupby(kinds.to_numpy()).transform("max")
    same = (old == new) | (old.isna() & new.isna())
    error = ((old - new).abs() / largest).fillna(np.inf).mask(same, 0)
    if {"importance", "rank"} <= set(numbers):  # near-equal importances may change places
        moved = error["importance"].groupby(runs).transform("max") > ROUNDING
        error["rank"] = error["rank"].mask(moved, 0)
    worst = error.max(axis=1).groupby(runs).max()
    differing = int((worst > ROUNDING).sum())
    if not worst.max() > ONE_TREE and differing <= max(1, ONE_TREE_SHARE * len(worst)):
        return Comparison(len(published))
    row, column = np.unravel_index(error.to_numpy().argmax(), error.shape)
    return Comparison(
        len(published),
        f"{numbers[column]} is {new.iat[row, column]:.7g} and was published as "
        f"{old.iat[row, column]:.7g}, at {old.index[row][0]} "
        f"({differing} of {len(worst)} replications differ)",
    )


def _by_label(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    names = label_rows(table, labels)
    return table.set_index([names, names.groupby(names).cumcount()])
