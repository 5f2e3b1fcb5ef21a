"""A Sphinx extension that warns of a public name which has no docstring or is not on the site."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import covregrf


def _is_ours(member: object) -> bool:
    """Tell the library's methods and properties from fields and from those of foreign bases."""
    if isinstance(member, property | cached_property):
        member = member.fget if isinstance(member, property) else member.func
    home = getattr(member, "__module__", None) or ""
    return inspect.isroutine(member) and home.startswith("covregrf.")


def public_names(owner: ModuleType | type = covregrf, prefix: str = "covregrf") -> Iterator:
    """Yield the dotted name and the object of each public module, function, class and method."""
    if isinstance(owner, type):
        names = [name for name in dir(owner) if _is_ours(getattr(owner, name, None))]
    elif owner is covregrf:
        names = dir(owner)
    else:  # what the module exports, and what it defines but forgot to export
        homes = {name: getattr(value, "__module__", "") for name, value in vars(owner).items()}
        names = [name for name in homes if name in owner.__all__ or homes[name] == owner.__name__]
    for name in names:
        if not name.startswith("_"):
            member = getattr(owner, name)
            yield f"{prefix}.{name}", member
            if isinstance(member, ModuleType | type):
                yield from public_names(member, f"{prefix}.{name}")


def _has_docstring(member: object) -> bool:
    if isinstance(member, type):  # dataclass and NamedTuple put the signature in an empty one
        return bool(member.__doc__) and not str(member.__doc__).startswith(f"{member.__name__}(")
    return bool(inspect.getdoc(member))


def _check(app: Sphinx, env: BuildEnvironment) -> None:
    warn = logging.getLogger(__name__).warning
    for name, member in public_names():
        if not _has_docstring(member):
            warn(f"The public name {name} has no docstring.")
        elif name not in env.domains.python_domain.objects:
            warn(f"The public name {name} is missing from reference.rst or its module's __all__.")


def _skip(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """Leave out scikit-learn's methods, and fields, which their class's docstring lists."""
    return True if what in ("class", "exception") and not _is_ours(member) else None


def setup(app: Sphinx) -> None:
    """Check the reference once every page has been read."""
    app.connect("autodoc-skip-member", _skip)
    app.connect("env-check-consistency", _check)
