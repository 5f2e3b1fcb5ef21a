"""Write the report's notebook, and run it in this process."""

import ast
import re
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import nbformat
from nbformat import v4

from covregrf._analyze.outputs import MARK

# Each cell follows a line with its type, and the words that announce it. The first code is silent,
# so that a mistake in the table is all that shows.
_CELL = re.compile(r"(?ms)^%% (\w+) ?(.*?)\n(.*?)\n(?=%%|\Z)")


def run(
    arguments: dict[str, Any], n_permutations: int | None, announce: Callable[[str], None]
) -> str:
    """Run the cells in the current folder, and return the notebook with their outputs."""
    parts = _CELL.findall((files(__package__) / "templates/notebook.txt").read_text("utf-8"))
    # A user's text enters only by its repr.
    lines = "".join(f"    {name}={value!r},\n" for name, value in arguments.items())
    steps, cells, count = [step for _, step, _ in parts if step], [], 0
    namespace: dict[str, Any] = {}
    for position, (kind, step, source) in enumerate(parts):
        source = source.format(arguments=lines, n_permutations=n_permutations)
        cells.append(cell := getattr(v4, f"new_{kind}_cell")(source, id=f"cell-{position}"))
        if step:
            announce(f"[{steps.index(step) + 1}/{len(steps)}] {step}")
        if kind == "code":
            cell.execution_count = count = count + 1
            if (value := _evaluate(cell.source, namespace)) is not None:
                shown = {"text/html": value._repr_html_(), "text/plain": repr(value)}
                cell.outputs = [v4.new_output("execute_result", shown, execution_count=count)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}, "covregrf": MARK}
    return nbformat.writes(v4.new_notebook(cells=cells, metadata=metadata))


def _evaluate(source: str, namespace: dict[str, Any]) -> Any:
    """Run a cell, and return the value of its last line, as Jupyter does."""
    tree = ast.parse(source)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<cell>", "exec"), namespace)
    if isinstance(last, ast.Expr):
        return eval(compile(ast.Expression(last.value), "<cell>", "eval"), namespace)
    return None
