"""One record of everything that is known about the training rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from covregrf._data import inputs, sampling
from covregrf._data.encoding import Levels, declared_order, encode, learn_levels
from covregrf._data.sampling import Sampling


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The checked and encoded rows that an estimator fits, and where they came from."""

    x: np.ndarray  # (n, p), as `encoding` describes
    y: np.ndarray  # (n, q); NaN only for an estimator that can use incomplete rows
    levels: np.ndarray  # (p,): the number of levels, or 0 for a covariate that counts as a number
    sampling: Sampling
    kept: np.ndarray  # marks these n rows among those that the user passed
    covariates: list[Hashable]
    responses: list[Hashable]
    categories: list[Levels]  # the labels of each covariate's codes
    orders: list[Levels]  # all the declared levels of each ordered covariate, seen or not
    labelled: dict[str, bool]  # whether "X" and "Y" came with their own column names
    labels: pd.Index | None = field(default=None, repr=False)  # of the rows; not stored
    weightless: bool = False  # whether weights of zero left rows out

    @classmethod
    def read(
        cls,
        X: Any,
        Y: Any,
        groups: Any = None,
        sample_weight: Any = None,
        time: Any = None,
        *,
        holes: bool = False,
    ) -> Self:
        """Check and encode a user's arguments.

        Rows without weight are left out. So are those that lack a response or, if ``holes`` are
        allowed, all of them.
        """
        covariates, responses = inputs.paired_frames(X, Y)
        names, outcomes = list(covariates.columns), list(responses.columns)
        covariates = inputs.select_columns(covariates, names, "X")
        y = inputs.response_matrix(inputs.select_columns(responses, outcomes, "Y"))
        inputs.warn_of_overlap(covariates, responses)
        index = inputs.row_labels(len(y), X, Y)
        weights = sampling.row_weights(sample_weight, X, index)
        kept = inputs.usable_rows(y, weights, outcomes, holes)
        if not kept.all():
            covariates, y = covariates.iloc[kept], y[kept]
        columns = [column for _, column in covariates.items()]
        categories = [learn_levels(column) for column in columns]
        x = encode(covariates, categories)
        sampled = sampling.read_sampling(groups, weights, time, X, index, kept)
        return cls(
            x=x,
            y=np.ascontiguousarray(y),
            levels=np.array([len(known or ()) for known in categories], dtype=np.int64),
            sampling=sampling.with_panel_groups(sampled, x, y),
            kept=kept,
            covariates=names,
            responses=outcomes,
            categories=categories,
            orders=[declared_order(column) for column in columns],
            labelled={"X": inputs.is_labelled(X), "Y": inputs.is_labelled(Y)},
            labels=index[kept],
            weightless=not weights.all(),
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"labels": None}  # pandas' pickles do not outlive its releases

    @property
    def index(self) -> pd.Index:
        """What a message calls each row: its label, or else its position in the user's table."""
        return pd.Index(np.flatnonzero(self.kept)) if self.labels is None else self.labels

    @property
    def ordered(self) -> np.ndarray:
        """Marks the covariates whose levels have an order, (p,)."""
        return np.array([order is not None for order in self.orders], dtype=bool)

    def find(self, keys: Any) -> list[int]:
        """Return the positions of one covariate or several, given by name or position."""
        return inputs.find_columns(keys, self.covariates, "X")

    def named(self, positions: Sequence[int]) -> list[Hashable]:
        """Return the names of the covariates at these positions."""
        return [self.covariates[j] for j in positions]

    def with_rows(self, rows: np.ndarray) -> Self:
        """Keep the marked rows."""
        kept = self.kept.copy()
        kept[self.kept] = rows
        part = self.sampling.subset(rows)
        return replace(
            self, x=self.x[rows], y=self.y[rows], sampling=part, kept=kept, labels=self.index[rows]
        )

    def with_covariates(self, positions: Sequence[int]) -> Self:
        """Keep the covariates at these positions."""
        return replace(
            self,
            x=np.ascontiguousarray(self.x[:, positions]),
            levels=self.levels[list(positions)],
            covariates=self.named(positions),
            categories=[self.categories[j] for j in positions],
            orders=[self.orders[j] for j in positions],
        )

    def using_order(self) -> Self:
        """Let ordered covariates count as numbers, their codes. Two levels need no order."""
        return replace(self, levels=np.where(self.ordered & (self.levels > 2), 0, self.levels))

    def with_responses(self, y: np.ndarray) -> Self:
        """Put other values, such as residuals, in the responses' place."""
        return replace(self, y=np.ascontiguousarray(y))

    def with_sampling(self, **changes: Any) -> Self:
        """Change fields of `sampling`."""
        return replace(self, sampling=replace(self.sampling, **changes))

    def spread(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Lay values of these rows over the user's rows, with ``fill`` in those left out."""
        if self.kept.all():
            return values
        laid = np.full((len(self.kept), *values.shape[1:]), fill)
        laid[self.kept] = values
        return laid

    def arrange(self, table: Any, role: str, reader: str = "the model") -> pd.DataFrame:
        """Arrange the columns of a new "X" or "Y" as they are here."""
        names = self.covariates if role == "X" else self.responses
        return inputs.arranged(table, role, names, self.labelled[role], reader)

    def encode(self, X: Any, reader: str = "the model") -> np.ndarray:
        """Encode new covariates."""
        ranked = [
            None if count else each for count, each in zip(self.levels, self.orders, strict=True)
        ]
        return encode(self.arrange(X, "X", reader), self.categories, orders=ranked)

    def are_rows_of(self, X: Any, Y: Any = None) -> bool:
        """Tell whether these rows were read from X, and from Y if it is given."""
        pairs = [("X", X, self.x)] + [("Y", Y, self.y)] * (Y is not None)
        for role, table, known in pairs:
            try:
                frame = self.arrange(table, role)
                if len(frame) != len(self.kept):
                    return False
                categories = self.categories if role == "X" else [None] * known.shape[1]
                found = encode(frame.iloc[self.kept], categories, warns=False)
            except (ValueError, TypeError):
                return False
            if not np.array_equal(found, known, equal_nan=True):
                return False
        return True
