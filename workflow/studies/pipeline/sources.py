"""Read one file without running it: the digest of its code, and what that code refers to."""

import ast
import hashlib
import marshal
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from studies import ROOT, notebooks
from studies.notebooks import cells, defining_code, parse_cell

# How much of a notebook matters: all of it, what `definitions` runs, or what `load_dgp` returns.
Part = Literal["whole", "definitions", "process"]
Nodes = dict[type, list[Any]]

# Parsing every file would add a third to a dry run, so the results are kept, filed by content.
_CACHE = ROOT / ".snakemake/sources"
# With these modules, functions and attributes, code can run what no import statement names.
_DYNAMIC_IMPORTS = (
    *(
        "importlib",
        "pkgutil",
        "pydoc",
        "runpy",
        "sys.modules",
        "subprocess",
        "os.system",
        "os.popen",
    ),
    *("pickle", "cloudpickle", "dill", "shelve", "joblib.load"),
)
_DYNAMIC_NAMES = {"__import__", "eval", "exec", "read_pickle", "allow_pickle"}
_HARMLESS_MAGICS = ("matplotlib", "config")
# The functions of `studies.notebooks` that run a notebook, and the folder in which each looks.
_LOADERS = {"definitions": "", "load_dgp": "dgps/", "tested_covariates": "dgps/"}


@dataclass(frozen=True)
class Source:
    """A file, or a part of a notebook. Comments, docstrings and layout are left out."""

    digest: str
    # Dotted names. ``from a import b`` gives a.b, as does ``import a`` with a use of ``a.b``.
    # ``a.*`` stands for anything in a.
    imports: set[str] = field(default_factory=set)
    # In a DGP's notebook, the imports that its process does not use.
    idle_imports: set[str] = field(default_factory=set)
    names: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    strings: set[str] = field(default_factory=set)
    # The notebooks that it runs, as paths in notebooks/ with * for whatever is computed.
    loads: set[tuple[str, Part]] = field(default_factory=set)
    dynamic: bool = False
    saved: int = 0  # the file's date when it was read, in nanoseconds


@cache
def read(path: Path, part: Part = "whole") -> Source:
    """Read a module or a notebook. Any other file, or one with a syntax error, is only digested."""
    if not path.is_file():
        return Source("missing")
    saved = path.stat().st_mtime_ns  # before the content, so that no edit goes unnoticed
    content = path.read_bytes()
    if path.suffix not in (".py", ".ipynb"):
        return Source(digest(content), saved=saved)
    place = os.path.relpath(path, ROOT)
    kept = _CACHE / digest(f"{_reader()} {place} {part} ".encode() + content)
    with suppress(OSError, EOFError, ValueError, TypeError):  # absent, or half written
        return Source(**marshal.loads(kept.read_bytes()) | {"saved": saved})
    source = _parse(path, part, content)
    with suppress(OSError):
        if path.stat().st_mtime_ns == saved:  # a notebook was read a second time
            _CACHE.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(marshal.dumps(vars(source)))
    return replace(source, saved=saved)


@cache
def _reader() -> str:
    """Digest the code that reads files, whose results the cache holds."""
    code = Path(__file__).read_bytes() + Path(notebooks.__file__).read_bytes()
    return digest(sys.version.encode() + code)


def _parse(path: Path, part: Part, content: bytes) -> Source:
    try:
        statements = ast.parse(content).body if path.suffix == ".py" else _statements(path, part)
    except (OSError, SyntaxError, ValueError, KeyError):
        return Source(digest(content))  # the job that runs it will report the mistake
    return _examine(statements, path, part)


def digest(content: bytes) -> str:
    """Return a short checksum."""
    return hashlib.sha256(content).hexdigest()[:16]


def _statements(notebook: Path, part: Part) -> list[ast.stmt]:
    if part == "whole":
        code = [parse_cell(text) for kind, text in cells(notebook) if kind == "code"]
        return [statement for cell in code for statement in cell.body]
    statements = [statement for _, statement in defining_code(notebook)]
    if part == "process":  # the estimators that the notebook compares are no part of its process
        rest = [statement for statement in statements if not _sets_methods(statement)]
        if all(name.id != "methods" for name in _flatten(rest)[1][ast.Name]):
            return rest
    return statements


def _sets_methods(statement: ast.stmt) -> bool:
    match statement:
        case ast.Assign(targets=[target]) | ast.AugAssign(target=target):
            return ast.unparse(target).partition("[")[0] == "methods"
    return False


