"""Turn executed notebooks into HTML pages that need no network."""

import base64
import html
import io
import re
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import jinja2
import nbformat
from nbconvert import HTMLExporter
from pygments.formatters import HtmlFormatter  # type: ignore[import-untyped]

from studies.notebooks import cells

_TEMPLATES = Path(__file__).with_name("templates")
_CODE_OR_MATH = re.compile(
    r"```.*?```|`[^`]*`|\\\$|\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^\s$][^$]*?)(?<!\s)\$(?!\d)",
    re.DOTALL,
)
_NOTEBOOK_LINK = re.compile(r"\[([^\]]+)\]\(([^):]+)\.ipynb\)")
# A page lies two folders deeper than its notebook: in results/<scale>/reports/, not in notebooks/.
_MANUAL_LINK = re.compile(r"\]\((\.\./[^):]+\.md)")
_OPTIONAL_SECTION = "## Your own DGPs"


def write_page(template: str, path: Path, **context: Any) -> None:
    """Fill in one of the templates beside this module and write it to `path`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(environment.get_template(template).render(context), encoding="utf-8")


def notebook_title(path: Path) -> str:
    """Return a notebook's first heading, or else its file name."""
    with suppress(OSError, ValueError, KeyError):  # the job that runs a broken one reports it
        for kind, text in cells(path):
            if kind == "markdown" and (heading := re.search(r"^# (.+)", text, re.M)):
                return heading[1].strip()
    return path.stem


def read_executed(path: Path | str) -> nbformat.NotebookNode:
    """Read an executed notebook, less the section on a user's DGPs if that shows nothing."""
    notebook = nbformat.read(path, as_version=4)
    for first, (heading, code) in enumerate(pairwise(notebook.cells)):
        if heading.source.startswith(_OPTIONAL_SECTION) and code.get("outputs") == []:
            del notebook.cells[first : first + 2]
            break
    return notebook


def render_notebook(
    executed: Path, page: Path, home: str = "", preview: bool = False, redraw: bool = False
) -> None:
    """Write an executed notebook as one HTML file, with its code folded away."""
    notebook = read_executed(executed)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _CODE_OR_MATH.sub(_draw_formula, cell.source)
            cell.source = _NOTEBOOK_LINK.sub(partial(_link_to_page, redraw), cell.source)
            cell.source = _MANUAL_LINK.sub(r"](../../\1", cell.source)
    exporter = HTMLExporter(
        template_name="classic",
        raw_template=(_TEMPLATES / "cells.html.j2").read_text(encoding="utf-8"),
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        exclude_anchor_links=True,
    )
    write_page(
        "notebook.html.j2",
        page,
        title=notebook_title(executed),
        home=home,
        preview=preview,
        cells=exporter.from_notebook_node(notebook)[0],
        code_style=HtmlFormatter().get_style_defs(".highlight"),
    )


def _link_to_page(redraw: bool, match: re.Match[str]) -> str:
    """Point a link at the notebook's page, or name its file if the run makes no such page."""
    text, target = match.groups()
    if "experiments/" in target or (redraw and re.search("dgps/|^(method|quickstart)$", target)):
        return f"{text} (`notebooks/{target.removeprefix('../')}.ipynb`)"
    return f"[{text}]({target}.html)"


def _draw_formula(match: re.Match[str]) -> str:
    """Replace LaTeX by a picture of it, since MathJax would have to be fetched."""
    formula = match["block"] or match["inline"]
    if not formula:
        return match[0]
    from matplotlib import font_manager, mathtext, rc_context

    formula = " ".join(formula.split())
    picture = io.BytesIO()
    try:
        with rc_context({"mathtext.fontset": "stix", "savefig.transparent": True}):
            font = font_manager.FontProperties(size=14)
            depth = mathtext.math_to_image(f"${formula}$", picture, font, format="svg")
    except ValueError:  # beyond matplotlib's part of LaTeX
        return f"`{formula}`"
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    style = "display:block;margin:1em auto" if match["block"] else f"vertical-align:{-depth}pt"
    return f'<img src="{source}" alt="{html.escape(formula)}" style="{style}">'
