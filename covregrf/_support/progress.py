"""Progress bars for people, and silence for logs."""

import os
import sys
import warnings
from typing import Any

_DELAY = 1.0  # seconds of work before a bar appears


def progress(total: int, description: str) -> Any:
    """Return a tqdm bar that shows in a terminal or notebook, unless COVREGRF_PROGRESS is 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, a text bar is fine
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    show = watched and os.environ.get("COVREGRF_PROGRESS") != "0"
    return tqdm(total=total, desc=description, disable=not show, delay=_DELAY, leave=False)


def advance(bar: Any, done: int, description: str) -> None:
    """Count the work done, and name the next step at once if the bar is already due."""
    bar.update(done)
    bar.set_description(description, refresh=bar.format_dict["elapsed"] > _DELAY)
