"""The design of a simulation study: its settings, methods, metrics and seeds."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covregrf._data.inputs import check_integer, listed
from covregrf._study.grid import levels, make_process, spelt, text
from covregrf._study.results import COLUMNS, StudyResults
from covregrf._study.running import run_methods
from covregrf._study.scoring import DataSet, Metrics, is_estimator, seeded
from covregrf._support.notices import InferenceWarning, warn
from covregrf._support.progress import progress
from covregrf._support.threads import thread_count
from covregrf.simulation import DGP, Sample

_SUMMARY = ("metric", "mean", "se", "difference", "difference_se", "runs", "failures")


@dataclass(frozen=True, eq=False)
class Study:
    """A simulation study, in which every method meets the same data sets of every setting.

    A result depends only on `random_state`, its setting and its replication.

    Parameters
    ----------
    dgp : DGP or callable
        A process, or a function that makes one from the keys of `vary` other than n.
    vary : dict of str to list
        Values to cross; "n" is the number of training rows. A dict in place of a list names them.
    methods : dict of str to estimator or callable
        An estimator has ``fit(X, Y)`` and a ``predict(X)`` of shape (m, q, q). A function
        ``f(train, test)`` takes two `~covregrf.simulation.Sample` and returns a dict of numbers.
        The replication's seed goes to an estimator's ``random_state`` and to a function's parameter
        ``random_state`` or ``seed``, unless they have a value. It also seeds NumPy's and Python's
        global generators, and whatever this library is asked to do without a seed.
    metrics : dict of str to callable, optional
        Functions ``f(estimate, truth)`` that score the estimators; by default `covregrf.metrics`.
    replications, n_test : int
        Data sets for each setting, and test rows in each.
    random_state : int

    Examples
    --------
    >>> from covregrf import CovRegRF, PooledCovariance, Study
    >>> from covregrf.simulation import dgp4
    >>> methods = {"CovRegRF": CovRegRF(100), "pooled": PooledCovariance()}
    >>> study = Study(dgp4, {"q": [2, 3], "n": [100]}, methods, replications=3)
    >>> list(study.run(n_jobs=1).summary())
    ['q', 'n', 'method', 'metric', 'mean', 'se', 'runs', 'failures']
    """

    dgp: DGP | Callable[..., DGP]
    vary: Mapping[str, Any]
    methods: Mapping[str, Any]
    metrics: Metrics | None = None
    replications: int = 50
    n_test: int = 1000
    random_state: int = 0

    def __post_init__(self) -> None:
        for name, least in [("replications", 1), ("n_test", 1), ("random_state", 0)]:
            check_integer(name, getattr(self, name), least)
        if not isinstance(self.vary, Mapping) or "n" not in self.vary:
            raise ValueError("vary must give the training rows n, as in vary={'n': [100, 400]}.")
        _check_named("methods", self.methods)
        if self.metrics is not None:
            _check_named("metrics", self.metrics)
        _check_columns([*self.vary, *(self.metrics or {})], COLUMNS)
        _check_columns(self.vary, _SUMMARY)
        for n in self._levels()["n"].values():
            check_integer("Each n", n, 1)
        keys = [key for key in self.vary if key != "n"]
        if isinstance(self.dgp, DGP) and not keys:
            return
        if not callable(self.dgp):
            raise ValueError(f"dgp must be a DGP, or to vary {keys} a function that makes one.")
        signature = inspect.signature(self.dgp)
        try:
            signature.bind_partial(**dict.fromkeys(keys))  # names an unknown key first
            signature.bind(**dict.fromkeys(keys))
        except TypeError as error:
            raise ValueError(
                f"The keys of vary, apart from n, must suit the DGP's function, which takes "
                f"({', '.join(signature.parameters)}): {error}."
            ) from None

    def _levels(self) -> dict[str, dict[Any, Any]]:
        return {key: levels(key, values) for key, values in self.vary.items()}

    def _draws(self, setting: dict[str, Any], numbers: Iterable[int]) -> list[partial[DataSet]]:
        sizes = self._levels()["n"][setting["n"]], self.n_test
        draw = partial(_draw, make_process(self.dgp, self.vary, setting, self.random_state), *sizes)
        return [partial(draw, self.seeds(r, setting), setting, r) for r in numbers]

    def settings(self) -> list[dict[str, Any]]:
        """List the combinations of the values of `vary`, as the tables label them."""
        return [dict(zip(self.vary, row, strict=True)) for row in product(*self._levels().values())]

    def seeds(self, replication: int, setting: Mapping[str, Any]) -> list[int]:
        """Return the seeds of the training rows, the test rows and the methods.

        Each data set's seeds come from a SHA-256 digest of random_state, setting and replication.
        """
        labels = {key: text(value) for key, value in setting.items()}
        identity = json.dumps([int(self.random_state), labels, int(replication)], sort_keys=True)
        entropy = int.from_bytes(hashlib.sha256(identity.encode()).digest())
        return np.random.SeedSequence(entropy).generate_state(3).tolist()

    def draw(self, replication: int = 0, **setting: Any) -> tuple[Sample, Sample]:
        """Return the training and test samples of one replication, such as one that failed.

        Give each key of `vary` one of its values, as the table shows it. A key with only one value
        may be left out.
        """
        check_integer("replication", replication, 0)
        found = [
            known
            for known in self.settings()
            if all(key in known and text(known[key]) == text(setting[key]) for key in setting)
        ]
        if len(found) != 1:
            choices = "; ".join(f"{key} in {listed(row)}" for key, row in self._levels().items())
            raise ValueError(f"({spelt(setting)}) is not one setting. Give {choices}.")
        return self._draws(found[0], [replication])[0]()[:2]

    def run(
        self,
        cache: str | Path | None = None,
        n_jobs: int | None = -1,
        *,
        only: Iterable[int] | None = None,
    ) -> StudyResults:
        """Run every method on every data set.

        An exception, an invalid estimate or a number that is not finite is recorded as a failure.
        A method that fails on every data set raises its first error.

        The folder `cache` keeps each result for later runs. `n_jobs` counts processes, each of
        which has one thread if there are several. `only` lists the replications of one part of the
        study, on all of which a method may fail; `collect` puts the parts together.
        """
        self.__post_init__()  # its dicts may have been edited
        wanted = range(self.replications) if only is None else only
        numbers = sorted({check_integer("A replication", number, 0) for number in wanted})
        check_integer("The number of replications", len(numbers), 1)
        settings = self.settings()
        by_setting = [self._draws(setting, numbers) for setting in settings]
        draws = [draw for replication in zip(*by_setting, strict=True) for draw in replication]
        labels = [setting | {"replication": number} for number in numbers for setting in settings]
        for draw in draws[: len(settings)]:  # a fault in a process shows before any fit
            draw()
        folder = None if cache is None else Path(cache).expanduser().resolve()
        workers = min(thread_count(n_jobs), len(draws))
        cells = run_methods(self.methods, self.metrics, draws, folder, workers, only is None)
        rows, warned = {}, dict[str, list[str]]()
        with progress(len(draws) * len(self.methods), "Simulating") as bar, closing(cells):
            for index, name, outcome in cells:
                _check_columns(outcome.numbers, [*self.vary, *COLUMNS])
                last = {"seconds": outcome.seconds, "error": outcome.error}
                place = index % len(settings), index, list(self.methods).index(name)
                rows[place] = labels[index] | {"method": name} | outcome.numbers | last
                if outcome.warning and not outcome.error:
                    warned.setdefault(name, []).append(outcome.warning)
                bar.update()
        for name, messages in warned.items():
            message = f"{name!r} warned on {len(messages)} of {len(draws)} data sets: {messages[0]}"
            warn(InferenceWarning(message, "warnings in a study"))
        table = pd.DataFrame([rows[place] for place in sorted(rows)])
        return self.collect([table]) if only is None else StudyResults(table, self)

    def collect(self, tables: Iterable[pd.DataFrame]) -> StudyResults:
        """Make results of the tables that runs of this study gave, such as its parts."""
        table = pd.concat(list(tables), ignore_index=True)
        keys = [*self.vary, "replication"]
        table = table.reindex(columns=list(dict.fromkeys([*keys, *table])))
        known = pd.Index(map(spelt, self.settings()))
        places = known.get_indexer([spelt(row) for row in table[keys[:-1]].to_dict("records")])
        if places.min() < 0 or table.duplicated([*keys, "method"]).any():
            raise ValueError("The tables must be of this study's settings, with each result once.")
        table = table.iloc[np.lexsort([table["replication"], places])].reset_index(drop=True)
        results = StudyResults(table, self)
        for name, errors in results.table.groupby("method")["error"]:
            if errors.notna().all():
                raise ValueError(f"{name!r} failed on every data set, first with {errors.iloc[0]}")
        return results


def _draw(
    process: DGP, n: int, n_test: int, seeds: list[int], setting: dict[str, Any], replication: int
) -> DataSet:
    try:
        with seeded(seeds[0]):
            return DataSet(process.sample(n, seeds[0]), process.sample(n_test, seeds[1]), seeds[2])
    except Exception as error:
        error.add_note(f"The DGP failed at {spelt(setting)}, in replication {replication}.")
        raise


def _check_named(what: str, given: Any) -> None:
    if not isinstance(given, Mapping) or not given or not all(isinstance(k, str) for k in given):
        raise ValueError(f"{what} must be a dict with names as keys, and at least one entry.")
    for name, item in given.items():
        if isinstance(item, type):
            raise ValueError(f"{what}[{name!r}] is a class. Give an instance: {item.__name__}().")
        if not callable(item) and not (what == "methods" and is_estimator(item)):
            also = ", or an estimator with fit and predict" * (what == "methods")
            raise ValueError(f"{what}[{name!r}] must be a function{also}, not {item!r}.")


def _check_columns(names: Iterable[str], taken: Iterable[str]) -> None:
    columns = list(taken)
    for name in names:
        if name in columns:
            raise ValueError(f"The results already have a column {name!r}. Choose another name.")
        columns.append(name)
