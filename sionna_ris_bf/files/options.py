"""The options of `load_channels`: checking them, and spelling them out for a user to copy."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.layout import ENDS, parse_axes
from sionna_ris_bf.model import checks

NONE = "none"
ROLES = (*ENDS, "frequencies")


class OptionsNeeded(InputError):
    """A refusal that other options may cure. They are worked out before the user sees it.

    Attributes:
        cure: What to say in their place, if none fit.
    """

    def __init__(self, cause: str, cure: str = "Give names, layout and conjugate") -> None:
        super().__init__(cause)
        self.cure = cure


@dataclass(frozen=True)
class ReadOptions:
    """The options of `load_channels`, checked, as values that JSON can hold.

    Attributes:
        names: The variable for each role.
        layout: Each link's stored axes.
        conjugate: The links that are stored conjugated, or None if the user has not said.
        command: The words of the user's command without these options; none in Python.
    """

    names: dict[str, str] = field(default_factory=dict)
    layout: dict[str, str] = field(default_factory=dict)
    conjugate: list[str] | None = None
    command: list[str] = field(default_factory=list)

    @classmethod
    def checked(cls, names: object, layout: object, conjugate: object) -> "ReadOptions":
        """Refuses a bad option before any file is opened."""
        axes = _texts_by_role("layout", layout, tuple(ENDS))
        for link, text in axes.items():
            parse_axes(link, text)
        links = None
        if conjugate is not None:
            words = conjugate.replace(",", " ").split() if isinstance(conjugate, str) else conjugate
            words = words if isinstance(words, list | tuple | set) else [words]
            roles = {_role("A link in conjugate", word, (*ENDS, NONE)) for word in words}
            links = [link for link in ENDS if link in roles]
        return cls(_texts_by_role("names", names, ROLES), axes, links)

    def spelt_out(self, path: str) -> list[str]:
        """The user's command with these options, or else their flags, and the Python call."""
        conjugate = ",".join(self.conjugate or [NONE])
        words = list(self.command)
        arguments = [repr(path)]
        for flag, keyword, texts in (
            ("--name", "names", self.names),
            ("--layout", "layout", self.layout),
        ):
            words += [word for role, text in texts.items() for word in (flag, f"{role}={text}")]
            arguments += [f"{keyword}={texts}"] * bool(texts)
        join = subprocess.list2cmdline if os.name == "nt" else shlex.join
        line = join([*words, "--conjugate", conjugate])
        call = f"rb.load_channels({', '.join(arguments)}, conjugate={conjugate!r})"
        return [line, f"In Python: {call}"] if self.command else [call, f"As flags: {line}"]


def name_option(role: str, name: str) -> str:
    """How to say, in Python and on the command line, that ``name`` holds ``role``."""
    return f"names={ {role: name} } (--name {role}={name})"


def _role(what: str, word: object, roles: tuple[str, ...]) -> str:
    spelt = {role.lower(): role for role in roles}.get(str(word).lower(), word)
    return checks.choice(what, spelt, roles)


def _texts_by_role(option: str, value: object, roles: tuple[str, ...]) -> dict[str, str]:
    value = {} if value is None else value
    if not isinstance(value, Mapping) or not all(isinstance(v, str | None) for v in value.values()):
        raise InputError(f"{option} must map {', '.join(roles)} to text, but it is {value!r}")
    return {_role(f"A key of {option}", key, roles): text or NONE for key, text in value.items()}
