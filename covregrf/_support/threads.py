"""Run compiled work on threads, in a fixed order, and stop it on Ctrl-C."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from itertools import islice
from numbers import Integral
from typing import TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_cpu_count = cache(joblib.cpu_count)
_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread, so that its rounding does not depend on the number of cores."""
    return _controller().limit(limits=1, user_api="blas")


def thread_count(n_jobs: int | None) -> int:
    """Resolve ``n_jobs`` as scikit-learn does; "all cores" stays within OMP_NUM_THREADS."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all; got {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    cores, limit = _cpu_count(), os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit() and int(limit) > 0:
        cores = min(cores, int(limit))
    return max(cores + 1 + int(n_jobs), 1)


def run_in_order(
    task: Callable[[_Item, np.ndarray], _Result], items: Iterable[_Item], n_jobs: int | None
) -> Generator[_Result, None, None]:
    """Yield ``task(item, stop)`` for each item, in the items' order.

    Even one job runs on a worker thread, which leaves this one free to receive Ctrl-C. When the
    generator ends for any reason it raises the flag ``stop``, which kernels poll.
    """
    threads = thread_count(n_jobs)
    stop = np.zeros(1, np.uint8)
    remaining = iter(items)
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[_Result]] = deque()
    try:
        running.extend(pool.submit(task, item, stop) for item in islice(remaining, 2 * threads))
        while running:
            while not wait([running[0]], timeout=0.2).done:  # Windows cannot interrupt a wait
                pass
            result = running.popleft().result()
            running.extend(pool.submit(task, item, stop) for item in islice(remaining, 1))
            yield result
    finally:
        stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)
