"""The studies and reports of a run, from which the rules make their jobs."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import product
from typing import Any

from studies import ROOT
from studies.pipeline.fingerprint import Sources, shard_sources

INCLUDED = "included/"  # starts the name of a study of one of the user's DGPs


def grid(**axes: Iterable[Any]) -> list[dict[str, Any]]:
    """List every combination: ``grid(a=[1, 2], b=[3])`` is ``[{a: 1, b: 3}, {a: 2, b: 3}]``."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _experiment(
    name: str, function: str | None, options: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Find the notebook that runs a study, and the parameters that all its shards share."""
    module, _, call = (function or name).partition(":")
    if find_spec(f"studies.simulate.{module}"):
        target = f"studies.simulate.{module}:{call or 'replicate'}"
        parameters = {"study": name, "function": target, "options": options}
        return "workflow/studies/simulate/module.ipynb", parameters
    if function == "comparison":
        return "workflow/studies/simulate/comparison.ipynb", {"study": name, **options}
    for stem in (f"{module}_{call}", module):
        if (ROOT / (notebook := f"notebooks/experiments/{stem}.ipynb")).exists():
            return notebook, {"study": name, **options}
    raise ValueError(f"The study {name!r} needs the notebook {notebook}, which does not exist.")


@dataclass(frozen=True)
class Study:
    """A simulation study, cut into shards."""

    notebook: str
    shards: dict[str, dict[str, Any]]  # name -> the notebook's parameters
    sources: Sources
    alone: bool
    priority: int
    # All that fixes its table, apart from the code: the ``notebook``, the ``parameters`` that its
    # shards share, the ``settings`` and the number of ``replications``.
    design: dict[str, Any]

    @property
    def code(self) -> list[str]:
        """The name and digest of each file that its shards can reach."""
        return self.sources.lines()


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
    private: set[str] = field(default_factory=set)  # studies that this run must not publish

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
        """Declare the study ``notebooks/experiments/<name>.ipynb``.

        Parameters
        ----------
        name : str
            Names the study's folder and enters its seeds.
        settings : sequence of dict
            Each is run `replications` times. With none, the study has no shards.
        replications, per_shard : int
            Replications in all, and in one job.
        options : dict, optional
            Further parameters of the notebook.
        function : str, optional
            Another experiment notebook's name, or ``module:function`` in `studies.simulate`.
        by_setting : bool
            Give each setting its own shards. Otherwise a shard runs all the settings.
        alone : bool
            Run nothing else at the same time.
        priority : int
            Higher starts sooner: for long jobs. The paper's studies have 100 more.
        ignore : sequence of str
            Has no effect; older rule files pass it.
        """
        notebook, parameters = _experiment(name, function, options or {})
        groups = [[setting] for setting in settings] if by_setting else [list(settings)]
        shards = {}
        for index, group in enumerate(filter(None, groups)):
            for first in range(0, replications, per_shard):
                stop = min(first + per_shard, replications)
                shard = f"{f'setting{index}_' if by_setting else ''}{first:03d}-{stop - 1:03d}"
                numbers = list(range(first, stop))
                shards[shard] = parameters | {"settings": group, "replications": numbers}
        sources = shard_sources(notebook, [list(settings), parameters])
        design = {
            "notebook": notebook,
            "parameters": parameters,
            "settings": list(settings),
            "replications": replications,
        }
        as_recorded = json.loads(json.dumps(design))  # in which a tuple is a list
        self.studies[name] = Study(notebook, shards, sources, alone, priority, as_recorded)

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
