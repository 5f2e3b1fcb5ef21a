"""Take definitions from a notebook, so that its cells are the only copy of them."""

import ast
import json
import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

from studies import ROOT

if TYPE_CHECKING:
    from covregrf.simulation import DGP

PAPER_DGPS = ("DGP1", "DGP2", "DGP3", "DGP4")
_STARTS_WORK = re.compile(r"\b(plot_surfaces|compare|compare_variants|run_replications)\(")
_RUNS_STUDY = re.compile(r"\bstudy\.run\(")  # the same, in notebooks/comparisons/
_MAGIC = re.compile(r"get_ipython\(\)\.\w+\(.(\w*)")
_loaded: dict[Path, tuple[int, dict[str, Any]]] = {}


def cells(path: Path) -> list[tuple[str, str]]:
    """Return each cell's type and text."""
    found = json.loads(path.read_bytes())["cells"]
    return [(cell["cell_type"], "".join(cell["source"])) for cell in found]


def parse_cell(text: str) -> ast.Module:
    """Parse a cell, in which IPython's lines of % and ! become the calls that they stand for."""
    try:
        return ast.parse(text)
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager

        # What is timed must still run among the notebook's own variables.
        text = re.sub(r"^([ \t]*)%%?time\b *", r"\1", text, flags=re.M)
        return ast.parse(TransformerManager().transform_cell(text))


def defining_code(path: Path) -> Iterator[tuple[int, ast.stmt]]:
    """Yield the statements before the first that starts a simulation, with their cells' numbers."""
    starts_work = _RUNS_STUDY if path.parent.name == "comparisons" else _STARTS_WORK
    for number, (kind, text) in enumerate(cells(path), start=1):
        try:
            statements = parse_cell(text).body if kind == "code" else []
        except SyntaxError as error:
            raise ValueError(f"{_place(path, number)}: SyntaxError: {error}") from error
        for statement in statements:
            is_definition = isinstance(statement, ast.FunctionDef | ast.ClassDef)
            if not is_definition and starts_work.search(ast.unparse(statement)):
                return
            yield number, statement


def _place(path: Path, cell: int) -> str:
    return f"{path.relative_to(ROOT)}, cell {cell}"


def definitions(name: str) -> dict[str, Any]:
    """Run ``notebooks/<name>.ipynb`` up to its first simulation, and return its variables."""
    path = ROOT / "notebooks" / f"{name}.ipynb"
    saved = path.stat().st_mtime_ns  # a kernel that is still open must see a later edit
    if path not in _loaded or _loaded[path][0] != saved:
        variables: dict[str, Any] = {"__name__": "__main__"}
        for number, statement in defining_code(path):
            place = _place(path, number)
            if magic := _MAGIC.match(ast.unparse(statement)):
                if magic[1] in ("run", "load", "capture", "store"):
                    raise ValueError(
                        f"{place}: the studies cannot run %{magic[1]}. Use plain Python."
                    )
                continue  # such as %matplotlib or !ls
            try:
                exec(compile(ast.Module([statement], []), place, "exec"), variables)
            except Exception as error:
                raise ValueError(f"{place}: {type(error).__name__}: {error}") from error
        _loaded[path] = saved, variables
    return _loaded[path][1]


def dgp_notebooks() -> list[str]:
    """List the names of the notebooks in notebooks/dgps/."""
    return sorted(path.stem for path in (ROOT / "notebooks/dgps").glob("[!.]*.ipynb"))


def find_dgp(name: str) -> str:
    """Return the name of the DGP notebook that `name` means, whatever its case."""
    known = dgp_notebooks()
    for candidate in [name] if name in known else known:
        if candidate.casefold() == name.casefold():
            return candidate
    near = get_close_matches(name, known, n=1)
    advice = f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(known)}."
    raise ValueError(f"There is no notebooks/dgps/{name}.ipynb. {advice}")


def load_dgp(name: str) -> "DGP":
    """Return the process that ``notebooks/dgps/<name>.ipynb`` defines, as last saved."""
    from covregrf.simulation import DGP

    name = find_dgp(name)
    variables = definitions(f"dgps/{name}")
    found = {key: value for key, value in variables.items() if isinstance(value, DGP)}
    if "dgp" not in found and len(found) != 1:
        raise ValueError(
            f"notebooks/dgps/{name}.ipynb must set `dgp = DGP(...)` before it draws or compares."
        )
    return found["dgp"] if "dgp" in found else found.popitem()[1]


def tested_covariates(name: str, covariates: list[str]) -> list[str]:
    """Return the covariates that a DGP notebook names in ``tested``, for the partial tests."""
    from pandas.api.types import is_hashable, is_list_like

    name = find_dgp(name)
    given: Any = definitions(f"dgps/{name}").get("tested")
    given = list(given) if is_list_like(given) and not isinstance(given, dict) else [given]
    if not any(isinstance(item, str) or item in covariates for item in filter(is_hashable, given)):
        return []  # an older notebook may use the name for anything
    if unknown := [item for item in given if item not in covariates]:
        raise ValueError(
            f"`tested` in notebooks/dgps/{name}.ipynb names {unknown[0]!r}, which is not a "
            f"covariate. Choose from: {', '.join(covariates)}."
        )
    # The test of a process's only covariate is the global one.
    return list(dict.fromkeys(given)) if len(covariates) > 1 else []
