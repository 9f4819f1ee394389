"""The errors that users are meant to read."""


class InputError(ValueError):
    """An argument, scenario or file cannot be used. The message names the cause and the cure."""


class SetupError(ImportError):
    """Something that the job needs is not installed. The message gives the cure."""
