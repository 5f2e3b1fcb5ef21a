"""What a report notebook calls to put text, figures and tables on its page."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import HTML, Image, Markdown, display
from matplotlib.figure import Figure

from studies import ROOT
from studies.report.captions import read_caption, write_caption
from studies.report.results import Results, format_number
from studies.report.theme import save_figure

_SCRATCH = ROOT / "results/scratch"  # where a report that is run by hand writes


def say(text: str) -> None:
    """Show a paragraph of Markdown."""
    display(Markdown(text))


def table_html(table: pd.DataFrame, decimals: int | None = None) -> str:
    """Render a table's columns, with fixed decimals or else three significant digits."""
    number = format_number if decimals is None else f"{{:z.{decimals}f}}".format
    plain = table.rename_axis(columns=None)
    return plain.to_html(index=False, border=0, justify="left", na_rep="", float_format=number)


def show_table(table: pd.DataFrame, decimals: int | None = None) -> None:
    """Show a table without its index."""
    display(HTML(table_html(table, decimals)))


def conclude(results: Results, text: str) -> None:
    """State a finding, unless the run is only a preview."""
    if not results.preview:
        say(text)


def _caption(output: Path, title: str, caption: str) -> str:
    if title:
        write_caption(output, title, caption)
    return "**{title}.** {caption}".format(**read_caption(output))


def publish_figure(
    fig: Figure,
    figures: str | None,
    name: str,
    settings_note: str,
    title: str = "",
    caption: str = "",
) -> None:
    """Save a figure as ``<figures>/<name>.png``, and show that file with its caption."""
    path = save_figure(fig, figures or _SCRATCH, name, settings_note)
    plt.close(fig)
    display(Image(path, width=round(fig.get_figwidth() * 95), alt=title or name))
    say(_caption(path, title, caption))


def save_table(table: pd.DataFrame, figures: str | None, name: str) -> Path:
    """Write a table to ``<figures>/<name>.csv``."""
    path = Path(figures or _SCRATCH, f"{name}.csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)
    return path


def publish_table(
    table: pd.DataFrame,
    figures: str | None,
    name: str,
    hide: Sequence[str] = (),
    title: str = "",
    caption: str = "",
) -> None:
    """Save a table under its output name, and show all but some columns below its caption."""
    say(_caption(save_table(table, figures, name), title, caption))
    shown = table.drop(columns=list(hide))
    show_table(shown.map(lambda cell: f"{cell:g}" if isinstance(cell, float) else cell))
