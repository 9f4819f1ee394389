"""Where a configured surface sends the power that falls on it, in free space."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, unit_checks
from sionna_ris_bf.model.matrices import blocks
from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.links import checked_offsets
from sionna_ris_bf.propagation.phase import phase_lag
from sionna_ris_bf.propagation.surface import (
    RIS,
    cell_offsets,
    cells_of,
    element_gain,
    element_grid,
    sides,
)
from sionna_ris_bf.runtime import memory

_SAMPLES_PER_BEAM = 3
# A pattern from -90 to 90 degrees has an angle at least every degree,
_FEWEST_ANGLES = 181
# and at most every quarter of one.
_MOST_ANGLES = 721


def beam_pattern(
    ris: RIS,
    theta: ArrayLike | Solution | None = None,
    *,
    states: ArrayLike | None = None,
    frequency: float,
    source: ArrayLike,
    azimuth: ArrayLike,
    elevation: ArrayLike = 0.0,
    distance: float | None = None,
    frequencies: ArrayLike | None = None,
) -> np.ndarray:
    """The power gain of a surface that one point lights, over angle and frequency.

    The gain is linear, and relative to spreading the intercepted power evenly in all directions:
    it holds the cells' losses, and is ``4 pi area / wavelength**2`` for a plate seen head-on.
    The polarisations are taken as matched.

    Args:
        ris: One surface.
        theta: Its coefficients ``[Ns]``, or a solution.
        states: Or each element's state in ``ris.cell``, ``[Ns]``.
        frequency: The carrier in Hz.
        source: The transmitter's position in metres.
        azimuth: Radians from the surface's normal towards its local y, where the last column is.
        elevation: Radians towards its local z. It broadcasts with ``azimuth``.
        distance: Of the observer, in metres; by default in the far field.
        frequencies: Offsets from the carrier in Hz, ``[F]``.

    Returns:
        The angles' shape, after an axis ``[F]`` if ``frequencies`` are given.

    Example:
        >>> plate = RIS([0, 0, 0], 10, 10)
        >>> beam_pattern(plate, -np.ones(100), frequency=3.5e9, source=[99, 0, 0], azimuth=[0.0])
        array([314.1...])
    """
    if not isinstance(ris, RIS):
        raise InputError(f"ris must be one RIS, but it is {ris!r:.80}")
    carrier = unit_checks.carrier_hz("frequency", frequency)
    offsets = np.zeros(1) if frequencies is None else checked_offsets(carrier, frequencies)
    directions = _directions(azimuth, elevation)
    if distance is not None:
        distance = checks.positive_number("distance", distance, "; it is in metres")
    size = 64 * len(offsets) * (ris.num_elements + directions.size)
    memory.require_memory(size, "The beam pattern", "ask for fewer frequencies or angles")
    point = (frames.vector("source", source) - ris.position) @ frames.rotation_matrix(
        ris.orientation
    )
    if point[0] <= 0:
        raise InputError("source is behind the surface, which it cannot light; move or turn one")
    lengths = frames.length(point - cell_offsets(ris, SPEED_OF_LIGHT / carrier))
    lengths = np.tile(lengths, ris.num_polarizations)
    incident = np.sqrt(element_gain(ris, carrier, point[0] / lengths)) / lengths
    setting = Setting.of(
        theta,
        states,
        cells=cells_of([ris]),
        carrier=carrier,
        num_elements=ris.num_elements,
        across_band=bool(offsets.any()),
    )
    weights = setting.at(offsets)
    weights *= incident / np.linalg.norm(incident)
    weights *= phase_lag(np.outer(carrier + offsets, lengths / SPEED_OF_LIGHT))
    gain = gain_towards(ris, weights[:, None], carrier, offsets, directions, distance)
    return gain[0] if frequencies is None else gain


def _directions(azimuth: ArrayLike, elevation: ArrayLike) -> np.ndarray:
    angles = {"azimuth": azimuth, "elevation": elevation}
    across, up = (checks.finite_array(name, value) for name, value in angles.items())
    for name, values in zip(angles, (across, up), strict=True):
        if (largest := np.abs(values).max(initial=0)) > 2 * np.pi + 1e-6:
            raise InputError(f"{name} reaches {largest:g}, but it is in radians; use np.radians()")
    try:
        return direction(*np.broadcast_arrays(across, up))
    except ValueError as error:
        raise InputError(
            f"azimuth has shape {list(across.shape)} and elevation {list(up.shape)}; for a grid, "
            "give azimuth and elevation[:, None]"
        ) from error


def direction(azimuth: np.ndarray, elevation: np.ndarray | float) -> np.ndarray:
    """The unit vectors ``[..., 3]`` in the surface's own frame."""
    level = np.cos(elevation)
    up = np.broadcast_to(np.sin(elevation), azimuth.shape)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), up], axis=-1)


