"""A horn antenna, known only by its gain."""

from typing import Any

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.errors import InputError

# Just above 3 dBi the pattern is flat over the half space in front.
LEAST_GAIN_DBI, MOST_GAIN_DBI = 3.1, 50.0


def horn(gain_dbi: float) -> str:
    """The name of a pattern for Sionna's ``PlanarArray``, which this call registers.

    The horn points along the device's local x axis. At the angle a from it, its power gain is
    ``2 (q + 1) cos(a)**q``, with the q that gives ``gain_dbi``. It is lossless, and has neither
    side lobes nor a back lobe.

    Example:
        >>> horn(17)
        'horn-17dBi'
    """
    gain_dbi = checks.finite_number("gain_dbi", gain_dbi)
    if not LEAST_GAIN_DBI <= gain_dbi <= MOST_GAIN_DBI:
        raise InputError(
            f"gain_dbi is {gain_dbi:g}, but a horn has {LEAST_GAIN_DBI:g} to {MOST_GAIN_DBI:g} "
            "dBi; give the gain in dB, or take the pattern 'iso' or 'hw_dipole' for less"
        )
    patterns = load_rt().antenna_pattern
    import drjit as dr
    import mitsuba as mi

    gain = 10 ** (gain_dbi / 10)

    def field(zenith: Any, azimuth: Any) -> Any:
        cosine = dr.sin(zenith) * dr.cos(azimuth)
        amplitude = gain**0.5 * dr.power(dr.maximum(cosine, 1e-30), (gain / 2 - 1) / 2)
        return mi.Complex2f(dr.select(cosine > 0, amplitude, 0), 0)

    name = f"horn-{gain_dbi:.12g}dBi"
    if name not in patterns.antenna_pattern_registry.list():
        patterns.register_antenna_pattern(
            name, lambda **options: patterns.PolarizedAntennaPattern(v_pattern=field, **options)
        )
    return name
