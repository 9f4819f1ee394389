"""What a file holds, described by its headers, so that sizes are judged before data is read."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.runtime import memory

MAX_ENTRIES = 1_000_000
MAX_DEPTH = 8
# What people call the real and the imaginary part.
PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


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
        is_complex: Whether "numbers" have an imaginary part.
    """

    kind: Literal["numbers", "text", "cell", "struct", "other"]
    shape: tuple[int, ...] = ()
    read: Callable[[], Any] = dict
    description: str = ""
    is_complex: bool = False

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def is_nothing(self) -> bool:
        """Whether it is ``[]`` or ``0``, as people write a link that is not there."""
        return self.kind == "numbers" and self.size <= 1 and not np.any(self.read())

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


def complex_of(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """The complex array with these parts."""
    values = np.array(real, np.result_type(real, imaginary, np.complex64))
    values.imag = imaginary
    return values


def holds_numbers(dtype: np.dtype) -> bool:
    """Whether ``dtype`` is a number, or a record of a real and an imaginary part."""
    if not dtype.names:
        return dtype.kind in "biufc"
    is_pair = tuple(name.lower() for name in dtype.names) in PART_NAMES
    return is_pair and all(dtype[name].kind in "iuf" for name in dtype.names)


def numbers_of(shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable:
    """An array of a type that `holds_numbers`. Records are read as complex numbers."""
    if not (names := dtype.names):
        return Variable("numbers", shape, read, is_complex=dtype.kind == "c")

    def joined() -> np.ndarray:
        records = read()
        return complex_of(records[names[0]], records[names[1]])

    return Variable("numbers", shape, joined, is_complex=True)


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
    memory.require_memory(
        3 * COMPLEX_BYTES * sum(math.prod(shape) for shape in shapes),
        f"Reading {what}",
        "save fewer realisations in each file",
    )
