"""Constants and conversions between logarithmic and linear units."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.types import Numbers

SPEED_OF_LIGHT = 299_792_458.0
THERMAL_NOISE_DBM_PER_HZ = -174.0


def dbm_to_watts(dbm: ArrayLike) -> Numbers:
    """Convert a power, or an array of powers, from dBm to watts."""
    return 10.0 ** ((np.asarray(dbm, dtype=float) - 30.0) / 10.0)


def to_db(ratio: ArrayLike) -> Numbers:
    """A power ratio in dB. Zero gives minus infinity, without a warning."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(np.asarray(ratio, dtype=float))


def watts_to_dbm(watts: ArrayLike) -> Numbers:
    """Convert a power, or an array of powers, from watts to dBm."""
    return to_db(watts) + 30.0
