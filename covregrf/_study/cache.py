"""Keep each method's outcome on each data set, under keys that change when the numbers could."""

import hashlib
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from joblib import hash as digest

from covregrf._study.fingerprint import Fingerprint, library
from covregrf._study.scoring import DataSet, Metrics, Outcome, is_estimator
from covregrf._support.notices import InferenceWarning, warn


class MethodCache:
    """Find the folder of one method's outcomes, in which a file is named by its data's digest.

    The folder is named by the fingerprint of the method and the metrics, and by the method's
    numbers on a reference data set. That is the first on which it ever succeeded, and every run
    fits it again, to notice what no fingerprint shows, such as a changed file.
    """

    def __init__(
        self, root: Path, name: str, method: Any, metrics: Metrics | None, like: DataSet
    ) -> None:
        self._name = name
        self._subject = method, metrics if is_estimator(method) else None
        self._before = Fingerprint(self._subject).parts
        columns = list(like.train.X), list(like.train.Y)
        self._file = root / f"{digest([library(), name, columns])}.pickle"
        try:
            self.reference, self._code, self._numbers = pickle.loads(self._file.read_bytes())
        except Exception:  # absent or damaged
            self.reference = self._code = self._numbers = None

    def open(self, reference: DataSet, outcome: Outcome) -> Path:
        """Return the folder, given what the method has just computed on a reference data set."""
        # A variable that the fit itself changed, such as a count of calls, is not an input.
        after = Fingerprint(self._subject).parts
        inputs = {name: new for name, new in after.items() if self._before.get(name, new) == new}
        code = digest([library(), after["value"], inputs, data_key(reference)])
        if code == self._code and outcome.numbers != self._numbers:
            message = (
                f"{self._name!r} gave other numbers on the same data, so its cached results are "
                "not used. If it is random, give it a parameter random_state."
            )
            warn(InferenceWarning(message, "unrepeatable method"))
        folder = self._file.parent / digest([code, outcome.numbers])
        folder.mkdir(parents=True, exist_ok=True)
        self._file.write_bytes(pickle.dumps((reference, code, outcome.numbers)))
        save(folder / data_key(reference), outcome)
        return folder


def data_key(data: DataSet) -> str:
    """Name a file by all that a method or a metric is given. A fingerprint is too slow for this."""
    found = hashlib.sha256(str(data.seed).encode())
    for X, Y, covariances, means in data[:2]:
        kinds = [kind.str if isinstance(kind, np.dtype) else digest(kind) for kind in X.dtypes]
        found.update(repr([X.columns.tolist(), kinds, Y.shape]).encode())
        for array in (X.to_numpy(), Y.to_numpy(), covariances, means):
            found.update(
                repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
    return f"{found.hexdigest()[:32]}.json"


def load(file: Path | None) -> Outcome | None:
    """Return a stored outcome, unless it is absent or damaged, as by an interruption."""
    try:
        return Outcome(*json.loads(file.read_bytes())) if file else None
    except (OSError, ValueError, TypeError):
        return None


def save(file: Path | None, outcome: Outcome) -> None:
    """Store a success. A failure is tried again, as its cause may be gone, such as full memory."""
    if file and outcome.error is None:
        file.write_text(json.dumps(outcome))
