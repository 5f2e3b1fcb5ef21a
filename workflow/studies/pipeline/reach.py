"""Find the files that a notebook can reach, by following its imports and the names in it.

The search may find too much, but must not find too little. It takes a module as a whole, and
counts an import inside a function as if the function were called. Code that imports by a computed
name, unpickles or starts a program is taken to reach every module.
"""

import ast
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from studies import ROOT
from studies.notebooks import PAPER_DGPS
from studies.pipeline.sources import Part, Source, read

Piece = tuple[Path, Part]

_LIBRARY, _PLUMBING = ROOT / "covregrf", ROOT / "workflow"
_NOT_SEARCHED = {"results", "figures", "tests", "benchmarks", "__pycache__", "node_modules"}
# These only draw, so no table depends on them or on what they import.
_DRAWING = (
    "covregrf/plots.py",
    *(f"covregrf/_beyond/plots/{name}.py" for name in ("along", "curves", "matrix")),
    "covregrf/_study/figure.py",
    "covregrf/_support/canvas.py",
    "workflow/studies/report/page.py",
    "workflow/studies/report/theme.py",
)
# The library enters these only to open an earlier release's pickle, and whoever unpickles reaches
# every module anyway. Their package's __init__.py runs on every import.
_UNPICKLING = re.compile(r"covregrf/_released/(?!__init__)")
# The data that our own modules read into a study's table. The thyroid file has a fixed checksum.
_DATA = {"workflow/studies/rivals.py": ["data/results/accuracy.csv.gz"]}
# Any other file in studies/simulate/ may be a user's study.
_OUR_SIMULATE = ("__init__.py", "cohort.py", "shard.py", "module.ipynb", "comparison.ipynb")
_DOTTED_NAME = re.compile(r"(\w+(?:\.\w+)+|\w+(?=:))(?::[\w.]+)?")


def reach(start: Iterable[Path], strings: Iterable[str] = (), drawing: bool = False) -> set[Piece]:
    """Return the files in `start` and all that they can reach.

    `strings` are the values of a notebook's parameters, which may name a file, a notebook or a
    ``module:function``. Code that only draws is left out unless `drawing` is true.
    """
    strings = set(strings)
    modules = [found[1] for text in strings if (found := _DOTTED_NAME.fullmatch(text))]
    # Python imports sitecustomize by itself.
    paths = [*start, *(path for name in [*modules, "sitecustomize"] for path in _imported(name))]
    waiting: set[Piece] = {(path, "whole") for path in paths}
    found_pieces: set[Piece] = set()
    loads: set[tuple[str, Part]] = set()
    while waiting:
        found_pieces |= waiting
        further: set[Piece] = set()
        for path, part in waiting:
            further |= {(module, "whole") for module in _files_used(path, part)}
            if _is_users(path):
                strings |= read(path, part).strings
            if path != _PLUMBING / "studies/notebooks.py":  # which defines the loaders
                loads |= read(path, part).loads
        further |= {*_named(strings), *_loaded(loads, strings)}
        waiting = {
            piece
            for piece in further - found_pieces
            if drawing or not name_of(piece[0]).startswith(_DRAWING)
        }
    return found_pieces


@cache
def name_of(path: Path) -> str:
    """Name a file as git does, or by its whole path if it is outside the checkout."""
    return (path.relative_to(ROOT) if path.is_relative_to(ROOT) else path).as_posix()


@cache
def files() -> list[Path]:
    """List the checkout's files, without hidden ones, environments, results and tests."""
    found = []
    for folder, folders, names in os.walk(ROOT):
        if "pyvenv.cfg" in names or "conda-meta" in folders:
            folders.clear()
            continue
        folders[:] = [name for name in folders if name[0] != "." and name not in _NOT_SEARCHED]
        found += [Path(folder, name) for name in names if name[0] != "."]
    return sorted(found)


@cache
def _is_users(path: Path) -> bool:
    """Tell notebooks and users' modules, which may do anything, from the library and plumbing."""
    if name_of(path).startswith("workflow/studies/simulate/"):
        return path.name not in _OUR_SIMULATE
    return not name_of(path).startswith(("covregrf/", "workflow/"))


