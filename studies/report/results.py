"""The raw results of one run, and the views of them that figures and claims share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from covregrf.datasets import load_thyroid

DGPS = ("DGP1", "DGP2", "DGP3", "DGP4")
SIZES = (50, 100, 200, 500, 1000)
MAES = ("mae_cor", "mae_sd")
METRIC_NAMES = {"mae_cor": "correlation MAE", "mae_sd": "SD MAE", "stein": "Stein's loss"}
AGGREGATION_NAMES = {
    "mean_inbag": "tree mean, in-bag",
    "mean_oob": "tree mean, out-of-bag",
    "bop_inbag": "bag, in-bag",
    "bop_oob": "bag, out-of-bag",
}
RUN = ["dgp", "n", "replication"]


@dataclass(frozen=True)
class Results:
    """Everything a report reads.

    Attributes
    ----------
    studies : dict of str to DataFrame
        The raw rows of each study that was run.
    settings : dict
        ``"scale"`` and that scale's section of the workflow's configuration.
    cohort : DataFrame or None
        The thyroid cohort, if its file was at hand.
    """

    studies: dict[str, pd.DataFrame]
    settings: Mapping[str, Any]
    cohort: pd.DataFrame | None = None

    def __getitem__(self, study: str) -> pd.DataFrame:
        if study not in self.studies:
            raise ValueError(f"No results for the {study} study: list its CSV files in `inputs`.")
        return self.studies[study]

    def subjects(self) -> pd.DataFrame:
        """Return the thyroid cohort, which must have been supplied."""
        if self.cohort is None:
            raise ValueError("Thyroid results need the data too: give its path as `thyroid_file`.")
        return self.cohort

    def note(self, study: str, *details: str) -> str:
        """Describe the settings behind a study's figure, with any further details."""
        parts = [f"{self.settings['n_estimators']} trees"]
        if "n" in self[study]:
            parts.append(f"{self[study]['replication'].nunique()} replications")
        return f"Scale: {self.settings['scale']}. " + "; ".join([*parts, *details]) + "."


def load_results(
    inputs: Mapping[str, Sequence[str]], settings: Mapping[str, Any], thyroid_file: str = ""
) -> Results:
    """Read each study's CSV files; a study with no files counts as not run."""
    studies = {
        study: pd.concat(map(pd.read_csv, paths), ignore_index=True)
        for study, paths in inputs.items()
        if paths
    }
    return Results(studies, settings, load_thyroid(thyroid_file) if thyroid_file else None)


def select(frame: pd.DataFrame, **values: object) -> pd.DataFrame:
    """Keep the rows whose columns equal the given values."""
    for column, value in values.items():
        frame = frame[frame[column] == value]
    return frame


def method_rows(accuracy: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each run and method; the forest's is the tuned out-of-bag bag."""
    as_published = accuracy["tuned"].eq(True) & accuracy["aggregation"].eq("bop_oob")
    return accuracy[accuracy["method"].ne("CovRegRF") | as_published]


def rung_rows(accuracy: pd.DataFrame) -> pd.DataFrame:
    """Keep one row for each run and rung of the nodesize ladder."""
    rows = select(accuracy, method="CovRegRF", aggregation="bop_oob")
    return rows.astype({"rung": int, "nodesize": int, "tuned": bool})


def excess_error(accuracy: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Give each aggregation's percent excess over the run's best: runs by aggregations."""
    tuned = select(accuracy, method="CovRegRF", tuned=True)
    errors = tuned.pivot(index=RUN, columns="aggregation", values=metric)[list(AGGREGATION_NAMES)]
    return 100 * (errors.div(errors.min(axis=1), axis=0) - 1)


def mean_ranks(importance: pd.DataFrame) -> pd.DataFrame:
    """Give each run's mean rank of its ``real`` and of its ``noise`` covariates."""
    ranks = importance.pivot_table(index=RUN, columns="noise", values="rank")
    return ranks.rename(columns={False: "real", True: "noise"}).reset_index()
