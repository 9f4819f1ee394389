"""Where a configured surface sends the power that falls on it, in free space."""

import numpy as np

from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.phase import phase_lag
from sionna_ris_bf.propagation.surface import RIS, cell_offsets, element_grid, model_of

_SAMPLES_PER_BEAM = 3
_FEWEST_ANGLES, _MOST_ANGLES = 181, 721


def pattern_angles(ris: RIS) -> np.ndarray:
    """Angles from -90 to 90 degrees in radians, close enough to resolve the surface's beams."""
    beams = np.pi * ris.spacing * max(ris.num_rows, ris.num_cols)
    count = int(np.clip(_SAMPLES_PER_BEAM * beams, _FEWEST_ANGLES, _MOST_ANGLES)) | 1
    return np.linspace(-np.pi / 2, np.pi / 2, count)


def local_angles(ris: RIS, points: np.ndarray) -> np.ndarray:
    """The azimuth and the elevation in radians at which the surface sees ``points``, ``[N, 2]``."""
    x, y, z = ((points - ris.position) @ frames.rotation_matrix(ris.orientation)).T
    return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)


def far_field(ris: RIS, weights: np.ndarray, wavelength: float, angles: np.ndarray) -> np.ndarray:
    """The gain ``[elevation, azimuth]``, summed over the streams and the polarisations.

    Args:
        ris: The surface.
        weights: What each cell radiates of each stream, ``[streams, num_elements]``, for an
            incident power of 1.
        wavelength: In metres.
        angles: The elevations, and also the azimuths, in radians.
    """
    rows, cols = element_grid(ris)
    grids = ris.to_grid(weights).reshape(-1, rows, cols)
    offsets = cell_offsets(ris, wavelength) / wavelength
    across, up = offsets[::rows, 1], offsets[:rows, 2]
    gain = np.empty((len(angles), len(angles)))
    for row, elevation in enumerate(angles):
        # Far away, a phase is the sum of one for the cell's row and one for its column.
        columns = phase_lag(-up * np.sin(elevation)) @ grids
        field = columns @ phase_lag(-np.outer(across, np.cos(elevation) * np.sin(angles)))
        gain[row] = (np.abs(field) ** 2).sum(axis=0)
    return gain * model_of(ris).gain(np.outer(np.cos(angles), np.cos(angles)))


def near_field_cut(
    ris: RIS,
    weights: np.ndarray,
    wavelength: float,
    azimuths: np.ndarray,
    elevation: float,
    distance: float,
) -> np.ndarray:
    """One row of `far_field`, but as it is measured at ``distance`` metres, ``[azimuth]``."""
    offsets = cell_offsets(ris, wavelength)
    weights = weights.reshape(-1, len(offsets))
    gain = np.empty(len(azimuths))
    for index, azimuth in enumerate(azimuths):
        point = distance * frames.rotation_matrix([azimuth, -elevation, 0])[:, 0]
        lengths = frames.length(point - offsets)
        amplitudes = np.sqrt(model_of(ris).gain(point[0] / lengths)) * distance / lengths
        gain[index] = (np.abs(weights @ (amplitudes * phase_lag(lengths / wavelength))) ** 2).sum()
    return gain
