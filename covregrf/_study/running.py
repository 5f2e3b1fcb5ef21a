"""Run every method on every data set: first in this process, and then side by side."""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky import get_reusable_executor

from covregrf._study.cache import MethodCache, data_key, load, save
from covregrf._study.scoring import DataSet, Metrics, Outcome, score

Draw = Callable[[], DataSet]
Cell = tuple[int, str, Outcome]  # the number of a data set, a method's name, and what it gave


def run_methods(
    methods: Mapping[str, Any],
    metrics: Metrics | None,
    draws: Sequence[Draw],
    cache: Path | None,
    workers: int,
    strict: bool,
) -> Generator[Cell, None, None]:
    """Yield every cell once. If `strict`, a method that never succeeds raises its first error.

    Each method runs here until it first succeeds. That checks its cache, and compiles its code
    once, where several processes that did so together could damage Numba's files.
    """
    folders: dict[str, Path] = {}
    tried = dict.fromkeys(methods, 0)
    for name, method in methods.items():
        stored = cache and MethodCache(cache, name, method, metrics, draws[0]())
        if stored and stored.reference:
            outcome, error = score(method, metrics, stored.reference)
            if error is None:
                folders[name] = stored.open(stored.reference, outcome)
                continue
        first = None
        for index, draw in enumerate(draws):
            outcome, error = score(method, metrics, data := draw())
            if stored and error is None:
                folders[name] = stored.open(data, outcome)
            tried[name], first = index + 1, first or error
            yield index, name, outcome
            if error is None:
                break
        if strict and first and error:
            first.add_note(f"{name!r} failed on all {len(draws)} data sets, first with this error.")
            raise first

    def cells(index: int, draw: Draw) -> Iterator[Cell]:
        data = draw()
        key = data_key(data) if folders else ""
        for name, method in methods.items():
            if index >= tried[name]:
                file = folders[name] / key if name in folders else None
                if (outcome := load(file)) is None:
                    outcome, _ = score(method, metrics, data, one_thread=workers > 1)
                    save(file, outcome)
                yield index, name, outcome

    job = delayed(lambda index, draw: list(cells(index, draw)))
    due = (job(index, draw) for index, draw in enumerate(draws) if index >= min(tried.values()))
    try:
        with parallel_config("loky", inner_max_num_threads=1):
            for done in Parallel(workers, return_as="generator_unordered")(due):
                yield from done
    finally:
        if workers > 1:  # an idle worker would keep the old code of a module that is then edited
            get_reusable_executor(reuse=True).shutdown()
