"""How a job tells its caller what it is doing.

A job counts its steps through a `Progress` function. Within one long step, such as a solve, code
calls `report`, which reaches whoever is `listening` without an argument passed all the way down.
"""

import contextvars
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sionna_ris_bf.runtime.threads import stop_if_abandoned

Progress = Callable[[str, int, int], None]
"""Called with what the job is doing, how many of its steps are done, and how many there are."""

# Workers inherit it, since `side_by_side` gives them a copy of the caller's context.
_listener = contextvars.ContextVar[Callable[[str], None] | None]("listener", default=None)


def silent(activity: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass to ``listener`` what the block's long steps `report`, from whichever thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(status: str) -> None:
    """Say how far a long step has come, if anybody listens. An abandoned step ends here."""
    stop_if_abandoned()
    listener = _listener.get()
    if listener is not None:
        listener(status)


def counted_steps(progress: Progress, total: int) -> Callable[[str], None]:
    """A function to call as each of ``total`` steps begins, which keeps the count."""
    done = itertools.count()
    return lambda activity: progress(activity, next(done), total)