@cache
def _files_used(path: Path, part: Part) -> set[Path]:
    source = read(path, part)
    found = {module for name in source.imports for module in _imported(name)}
    # Importing a user's module may have effects. Importing one of ours only defines names.
    found |= {
        module for name in source.idle_imports for module in _imported(name) if _is_users(module)
    }
    found |= {ROOT / name for name in _DATA.get(name_of(path), [])}
    if _is_users(path):
        found |= {module for name in _library_names(source) for module in _imported(name)}
        if source.dynamic:
            found |= {module for module in files() if module.suffix == ".py"}
    elif path.is_relative_to(_LIBRARY):
        found = {module for module in found if not _UNPICKLING.match(name_of(module))}
        if path.parent != _LIBRARY:
            found |= {file for file in _under(path.parent) if file.suffix != ".py"}
    return found


def _library_names(source: Source) -> list[str]:
    """Find public names that are used with no import in sight, as in ``helper.covregrf.CovReg``."""
    public = {name for name in _homes() if name in source.names or name in source.attributes}
    modules = {name for name in source.attributes if (_LIBRARY / f"{name}.py") in _file_set()}
    return [f"covregrf.{name}" for name in public | modules]


@cache
def _homes() -> dict[str, str]:
    """Read the table from which covregrf/__init__.py imports each public name on first use."""
    for statement in ast.parse((_LIBRARY / "__init__.py").read_bytes()).body:
        match statement:
            case ast.Assign([ast.Name("_HOMES")], value):
                return ast.literal_eval(value)
    return {}


@cache
def _imported(name: str) -> list[Path]:
    """Find the files that importing this dotted name runs: a module and its parent packages."""
    parts = name.split(".")
    if parts[0] == "covregrf" and len(parts) > 1 and not parts[1].startswith("__"):
        if parts[1] in _homes():
            parts[1:] = _homes()[parts[1]].split(".")
        elif not _module_files(tuple(parts[:2])):
            return _under(_LIBRARY)  # covregrf.*, or an earlier release's private module
        elif len(parts) == 2:  # any module in a subpackage may be taken from it as an attribute
            parts.append("*")
    found = [path for end in range(len(parts)) for path in _module_files(tuple(parts[: end + 1]))]
    if parts[-1] == "*":
        packages = [p.parent for p in _module_files(tuple(parts[:-1])) if p.stem == "__init__"]
        found += [path for package in packages for path in _under(package) if path.suffix == ".py"]
    return found


@cache
def _module_files(parts: tuple[str, ...]) -> list[Path]:
    """Look on the path of the jobs, and in any folder of the user, who may add it to that path."""
    found = []
    for ending in ("/".join(parts) + ".py", "/".join(parts) + "/__init__.py"):
        found += [root / ending for root in (ROOT, _PLUMBING) if os.path.isfile(root / ending)]
        found += [path for path in _users_modules() if name_of(path).endswith(f"/{ending}")]
    return found


def _named(strings: Iterable[str]) -> Iterator[Piece]:
    """Yield the files whose names end these strings, and the DGPs that are so called."""
    for text in strings:
        last = text.rpartition("/")[2].casefold()
        yield from ((path, "whole") for path in _by_name().get(last, []))
        for path in _by_name().get(f"{last}.ipynb", []):
            if path.parent.name == "dgps":
                yield path, "process"
        if os.path.isabs(text) and os.path.isfile(text):
            yield Path(text), "whole"


def _loaded(loads: Iterable[tuple[str, Part]], strings: Iterable[str]) -> Iterator[Piece]:
    """Yield the notebooks that match. A variable may hold any string in sight, or a paper's DGP."""
    stems = {text.rpartition("/")[2].casefold() for text in [*strings, *PAPER_DGPS]}
    for pattern, part in loads:
        is_variable = pattern.rpartition("/")[2] == "*"
        for name, path in _notebooks().items():
            if (name == pattern.casefold() or fnmatchcase(name, pattern.casefold())) and (
                not is_variable or path.stem.casefold() in stems
            ):
                yield path, part


@cache
def _under(folder: Path) -> list[Path]:
    return [path for path in files() if name_of(path).startswith(f"{name_of(folder)}/")]


@cache
def _file_set() -> set[Path]:
    return set(files())


@cache
def _users_modules() -> list[Path]:
    return [path for path in files() if path.suffix == ".py" and _is_users(path)]


@cache
def _notebooks() -> dict[str, Path]:
    found = [path for path in _under(ROOT / "notebooks") if path.suffix == ".ipynb"]
    return {name_of(path)[len("notebooks/") : -len(".ipynb")].casefold(): path for path in found}


@cache
def _by_name() -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in files():
        found[path.name.casefold()].append(path)
    return found
