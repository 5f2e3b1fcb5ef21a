"""Set new methods beside the published accuracy study, without fitting its methods again."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context

from covregrf import PooledCovariance, Study, StudyResults
from covregrf.simulation import DGP
from studies import ROOT
from studies.notebooks import load_dgp
from studies.pipeline.record import read_records
from studies.simulate.shard import replication_seed, split_seed

PUBLISHED = ROOT / "data/results"
_KEYS, _METRICS = ["dgp", "n", "replication", "method"], ["mae_cor", "mae_sd", "stein"]
_ROUNDING = 1e-6  # relative; another processor changes an error by far less, other data by far more


class DataChangedError(ValueError):
    """The data sets that the checkout draws are not those of the published study."""


def _published_rows() -> pd.DataFrame:
    """Read the published errors. Of the forest's variants, keep the tuned out-of-bag bag."""
    table = pd.read_csv(PUBLISHED / "accuracy.csv.gz")
    table = table.query("method != 'CovRegRF' or (tuned and aggregation == 'bop_oob')")
    return table.reindex(columns=[*_KEYS, *_METRICS, "error"])


class AgainstPublished(Study):
    """A study on the accuracy experiment's data sets, whose results include the published rows."""

    def seeds(self, replication: int, setting: Mapping[str, Any]) -> list[int]:
        """Return the seeds of the training rows, the test rows and the methods.

        These are the seeds of the published accuracy study, and random_state plays no part.
        """
        labels = {"dgp": setting["dgp"], "n": int(setting["n"])}
        train, test, _, rival = split_seed(
            replication_seed("accuracy", labels, int(replication)), 4
        )
        return [train, test, rival]

    def check(self) -> None:
        """Recompute the pooled matrix's first row of each setting, and refuse if one differs."""
        pooled = replace(self, methods={"pooled": PooledCovariance()})
        made = Study.run(pooled, n_jobs=1, only=[0]).table
        known = made[_KEYS].merge(_published_rows(), how="left")
        same = np.isclose(made[_METRICS], known[_METRICS], rtol=_ROUNDING, atol=0).all(axis=1)
        if not same.all():
            dgp, n = made.loc[same.argmin(), ["dgp", "n"]]
            raise DataChangedError(
                f"The data of {dgp} with {n} rows no longer match the published results. Undo any "
                f"edit to notebooks/dgps/{dgp.lower()}.ipynb, or publish the study again with "
                "`snakemake publish --config studies=accuracy`."
            )

    def run(
        self,
        cache: str | Path | None = None,
        n_jobs: int | None = -1,
        *,
        only: Iterable[int] | None = None,
    ) -> StudyResults:
        """Run as `Study.run` does, after `check`. A part holds no published rows, so needs none."""
        if only is None:
            self.check()
        return super().run(cache, n_jobs, only=only)

    def collect(self, tables: Iterable[pd.DataFrame]) -> StudyResults:
        """Put the published rows of the same data sets before those in `tables`."""
        own = pd.concat(list(tables))
        return super().collect([_published_rows().merge(own[_KEYS[:3]].drop_duplicates()), own])


def against_published(
    methods: Mapping[str, Any],
    dgps: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    replications: int | None = None,
) -> Study:
    """Make a study that fits only `methods`, on the data sets of the published accuracy study.

    Its results also hold the published rows of CovRegRF, covreg and pooled, so that differences
    from them are paired. `dgps`, `sizes` and the first `replications` choose a part of that study.
    """
    published = _published_rows()
    names = _chosen("dgps", dgps, published["dgp"])
    with rc_context():  # the DGPs' notebooks set a theme, which is not for the caller's figures
        vary = {"dgp": {name: load_dgp(name) for name in names}}
    most = published["replication"].nunique()
    study = AgainstPublished(
        _as_given,
        vary | {"n": _chosen("sizes", sizes, published["n"])},
        methods,
        replications=most if replications is None else replications,
        n_test=read_records(PUBLISHED)["accuracy"]["settings"]["n_test"],
    )
    if study.replications > most:
        raise ValueError(f"The published study has {most} replications, not {replications}.")
    if taken := sorted(set(methods) & set(published["method"])):
        raise ValueError(f"{taken[0]!r} is a published method. Give yours another name.")
    return study


def _as_given(dgp: DGP) -> DGP:
    return dgp


def _chosen(what: str, given: Any, published: pd.Series) -> list[Any]:
    known = {str(value).casefold(): value for value in published.unique().tolist()}
    wanted = list(known) if given is None else np.atleast_1d(given).tolist()
    if unknown := [value for value in wanted if str(value).casefold() not in known]:
        raise ValueError(f"The published {what} are {list(known.values())}, not {unknown[0]!r}.")
    return [known[str(value).casefold()] for value in wanted]
