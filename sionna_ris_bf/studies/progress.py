"""How a job tells its caller what it is doing, and keeps its warnings for the report."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sionna_ris_bf.model.errors import RisWarning

Progress = Callable[[str, int, int], None]
"""Called with what the job is doing, how many of its steps are done, and how many there are."""


def silent(activity: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""


@contextmanager
def noted_warnings(*, pass_on: bool = True) -> Iterator[list[str]]:
    """A list that gathers the block's `RisWarning` messages, whatever the caller's filters.

    When the block ends, each distinct warning is passed on to the caller. Without ``pass_on``
    only those of other libraries are, and the caller is left to tell of its own.
    """
    messages: list[str] = []
    recorded: dict[tuple[str, type[Warning]], tuple[str, int]] = {}

    def record(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object
    ) -> None:
        ours = issubclass(category, RisWarning)
        if pass_on or not ours:
            recorded.setdefault((str(message), category), (filename, lineno))
        if ours and str(message) not in messages:
            messages.append(str(message))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RisWarning)
            warnings.showwarning = record  # type: ignore[assignment]
            yield messages
    finally:
        for (message, category), place in recorded.items():
            warnings.warn_explicit(message, category, *place)