def pattern_angles(ris: RIS, carrier: float) -> np.ndarray:
    """Angles from -90 to 90 degrees in radians, close enough to resolve the surface's beams."""
    beams = np.pi * sides(ris, carrier).max() * carrier / SPEED_OF_LIGHT
    count = int(np.clip(_SAMPLES_PER_BEAM * beams, _FEWEST_ANGLES, _MOST_ANGLES)) | 1
    return np.linspace(-np.pi / 2, np.pi / 2, count)


def local_angles(ris: RIS, points: np.ndarray) -> np.ndarray:
    """The azimuth and the elevation in radians at which the surface sees ``points``, ``[N, 2]``."""
    x, y, z = ((points - ris.position) @ frames.rotation_matrix(ris.orientation)).T
    return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)


def gain_towards(
    ris: RIS,
    weights: np.ndarray,
    carrier: float,
    offsets: np.ndarray,
    directions: np.ndarray,
    distance: float | None,
) -> np.ndarray:
    """The gain ``[F, ...]``, summed over the streams and the polarisations.

    Args:
        ris: The surface.
        weights: What each element radiates of each stream, ``[F, streams, num_elements]``, for an
            incident power of 1.
        carrier: In Hz.
        offsets: From the carrier in Hz, ``[F]``.
        directions: Unit vectors in the surface's own frame, ``[..., 3]``.
        distance: In metres, or None for the far field.
    """
    elements = cell_offsets(ris, SPEED_OF_LIGHT / carrier)
    weights = weights.reshape(len(offsets), -1, len(elements))
    rays = directions.reshape(-1, 3)
    gain = np.empty((len(offsets), len(rays)))
    for some in blocks(len(rays), len(elements)):
        lengths = -elements @ rays[some].T
        nearness = 1.0
        if distance is not None:
            lengths = np.sqrt(distance**2 + 2 * distance * lengths + (elements**2).sum(1)[:, None])
            nearness = distance / np.maximum(lengths, 1e-9)
        amplitudes = np.sqrt(element_gain(ris, carrier, rays[some, 0] * nearness)) * nearness
        for index, hertz in enumerate(carrier + offsets):
            field = weights[index] @ (amplitudes * phase_lag(lengths * hertz / SPEED_OF_LIGHT))
            # The same area is more square wavelengths at a higher frequency.
            gain[index, some] = (np.abs(field) ** 2).sum(0) * (hertz / carrier) ** 2
    return gain.reshape(len(offsets), *directions.shape[:-1])


def far_field(
    ris: RIS, weights: np.ndarray, carrier: float, offset: float, angles: np.ndarray
) -> np.ndarray:
    """`gain_towards` at one frequency, ``[elevation, azimuth]``, quickly, on a square grid."""
    rows, cols = element_grid(ris)
    grids = ris.to_grid(weights).reshape(-1, rows, cols)
    elements = cell_offsets(ris, SPEED_OF_LIGHT / carrier) * (carrier + offset) / SPEED_OF_LIGHT
    across = elements[::rows, 1]
    up = elements[:rows, 2]
    gain = np.empty((len(angles), len(angles)))
    for row, elevation in enumerate(angles):
        # Far away, a phase is the sum of one for the cell's row and one for its column.
        columns = phase_lag(-up * np.sin(elevation)) @ grids
        field = columns @ phase_lag(-np.outer(across, np.cos(elevation) * np.sin(angles)))
        gain[row] = (np.abs(field) ** 2).sum(axis=0) * (1 + offset / carrier) ** 2
    return gain * element_gain(ris, carrier, np.outer(np.cos(angles), np.cos(angles)))
