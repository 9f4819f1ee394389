"""A link as one array, whether it is stored as one or in cell arrays, which may be ragged."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.layout import Stored
from sionna_ris_bf.files.variables import Variable, complex_of, require_few_entries
from sionna_ris_bf.model import checks


@dataclass(frozen=True)
class Stack:
    """The arrays of one link.

    Attributes:
        name: The variable's dotted name.
        cells: The sizes of the cell arrays' axes.
        entries: Each array with its place in the cell arrays, in the file's order.
        parts_axis: The stored axis that held real and imaginary parts, and that ``entries`` lack.
    """

    name: str
    cells: tuple[int, ...]
    entries: list[tuple[tuple[int, ...], Variable]]
    parts_axis: int | None = None

    @classmethod
    def of(cls, name: str, variable: Variable, *, per_user: bool) -> "Stack":
        """Opens the cell arrays, but reads no numbers. Their axes of size 1 are dropped."""
        cells: tuple[int, ...] = ()
        entries: list[tuple[tuple[int, ...], Variable]] = [((), variable)]
        while entries and all(entry.kind == "cell" for _, entry in entries):
            shapes = {tuple(n for n in entry.shape if n != 1) for _, entry in entries}
            if len(shapes) > 1:
                raise InputError(f"The cell arrays inside {name} differ in size; make them equal")
            shape = shapes.pop()
            require_few_entries(sum(entry.size for _, entry in entries))
            cells += shape
            entries = [
                ((*outer, *inner[::-1]), inside)
                for outer, entry in entries
                for inner, inside in zip(np.ndindex(shape[::-1]), entry.read(), strict=True)
            ]
        for _, entry in entries:
            if entry.kind != "numbers":
                raise InputError(
                    f"{name} must hold numbers, but it holds {entry}. Save it as a numeric array, "
                    "with rows of zeros for users who have fewer antennas"
                )
        if not entries or not all(entry.size for _, entry in entries):
            raise InputError(f"{name} is empty or has an empty entry; use zeros for a blocked link")
        if per_user and variable.kind == "cell" and not cells:
            return cls(name, (1,), [((0,), entries[0][1])])
        return cls(name, cells, entries)

    def __str__(self) -> str:
        return f"{self.name} {self.stored}"

    @property
    def is_complex(self) -> bool:
        """Whether any entry has an imaginary part."""
        return any(entry.is_complex for _, entry in self.entries)

    def pair_axis(self, place: int) -> int | None:
        """The axis at ``place`` in the entries, as an axis of `stored`, if it is a real pair."""
        shapes = {entry.shape for _, entry in self.entries}
        rank = len(self._extents)
        if self.is_complex or not -rank <= place < rank:
            return None
        is_pair = all(len(shape) == rank and shape[place] == 2 for shape in shapes)
        return len(self.cells) + place % rank if is_pair else None

    def with_parts_on(self, axis: int) -> "Stack":
        """The complex link whose real and imaginary parts lie on this axis of `stored`."""
        place = axis - len(self.cells)
        if place < 0 or self.pair_axis(place) is None:
            raise InputError(
                f"The axis C of {self} cannot hold real and imaginary parts; it must be an axis "
                "of size 2 in a real array"
            )

        def read(entry: Variable) -> np.ndarray:
            return complex_of(*np.moveaxis(entry.read(), place, 0))

        def joined(entry: Variable) -> Variable:
            shape = entry.shape[:place] + entry.shape[place + 1 :]
            return Variable("numbers", shape, partial(read, entry), is_complex=True)

        entries = [(index, joined(entry)) for index, entry in self.entries]
        return replace(self, entries=entries, parts_axis=axis)

    @cached_property
    def _extents(self) -> list[set[int]]:
        # MATLAB drops final axes of size 1 from some entries and not from others.
        shapes = {entry.shape for _, entry in self.entries}
        rank = max(map(len, shapes))
        return [{(*shape, *[1] * rank)[axis] for shape in shapes} for axis in range(rank)]

    @property
    def stored(self) -> Stored:
        """The shape, with None where the entries differ."""
        entry = tuple(min(sizes) if len(sizes) == 1 else None for sizes in self._extents)
        return Stored((*self.cells, *entry), len(self.cells))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of what `read` returns."""
        return (*self.cells, *map(max, self._extents))

    @property
    def entry_sizes(self) -> list[int]:
        """The number of values in each array, in the file's order."""
        return [entry.size for _, entry in self.entries]

    def read(self) -> np.ndarray:
        """All values, complex, with zeros after an entry that is smaller than the others."""
        array = np.zeros(self.shape, complex)
        for place, entry in self.entries:
            shape = (*entry.shape, *[1] * array.ndim)[: array.ndim - len(place)]
            index: tuple[int | slice, ...] = (*place, *map(slice, shape))
            array[index] = entry.read().reshape(shape)
        return checks.finite_array(self.name, array, complex)
