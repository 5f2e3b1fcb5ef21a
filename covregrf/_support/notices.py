"""The library's warnings, and messages whose advice can be spelt for Python or for the shell."""

import inspect
import shlex
import warnings
from collections.abc import Hashable, Iterable
from typing import NamedTuple, Self


class Option(NamedTuple):
    """An argument that a message advises, with its value if the message knows one."""

    name: str
    value: str | int | None = None

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is None else repr(self.value)}"


class Advice(str):
    """A message joined from text and options. As a string it spells them for Python."""

    for_shell: str

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.for_shell = "".join(map(as_flags, parts))
        return message


def as_flags(message: object) -> str:
    """Spell a message, or that of an error or warning, for a user of the command."""
    if isinstance(message, Exception) and len(message.args) == 1:
        message = message.args[0]
    if isinstance(message, Option):
        value = "" if message.value is None else f" {shlex.quote(str(message.value))}"
        return f"--{message.name.replace('_', '-')}{value}"
    return message.for_shell if isinstance(message, Advice) else str(message)


class Notice(UserWarning):
    """A warning that carries its facts, which `DataWarning` describes."""

    def __init__(
        self,
        message: str,
        cause: str = "",
        columns: Iterable[Hashable] = (),
        rows: int | None = None,
    ) -> None:
        super().__init__(message)
        self.cause, self.columns = cause, list(columns)
        self.rows = None if rows is None else int(rows)


class DataWarning(Notice):
    """Some values or columns are suspect, or were left out.

    Attributes
    ----------
    cause : str
        A few fixed words for the kind of trouble, such as "wild values".
    columns : list
        The names of the columns concerned, if any.
    rows : int or None
        The number of rows concerned, if it is known.
    """


class DependenceWarning(Notice):
    """The rows seem not to be independent. It has the attributes of `DataWarning`."""


class InferenceWarning(Notice):
    """A test, interval or estimate may not hold as stated. It has `DataWarning`'s attributes."""


def warn(notice: Notice) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("covregrf."):
        frame, level = frame.f_back, level + 1
    warnings.warn(notice, stacklevel=level)
