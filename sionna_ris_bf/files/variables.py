"""What a file holds, described by its headers, so that sizes are judged before data is read."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from sionna_ris_bf.model import limits
from sionna_ris_bf.model.errors import InputError

MAX_ENTRIES = 1_000_000
MAX_DEPTH = 8


@dataclass(frozen=True)
class Variable:
    """One variable of a file, not yet read.

    Attributes:
        kind: Decides what ``read`` returns: for "numbers" an array, for "text" a string, for
            "cell" a list of variables in MATLAB's order (first axis fastest), and for "struct" a
            dictionary of variables. An "other" is never read.
        shape: As the program that saved it showed it.
        read: Reads it, while the file is open.
        description: What an "other" is, for messages.
    """

    kind: Literal["numbers", "text", "cell", "struct", "other"]
    shape: tuple[int, ...] = ()
    read: Callable[[], Any] = dict
    description: str = ""

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def __str__(self) -> str:
        if self.kind == "numbers":
            return str(list(self.shape))
        if self.kind == "cell":
            return f"a cell array {list(self.shape)}"
        return {"text": "text", "struct": "a struct"}.get(self.kind, self.description)


def other(description: str) -> Variable:
    """A variable that is left unread."""
    return Variable("other", description=description)


def cell_of(shape: tuple[int, ...], entries: list[Variable]) -> Variable:
    """A cell array whose entries are known."""
    return Variable("cell", shape, lambda: entries)


def require_few_entries(count: int) -> None:
    """Refuse a cell or struct array whose mere list of entries would be huge."""
    if count > MAX_ENTRIES:
        raise InputError(
            f"A cell or struct array claims {count:,} entries, above the limit of "
            f"{MAX_ENTRIES:,}; save the channels as plain arrays"
        )


def require_room(shapes: Iterable[tuple[int, ...]], what: str) -> None:
    """Refuse to read arrays of these shapes unless they fit in memory."""
    # A complex double takes 16 bytes; the stored parts and one reordered copy live beside it.
    limits.require_memory(
        3 * 16 * sum(math.prod(shape) for shape in shapes),
        f"Reading {what}",
        "save fewer realisations in each file",
    )
