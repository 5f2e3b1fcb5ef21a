"""The site's pages build without a warning, and each kind of fault stops the build."""

import json
import re
import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell
from test_workflow import SOURCES, planned, snakemake

import covregrf
from covregrf import metrics
from studies import ROOT
from studies.pipeline.site import build

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),  # in Sphinx's extensions
]


def unexecuted():
    """Stand the notebooks in for their executed copies, which take minutes to make."""
    folder = ROOT / "notebooks"
    paths = [*folder.glob("*.ipynb"), *folder.glob("dgps/*.ipynb")]
    paths += folder.glob("comparisons/*.ipynb")
    return {"Guides": {str(path.relative_to(folder).with_suffix("")): str(path) for path in paths}}


def test_the_target_runs_the_notebooks_but_no_study_and_publishes_nothing(tmp_path):
    for name in [*SOURCES, "data/results"]:
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    jobs = set(planned(snakemake(tmp_path, "-n", "site")))
    reports = {job for job in jobs if job.startswith("redraw_")}
    assert {"redraw_thyroid", "redraw_claims"} < reports
    assert jobs - reports == {"guide", "user_dgp", "site", "total"}


def test_the_only_faults_are_those_put_in(tmp_path, monkeypatch, capsys):
    source = tmp_path / "source"
    sections, untitled = unexecuted(), tmp_path / "untitled.ipynb"
    python = {"language_info": {"name": "python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[new_code_cell("1")], metadata=python), untitled)
    build.gather(source, sections | {"A user's": {"dgps/my idea": str(untitled)}})
    with (source / "docs/api.md").open("a") as page:
        page.write("\n[a](no-page.md), [b](method.md#no-heading), ![c](no-picture.png)\n")
    guide = source / "notebooks/method.ipynb"
    notebook = json.loads(guide.read_bytes())
    notebook["cells"][0]["source"] = "# A guide\n\n[d](no-notebook.ipynb)"
    guide.write_text(json.dumps(notebook))
    monkeypatch.setattr(covregrf, "not_listed", metrics.sd_mae, raising=False)
    monkeypatch.setattr(metrics, "not_exported", metrics.sd_mae, raising=False)
    monkeypatch.setattr(metrics.stein_loss, "__doc__", None)
    monkeypatch.setattr(covregrf.PredictionRegion.contains, "__doc__", None)

    assert not build.run_sphinx(source, tmp_path / "site", builder="dummy")

    found = re.findall(r".*(?:WARNING|ERROR|CRITICAL).*", capsys.readouterr().err)
    faults = ["no-page", "no-heading", "no-picture", "no-notebook"]
    faults += ["not_listed is missing", "not_exported is missing"]
    faults += ["stein_loss has no", "contains has no"]
    assert [line for line in found if not any(fault in line for fault in faults)] == []
    assert [fault for fault in faults if not any(fault in line for line in found)] == []


def test_names_pictures_and_notebooks_are_linked(tmp_path, monkeypatch):
    def gather(source, sections):
        (source / "docs").mkdir(parents=True)
        shutil.copy(ROOT / "figures/figS7_stein_loss.png", source / "loss.png")
        (source / "reference.rst").write_text(
            "Reference\n=========\n\n.. autosummary::\n   :toctree: reference\n\n"
            "   covregrf.effect_table\n"
        )
        (source / "docs/tables.md").write_text("# On tables\n\nCall `effect_table(model)`.\n")
        (source / "README.md").write_text(
            "# Front\n\nLosses fall. See `docs/tables.md`.\n\n![](loss.png)\n\n"
            "```{toctree}\n:hidden:\ndocs/tables\nreference\n```\n"
        )

    monkeypatch.setattr(build, "gather", gather)
    names = [("covregrf.effect_table", covregrf.effect_table)]
    monkeypatch.setattr("studies.pipeline.site.public_names.public_names", lambda: names)
    build.build_site(tmp_path / "site", {})

    def article(name):
        return re.search("<article.*</article>", (tmp_path / name).read_text("utf-8"), re.S)[0]

    front = article("site/index.html")
    assert "docs/tables.md" not in front and 'href="docs/tables.html"' in front
    assert re.search(r'href="_images/loss.png">\s*<img alt="Figure. Front. Losses fall"', front)
    assert 'href="../reference/covregrf.effect_table.html#' in article("site/docs/tables.html")
    assert 'href="../docs/tables.html"' in article("site/reference/covregrf.effect_table.html")


def test_the_front_page_links_to_the_reports_and_a_page_to_its_notebook(tmp_path):
    report = {"importance": str(ROOT / "notebooks/importance.ipynb")}
    build.gather(tmp_path, {"Guides": {}, "Reports: the paper": report})
    front, page = (
        (tmp_path / name).read_text("utf-8") for name in ("README.md", "notebooks/importance.ipynb")
    )
    assert "snakemake site" not in front and "(<notebooks/importance.ipynb>)" in front
    assert "/downloads/importance.ipynb" in page and "Your own DGPs" not in page


def test_a_page_needs_no_network_and_a_fault_keeps_the_last_site(tmp_path, monkeypatch):
    def gather(source, sections):
        source.mkdir()
        (source / "README.md").write_text(text)

    monkeypatch.setattr(build, "gather", gather)
    monkeypatch.setattr("studies.pipeline.site.public_names.public_names", list)
    site = tmp_path / "site"

    text = "# Title\n\nIt costs $5 or $6, and $\\rho^2$ is\n\n$$\\frac{a}{b}$$\n"
    build.build_site(site, {})
    page = (site / "index.html").read_text("utf-8")
    assert "<msup>" in page and "<mfrac>" in page and "$5 or $6" in page
    loaded = re.findall(r'<(?:script|link|img)\b[^>]*?(?:src|href)="([^"?]+)', page)
    assert "_static/site.css" in loaded
    assert [file for file in loaded if not (site / file).is_file()] == []

    text = "# Title\n\n[a](no-page.md)\n"
    with pytest.raises(SystemExit, match="not built"):
        build.build_site(site, {})
    assert (site / "index.html").read_text("utf-8") == page
