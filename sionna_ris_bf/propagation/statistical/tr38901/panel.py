"""Antenna panels and the sum over a link's rays: step 11 of TR 38.901, section 7.5."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames, horns
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.statistical.tr38901.rays import ClusterRays


def _sector(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Table 7.3-1: 8 dBi, 65 degrees wide, at most 30 dB down."""
    loss_db = 12 * ((zenith - np.pi / 2) ** 2 + azimuth**2) / np.radians(65) ** 2
    return 10 ** ((8 - np.minimum(loss_db, 30)) / 10)


def _half_wave_dipole(zenith: np.ndarray, _: np.ndarray) -> np.ndarray:
    return 1.643 * (np.cos(np.pi / 2 * np.cos(zenith)) / np.maximum(np.sin(zenith), 1e-9)) ** 2


def _short_dipole(zenith: np.ndarray, _: np.ndarray) -> np.ndarray:
    return 1.5 * np.sin(zenith) ** 2


def _isotropic(zenith: np.ndarray, _: np.ndarray) -> np.ndarray:
    return np.ones_like(zenith)


_PATTERNS = {
    "iso": _isotropic,
    "dipole": _short_dipole,
    "hw_dipole": _half_wave_dipole,
    "tr38901": _sector,
}
_SLANTS = {"V": (0,), "H": (np.pi / 2,), "VH": (0, np.pi / 2), "cross": (-np.pi / 4, np.pi / 4)}
_ARRAY = {
    "num_rows": 1,
    "num_cols": 1,
    "vertical_spacing": 0.5,
    "horizontal_spacing": 0.5,
    "pattern": "iso",
    "polarization": "V",
}


def _field(gain: Callable[..., Any], slants: Any, directions: np.ndarray) -> np.ndarray:
    """The ray tracer's built-in patterns, which must be at hand where it cannot load."""
    x, y, z = np.moveaxis(directions, -1, 0)
    amplitude = np.sqrt(gain(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)))
    mix = np.stack([np.cos(slants), np.sin(slants)], -1)
    return amplitude[..., None, None] * (mix @ frames.spherical_basis(directions))


def devices(name: str, keywords: Any, orientations: np.ndarray, frequency: float) -> Antennas:
    """One device for each of ``orientations [K, 3]``, with a `sionna.rt.PlanarArray`'s keywords."""
    if not isinstance(keywords, Mapping):
        raise InputError(
            f"{name} is a {type(keywords).__name__}, but it must be a dictionary of "
            "PlanarArray's keywords, such as {'num_rows': 8, 'num_cols': 8}"
        )
    for key in keywords:
        checks.choice(f"A key of {name}", key, _ARRAY)
    values = _ARRAY | dict(keywords)

    def checked(check: Callable[..., Any], key: str, *options: Any) -> Any:
        return check(f"{name}[{key!r}]", values[key], *options)

    rows = checked(checks.integer, "num_rows")
    cols = checked(checks.integer, "num_cols")
    slants = _SLANTS[checked(checks.choice, "polarization", _SLANTS)]
    limits.require_sizes(tx_antennas=rows * cols * len(slants))
    spacings = (checked(checks.positive_number, f"{x}_spacing") for x in ("vertical", "horizontal"))
    if gain_dbi := horns.horn_gain(values["pattern"]):
        gain: Callable[..., np.ndarray] = partial(horns.horn_pattern, gain_dbi)
    else:
        gain = _PATTERNS[checked(checks.choice, "pattern", _PATTERNS)]
    return Antennas(
        positions=np.zeros_like(orientations),  # Rays carry their own directions and delays.
        rotations=frames.rotation_matrix(orientations),
        velocities=np.zeros_like(orientations),
        offsets=frames.planar_offsets(rows, cols, *spacings) * SPEED_OF_LIGHT / frequency,
        pattern=partial(_field, gain, slants),
        num_polarizations=len(slants),
    )


def _components(device: Antennas, directions: np.ndarray) -> np.ndarray:
    """Each polarisation's field along the world's zenith and azimuth, ``[R, P, 2]``."""
    rotation = device.rotations[0]
    fields = device.pattern(directions @ rotation) @ rotation.T
    return fields @ frames.spherical_basis(directions).swapaxes(1, 2)


def amplitudes(rays: ClusterRays, source: Antennas, target: Antennas) -> np.ndarray:
    """Each ray's gain between two devices' centres, ``[R, target's P, source's P]``."""
    sent = _components(source, rays.departure).swapaxes(1, 2)
    return _components(target, rays.arrival) @ rays.coupling @ sent


def response(
    rays: ClusterRays, source: Antennas, target: Antennas, carrier: float, offsets: np.ndarray
) -> np.ndarray:
    """The link's matrix at each offset from the carrier, ``[F, target ports, source ports]``."""

    def phases(device: Antennas, directions: np.ndarray) -> np.ndarray:
        lead = directions @ device.rotations[0] @ device.offsets.T
        return np.exp(2j * np.pi * carrier / SPEED_OF_LIGHT * lead)

    gains = amplitudes(rays, source, target)
    lit = gains.any(axis=(1, 2))
    matrices = np.zeros((len(offsets), target.num_ports, source.num_ports), complex)
    for delay in np.unique(rays.delays[lit]):
        members = lit & (rays.delays == delay)
        sent = gains[members][..., None] * phases(source, rays.departure[members])[:, None, None]
        by_polarization = sent.reshape(*sent.shape[:2], -1).swapaxes(0, 1)
        tap = phases(target, rays.arrival[members]).T @ by_polarization
        for matrix, offset in zip(matrices, offsets, strict=True):
            matrix += np.exp(-2j * np.pi * offset * delay) * tap.reshape(matrix.shape)
    return matrices
