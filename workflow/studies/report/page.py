"""What a report notebook calls to put text, figures and tables on its page."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import HTML, Image, Markdown, display
from matplotlib.figure import Figure

from studies.report.captions import CAPTIONS
from studies.report.results import format_number
from studies.report.theme import save_figure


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


def _caption(name: str) -> None:
    title, caption = CAPTIONS[name]
    say(f"**{title}.** {caption}")


def publish_figure(fig: Figure, figures: str, name: str, settings_note: str) -> None:
    """Save a figure under its output name, and show that file with its caption."""
    path = save_figure(fig, figures, name, settings_note)
    plt.close(fig)
    display(Image(path, width=round(fig.get_figwidth() * 95), alt=CAPTIONS[name][0]))
    _caption(name)


def save_table(table: pd.DataFrame, figures: str, name: str) -> None:
    """Write a table to ``<figures>/<name>.csv``."""
    Path(figures).mkdir(parents=True, exist_ok=True)
    table.to_csv(Path(figures) / f"{name}.csv", index=False)


def publish_table(table: pd.DataFrame, figures: str, name: str, hide: Sequence[str] = ()) -> None:
    """Save a table under its output name, and show all but some columns below its caption."""
    save_table(table, figures, name)
    _caption(name)
    shown = table.drop(columns=list(hide))
    show_table(shown.map(lambda cell: f"{cell:g}" if isinstance(cell, float) else cell))
