"""Running work on other threads of one process, so that Ctrl-C need not wait for native code."""

import atexit
import contextvars
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_NAME = "sionna-ris-bf"
_POLL_SECONDS = 0.1

_native_pools = cache(ThreadpoolController)
_abandoned = contextvars.ContextVar[threading.Event | None]("abandoned", default=None)
_cores = contextvars.ContextVar[int | None]("cores", default=None)
_listener = contextvars.ContextVar[Callable[[str], None] | None]("listener", default=None)


def num_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    due, over = list(enumerate(items))[::-1], threading.Event()
    cores, nested = _cores.get() or num_cores(), _abandoned.get() is not None
    if workers is None:
        workers = min(cores, len(due))
        if workers <= 1 and nested:
            return [function(item) for _, item in reversed(due)]
    share = max(cores // max(workers, 1), 1)
    results: dict[int, Result] = {}
    ends = queue.SimpleQueue[BaseException | None]()

    def work() -> None:
        _abandoned.set(over)
        _cores.set(share)
        try:
            while not over.is_set():
                try:
                    index, item = due.pop()
                except IndexError:
                    break
                results[index] = function(item)
            ends.put(None)
        except BaseException as error:
            ends.put(error)

    # After each of NumPy's small products its idle threads would spin, on cores that others need.
    with nullcontext() if nested else one_blas_thread():
        started = []
        try:
            for _ in range(workers):
                run = contextvars.copy_context().run
                thread = threading.Thread(target=run, args=(work,), name=_NAME, daemon=True)
                thread.start()
                started.append(thread)
            while workers:
                stop_if_abandoned()
                with suppress(queue.Empty):
                    if error := ends.get(timeout=_POLL_SECONDS):
                        raise error
                    workers -= 1
        finally:
            over.set()
            # A worker outlives its own workers, so whoever waits for it has waited for them all.
            if nested:
                for thread in started:
                    thread.join()
    return [results[index] for index in range(len(results))]


def stop_if_abandoned() -> None:
    """For a long loop, so that it ends once nobody waits for its result."""
    if (over := _abandoned.get()) and over.is_set():
        raise CancelledError


def still_working() -> list[threading.Thread]:
    """The workers that have not ended yet."""
    return [thread for thread in threading.enumerate() if thread.name == _NAME]


@atexit.register
def _let_workers_end() -> None:
    # An ordinary exit destroys TensorFlow's globals, which would crash a worker that uses them.
    # After a KeyboardInterrupt that nobody caught, Python ends by the signal and destroys nothing.
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        for thread in still_working():
            thread.join()


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass to ``listener`` what the block's long steps `report`, from whichever thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(status: str) -> None:
    """Say how far a long step has come, if anybody listens."""
    stop_if_abandoned()
    if listener := _listener.get():
        listener(status)
