"""The plumbing behind the notebooks: shards, seeds, pages and verdict arithmetic."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# Studies that users keep in the checkout's own studies/ folder stay importable.
__path__.append(str(ROOT / "studies"))
