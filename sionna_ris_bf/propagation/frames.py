"""Points, directions and rotations in Sionna's conventions, in double precision."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, unit_checks


def as_typed(value: Any) -> np.ndarray:
    """Numbers that Sionna keeps in single precision, as the decimals that they were typed as.

    The rounding of 60e9 or 1000.3 alone would turn a long path's phase by degrees.
    """
    array = np.asarray(value)
    return array.astype(str).astype(float) if array.dtype == np.float32 else array


def vector(name: str, value: Any) -> np.ndarray:
    """``value``, which may be a Mitsuba point, as three finite numbers."""
    checks.finite_array(name, value)
    array = as_typed(value).astype(float)
    if array.size != 3:
        raise InputError(f"{name} must be three numbers, but it has shape {list(array.shape)}")
    return array.reshape(3)


def euler_angles(name: str, value: object) -> np.ndarray:
    """``value`` as Sionna's three angles in radians, with a warning if they look like degrees."""
    return unit_checks.radians(name, vector(name, value))


def orientation_towards(
    owner: str, position: np.ndarray, orientation: ArrayLike | None, look_at: Any
) -> np.ndarray:
    """The three angles in radians, from whichever of ``orientation`` and ``look_at`` is given."""
    if look_at is None:
        angles = np.zeros(3) if orientation is None else orientation
        return euler_angles(f"The orientation of {owner}", angles)
    if orientation is not None:
        raise InputError(f"Give {owner} either an orientation or look_at, not both")
    x, y, z = vector("look_at", getattr(look_at, "position", look_at)) - position
    if x == y == z == 0:
        raise InputError(f"look_at is the position of {owner} itself; give a point to face")
    return np.array([np.arctan2(y, x), -np.arctan2(z, np.hypot(x, y)), 0.0])


def rotation_matrix(angles: ArrayLike) -> np.ndarray:
    """``Rz(alpha) Ry(beta) Rx(gamma)``, ``[..., 3, 3]``, from angles ``[..., 3]`` in radians."""
    angles = np.moveaxis(np.asarray(angles, dtype=float), -1, 0)
    (sa, sb, sc) = np.sin(angles)
    (ca, cb, cc) = np.cos(angles)
    rows = [
        [ca * cb, ca * sb * sc - sa * cc, ca * sb * cc + sa * sc],
        [sa * cb, sa * sb * sc + ca * cc, sa * sb * cc - ca * sc],
        [-sb, cb * sc, cb * cc],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def length(vectors: np.ndarray) -> np.ndarray:
    """The norm along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """``vectors`` scaled to length 1; zero stays zero."""
    return vectors / np.maximum(length(vectors), 1e-300)[..., None]


def spherical_basis(directions: np.ndarray) -> np.ndarray:
    """The unit vectors along the zenith and the azimuth angle, ``[..., 2, 3]``."""
    x, y, z = np.moveaxis(directions, -1, 0)
    radius = np.hypot(x, y)
    # On the axis Sionna takes an azimuth of zero; rounding must not pick another.
    on_axis = radius < 1e-9
    scale = 1 / np.where(on_axis, np.inf, radius)
    cos = x * scale + on_axis
    sin = y * scale
    basis = np.stack([z * cos, z * sin, -radius, -sin, cos, np.zeros_like(z)], axis=-1)
    return basis.reshape(*z.shape, 2, 3)


def planar_indices(rows: int, cols: int) -> tuple[np.ndarray, np.ndarray]:
    """Each element's row and column, in the order of Sionna's ``PlanarArray``."""
    col, row = np.divmod(np.arange(rows * cols), rows)
    return row, col


def planar_offsets(rows: int, cols: int, vertical: float, horizontal: float) -> np.ndarray:
    """The elements ``[rows * cols, 3]`` in the local y-z plane, with the given spacings."""
    row, col = planar_indices(rows, cols)
    y = (col - (cols - 1) / 2) * horizontal
    z = ((rows - 1) / 2 - row) * vertical
    return np.stack([np.zeros_like(y), y, z], axis=-1)
