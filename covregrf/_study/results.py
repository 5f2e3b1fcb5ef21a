"""The table of a study's results, and its means with their Monte Carlo errors."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from covregrf._data.inputs import listed
from covregrf._study.description import describe
from covregrf._study.latex import latex_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from covregrf._study.design import Study

COLUMNS = ("replication", "method", "seconds", "error")  # besides the settings and the metrics


class StudyResults:
    """What `Study.run` returns. Any table with the same columns can be summarised too.

    ``table`` has a row for each setting, replication and method, with the metrics, the ``seconds``
    that the method took and any ``error``. Only `describe` needs the ``study``.
    """

    def __init__(self, table: pd.DataFrame, study: "Study | None" = None) -> None:
        self.study, self._keys = study, list(table)[: list(table).index("replication")]
        self._metrics = [name for name in table if name not in [*self._keys, *COLUMNS]]
        columns = [*self._keys, *COLUMNS[:2], *self._metrics, *COLUMNS[2:]]
        self.table = table.reindex(columns=columns).astype({"error": object})

    def __repr__(self) -> str:
        return self.summary().to_string(index=False, max_rows=60)

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """Give the mean of each metric for each setting and method, over the runs that succeeded.

        Beside each ``mean`` are its ``se``, which is sd / sqrt(runs), and the numbers of ``runs``
        and ``failures``. With a `reference`, ``difference`` and ``difference_se`` are the same for
        each method minus that one, on the data sets on which both succeeded.
        """
        cell, methods = [*self._keys, "method"], self.table["method"]
        if reference is not None and reference not in set(methods):
            raise ValueError(f"reference is one of {listed(methods.unique())}, not {reference!r}.")
        values = self.table[self._metrics]
        failed = self.table["error"].notna() | values.isna().all(axis=1)
        groups = [self.table[key] for key in cell]
        grouped = values.groupby(groups, sort=False)
        parts = {"mean": grouped.mean(), "se": grouped.sem()}
        if reference is not None:
            pairs = [self.table[key] for key in [*self._keys, "replication"]]
            theirs = values.where(methods == reference).groupby(pairs, sort=False).transform("max")
            differences = (values - theirs).groupby(groups, sort=False)
            parts |= {"difference": differences.mean(), "difference_se": differences.sem()}
        # A failure counts against the metrics that the method gives when it succeeds, or else all.
        gives = values.notna().groupby(methods).transform("any")
        gives.loc[~gives.any(axis=1)] = True
        parts["runs"] = grouped.count()
        parts["failures"] = gives.mul(failed, axis=0).groupby(groups, sort=False).sum()
        stacked = {name: part.stack(future_stack=True) for name, part in parts.items()}
        summary = pd.DataFrame(stacked).rename_axis([*cell, "metric"]).reset_index()
        return summary[summary["runs"] + summary["failures"] > 0].reset_index(drop=True)

    def plot(self, x: str | None = None, reference: str | None = None) -> "Figure":
        """Draw each metric's mean against a key of ``vary``, with bars of one standard error.

        `x` is by default the first key with several values, and the others get panels. A number
        beside a point counts its failures. With a `reference`, the paired differences are drawn.
        """
        from covregrf._study.figure import draw_summary  # matplotlib is slow to import

        x = x or next((key for key in self._keys if self.table[key].nunique() > 1), "n")
        if x not in self._keys:
            raise ValueError(f"x is one of {listed(self._keys)}, not {x!r}.")
        return draw_summary(self.summary(reference), self._keys, x, reference)

    def to_latex(self, path: str | Path | None = None, reference: str | None = None) -> str:
        """Return the means, standard errors and failures as a ``tabular`` that needs booktabs.

        It is also written to `path`. A `reference` adds rows of the paired differences.
        """
        code = latex_table(self.summary(reference), self._keys, reference)
        if path is not None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).write_text(code, encoding="utf-8")
        return code

    def describe(self) -> str:
        """Write out the design in Markdown, with what Morris, White and Crowther (2019) ask for.

        That is the processes, settings, methods, metrics, replications, seeds and versions. See
        "Using simulation studies to evaluate statistical methods", Statistics in Medicine 38.
        """
        if self.study is None:
            raise ValueError("These results have no study to describe.")
        return describe(self.study, self.table, self._metrics)
