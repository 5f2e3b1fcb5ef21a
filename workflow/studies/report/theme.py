"""One look for every figure, and the one way to save it."""

import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import seaborn as sns
from matplotlib import rc_context
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
METHOD_COLOURS = {
    "CovRegRF": "#D55E00",
    "covreg": "#0072B2",
    "pooled": "#8C8C8C",
    "LikelihoodForest": "#009E73",
}
# For whatever is not a method, so that a method's colour always means that method.
OTHER_COLOURS = ("#56B4E9", "#E69F00", "#CC79A7", "#222222")

# For seaborn's box plots.
BOXES: dict[str, Any] = {
    "saturation": 1,
    "linewidth": 0.8,
    "linecolor": "0.25",
    "showcaps": False,
    "flierprops": {"marker": ".", "markersize": 3, "markerfacecolor": "0.4", "markeredgewidth": 0},
}

_NOTE_CHARACTERS_PER_INCH = 15


def method_colours(methods: Iterable[str]) -> dict[str, Any]:
    """Give each method its colour; one that has none of its own gets a spare one."""
    names = list(dict.fromkeys(methods))
    spare = iter([*OTHER_COLOURS[:3], *sns.color_palette("husl", len(names))])
    return {name: METHOD_COLOURS.get(name) or next(spare) for name in names}


def apply_theme() -> None:
    """Set matplotlib's defaults to the project's theme."""
    warnings.filterwarnings("ignore", "The figure layout has changed to tight")  # seaborn's grids
    sns.set_theme(
        context="notebook",
        style="whitegrid",
        palette="colorblind",
        font="DejaVu Sans",
        font_scale=0.88,
        rc={
            "figure.constrained_layout.use": True,
            "figure.dpi": 110,
            "savefig.dpi": 150,
            "axes.edgecolor": "0.6",
            "axes.linewidth": 0.8,
            "axes.titleweight": "bold",
            "grid.color": "0.92",
            "grid.linewidth": 0.8,
            "legend.frameon": False,
        },
    )


def save_figure(fig: Figure, figures: str | Path, name: str, settings_note: str) -> Path:
    """Save a figure as a PDF, and then as a PNG with the settings written under it.

    Parameters
    ----------
    fig : Figure
        It stays open, so a notebook shows it with its note.
    figures : str or Path
        The output directory, made if missing.
    name : str
        The file's name without ``.png``.
    settings_note : str
        The settings that made the figure; also stored as the PNG's ``Description``.

    Returns
    -------
    Path
        The PNG file.
    """
    fig.set_layout_engine("constrained")  # seaborn turns it off for its grids
    path = Path(figures) / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    with rc_context({"pdf.fonttype": 42}):  # TrueType, as journals refuse Type 3 fonts
        fig.savefig(path.with_suffix(".pdf"), bbox_inches="tight", metadata={"CreationDate": None})
    width = int(fig.get_figwidth() * _NOTE_CHARACTERS_PER_INCH)
    fig.text(0.01, -0.005, textwrap.fill(settings_note, width), va="top", size=8, color="0.35")
    fig.savefig(path, bbox_inches="tight", metadata={"Description": settings_note})
    return path
