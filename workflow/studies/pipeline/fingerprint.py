"""Digest what a job's result can depend on, so that the job reruns when that changes.

The rule is coarse on purpose: it may rerun too much, but never too little. It reads content, not
dates, and skips comments, docstrings and formatting.
"""

import ast
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from studies import ROOT
from studies.notebooks import PAPER_DGPS, cells, defining_code, parse_cell

_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "numba")
_NEVER_RUN = {"results", "figures", "tests", "benchmarks", "__pycache__", "node_modules"}
# Code that only shows results.
_PRESENTATION = (
    "covregrf/plots.py",
    "covregrf/_beyond/plots/",
    "covregrf/_support/canvas.py",
    "covregrf/_analyze/",
    "workflow/studies/report/",
    "workflow/studies/pipeline/",
)


def shard_digest(notebook: str, settings: object) -> str:
    """Digest the checkout's Python code, a notebook's, and the notebooks and files that it names.

    A name counts if it is a string in the notebook, in `settings` or in a module of the user's.
    The paper's DGPs always count.
    """
    modules = [path for path in _modules() if not _name(path).startswith(_PRESENTATION)]
    own = [path for path in modules if _is_users(path)]
    named = [
        *PAPER_DGPS,
        *(name for code in [repr(settings), *map(_code, own)] for name in _strings(code)),
    ]
    return _digest([*map(_code, modules), *_with_named(ROOT / notebook, named)])


def page_digest(notebook: str = "") -> str:
    """As `shard_digest`, with the notebook's prose and all code and templates that show results."""
    templates = sorted(Path(__file__).with_name("templates").iterdir())
    parts = [*map(_code, [*_modules(), *templates])]
    if notebook:
        parts += [_text(ROOT / notebook), *_with_named(ROOT / notebook, ["accuracy"])]
    return _digest(parts)


def library_digest() -> str:
    """Digest every source file of the library."""
    files = sorted(path for path in (ROOT / "covregrf").rglob("*.*") if path.is_file())
    return _digest(_code(path) for path in files if "__pycache__" not in path.parts)


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256(json.dumps([_versions(), *parts]).encode()).hexdigest()[:16]


@cache
def _versions() -> list[str]:
    return [version(name) for name in _PACKAGES]


def _is_users(module: Path) -> bool:
    """Tell a module that may be a user's study, or its helper, from the library and plumbing."""
    if module.parent.name == "simulate":  # cohort.py names the thyroid file, whose content is fixed
        return module.name != "cohort.py"
    return not _name(module).startswith(("covregrf/", "workflow/"))


def _name(path: Path) -> str:
    return path.relative_to(ROOT).as_posix()


@cache
def _files() -> list[Path]:
    found = []
    for folder, folders, files in os.walk(ROOT):
        if "pyvenv.cfg" in files or "conda-meta" in folders:  # an environment
            folders.clear()
            continue
        folders[:] = [name for name in folders if name[0] != "." and name not in _NEVER_RUN]
        found += [Path(folder, name) for name in files if name[0] != "."]
    return sorted(found)


def _modules() -> list[Path]:
    return [path for path in _files() if path.suffix == ".py"]


def _with_named(notebook: Path, names: Iterable[str]) -> list[str]:
    """Return a notebook's code, and that of whatever it names, and so on."""
    found = {notebook: _code(notebook)}
    waiting = [*names, *_strings(found[notebook])]
    while waiting:
        for path in _files_named(waiting.pop()):
            if path not in found:
                found[path] = _code(path, whole=False)
                waiting += _strings(found[path])
    return [found[path] for path in sorted(found)]


@cache
def _files_named(name: str) -> list[Path]:
    """Find the files with the name that ends this path, and the DGPs and experiments so called."""
    last = name.rpartition("/")[2].casefold()
    found = [
        path
        for path in _files()
        if last == path.name.casefold()
        or (last == path.stem.casefold() and path.parent.name in ("dgps", "experiments"))
    ]
    return found + ([Path(name)] if os.path.isabs(name) and os.path.isfile(name) else [])


def _strings(code: str) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def _text(notebook: Path) -> str:
    try:
        return json.dumps(cells(notebook))
    except (OSError, ValueError, KeyError):
        return _code(notebook)


@cache
def _code(path: Path, whole: bool = True) -> str:
    """Return a file's code without its prose; of a notebook, all of it or its definitions."""
    content = path.read_bytes() if path.exists() else b""
    try:
        if path.suffix == ".py":
            return _without_docstrings(ast.parse(content).body)
        if path.suffix == ".ipynb" and whole:
            code = [parse_cell(text).body for kind, text in cells(path) if kind == "code"]
            return _without_docstrings([statement for cell in code for statement in cell])
        if path.suffix == ".ipynb":
            return _without_docstrings([statement for _, statement in defining_code(path)])
    except (OSError, SyntaxError, ValueError, KeyError):
        pass  # the job that runs it will report the mistake
    return hashlib.sha256(content).hexdigest()


def _without_docstrings(statements: list[ast.stmt]) -> str:
    tree = ast.Module(statements, [])
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)
