"""The raw results of one run, and the views of them that figures and claims share."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import yaml  # type: ignore[import-untyped]

from studies import ROOT
from studies.notebooks import PAPER_DGPS
from studies.pipeline.plan import INCLUDED
from studies.pipeline.record import PUBLISHED, merged_settings, read_records
from studies.report import hormones

DGPS = PAPER_DGPS
SIZES = (50, 100, 200, 500, 1000)
TEST_SIZES = (50, 100, 200, 300, 500)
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
        The thyroid cohort, if its file was named.
    others : dict of str to DataFrame
        Each study's rows on the DGPs in ``include``. They are kept apart, so that they enter none
        of the paper's figures and verdicts.
    source : str
        A sentence that says which run this is.
    """

    studies: dict[str, pd.DataFrame]
    settings: Mapping[str, Any]
    cohort: pd.DataFrame | None = None
    others: dict[str, pd.DataFrame] = field(default_factory=dict)
    source: str = ""

    @property
    def preview(self) -> bool:
        """Whether the run is too small to state findings from."""
        return self.settings["scale"] == "quick"

    def other_dgps(self, study: str) -> dict[str, pd.DataFrame]:
        """Return a study's rows for each DGP that is not the paper's."""
        return dict(list(self.others[study].groupby("dgp"))) if study in self.others else {}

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


def write_manifest(
    run: Path,
    inputs: Mapping[str, list[str]],
    settings: Mapping[str, Any],
    designs: Mapping[str, Any] | None = None,
) -> None:
    """Record a run's settings, and its studies' designs and files, which need not exist yet."""
    files = {name: [str(Path(f).relative_to(run)) for f in paths] for name, paths in inputs.items()}
    run.mkdir(parents=True, exist_ok=True)
    manifest = {"settings": settings, "inputs": files, "designs": designs or {}}
    (run / "run.json").write_text(json.dumps(manifest))


def read_designs(run: Path) -> dict[str, Any]:
    """Return the design of each study of a run."""
    return json.loads((run / "run.json").read_bytes()).get("designs", {})


def read_manifest(run: Path) -> dict[str, Any]:
    """Return the ``settings`` of a run, and as ``inputs`` the files of its finished studies."""
    if (run / "run.json").exists():
        manifest = json.loads((run / "run.json").read_bytes())
    else:  # a run by the first release
        config = yaml.safe_load((ROOT / "workflow/config.yaml").read_bytes())
        files = {study.name: sorted(study.glob("*.csv")) for study in run.glob("raw/*")}
        manifest = {"settings": {"scale": run.name, **config["scales"][run.name]}, "inputs": files}
    inputs = {name: [run / file for file in files] for name, files in manifest["inputs"].items()}
    finished = {name: files for name, files in inputs.items() if all(map(Path.exists, files))}
    return {"settings": manifest["settings"], "inputs": {k: v for k, v in finished.items() if v}}


def _find_run(scale: str | None, needs: Sequence[str]) -> tuple[dict[str, Any], str]:
    """Find the user's largest run that has finished these studies, or else the published one."""
    scales = ("paper", "default", "quick")
    if scale not in (None, "published", *scales):
        raise ValueError(f"The scale is one of {', '.join(scales)} or published, not {scale!r}.")
    for name in scales:
        if scale in (None, name):
            manifest = read_manifest(ROOT / "results" / name)
            if manifest["inputs"] and set(needs) <= set(manifest["inputs"]):
                return manifest, f"This report reads **your own run**, in `results/{name}`."
    manifest = read_manifest(PUBLISHED)
    manifest["settings"] |= merged_settings(read_records(PUBLISHED), needs)
    return manifest, (
        "This report reads **the published run**, in `data/results`, at the "
        f"{manifest['settings']['scale']} scale. `./run snakemake --cores 8` makes your own."
    )


def load_results(
    inputs: Mapping[str, Sequence[str | Path]],
    settings: Mapping[str, Any],
    thyroid_file: str = "",
    needs: Sequence[str] = (),
) -> Results:
    """Read each study's CSV files; a study with no files counts as not run.

    With no ``inputs`` at all, read the user's own run if it has finished the studies in ``needs``,
    and else the published one. ``settings["scale"]``, if given, says which run to look for.
    If it is "published", any ``inputs`` are read as well as the published tables.
    """
    source = f"This report reads **your own run**, at the {settings.get('scale')} scale."
    if not inputs or settings.get("scale") == "published":
        manifest, source = _find_run(settings.get("scale"), needs)
        inputs, settings = {**manifest["inputs"], **inputs}, manifest["settings"]
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, paths in inputs.items():
        study = name.rpartition("/")[2] if name.startswith(INCLUDED) else name
        for path in map(Path, paths):
            if path.stat().st_size:  # a user's DGP that failed leaves an empty file
                table = pd.read_csv(path, converters={"dgp": str})
                parts.setdefault(study, []).append(table)
    studies = {study: pd.concat(tables, ignore_index=True) for study, tables in parts.items()}
    others = {}
    for study in {"accuracy", "importance"} & set(studies):
        papers = studies[study]["dgp"].isin(DGPS)
        studies[study], others[study] = studies[study][papers], studies[study][~papers]
    if "power_of_dgp" in studies:
        others["power_of_dgp"] = studies.pop("power_of_dgp")
    cohort = None
    if "thyroid_estimates" in studies:
        studies["thyroid_decades"] = hormones.by_decade(studies["thyroid_estimates"])
        if thyroid_file:
            from covregrf.datasets import load_thyroid

            cohort = load_thyroid(thyroid_file)
    return Results(studies, settings, cohort, others, source)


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
