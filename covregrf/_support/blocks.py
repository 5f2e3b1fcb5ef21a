"""Work through many rows a block at a time, so that only the answer takes much memory."""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from covregrf._engine.simd import padded
from covregrf._support.memory import require_memory
from covregrf._support.threads import run_in_order

_CACHED = 2**16  # numbers in an array that stays in the processor's cache


def cached_rows(q: int) -> int:
    """Return how many q by q matrices to work on at once."""
    return padded(max(_CACHED // q**2, 1))


def by_blocks(
    function: Callable[[slice], Sequence[np.ndarray]], n: int, size: int, n_jobs: int | None = 1
) -> list[np.ndarray]:
    """Return the arrays of ``function(slice(0, n))``, made from ``size`` rows at a time."""
    if n <= size:
        return list(function(slice(0, n)))
    blocks = [slice(start, min(start + size, n)) for start in range(0, n, size)]
    answers: list[np.ndarray] = []
    # Alone, a block stays on this thread, where Ctrl-C can reach the threads that it starts.
    results = (
        (function(rows) for rows in blocks)
        if n_jobs == 1
        else run_in_order(lambda rows, _: function(rows), blocks, n_jobs)
    )
    with closing(results):
        for rows, parts in zip(blocks, results, strict=True):
            if not answers:
                needed = sum(part.nbytes for part in parts) * n / size
                require_memory(needed, "Use fewer rows at a time.")
                answers = [np.empty((n, *part.shape[1:]), part.dtype) for part in parts]
            for answer, part in zip(answers, parts, strict=True):
                answer[rows] = part
    return answers
