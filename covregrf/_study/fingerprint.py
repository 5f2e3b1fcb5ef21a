"""Digest Python objects by their content, with the code and the variables that functions use."""

import dis
import hashlib
import sys
import sysconfig
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from covregrf._study.scoring import parameters

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@cache
def versions() -> str:
    """Name the software on which a study's numbers depend."""
    packages = ("numpy", "scipy", "pandas", "scikit-learn", "numba")
    found = ", ".join(f"{name} {version(name)}" for name in packages)
    own = sys.modules["covregrf"].__version__  # a checkout's, even if another is installed
    return f"Python {sys.version.split()[0]}, covregrf {own}, {found}"


@cache
def library() -> str:
    """Digest those versions, and this library's source, which a checkout can edit."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join([versions().encode(), *map(Path.read_bytes, files)])).hexdigest()


def _installed(module: str | None) -> str | None:
    """Return the version of a module's installed package, or None if it is the user's own code."""
    top = str(module).partition(".")[0]
    file = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    if top == "covregrf" or top in sys.builtin_module_names:
        return ""
    if top != "__main__" and (file.startswith(_INSTALLED) or "site-packages" in file):
        return str(getattr(sys.modules.get(top), "__version__", ""))
    return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _closure(function: FunctionType) -> dict[str, Any]:
    """The variables of enclosing functions that a function uses, and its own attributes."""
    found = dict(vars(function))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[name] = cell.cell_contents
    return found


def _globals(function: FunctionType) -> dict[str, Any]:
    """Add the globals that a function names, and what it names in the user's own modules."""
    steps = [step for step in _instructions(function.__code__) if step.opcode in dis.hasname]
    found = _closure(function)
    for step in steps:
        scope = sys.modules if step.opname == "IMPORT_NAME" else function.__globals__
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME") and step.argval in scope:
            found[step.argval] = scope[step.argval]
    modules = [value for value in found.values() if isinstance(value, ModuleType)]
    for module in modules:
        if _installed(module.__name__) is None:
            for name in sorted({step.argval for step in steps} & set(vars(module))):
                found[f"{module.__name__}.{name}"] = value = vars(module)[name]
                if isinstance(value, ModuleType) and value not in modules:
                    modules.append(value)
    return found


class Fingerprint:
    """The digests, in ``parts``, of a value and of each variable that its code can reach.

    The user's functions count by their bytecode, so they need no source file. Their globals and
    closures, and the attributes of their classes and modules, are followed in turn. Installed code
    counts by name and version, and any other object by what pickle would store of it.
    """

    def __init__(self, value: Any) -> None:
        self.parts: dict[str, str] = {}
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each object, so that no id is reused
        self._owners: Counter[str] = Counter()
        self.parts["value"] = self._digest(value)

    def _digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "cycle"
            content = value if isinstance(value, bytes) else repr(self._content(value)).encode()
            self._seen[id(value)] = value, hashlib.sha256(content).hexdigest()[:32]
        return self._seen[id(value)][1]

    def _content(self, value: Any) -> list[str]:
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        return [type(value).__name__, *map(self._digest, self._pieces(value))]

    def _pieces(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return value
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, ModuleType):
            return value.__name__, _installed(value.__name__)
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_consts, value.co_exceptiontable, names
        if isinstance(value, FunctionType | type):
            return self._definition(value)
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        try:
            wraps = "__wrapped__" in getattr(value, "__dict__", ())
            if wraps and _installed(type(value).__module__) is not None:
                return [value.__wrapped__]  # by functools.cache or numba.njit, for example
            reduced = value.__reduce_ex__(4)
        except Exception:  # such as an open file
            return [getattr(value, "__name__", None)]
        # A fit may change a shared estimator as a whole, but leaves its parameters as they are.
        if hasattr(value, "fit") or _installed(type(value).__module__) is None:
            self._add_parts(type(value), parameters(value))
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _definition(self, value: FunctionType | type) -> list[Any]:
        """Give a function's or a class's variables parts of their own, and return the rest."""
        code: list[Any]
        if isinstance(value, type):
            package, code = _installed(value.__module__), [*value.__bases__]
            variables = dict(vars(value)) if package is None else {}
        else:
            package = _installed(value.__globals__.get("__name__"))
            code = [value.__code__, value.__defaults__, value.__kwdefaults__]
            variables = _globals(value) if package is None else _closure(value)
        owner = self._add_parts(value, variables)
        return [owner, code if package is None else [value.__module__, package]]

    def _add_parts(self, definition: FunctionType | type, variables: dict[str, Any]) -> str:
        """Number owners by name, so that a module which a fit imports renumbers no others."""
        self._owners[definition.__qualname__] += 1
        owner = f"{definition.__qualname__} {self._owners[definition.__qualname__]}"
        for name, item in variables.items():
            if callable(item) or not name.startswith(("__", "_abc_")):  # Python's own records
                self.parts[f"{owner} {name}"] = self._digest(item)
        return owner
