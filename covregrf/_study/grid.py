"""The values that a study varies, and their labels in tables and seeds."""

import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from numbers import Integral, Real
from typing import Any

import numpy as np

from covregrf._study.scoring import seeded
from covregrf.simulation import DGP


def label(value: Any) -> Any:
    """Return what stands for a value in a table: a number or a string as it is, or else text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str) or (isinstance(value, Real) and value == value):
        return value
    if isinstance(value, DGP):
        return value.name
    if isinstance(value, set | frozenset):  # whose order differs between processes
        value = sorted(value, key=repr)
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", repr(value))


def text(value: Any) -> str:
    """Write a value's label. 1 and 1.0 read alike, and so do 0.3 and 0.1 + 0.2."""
    value = label(value)
    return str(value) if isinstance(value, str | Integral) else f"{float(value) + 0.0:.12g}"


def levels(key: str, values: Any) -> dict[Any, Any]:
    """Return the values of one key of ``vary`` by their labels, which a dict gives itself."""
    if isinstance(values, str | set) or not isinstance(values, Iterable) or iter(values) is values:
        raise ValueError(f"vary[{key!r}] must be a list of values, not {values!r}.")
    pairs = list(values.items()) if isinstance(values, Mapping) else [(v, v) for v in values]
    labels, names = [label(name) for name, _ in pairs], [text(name) for name, _ in pairs]
    if not names:
        raise ValueError(f"vary[{key!r}] is empty. Give it at least one value.")
    if repeated := [text(x) for x in labels if labels.count(x) > 1 or names.count(text(x)) > 1]:
        raise ValueError(
            f"Two values of vary[{key!r}] have the label {repeated[0]!r}. Remove one, or name "
            "the values with a dict, as in {'first': ..., 'second': ...}."
        )
    return {label(name): value for name, value in pairs}


def spelt(setting: Mapping[str, Any]) -> str:
    """Write a setting as in ``strength=1, n=100``."""
    return ", ".join(f"{key}={text(value)}" for key, value in setting.items())


def make_process(dgp: Any, vary: Mapping[str, Any], setting: Mapping[str, Any], seed: int) -> DGP:
    """Return the process of a setting, which is given by its labels."""
    if isinstance(dgp, DGP):
        return dgp
    values = {key: levels(key, vary[key])[setting[key]] for key in vary if key != "n"}
    with seeded(seed):
        process = dgp(**deepcopy(values))
    if not isinstance(process, DGP):
        raise ValueError(f"dgp must return a DGP, but gave {process!r} at {spelt(setting)}.")
    return process
