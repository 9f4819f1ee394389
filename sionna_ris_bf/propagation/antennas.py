"""The ends of a hop: a base station, a group of users or a surface, as plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.apertures import Rectangle
from sionna_ris_bf.propagation.surface import RIS, cell_offsets, element_gain, model_of, sides
from sionna_ris_bf.type_aliases import Scene


@dataclass(frozen=True, eq=False)
class Antennas:
    """K devices with the same array. Ports are in Sionna's order: polarisation, then element.

    Attributes:
        positions: The centres in metres, ``[K, 3]``.
        rotations: Local to world, ``[K, 3, 3]``.
        velocities: In m/s, ``[K, 3]``.
        offsets: The elements in the local frame in metres, ``[N, 3]``.
        pattern: Maps local directions ``[..., 3]`` to local fields ``[..., polarisations, 3]``.
        num_polarizations: 1 or 2.
        one_sided: Whether the elements are blind behind the local y-z plane.
        standoff: How far along local x from the centre the rays start and end, in metres.
    """

    positions: np.ndarray
    rotations: np.ndarray
    velocities: np.ndarray
    offsets: np.ndarray
    pattern: Callable[[np.ndarray], np.ndarray]
    num_polarizations: int
    one_sided: bool = False
    standoff: float = 0.0

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: slice | np.ndarray) -> "Antennas":
        """Some of the devices."""
        return replace(
            self,
            positions=self.positions[index],
            rotations=self.rotations[index],
            velocities=self.velocities[index],
        )

    @property
    def num_ports(self) -> int:
        """The ports of one device."""
        return self.num_polarizations * len(self.offsets)

    @property
    def radius(self) -> float:
        """The distance from the centre to the farthest element."""
        return float(frames.length(self.offsets).max())

    @property
    def ray_ends(self) -> np.ndarray:
        """The points that the ray tracer connects, ``[K, 3]``."""
        return self.positions + self.standoff * self.rotations[:, :, 0]

    def placed(self, offsets: np.ndarray, index: int | np.ndarray = 0) -> np.ndarray:
        """Local ``offsets [N, 3]`` of the devices ``index [...]`` in the world, [..., N, 3]."""
        return self.positions[index, None] + offsets @ self.rotations[index].swapaxes(-1, -2)

    def at(self, positions: np.ndarray) -> "Antennas":
        """Copies of the first device, turned and moving like it, at ``positions [K, 3]``."""
        positions = np.array(positions, dtype=float).reshape(-1, 3)
        return replace(self[np.zeros(len(positions), int)], positions=positions)


def carrier_frequency(scene: Scene) -> float:
    """The scene's frequency in Hz."""
    return float(frames.as_typed(scene.frequency).item())


def base_station(scene: Scene) -> Antennas:
    """The scene's transmitter with ``scene.tx_array``."""
    return _devices(scene, list(scene.transmitters.values()), scene.tx_array)


def users(scene: Scene) -> Antennas:
    """The scene's receivers with ``scene.rx_array``."""
    return _devices(scene, list(scene.receivers.values()), scene.rx_array)


def cells(ris: RIS, frequency: float, standoff: float = 0.0) -> Antennas:
    """A surface as one device."""
    return Antennas(
        positions=np.array([ris.position]),
        rotations=frames.rotation_matrix([ris.orientation]),
        velocities=np.zeros((1, 3)),
        offsets=cell_offsets(ris, SPEED_OF_LIGHT / frequency),
        pattern=partial(_cell_pattern, ris, frequency),
        num_polarizations=ris.num_polarizations,
        one_sided=True,
        standoff=standoff,
    )


def outline(ris: RIS, frequency: float) -> Rectangle:
    """The area that a surface covers."""
    half_sides = sides(ris, frequency) / 2
    return Rectangle(np.array(ris.position), frames.rotation_matrix(ris.orientation), half_sides)


def _devices(scene: Scene, devices: Sequence[Any], array: Any) -> Antennas:
    def gather(key: str) -> np.ndarray:
        return np.array(
            [frames.vector(f"The {key} of {d.name!r}", getattr(d, key)) for d in devices]
        )

    patterns = tuple(array.antenna_pattern.patterns)
    wavelength = SPEED_OF_LIGHT / carrier_frequency(scene)
    return Antennas(
        positions=gather("position"),
        rotations=frames.rotation_matrix(gather("orientation")),
        velocities=gather("velocity"),
        offsets=np.array(array.normalized_positions, dtype=float).reshape(3, -1).T * wavelength,
        pattern=partial(_sionna_pattern, patterns),
        num_polarizations=len(patterns),
    )


def _cell_pattern(ris: RIS, frequency: float, directions: np.ndarray) -> np.ndarray:
    model = model_of(ris)
    rotation = frames.rotation_matrix(ris.orientation)
    fields = model.polarizations(ris.polarization, directions, rotation)
    return fields * np.sqrt(element_gain(ris, frequency, directions[..., 0]))[..., None, None]


def _sionna_pattern(patterns: Sequence[Callable[..., Any]], directions: np.ndarray) -> np.ndarray:
    """Sionna's own pattern functions, so that those that users register work too."""
    import drjit as dr
    import mitsuba as mi

    basis = frames.spherical_basis(directions).reshape(-1, 2, 3)
    zenith = np.arctan2(-basis[:, 0, 2], directions[..., 2].ravel())
    azimuth = np.arctan2(-basis[:, 1, 0], basis[:, 1, 1])
    angles = mi.Float(zenith.astype(np.float32)), mi.Float(azimuth.astype(np.float32))
    dr.make_opaque(*angles)
    values = [[mi.Complex2f(part) for part in pattern(*angles)] for pattern in patterns]
    dr.eval(values)
    fields = np.zeros((len(basis), len(patterns), 3), complex)
    for port, parts in enumerate(values):
        for axis, part in enumerate(parts):
            weight = np.asarray(part.real) + 1j * np.asarray(part.imag)
            fields[:, port] += weight[:, None] * basis[:, axis]
    return fields.reshape(*directions.shape[:-1], len(patterns), 3)
