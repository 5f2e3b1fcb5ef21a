"""The raw results of one run, and the views of them that figures and claims share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import yaml

from covregrf.datasets import load_thyroid
from studies.pipeline import ROOT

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
SCENARIO_NAMES = {
    "h0_constant": "H₀: constant covariance",
    "h0_hidden": "H₀: true covariates hidden",
    "h1": "H₁: without noise",
    "h1_noise": "H₁: with noise",
    "h0": "H₀: noise covariate",
    "h1_weakest": "H₁: weakest covariate",
    "h1_strongest": "H₁: strongest covariate",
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
            runs = self[study]["replication"].nunique()
            parts.append(f"{runs} replication{'s' * (runs > 1)}")
        return f"Scale: {self.settings['scale']}. " + "; ".join([*parts, *details]) + "."

    def covreg_note(self) -> str:
        """Describe covreg's settings."""
        return "covreg with {n_chains} chains of {n_iter}".format(**self.settings["covreg"])


def _finished_run(scale: str) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Find the raw files and the settings of a scale, for a notebook opened by hand."""
    raw = ROOT / "results" / scale / "raw"
    if not raw.is_dir():
        raise ValueError(f"No results yet: run `./run snakemake --cores 8 --config scale={scale}`.")
    config = yaml.safe_load((ROOT / "workflow" / "config.yaml").read_text(encoding="utf-8"))
    inputs = {study.name: sorted(map(str, study.glob("*.csv"))) for study in raw.iterdir()}
    return inputs, {"scale": scale, **config["scales"][scale]}


def load_results(
    inputs: Mapping[str, Sequence[str]], settings: Mapping[str, Any], thyroid_file: str = ""
) -> Results:
    """Read each study's CSV files; a study with no files counts as not run.

    With no ``inputs`` at all, read what the workflow has made at ``settings["scale"]``.
    """
    if not inputs:
        inputs, settings = _finished_run(settings["scale"])
    studies = {
        study: pd.concat(map(pd.read_csv, paths), ignore_index=True)
        for study, paths in inputs.items()
        if paths
    }
    cohort = load_thyroid(thyroid_file or None) if "thyroid_estimates" in studies else None
    return Results(studies, settings, cohort)


def format_number(value: float, zero: str = "0") -> str:
    """Print three significant digits, or a whole number from 100 up."""
    if pd.isna(value):
        return "?"
    return zero if value == 0 else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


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
