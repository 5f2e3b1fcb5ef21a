"""Axes, colours, legends and labels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from covregrf._support.notices import DataWarning, warn

_MANY_PANELS = 50
MOST_LEVELS = 12  # groups or levels shown apart; rarer ones are pooled


def plain_text(name: Any) -> str:
    """A name that matplotlib will not read as mathematics."""
    return str(name).replace("$", r"\$")


def palette(count: int) -> list[Any]:
    return list(sns.color_palette(None if count <= len(sns.color_palette()) else "husl", count))


def add_legend(ax: Axes, labels: Sequence[Any], colours: list[Any], title: Any) -> None:
    handles = [Line2D([], [], color=colour, linewidth=2) for colour in colours]
    texts = [plain_text(label) for label in labels]
    ax.legend(handles, texts, title=plain_text(title), fontsize="small", title_fontsize="small")


def one_axis(ax: Axes | None, height: float = 3.8, width: float = 5.5) -> Axes:
    return ax if ax is not None else plt.subplots(figsize=(width, height), layout="constrained")[1]


def panel_grid(count: int, axes: Any, size: tuple[float, float] = (3.3, 2.8)) -> np.ndarray:
    if axes is None:
        if count > _MANY_PANELS:
            warn(
                DataWarning(
                    f"Drawing {count} panels will be slow. Choose a few responses with "
                    "responses=[...].",
                    "many panels",
                )
            )
        columns = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
        rows = -(-count // columns)
        inches = size[0] * columns + 0.7, size[1] * rows + 0.3
        figure = plt.figure(figsize=inches, layout="constrained")
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    axes = np.ravel(axes)
    if len(axes) < count:
        raise ValueError(f"There are {count} panels to draw but only {len(axes)} axes.")
    return axes[:count]
