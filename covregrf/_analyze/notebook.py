"""Write the report's notebook, and run it in this process."""

import ast
from collections.abc import Callable
from typing import Any

import nbformat
from nbformat import v4

from covregrf._analyze.outputs import MARK

_INTRODUCTION = """\
# How the covariance in your table changes

Change any cell and run them all again: the last one rewrites the page and the tables beside this
notebook. `help(name)` explains each call. If the command runs again, it keeps your changed files
under names such as report-kept-1.ipynb."""

_READ = """\
from covregrf import LikelihoodForest, effect_table, significance_test, subgroup_table
from covregrf.report import Report, Table

# To filter rows or transform columns first, pass a data frame as `data`.
table = Table(
{arguments})
X, Y, sampling = table.X, table.Y, table.sampling  # sampling holds any groups, weights and time"""

_FIT = """\
with table.noting_warnings():  # they appear below the answer
    model = LikelihoodForest(random_state=0).fit(X, Y, **sampling)
    test = significance_test(model, X, Y, n_permutations=1999, method="conditional", **sampling)
    effects = effect_table(model)"""

_ANSWER = """\
report = Report(table, model, test, effects, n_permutations={n_permutations})
report.summary"""

_FURTHER = """\
## Your own questions

`model`, `test` and `effects` are the library's ordinary objects. For example, this gives the
averages in subgroups of one covariate, or of two:"""


def _cells(arguments: dict[str, Any], n_permutations: int | None) -> list[tuple[str, Any]]:
    """List the cells, each with the words that announce it. A user's text enters by its repr."""
    lines = "".join(f"    {name}={value!r},\n" for name, value in arguments.items())
    code, prose = v4.new_code_cell, v4.new_markdown_cell
    return [
        ("", prose(_INTRODUCTION)),
        ("", code(_READ.format(arguments=lines))),  # silent, so that a mistake is all that shows
        ("Fitting the forest", code(_FIT)),
        ("Finding what changes", code(_ANSWER.format(n_permutations=n_permutations))),
        ("Drawing", code("report.overview")),
        ("", code("report.panels")),
        ("Filling in the details", code("report.details")),
        ("", prose(_FURTHER)),
        ("", code("subgroup_table(model, by=[X.nunique().idxmin()]).head(10)")),
        ("Writing the files", code('report.save(".")')),
    ]


def run(
    arguments: dict[str, Any], n_permutations: int | None, announce: Callable[[str], None]
) -> str:
    """Run the cells in the current folder, and return the notebook with their outputs."""
    cells = _cells(arguments, n_permutations)
    steps = [step for step, _ in cells if step]
    namespace: dict[str, Any] = {}
    count = 0
    for position, (step, cell) in enumerate(cells):
        cell.id = f"cell-{position}"
        if step:
            announce(f"[{steps.index(step) + 1}/{len(steps)}] {step}")
        if cell.cell_type == "code":
            cell.execution_count = count = count + 1
            if (value := _evaluate(cell.source, namespace)) is not None:
                shown = {"text/html": value._repr_html_(), "text/plain": repr(value)}
                cell.outputs = [v4.new_output("execute_result", shown, execution_count=count)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}, "covregrf": MARK}
    return nbformat.writes(v4.new_notebook(cells=[cell for _, cell in cells], metadata=metadata))


def _evaluate(source: str, namespace: dict[str, Any]) -> Any:
    """Run a cell, and return the value of its last line, as Jupyter does."""
    tree = ast.parse(source)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<cell>", "exec"), namespace)
    if isinstance(last, ast.Expr):
        return eval(compile(ast.Expression(last.value), "<cell>", "eval"), namespace)
    return None
