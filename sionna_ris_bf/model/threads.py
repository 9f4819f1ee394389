"""Running independent work on several cores of one process."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_native_pools = cache(ThreadpoolController)
_worker = threading.local()


def num_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any], workers: int) -> list[Any]:
    """``function`` of each item, on that many threads."""
    # After each of NumPy's small products its idle threads would spin, on cores that others need.
    with _native_pools().limit(limits=1, user_api="blas"):
        if workers == 1:
            return list(map(function, items))
        over = threading.Event()
        with ThreadPoolExecutor(
            workers, initializer=setattr, initargs=(_worker, "over", over)
        ) as pool:
            try:
                return list(pool.map(function, items))
            finally:
                over.set()


def stop_if_abandoned() -> None:
    """For a long loop, so that Ctrl-C or another item's error need not wait for its end."""
    if hasattr(_worker, "over") and _worker.over.is_set():
        raise CancelledError
