"""Leaving nothing half done when the process is told to end."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

# The signals that ask a process to end. Windows has no SIGHUP.
TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

# Those of the open `cleaning_up` blocks, the outermost first.
_cleanups: list[Callable[[], object]] = []


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int], object]) -> Iterator[None]:
    """Handle these signals within the block, if this is the main thread, which alone can."""
    earlier = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            # None is a handler that native code has set, which could not be put back.
            if signal.getsignal(number) is not None:
                earlier[number] = signal.signal(number, lambda received, _: handler(received))
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


def clean_up_now() -> None:
    """Do what every open `cleaning_up` block would do at its end, the innermost first."""
    for cleanup in _cleanups[::-1]:  # A copy, since other threads may change the list.
        with suppress(OSError):
            cleanup()


def _terminate(number: int) -> None:
    """Clean up, and then end by the signal as if it had not been handled."""
    clean_up_now()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def cleaning_up(cleanup: Callable[[], object]) -> Iterator[None]:
    """Like ``finally``, but also on SIGTERM and SIGHUP, which end Python without unwinding."""
    unhandled = [number for number in TERMINATIONS if signal.getsignal(number) is signal.SIG_DFL]
    _cleanups.append(cleanup)
    with handling(unhandled, _terminate):
        try:
            yield
        finally:
            try:
                cleanup()
            finally:
                _cleanups.remove(cleanup)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the end of a short block."""
    received: list[int] = []
    try:
        with handling([signal.SIGINT, *TERMINATIONS], received.append):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
