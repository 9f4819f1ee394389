"""The errors and warnings that users are meant to read."""

import inspect
import warnings


class InputError(ValueError):
    """An argument, scenario or file cannot be used. The message names the cause and the cure."""


class SetupError(ImportError):
    """Something that the job needs is not installed. The message gives the cure."""


class RisWarning(UserWarning):
    """The job goes on, but its result may not mean what the caller expects."""


def warn(message: str) -> None:
    """Issue a `RisWarning` that points at the user's own line, however deep the check lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sionna_ris_bf."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RisWarning, stacklevel=level)
