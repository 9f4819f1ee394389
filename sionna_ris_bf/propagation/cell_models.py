"""How a cell radiates. A new model is one class and one line in `CELL_MODELS`."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sionna_ris_bf.propagation import frames

# Each polarisation's field along the normal.
_AXES = {"V": (0.0, 0.0, -1.0), "H": (0.0, 1.0, 0.0)}


class CellModel(ABC):
    """``cascade_factor`` is the constant in U; ``only_spacing`` is set if no other is possible."""

    only_spacing: ClassVar[float | None] = None
    cascade_factor: ClassVar[complex]
    casts_shadow: ClassVar[bool]

    @abstractmethod
    def gain(self, cosine: np.ndarray, area: float) -> np.ndarray:
        """The power gain of ``area`` square wavelengths, at a cosine from the normal; 0 behind."""

    @abstractmethod
    def polarizations(
        self, letters: str, directions: np.ndarray, rotation: np.ndarray
    ) -> np.ndarray:
        """Each letter's unit field, ``[..., n, 3]``, in local ``directions [..., 3]``."""


class PhysicalOptics(CellModel):
    """A patch of the Kirchhoff integral, with whose j a theta of -1 is a metal plate."""

    cascade_factor = 1j
    casts_shadow = True

    def gain(self, cosine: np.ndarray, area: float) -> np.ndarray:
        return 4 * np.pi * area * np.maximum(cosine, 0.0)

    def polarizations(
        self, letters: str, directions: np.ndarray, rotation: np.ndarray
    ) -> np.ndarray:
        """H is V turned by 90 degrees about the normal, so a square cell is the same turned.

        One polarisation alone is that of a grid of strips. Off the principal planes two such are
        not orthogonal, and would make energy, so a pair has Ludwig's third definition.
        """
        axes = np.array([_AXES[letter] for letter in letters])
        rays = directions[..., None, :]
        along = frames.dot(rays, axes)[..., None]
        if len(letters) == 1:
            return frames.unit(axes - along * rays)
        return axes - along * (rays + np.eye(3)[0]) / np.maximum(1 + rays[..., :1], 1e-12)


class Sionna019(CellModel):
    """That release's cell, whose polarisation stays in the world's frame however it is turned."""

    cascade_factor = 1.0
    casts_shadow = False
    only_spacing = 0.5

    def gain(self, cosine: np.ndarray, area: float) -> np.ndarray:
        return np.where(cosine > 0, 0.75 * (1 + cosine) ** 2, 0.0)

    def polarizations(
        self, letters: str, directions: np.ndarray, rotation: np.ndarray
    ) -> np.ndarray:
        basis = frames.spherical_basis(directions @ rotation.T) @ rotation
        return basis[..., ["VH".index(letter) for letter in letters], :]


CELL_MODELS: dict[str, type[CellModel]] = {
    "physical-optics": PhysicalOptics,
    "sionna-0.19": Sionna019,
}
