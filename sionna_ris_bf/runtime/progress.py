"""How a job tells its caller what it is doing."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what the job is doing, how many of its steps are done, and how many there are."""


def silent(activity: str, done: int, total: int) -> None:
    """The `Progress` of a caller who wants none."""
