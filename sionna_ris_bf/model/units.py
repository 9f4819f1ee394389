"""Constants and conversions between logarithmic and linear units."""

from typing import overload

import numpy as np
from numpy.typing import ArrayLike

# In metres a second.
SPEED_OF_LIGHT = 299_792_458.0
# kT at 290 K.
THERMAL_NOISE_DBM_PER_HZ = -174.0
# One watt is a thousand milliwatts.
_DBM_OF_ONE_WATT = 30.0


@overload
def dbm_to_watts(dbm: float) -> float: ...
@overload
def dbm_to_watts(dbm: ArrayLike) -> np.ndarray: ...
def dbm_to_watts(dbm: ArrayLike) -> np.ndarray | float:
    """Convert a power, or an array of powers, from dBm to watts."""
    return 10.0 ** ((np.asarray(dbm, dtype=float) - _DBM_OF_ONE_WATT) / 10.0)


@overload
def to_db(ratio: float) -> float: ...
@overload
def to_db(ratio: ArrayLike) -> np.ndarray: ...
def to_db(ratio: ArrayLike) -> np.ndarray | float:
    """A power ratio in dB. Zero gives minus infinity, without a warning."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(np.asarray(ratio, dtype=float))


@overload
def watts_to_dbm(watts: float) -> float: ...
@overload
def watts_to_dbm(watts: ArrayLike) -> np.ndarray: ...
def watts_to_dbm(watts: ArrayLike) -> np.ndarray | float:
    """Convert a power, or an array of powers, from watts to dBm."""
    return to_db(watts) + _DBM_OF_ONE_WATT
