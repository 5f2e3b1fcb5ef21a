"""Digest the code that a job runs, so that the job reruns when that code changes.

The digest follows imports through this checkout. It reads content, never dates, and skips the
comments, docstrings and formatting of Python files.
"""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

from studies.pipeline import ROOT

_FACADE = ROOT / "covregrf/__init__.py"


def fingerprint(*files: str | Path, ignore: Iterable[str] = ()) -> str:
    """Digest `files` and everything in the checkout that they import.

    Parameters
    ----------
    *files : str or Path
        Modules, notebooks or other files, relative to the checkout.
    ignore : iterable of str
        Glob patterns of modules that are imported but have no part in the job's result.
    """
    digest = hashlib.sha256()
    for path in sorted(_closure(files, tuple(ignore))):
        digest.update(_content(path))
    return digest.hexdigest()[:16]


def _closure(files: Iterable[str | Path], ignore: tuple[str, ...]) -> set[Path]:
    found: set[Path] = set()
    waiting = [ROOT / file for file in files]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += [
                module
                for module in _imports(path)
                if not any(fnmatch(module.relative_to(ROOT).as_posix(), glob) for glob in ignore)
            ]
    return found


@cache
def _content(path: Path) -> bytes:
    if path.suffix == ".py":
        return ast.unparse(_syntax(path)).encode()
    if path.suffix == ".ipynb":
        return json.dumps(_cells(path)).encode()
    return path.read_bytes()


def _cells(path: Path) -> list[tuple[str, str]]:
    cells = json.loads(path.read_bytes())["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in cells]


@cache
def _syntax(path: Path) -> ast.Module:
    """Parse a module without its docstrings, or a notebook's code cells."""
    if path.suffix == ".ipynb":
        code = [text for kind, text in _cells(path) if kind == "code"]
        return ast.Module([statement for text in code for statement in _parse_cell(text)], [])
    tree = ast.parse(path.read_bytes(), str(path))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return tree


def _parse_cell(text: str) -> list[ast.stmt]:
    lines = [line for line in text.splitlines() if not line.startswith(("%", "!"))]
    try:
        return ast.parse("\n".join(lines)).body
    except SyntaxError:  # IPython syntax, or a mistake that running the notebook will report
        return []


@cache
def _imports(path: Path) -> frozenset[Path]:
    if path.suffix not in (".py", ".ipynb"):
        return frozenset()
    return frozenset(file for module, name in _imported(path) for file in _locate(module, name))


def _imported(path: Path) -> Iterator[tuple[str, str]]:
    """Yield (module, name) for every import in a file; the name is empty for `import module`."""
    for node in ast.walk(_syntax(path)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = ".".join([*package, *filter(None, [node.module])])
            yield from ((module, alias.name) for alias in node.names)


def _locate(module: str, name: str) -> list[Path]:
    """Find the file in the checkout that provides `name`, if there is one."""
    base = ROOT.joinpath(*module.split("."))
    candidates = [base / f"{name}.py", base / name / "__init__.py", base.with_suffix(".py")]
    file = next((path for path in [*candidates, base / "__init__.py"] if path.is_file()), None)
    if file == _FACADE and name:
        # One public name must not make a job depend on the whole library.
        for source, exported in _imported(_FACADE):
            if exported == name and source != module:
                return _locate(source, name)
    return [file] if file else []
