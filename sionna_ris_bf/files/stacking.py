"""A link as one array, whether it is stored as one or in cell arrays, which may be ragged."""

from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.files.layout import Stored
from sionna_ris_bf.files.variables import Variable, require_few_entries
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.errors import InputError


@dataclass(frozen=True)
class Stack:
    """The arrays of one link, each with its place in the cell arrays, in the file's order."""

    name: str
    cells: tuple[int, ...]
    parts: list[tuple[tuple[int, ...], Variable]]

    @classmethod
    def of(cls, name: str, variable: Variable, *, per_user: bool) -> "Stack":
        """Opens the cell arrays, but reads no numbers. Their axes of size 1 are dropped."""
        cells: tuple[int, ...] = ()
        parts: list[tuple[tuple[int, ...], Variable]] = [((), variable)]
        while parts and all(part.kind == "cell" for _, part in parts):
            shapes = {tuple(n for n in part.shape if n != 1) for _, part in parts}
            if len(shapes) > 1:
                raise InputError(f"The cell arrays inside {name} differ in size; make them equal")
            shape = shapes.pop()
            require_few_entries(sum(part.size for _, part in parts))
            cells += shape
            parts = [
                ((*outer, *inner[::-1]), entry)
                for outer, part in parts
                for inner, entry in zip(np.ndindex(shape[::-1]), part.read(), strict=True)
            ]
        for _, part in parts:
            if part.kind != "numbers":
                raise InputError(
                    f"{name} must hold numbers, but it holds {part}. Save it as a numeric array, "
                    "with rows of zeros for users who have fewer antennas"
                )
        if not parts or not all(part.size for _, part in parts):
            raise InputError(f"{name} is empty or has an empty entry; use zeros for a blocked link")
        if per_user and variable.kind == "cell" and not cells:
            return cls(name, (1,), [((0,), parts[0][1])])
        return cls(name, cells, parts)

    @property
    def _extents(self) -> list[set[int]]:
        # MATLAB drops final axes of size 1 from some entries and not from others.
        shapes = {part.shape for _, part in self.parts}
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
        return [part.size for _, part in self.parts]

    def read(self) -> np.ndarray:
        """All values, complex, with zeros after an entry that is smaller than the others."""
        array = np.zeros(self.shape, complex)
        for place, part in self.parts:
            shape = (*part.shape, *[1] * array.ndim)[: array.ndim - len(place)]
            index: tuple[int | slice, ...] = (*place, *map(slice, shape))
            array[index] = part.read().reshape(shape)
        return checks.finite_array(self.name, array, complex)
