"""Random numbers without state: draw ``i`` of a stream is a hash of its seed and ``i``.

Each node has a stream of its own, so a tree does not depend on threads or on where it stops.
"""

from typing import Any

import numpy as np

from .jit import inline
from .simd import fill


@inline
def draw(seed: int, i: int) -> Any:
    """Return 64 random bits (SplitMix64), which can seed another stream."""
    z = np.uint64(seed) + np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))


@inline
def below(seed: int, i: int, bound: int) -> Any:
    """Return an integer from 0 to ``bound - 1``."""
    bits = np.uint64(draw(seed, i)) >> np.uint64(32)
    return np.int64((bits * np.uint64(bound)) >> np.uint64(32))


@inline
def choose(marks: Any, population: int, count: int, seed: int) -> None:
    """Mark ``count`` of ``population`` places, or all if there are no more (Floyd's method)."""
    everything = population <= count
    fill(marks, population, everything)
    if not everything:
        for last in range(population - count, population):
            pick = below(seed, last, last + 1)
            marks[last] = marks[pick]  # a place picked twice hands its second mark to the last
            marks[pick] = 1
