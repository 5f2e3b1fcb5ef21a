"""Gather the site's pages in a temporary copy of the checkout, and run Sphinx there.

The arguments are the site's folder and the JSON of the `sections` that `gather` takes.
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbformat.v4 import new_markdown_cell
from sphinx.cmd.build import build_main

from studies import ROOT
from studies.pipeline.pages import read_executed

HERE = Path(__file__).parent
# What a page may link to. The copy keeps these paths, so that links work as in the repository.
_LINKABLE = (
    *("*.md", "*.cff", "*.toml", "*.yml", "run", "Snakefile", "data/README.md", "data/results"),
    *("benchmarks", "covregrf", "docs", "figures", "notebooks", "profiles", "tests", "workflow"),
)
_LIBRARY = ("your-data", "files", "api", "inference", "intervals", "method", "likelihood-forest")
_REPRODUCTION = ("workflow", "adding-a-dgp", "claims", "performance", "parts", "engine")
# The part of the README that says how to build the site. Here the reports take its place.
_ONLY_IN_A_CLONE = re.compile(r"<!-- in a clone -->.*?<!-- end -->", re.DOTALL)
_TITLE = re.compile(r"^# .*", re.MULTILINE)
_SHOWS_ITS_CODE = "quickstart"  # the other executed notebooks are read for their results


def gather(source: Path, sections: dict[str, dict[str, str]]) -> None:
    """Fill the folder `source`, and list its pages below the README, which is the front page.

    `sections` maps each heading of the navigation to its notebooks: their names under
    ``notebooks/``, each with the path of its executed copy.
    """
    (source / "data").mkdir(parents=True)
    for path in (path for pattern in _LINKABLE for path in ROOT.glob(pattern)):
        copy = source / path.relative_to(ROOT)
        if path.is_dir():
            shutil.copytree(path, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        else:
            shutil.copyfile(path, copy)
    shutil.copyfile(HERE / "reference.rst", source / "reference.rst")
    shutil.copytree(source / "notebooks", source / "downloads")
    for notebook in source.glob("notebooks/**/*.ipynb"):
        if notebook.parent != source / "notebooks/experiments":  # a user's drafts are no pages
            notebook.unlink()
    for notebooks in sections.values():
        for name, executed in notebooks.items():
            _copy_notebook(executed, source, name)
    front = _ONLY_IN_A_CLONE.sub(_report_links(sections), (ROOT / "README.md").read_text("utf-8"))
    with (source / "README.md").open("w", encoding="utf-8") as readme:
        readme.write(front)
        for heading, pages in _navigation(sections).items():
            options = [":hidden:", f":caption: {heading}"]
            print("", "```{toctree}", *options, "", *pages, "```", sep="\n", file=readme)


def _report_links(sections: dict[str, dict[str, str]]) -> str:
    """List the reports by their titles, in Markdown."""
    return "\n".join(
        f"\n**{heading}**\n\n" + "".join(f"- [](<notebooks/{name}.ipynb>)\n" for name in names)
        for heading, names in sections.items()
        if heading.startswith("Reports")
    )


def _navigation(sections: dict[str, dict[str, str]]) -> dict[str, list[str]]:
    """List the pages under each heading. A new page in docs/ joins those on the reproduction."""
    new = sorted({path.stem for path in ROOT.glob("docs/[!.]*.md")} - {*_LIBRARY, *_REPRODUCTION})
    experiments = sorted(path.stem for path in ROOT.glob("notebooks/experiments/[!.]*.ipynb"))
    notebooks = {
        heading: [f"notebooks/{name}" for name in names] for heading, names in sections.items()
    }
    return {
        "Guides": notebooks.pop("Guides"),
        "The library": [*(f"docs/{name}" for name in _LIBRARY), "reference"],
        "The reproduction": [
            "figures/README",
            "figures/provenance",
            *(f"docs/{name}" for name in [*_REPRODUCTION, *new]),
            "data/README",
        ],
        **notebooks,
        "The experiments' code": [f"notebooks/experiments/{name}" for name in experiments],
    }


def _copy_notebook(executed: str, source: Path, name: str) -> None:
    """Copy an executed notebook, with its code folded away and a link to download its source."""
    notebook, page = read_executed(executed), source / f"notebooks/{name}.ipynb"
    for cell in notebook.cells:
        tags = cell.metadata.setdefault("tags", [])
        if cell.cell_type == "code" and "unfolded" not in tags and page.stem != _SHOWS_ITS_CODE:
            tags.append("hide-input")
    prose = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    opening = next((cell for cell in prose if _TITLE.search(cell.source)), None)
    if opening is None:  # the navigation needs a title
        notebook, opening = nbformat.v4.upgrade(notebook), new_markdown_cell(f"# {page.stem}")
        notebook.cells.insert(0, opening)
    if (source / f"downloads/{name}.ipynb").exists():
        link = f"{{download}}`Download this notebook </downloads/{name}.ipynb>`"
        opening.source = _TITLE.sub(lambda title: f"{title[0]}\n\n{link}\n", opening.source, 1)
    page.parent.mkdir(exist_ok=True)
    nbformat.write(notebook, page)


def run_sphinx(source: Path, output: Path, builder: str = "html") -> bool:
    """Build the gathered pages, and tell whether that went without a warning."""
    folders = [source, output, "--conf-dir", HERE, "--doctree-dir", output.with_name("doctrees")]
    return not build_main([*map(str, folders), "-b", builder, "--fail-on-warning", "--quiet"])


def build_site(site: Path, sections: dict[str, dict[str, str]]) -> None:
    """Replace the folder `site`, unless Sphinx finds a fault."""
    with tempfile.TemporaryDirectory(prefix="covregrf-") as folder:
        source, built = Path(folder, "source"), Path(folder, "site")
        gather(source, sections)
        if not run_sphinx(source, built):
            sys.exit("The site was not built. Mend the faults above, and give the command again.")
        shutil.rmtree(site, ignore_errors=True)
        shutil.copytree(built, site)
        shutil.copyfile(built / "README.html", site / "index.html")


if __name__ == "__main__":
    build_site(Path(sys.argv[1]), json.loads(sys.argv[2]))
