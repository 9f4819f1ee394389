"""Warnings as values, and the one way to raise them.

Code that must tell warnings apart reads their code and their subjects, and never their text.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Notice:
    """Something that the user should know about a result.

    Attributes:
        code: The kind of finding, such as ``"iteration-limit"``. Studies store it, so it is fixed.
        text: Whole sentences that name the cause and the cure.
        subjects: What it is about: keys, arguments, methods or devices. A study counts notices
            with the same code and subjects as one, whatever figures their texts give.
    """

    code: str
    text: str
    subjects: tuple[str, ...] = ()


class RisWarning(UserWarning):
    """The job goes on, but its result may not mean what the caller expects."""

    _notice: Notice | None = None


def warn(notice: Notice) -> None:
    """Issue a `RisWarning` that points at the user's own line, however deep the check lies."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("sionna_ris_bf."):
        frame = frame.f_back
        level += 1
    warning = RisWarning(notice.text)
    warning._notice = notice
    warnings.warn(warning, stacklevel=level)


def warn_of_each(notices: Iterable[Notice]) -> None:
    """`warn` of every one of ``notices``."""
    for notice in notices:
        warn(notice)


def uncoded(text: str) -> Notice:
    """The notice for a text that came without a code. It is alike only to the same text."""
    return Notice("uncoded", text, (text,))


def notice_of(warning: RisWarning) -> Notice:
    """What a caught warning says. One that a user's code has raised has no code."""
    return warning._notice or uncoded(str(warning))


@contextmanager
def collected_notices(*, pass_on: bool = True) -> Iterator[list[Notice]]:
    """A list that gathers the block's distinct notices, whatever the caller's warning filters.

    When the block ends, each distinct warning is passed on to the caller. Without ``pass_on``
    only those of other libraries are, and the caller decides what to do with the notices.
    """
    notices: list[Notice] = []
    to_pass_on: dict[tuple[str, type[Warning]], tuple[Warning | str, str, int]] = {}

    def record(
        warning: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object
    ) -> None:
        if pass_on or not isinstance(warning, RisWarning):
            to_pass_on.setdefault((str(warning), category), (warning, filename, lineno))
        if isinstance(warning, RisWarning) and notice_of(warning) not in notices:
            notices.append(notice_of(warning))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RisWarning)
            warnings.showwarning = record  # type: ignore[assignment]
            yield notices
    finally:
        for (_, category), (warning, filename, lineno) in to_pass_on.items():
            warnings.warn_explicit(warning, category, filename, lineno)


class Remembered(Generic[Value]):
    """A value that is computed once, with the notices that computing it raised.

    They hold for every result that rests on the value, so `get` repeats them each time. Otherwise
    a drop's warnings would depend on which drops its process had computed before.
    """

    def __init__(self, compute: Callable[[], Value]) -> None:
        try:
            with collected_notices(pass_on=False) as self.notices:
                self.value = compute()
        except Exception:
            warn_of_each(self.notices)  # They may explain the failure.
            raise

    def get(self) -> Value:
        """The value, after a warning of each of its notices."""
        warn_of_each(self.notices)
        return self.value


def texts(notices: Iterable[Notice]) -> list[str]:
    """What a report or a ``results.json`` shows of ``notices``."""
    return list(dict.fromkeys(notice.text for notice in notices))
