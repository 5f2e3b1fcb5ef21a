"""What a notebook in notebooks/comparisons/ calls. Its shards depend on all that this imports."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from studies import ROOT
from studies.report.page import publish_figure

CACHE = ROOT / "results/cache"
# Where this notebook writes, and under which name. Jupyter names the notebook in the variable.
PAGE = {
    "name": Path(os.environ.get("JPY_SESSION_NAME") or "comparison").stem,
    "figures": str(ROOT / "results/scratch"),
    "note": "",
}


def output(suffix: str) -> Path:
    """Name a file under results/ after this notebook, so that a copy writes files of its own."""
    Path(PAGE["figures"]).mkdir(parents=True, exist_ok=True)
    return Path(PAGE["figures"], PAGE["name"] + suffix)


def show_figure(figure: Figure, title: str, caption: str) -> None:
    """Show the notebook's main figure, and save it as ``output(".png")`` and ``output(".pdf")``."""
    publish_figure(figure, PAGE["figures"], PAGE["name"], PAGE["note"], title, caption)
