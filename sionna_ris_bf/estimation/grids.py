"""The rows and columns of a surface, which the methods without a prior need."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits


class Grid(NamedTuple):
    """One polarisation of one surface, whose cell ``column * rows + row`` is evenly spaced."""

    rows: int
    cols: int

    @property
    def size(self) -> int:
        return self.rows * self.cols

    @property
    def _angles(self) -> tuple[int, int]:
        """Twice as many directions as cells, along each side that has several."""
        return 2 * self.cols - (self.cols == 1), 2 * self.rows - (self.rows == 1)

    @property
    def num_waves(self) -> int:
        return self._angles[0] * self._angles[1]

    def responses(self, patterns: np.ndarray) -> np.ndarray:
        """What ``patterns [T, size]`` make of each plane wave, ``[T, num_waves]``."""
        planes = patterns.reshape(-1, self.cols, self.rows)
        return fft.fft2(planes, self._angles).reshape(len(planes), -1)

    def wave(self, index: int) -> np.ndarray:
        """One of those plane waves, ``[size]``."""
        col, row = np.divmod(np.arange(self.size), self.rows)
        across, down = np.unravel_index(index, self._angles)
        return np.exp(-2j * np.pi * (col * across / self._angles[0] + row * down / self._angles[1]))

    def sweep(self, count: int) -> np.ndarray:
        """``count`` wavefronts ``[size, count]`` that cover all directions between them.

        With fewer beams than cells, each is widened to its sector by a curvature. Further rounds
        over the sectors focus ever nearer, each by a quarter turn more at the edge.
        """
        most = min(count, self.size)
        down = int(np.clip(np.sqrt(most * self.rows / self.cols), 1, min(self.rows, most)))
        across = min(most // down, self.cols)
        ring, sector = np.divmod(np.arange(count), down * across)
        turns = np.zeros((self.size, count))
        cells = np.divmod(np.arange(self.size), self.rows)
        sides = zip(cells, np.divmod(sector, down), self[::-1], (across, down), strict=True)
        for cell, index, length, sectors in sides:
            x = (cell - (length - 1) / 2)[:, None]
            curvature = (1 / sectors - 1 / length) / (2 * length) + ring / max(self) ** 2
            turns += x * index / sectors - curvature * x**2
        return np.exp(2j * np.pi * turns)


def checked_grids(value: object) -> list[Grid]:
    """From a number of cells in a line, ``(rows, columns)``, or a list of such pairs."""
    if not isinstance(value, list | tuple):
        value = (1, checks.integer("num_elements", value))
    pairs = value if all(isinstance(pair, list | tuple) for pair in value) else [value]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"num_elements is {value!r}, but it must be a number of cells, (rows, columns), or a "
            "list with (rows, columns) for each surface and polarisation"
        )
    grids = [Grid(*(checks.integer("num_elements", n) for n in pair)) for pair in pairs]
    limits.require_sizes(cells=sum(grid.size for grid in grids))
    return grids
