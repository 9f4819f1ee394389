"""What every channel model shares: a link's paths, and the frequencies of its response."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits


class Link(NamedTuple):
    """The P paths between the centres of two devices, earliest first.

    Attributes:
        name: ``"G"``, ``"U"`` or ``"D"``.
        surface: The surface's index, or None for D.
        user: The user's index, or None for G.
        gains: The power gain of each path between single elements, patterns included, as the
            mean over a surface's cells, ``[P]``. For D it is that without the surface.
        delays: In seconds, ``[P]``.
        line_of_sight: Whether each path is the unobstructed one, ``[P]``.
        polylines: The corners of each path in metres, ``[n, 3]``, with both ends.
    """

    name: str
    surface: int | None
    user: int | None
    gains: np.ndarray
    delays: np.ndarray
    line_of_sight: np.ndarray
    polylines: list[np.ndarray]


def checked_offsets(carrier: float, frequencies: ArrayLike) -> np.ndarray:
    """``frequencies`` as offsets ``[F]`` from the carrier."""
    offsets = np.atleast_1d(checks.finite_array("frequencies", frequencies))
    if offsets.ndim != 1 or not offsets.size:
        raise InputError(
            f"frequencies has shape {list(offsets.shape)}; it must be a list of offsets in Hz"
        )
    limits.require_sizes(frequencies=len(offsets))
    if np.abs(offsets).max() > carrier / 2:
        raise InputError(
            f"frequencies reach {np.abs(offsets).max() / 1e9:g} GHz, but they are offsets from the "
            f"carrier of {carrier / 1e9:g} GHz, up to half of it; subtract the carrier"
        )
    return offsets
