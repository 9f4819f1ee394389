"""A horn antenna, known only by its gain."""

import re
from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.runtime.backends import load_rt

# Just above 3 dBi the pattern is flat over the half space in front.
_LEAST_DBI = 3.1
_MOST_DBI = 50.0


def horn_gain(pattern: object) -> float | None:
    """The gain in dBi that a name such as ``"horn-17dBi"`` holds, or None for any other."""
    match = re.fullmatch(r"horn[- ]?(\d+(?:\.\d+)?) ?dbi", str(pattern).lower())
    return _checked(float(match[1])) if match else None


def horn_name(gain_dbi: float) -> str:
    return f"horn-{gain_dbi:.12g}dBi"


def horn_pattern(gain_dbi: float, zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """`horn`'s power gain without the ray tracer."""
    gain = 10 ** (gain_dbi / 10)
    return gain * np.maximum(np.sin(zenith) * np.cos(azimuth), 0) ** (gain / 2 - 1)


def _checked(gain_dbi: float) -> float:
    if not _LEAST_DBI <= gain_dbi <= _MOST_DBI:
        raise InputError(
            f"gain_dbi is {gain_dbi:g}, but a horn has {_LEAST_DBI:g} to {_MOST_DBI:g} dBi; give "
            "the gain in dB, or take the pattern 'iso' or 'hw_dipole' for less"
        )
    return gain_dbi


def horn(gain_dbi: float) -> str:
    """The name of a pattern for Sionna's ``PlanarArray``, which this call registers.

    The horn points along the device's local x axis. At the angle a from it, its power gain is
    ``2 (q + 1) cos(a)**q``, with the q that gives ``gain_dbi``. It is lossless, and has neither
    side lobes nor a back lobe.

    Example:
        >>> horn(17)
        'horn-17dBi'
    """
    gain_dbi = _checked(checks.finite_number("gain_dbi", gain_dbi))
    patterns = load_rt().antenna_pattern
    import drjit as dr
    import mitsuba as mi

    gain = 10 ** (gain_dbi / 10)

    def field(zenith: Any, azimuth: Any) -> Any:
        cosine = dr.sin(zenith) * dr.cos(azimuth)
        amplitude = gain**0.5 * dr.power(dr.maximum(cosine, 1e-30), (gain / 2 - 1) / 2)
        return mi.Complex2f(dr.select(cosine > 0, amplitude, 0), 0)

    name = horn_name(gain_dbi)
    if name not in patterns.antenna_pattern_registry.list():
        patterns.register_antenna_pattern(
            name, lambda **options: patterns.PolarizedAntennaPattern(v_pattern=field, **options)
        )
    return name