def _flatten(statements: list[ast.stmt]) -> tuple[str, Nodes]:
    """Serialize a syntax tree and sort its nodes by type, leaving out what never runs.

    One pass does both, which is faster than `ast.dump` and then `ast.walk`.
    """
    tokens: list[object] = []
    nodes: Nodes = defaultdict(list)
    waiting: list[Any] = [statements]
    while waiting:
        item = waiting.pop()
        kind = type(item)
        if kind is ast.Name:  # the commonest node, which needs no visit to its fields
            tokens.append((item.id,))
            nodes[kind].append(item)
        elif kind is list:
            if item and isinstance(item[0], ast.stmt):
                item = list(_executed(item))
            tokens.append(len(item))
            waiting += item
        elif isinstance(item, ast.AST):
            tokens.append(kind.__name__)
            nodes[kind].append(item)
            waiting += [getattr(item, name, None) for name in item._fields]
        else:
            tokens.append([item])
    return repr(tokens), nodes


def _executed(statements: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Skip docstrings, and what only a type checker reads."""
    for statement in statements:
        match statement:
            case ast.Expr(ast.Constant(str())):
                pass
            case ast.If(ast.Name("TYPE_CHECKING") | ast.Attribute(attr="TYPE_CHECKING")):
                yield from statement.orelse
            case _:
                yield statement


def _examine(statements: list[ast.stmt], path: Path, part: Part) -> Source:
    text, nodes = _flatten(statements)
    names = {node.id for node in nodes[ast.Name]}
    attributes = {node.attr for node in nodes[ast.Attribute]}
    bindings = list(_bindings(nodes, path))
    imports = {module for _, module in bindings} | set(_uses_of_modules(nodes))
    idle = set()
    if part == "process" and any(
        node.id == "dgp" and isinstance(node.ctx, ast.Store) for node in nodes[ast.Name]
    ):
        idle = imports - {module for name, module in bindings if name in {*names, "*"}}
        idle -= set(_uses_of_modules(nodes))
    dynamic = (
        any(f"{name}.".startswith(f"{way}.") for name in imports for way in _DYNAMIC_IMPORTS)
        or (names | {node.arg for node in nodes[ast.keyword]}) & _DYNAMIC_NAMES
        or "read_pickle" in attributes
        or any(map(_is_magic, nodes[ast.Call]))
    )
    return Source(
        digest(text.encode()),
        imports - idle,
        idle,
        names,
        attributes,
        {node.value for node in nodes[ast.Constant] if isinstance(node.value, str)},
        set(_loads(nodes)),
        bool(dynamic),
    )


def _bindings(nodes: Nodes, path: Path) -> Iterator[tuple[str, str]]:
    """Yield each name that an import binds, at any depth, with the dotted name that it imports."""
    for node in nodes[ast.Import]:
        for alias in node.names:
            yield alias.asname or alias.name.partition(".")[0], alias.name
    for node in nodes[ast.ImportFrom]:
        package = [node.module] if node.module else []
        if node.level and path.is_relative_to(ROOT):
            package[:0] = path.relative_to(ROOT).parts[: -node.level]
        for alias in node.names:
            yield alias.asname or alias.name, ".".join([*package, alias.name])


def _uses_of_modules(nodes: Nodes) -> Iterator[str]:
    """After ``import a``, yield a.b for each use of ``a.b``, and a.* for any other use of a."""
    modules = {}
    for alias in (alias for node in nodes[ast.Import] for alias in node.names):
        top = alias.name.partition(".")[0]
        modules[alias.asname or top] = alias.name if alias.asname else top
    attribute_of = {node.value: node.attr for node in nodes[ast.Attribute]}
    for node in nodes[ast.Name]:
        if node.id in modules:
            yield f"{modules[node.id]}.{attribute_of.get(node, '*')}"


def _is_magic(call: ast.Call) -> bool:
    """Tell what IPython makes of a line that starts with % or !."""
    match call:
        case ast.Call(ast.Attribute(ast.Call(ast.Name("get_ipython"))), [first, *_]):
            return _pattern(first) not in _HARMLESS_MAGICS
    return False


def _loads(nodes: Nodes) -> Iterator[tuple[str, Part]]:
    first_argument = {call.func: call.args[0] for call in nodes[ast.Call] if call.args}
    renamed = [alias for alias in nodes[ast.alias] if alias.asname]
    for kind, named_by in [(ast.Name, "id"), (ast.Attribute, "attr"), (ast.alias, "name")]:
        for node in renamed if kind is ast.alias else nodes[kind]:
            if (folder := _LOADERS.get(getattr(node, named_by))) is not None:
                pattern = folder + _pattern(first_argument.get(node))
                yield pattern, "process" if folder else "definitions"


def _pattern(text: ast.expr | None) -> str:
    match text:
        case ast.Constant(str(value)):
            return value
        case ast.JoinedStr(values):
            return "".join(map(_pattern, values))
    return "*"
