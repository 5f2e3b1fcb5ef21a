"""The studies and reports of a run, from which the rules make their jobs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from studies.pipeline.fingerprint import fingerprint

# Imported by the library's numerical code, but never part of a number.
_COSMETIC = ("covregrf/plots*", "covregrf/_plot*", "covregrf/_progress.py")


def grid(**axes: Iterable[Any]) -> list[dict[str, Any]]:
    """List every combination: ``grid(a=[1, 2], b=[3])`` is ``[{a: 1, b: 3}, {a: 2, b: 3}]``."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@dataclass(frozen=True)
class Study:
    """A simulation study, cut into shards."""

    shards: dict[str, dict[str, Any]]  # name -> parameters of notebooks/simulate.ipynb
    code: str
    alone: bool
    priority: int


@dataclass(frozen=True)
class Report:
    """A notebook that draws figures from the studies' tables."""

    inputs: dict[str, list[str]]
    outputs: list[str]
    section: str
    skipped: bool


@dataclass
class Plan:
    """Everything to be run under the folder `results`."""

    results: str
    studies: dict[str, Study] = field(default_factory=dict)
    reports: dict[str, Report] = field(default_factory=dict)

    def add_study(
        self,
        name: str,
        settings: Sequence[dict[str, Any]],
        replications: int = 1,
        per_shard: int = 1,
        *,
        options: dict[str, Any] | None = None,
        function: str | None = None,
        by_setting: bool = False,
        alone: bool = False,
        priority: int = 0,
        ignore: Sequence[str] = (),
    ) -> None:
        """Declare a study.

        Parameters
        ----------
        name : str
            Names the study's folder and enters its seeds.
        settings : sequence of dict
            Each is run `replications` times. With none, the study has no shards.
        replications, per_shard : int
            Replications in all, and in one job.
        options : dict, optional
            Passed to every replication.
        function : str, optional
            ``module:function`` in `studies.simulate`; ``<name>:replicate`` by default.
        by_setting : bool
            Give each setting its own shards. Otherwise a shard runs all the settings.
        alone : bool
            Run nothing else at the same time.
        priority : int
            Higher starts sooner: for long jobs.
        ignore : sequence of str
            Glob patterns of imported modules whose changes cannot affect the study.
        """
        function = f"studies.simulate.{function or f'{name}:replicate'}"
        groups = [[setting] for setting in settings] if by_setting else [list(settings)]
        shards = {}
        for index, group in enumerate(filter(None, groups)):
            for first in range(0, replications, per_shard):
                stop = min(first + per_shard, replications)
                shard = f"{f'setting{index}_' if by_setting else ''}{first:03d}-{stop - 1:03d}"
                shards[shard] = {
                    "study": name,
                    "function": function,
                    "settings": group,
                    "replications": [first, stop],
                    "options": options or {},
                }
        module = function.partition(":")[0].replace(".", "/") + ".py"
        code = fingerprint(module, "studies/simulate/shard.py", ignore=[*_COSMETIC, *ignore])
        self.studies[name] = Study(shards, code, alone, priority)

    def tables(self, study: str) -> list[str]:
        """List the CSV files of a study's shards."""
        return [f"{self.results}/raw/{study}/{shard}.csv" for shard in self.studies[study].shards]

    def add_report(
        self,
        name: str,
        studies: Iterable[str],
        outputs: Iterable[str],
        *,
        section: str = "The paper",
        skipped: bool = False,
    ) -> None:
        """Declare the report ``notebooks/<name>.ipynb``.

        Parameters
        ----------
        name : str
            The notebook's name.
        studies : iterable of str
            The studies whose tables it reads.
        outputs : iterable of str
            Names of the files that it writes to the figures folder.
        section : str
            Its heading on the front page and in figures/README.md.
        skipped : bool
            Do not run it, and mark it "not run" on the front page.
        """
        inputs = {study: self.tables(study) for study in studies}
        files = [f"{self.results}/figures/{output}" for output in outputs]
        self.reports[name] = Report(inputs, files, section, skipped)
