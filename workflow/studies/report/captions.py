"""Keep each output's title and caption beside it, for the front page and figures/README.md."""

import json
from pathlib import Path

# File name without suffix -> (title, caption), for an output whose notebook gives none.
CAPTIONS: dict[str, tuple[str, str]] = {}


def _beside(output: Path) -> Path:
    return output.parent / "captions" / f"{output.name}.json"


def write_caption(output: Path, title: str, caption: str) -> None:
    """Record the title and caption that a notebook gave a figure or table."""
    _beside(output).parent.mkdir(parents=True, exist_ok=True)
    _beside(output).write_text(json.dumps([title, caption]), encoding="utf-8")


def read_caption(output: Path) -> dict[str, str]:
    """Return an output's ``title`` and ``caption``; without any, its file name is the title."""
    recorded = json.loads(_beside(output).read_bytes()) if _beside(output).exists() else None
    title, caption = CAPTIONS.get(output.stem) or recorded or (output.name, "")
    return {"title": title, "caption": caption}
