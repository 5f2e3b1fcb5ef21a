"""Make the report's tables, and replace its files together or not at all.

One file of each set records the SHA-256 digests of them all, after `MARK`. An existing file is
replaced only if the last record lists its digest. Any other is the user's, and is renamed.
"""

import errno
import hashlib
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations, count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covregrf._analyze.table import Table, ledger
from covregrf._beyond.likelihood.forest import LikelihoodForest
from covregrf._estimators.access import training_data
from covregrf._support.matrices import correlations
from covregrf._support.notices import Advice, DataWarning, Option, warn

MARK = "covregrf-wrote:"
_RECORD = re.compile(MARK.encode() + rb"([0-9a-f,]*)")
_FORMULA = re.compile(r"(?s)[-=+@\t\r].")


def row_estimates(model: LikelihoodForest, table: Table) -> pd.DataFrame:
    """Return each row of the file with its estimates, out of bag in the rows the forest saw."""
    kept, names = training_data(model).kept, list(table.Y)
    fitted = table.data.index.isin(table.X.index[kept])
    rows = ledger(table).covariates
    means, covariances = (np.empty((len(rows), *[len(names)] * ndim)) for ndim in (1, 2))
    if not fitted.all():
        others = rows[~fitted]
        means[~fitted], covariances[~fitted] = model.predict_mean(others), model.predict(others)
    means[fitted], covariances[fitted] = model.oob_means_[kept], model.oob_covariances_[kept]
    columns = {"estimate": np.where(fitted, "out of bag", "predicted")}
    columns |= {f"mean({name})": means[:, j] for j, name in enumerate(names)}
    columns |= {f"sd({name})": np.sqrt(covariances[:, j, j]) for j, name in enumerate(names)}
    for label, matrices in [("cor", correlations(covariances)), ("cov", covariances)]:
        for j, k in combinations(range(len(names)), 2):
            columns[f"{label}({names[j]}, {names[k]})"] = matrices[:, j, k]
    ours, names = pd.DataFrame(columns, rows.index).reset_index(), list(table.data)
    for name in table.data.columns.intersection(ours.columns):  # as in a table of estimates
        names[names.index(name)] = f"{name} (in the file)"
    theirs = table.data.set_axis(names, axis=1).reset_index(drop=True)
    return pd.concat([ours.iloc[:, :1], theirs, ours.iloc[:, 1:]], axis=1)


def write_csv(frame: pd.DataFrame, path: Path, transform: str | None) -> None:
    """Write a CSV in which a spreadsheet finds the accents, and no text to run as a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = frame.apply(lambda column: column if column.dtype.kind != "O" else column.map(as_text))
    if transform:
        names = ("transform" + "_" * extra for extra in count())  # never a user's column
        safe[next(name for name in names if name not in safe)] = transform
    safe.rename(columns=as_text).to_csv(path, index=False, encoding="utf-8-sig")


@contextmanager
def replacing(folder: Path, source: Path | None, record: str) -> Iterator[Path]:
    """Give a scratch folder, whose files replace those of ``folder`` if the block succeeds.

    ``record`` names the file that holds `MARK`. A warning says where each file of the user's is.
    """
    if source in [(folder / name).resolve() for name in ("estimates.csv", "effects.csv", record)]:
        problem = "The report would replace its own table. Name another folder in "
        raise ValueError(Advice(problem, Option("out"), "."))
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            with _uninterrupted():
                kept = _swap(new, folder, old, record)
    except BaseException:
        for parent in made:
            with suppress(OSError):
                parent.rmdir()
        raise
    for name, place in kept.items():
        text = f"{name} was changed, or not written by this report, so it is kept as {place}"
        warn(DataWarning(text, "file kept"))


def _digest(file: Path) -> bytes:
    return hashlib.sha256(_RECORD.sub(b"", file.read_bytes())).hexdigest().encode()


def _swap(new: Path, folder: Path, old: Path, record: str) -> dict[str, Path]:
    """Move the new files in, or on a failure undo every move. Return where the user's files are."""
    digests = {folder / file.name: _digest(file) for file in sorted(new.iterdir())}
    stamp, last = MARK.encode() + b",".join(digests.values()), folder / record
    (new / record).write_bytes(_RECORD.sub(stamp, (new / record).read_bytes()))
    known = b"".join([stamp, *_RECORD.findall(last.read_bytes() if last.is_file() else b"")])
    kept, done = {}, list[tuple[Path, Path]]()
    for file in digests:
        if file.is_file() and _digest(file) not in known:
            names = (file.with_stem(f"{file.stem}-kept-{number}") for number in count(1))
            kept[file.name] = next(name for name in names if not name.exists())
    moves = [(file, kept.get(file.name, old / file.name)) for file in digests if file.exists()]
    try:
        for source, target in moves + [(new / file.name, file) for file in digests]:
            if source.is_dir():
                raise IsADirectoryError(errno.EISDIR, "A folder is in the way", str(source))
            source.replace(target)  # on Windows, this fails while a spreadsheet has the file open
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
    return kept


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block has ended."""
    received: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    before = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
