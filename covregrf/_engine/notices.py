"""Explain the wait, once, when a kernel is not in the cache."""

import sys
from functools import cache

COMPILING = "compiling for this CPU; later runs skip this."
UNCACHED = (
    "compiling without a cache, as none can be written, so every run repeats this. "
    "Set NUMBA_CACHE_DIR to a writable folder."
)
has_cache = True  # until `jit.py` finds no folder to write to


@cache
def say(message: str) -> None:
    """Print a message the first time that it is given."""
    print(f"covregrf: {message}", file=sys.stderr)


def announce_compiling() -> None:
    """Say that compiling has begun. Helpers call this as they are typed, which a cache skips."""
    say(COMPILING if has_cache else UNCACHED)
