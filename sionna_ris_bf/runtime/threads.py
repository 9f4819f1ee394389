"""Running work on other threads of one process, so that Ctrl-C need not wait for native code."""

import atexit
import contextvars
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_NAME = "sionna-ris-bf"
# How often a waiting thread wakes, to see whether its own caller has given up.
_POLL_SECONDS = 0.1

# Finding the loaded BLAS libraries is slow, so it is done once.
_native_pools = cache(ThreadpoolController)
# In a worker: the event that says that nobody waits for it any more. Elsewhere None.
_abandoned = contextvars.ContextVar[threading.Event | None]("abandoned", default=None)
# In a worker: its share of the cores, for workers of its own. Elsewhere None.
_cores = contextvars.ContextVar[int | None]("cores", default=None)


def num_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    """Within the block, each of NumPy's and SciPy's products runs on its caller's thread."""
    return _native_pools().limit(limits=1, user_api="blas")


def side_by_side(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """``function`` of each item, on that many threads; by default on the caller's share of cores.

    The caller's thread only waits, even for one worker: Python handles a signal on its main
    thread, and not before that has returned from a compilation or a compiled loop. After an
    interrupt or an error the workers are left to end at their next `stop_if_abandoned`.
    """
    # The items are popped from the end, so the first comes last.
    pending = list(enumerate(items))[::-1]
    cores = _cores.get() or num_cores()
    is_nested = _abandoned.get() is not None
    if workers is None:
        workers = min(cores, len(pending))
        if workers <= 1 and is_nested:  # This is not the main thread, so it may do the work.
            return [function(item) for _, item in reversed(pending)]
    cores_per_worker = max(cores // max(workers, 1), 1)
    abandoned = threading.Event()
    results: dict[int, Result] = {}
    endings = queue.SimpleQueue[BaseException | None]()

    def work() -> None:
        _abandoned.set(abandoned)
        _cores.set(cores_per_worker)
        try:
            while not abandoned.is_set():
                try:
                    index, item = pending.pop()
                except IndexError:
                    break
                results[index] = function(item)
            endings.put(None)
        except BaseException as error:
            endings.put(error)

    # After each of NumPy's small products its idle threads would spin, on cores that others need.
    blas_limit = nullcontext() if is_nested else one_blas_thread()
    with blas_limit:
        started = []
        try:
            for _ in range(workers):
                run = contextvars.copy_context().run
                thread = threading.Thread(target=run, args=(work,), name=_THREAD_NAME, daemon=True)
                thread.start()
                started.append(thread)
            _wait_for(workers, endings)
        finally:
            abandoned.set()
            # A worker outlives its own workers, so whoever waits for it has waited for them all.
            if is_nested:
                for thread in started:
                    thread.join()
    return [results[index] for index in range(len(results))]


def _wait_for(workers: int, endings: queue.SimpleQueue[BaseException | None]) -> None:
    """Wait until that many workers have ended, and raise the first error that one of them had."""
    while workers:
        stop_if_abandoned()
        try:
            error = endings.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if error is not None:
            raise error
        workers -= 1


def stop_if_abandoned() -> None:
    """For a long loop, so that it ends once nobody waits for its result."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


def still_working() -> list[threading.Thread]:
    """The workers that have not ended yet."""
    return [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]


@atexit.register
def _let_workers_end() -> None:
    # An ordinary exit destroys TensorFlow's globals, which would crash a worker that uses them.
    # After a KeyboardInterrupt that nobody caught, Python ends by the signal and destroys nothing.
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        for thread in still_working():
            thread.join()
