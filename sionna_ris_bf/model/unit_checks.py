"""One check for each unit, shared by Python's arguments, the flags and the scenario's keys.

A value that cannot be in the unit is refused. One that can be, but that people far more often
write when they mean another unit, gets a `RisWarning`. Values that belong together, such as those
of a sweep, are judged together: 2 dBm alone is suspect, but not as a step from 0 to 30.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.units import THERMAL_NOISE_DBM_PER_HZ, dbm_to_watts, watts_to_dbm
from sionna_ris_bf.notices import Notice, warn

# In Hz. A bandwidth below it was given in MHz or kHz.
NARROWEST_BAND = 1e3

# A full turn in radians, also if it was rounded up to 6.3.
_FULL_TURN = 2 * math.pi + 0.02
# The states of a cell that steers differ by more than this, if their phases are in radians.
_LEAST_STEERING_RADIANS = 0.5
# A whole or half number of watts between these two is more often a transmit power in dBm.
_LOWEST_USUAL_DBM = 10
_HIGHEST_USUAL_DBM = 60
# Ratings of real amplifiers, and powers of two. Any other whole number near them is a level in dBm.
_USUAL_WATTS = (16, 20, 32, 40, 50)
# More noise than this belongs to a normalised model, in which any power is ordinary.
_MOST_PHYSICAL_NOISE_WATTS = 1e-7
# No level in dBm is further from 0 than this,
_MOST_DBM = 300
# and nobody writes a positive one that is closer to 0 than this: it is a power in watts.
_LEAST_POSITIVE_DBM = 1e-3
# Positive levels that all stay within this many dBm are more often watts.
_MOST_DBM_LIKE_WATTS = 2
# So is a transmit power from this many dBm on, which would be 100 kW.
_ABSURD_TRANSMIT_DBM = 80
# A noise power may lie this far below the thermal noise at 290 K before it is taken for a density.
_THERMAL_MARGIN_DB = 3
# The range of carriers, in Hz.
_LOWEST_CARRIER = 1e7
_HIGHEST_CARRIER = 1e13
# A carrier below this number was meant in GHz, and a higher one in MHz.
_HIGHEST_CARRIER_IN_GHZ = 400


def _is_multiple(values: ArrayLike, step: float) -> np.ndarray:
    """Whether each value is a whole number of steps, but for rounding."""
    steps = np.divide(values, step)
    return np.abs(steps - np.round(steps)) < 1e-9


def radians(name: str, orientation: object) -> np.ndarray:
    """Sionna's three angles ``[..., 3]`` in radians, with a warning if they look like degrees."""
    angles = checks.finite_array(name, orientation)
    # A sum of angles may pass a full turn, but it is then no round number.
    is_out_of_range = np.abs(angles) > (_FULL_TURN, math.pi, math.pi)
    is_round = _is_multiple(angles, 0.5)
    is_far_out = np.abs(angles) > 2 * _FULL_TURN
    suspects = angles[(is_round & is_out_of_range) | is_far_out]
    if suspects.size:
        text = (
            f"{name} holds {suspects[0]:g}, which looks like degrees, but it is in radians; "
            "if so, convert it with np.radians()"
        )
        warn(Notice("looks-like-degrees", text, (name,)))
    return angles


def _is_fraction_of_pi(angle: float) -> bool:
    """Whether ``angle`` is a round number of degrees, in radians, to the digits that it has."""
    if _is_multiple(angle, 0.1) or _is_multiple(angle, 0.25):
        return False  # It is round as it stands.
    decimals = 2
    while decimals < 5 and not _is_multiple(angle, 10.0**-decimals):
        decimals += 1
    # With two decimals, too many angles would lie near a multiple of 5 degrees by chance.
    step = math.radians(15 if decimals == 2 else 5)
    return round(angle / step) != 0 and abs(math.remainder(angle, step)) < 10.0**-decimals


def _warn_of_radians(name: str, angle: float) -> None:
    text = (
        f"{name} holds {angle:g}, which looks like radians; if so, write "
        f"{math.degrees(angle):.0f}, since it is in degrees"
    )
    warn(Notice("looks-like-radians", text, (name,)))


def degrees(name: str, values: object) -> np.ndarray:
    """Angles in degrees, with a warning if all are small and one is a fraction of pi."""
    angles = checks.finite_array(name, values)
    suspects = [angle for angle in angles.ravel().tolist() if _is_fraction_of_pi(angle)]
    if suspects and np.abs(angles).max() <= _FULL_TURN:
        _warn_of_radians(name, max(suspects, key=abs))
    return angles


def state_degrees(name: str, amplitudes: ArrayLike, phases: ArrayLike) -> None:
    """Warn if the phases of a cell's states, which are in degrees, look like radians.

    States that reflect alike and lie within a few degrees could steer nothing, so measured phases
    give themselves away too. A cell that switches between reflecting and absorbing does not.
    """
    angles = checks.finite_array(name, phases)
    moduli = np.abs(amplitudes)
    reflecting = angles[moduli >= moduli.max() / 2]
    if np.abs(angles).max() <= _FULL_TURN and np.ptp(reflecting) > _LEAST_STEERING_RADIANS:
        _warn_of_radians(name, max(reflecting.tolist(), key=abs))
    else:
        degrees(name, angles)


def transmit_watts(name: str, values: object, noise_power: ArrayLike) -> np.ndarray:
    """Transmit powers in watts, with a warning if one looks like dBm beside this noise in watts."""
    watts = checks.finite_array(name, values)
    checks.positive_number(name, watts.min(), checks.WATTS_HINT)
    is_in_range = (watts > _LOWEST_USUAL_DBM) & (watts < _HIGHEST_USUAL_DBM)
    looks_like_dbm = is_in_range & _is_multiple(watts, 0.5) & ~np.isin(watts, _USUAL_WATTS)
    if looks_like_dbm.any() and np.max(noise_power) < _MOST_PHYSICAL_NOISE_WATTS:
        value = watts[looks_like_dbm][0]
        verb = "holds" if watts.ndim else "is"
        text = (
            f"{name} {verb} {value:g}, which looks like dBm, but it is in watts. For {value:g} dBm "
            f"write dbm_to_watts({value:g}); for {value:g} W without this warning, "
            f"dbm_to_watts({watts_to_dbm(value):.3f})"
        )
        warn(Notice("looks-like-dbm", text, (name,)))
    return watts


def _dbm(name: str, values: object) -> np.ndarray:
    """Levels in dBm, unless one of them can only be in watts."""
    dbm = checks.finite_array(name, values)
    is_tiny = (dbm > 0) & (dbm < _LEAST_POSITIVE_DBM)
    wrong = dbm[is_tiny | (np.abs(dbm) > _MOST_DBM)]
    if wrong.size:
        raise InputError(
            f"{name} is {wrong[0]:g}, but it is in dBm, from -{_MOST_DBM} to {_MOST_DBM}, not in "
            "watts: 1 W is 30 and 1e-12 W is -90"
        )
    return dbm


def _warn_of_watts(name: str, dbm: float) -> None:
    watts = dbm_to_watts(dbm)
    size = f"{1e3 * watts:.2f} mW" if watts < 1 else f"{watts / 1e3:,.0f} kW"
    text = (
        f"{name} is {dbm:g}, which is {size}; if you meant {dbm:g} W, write {watts_to_dbm(dbm):.3g}"
    )
    warn(Notice("looks-like-watts", text, (name,)))


def transmit_dbm(name: str, values: object) -> np.ndarray:
    """Transmit powers given in dBm, as watts, with a warning if they look like watts already."""
    dbm = _dbm(name, values)
    lowest = float(dbm.min())
    starts_as_fraction = 0 < lowest < 1
    if starts_as_fraction or _are_all_small(dbm) or lowest >= _ABSURD_TRANSMIT_DBM:
        _warn_of_watts(name, lowest)
    return dbm_to_watts(dbm)


def _are_all_small(dbm: np.ndarray) -> bool:
    return bool(dbm.min() > 0 and dbm.max() <= _MOST_DBM_LIKE_WATTS)


def noise_dbm(name: str, values: object, bandwidth: float = NARROWEST_BAND) -> np.ndarray:
    """Noise powers given in dBm, as watts, with a warning if they look like a density or watts."""
    dbm = _dbm(name, values)
    thermal = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth)
    if dbm.min() < thermal - _THERMAL_MARGIN_DB:
        text = (
            f"{name} is {dbm.min():g}, below the thermal noise of {thermal:.1f} dBm in "
            f"{bandwidth / 1e6:g} MHz; it is the total over the band, not a density"
        )
        warn(Notice("below-thermal-noise", text, (name,)))
    elif _are_all_small(dbm):
        _warn_of_watts(name, float(dbm.min()))
    return dbm_to_watts(dbm)


def carrier_hz(name: str, value: object) -> float:
    """A carrier frequency in Hz."""
    hertz = checks.finite_number(name, value)
    if 0 < hertz < _LOWEST_CARRIER:
        cure = f"for {hertz:g} MHz write {hertz:g}e6"
        if hertz < _HIGHEST_CARRIER_IN_GHZ:
            cure = f"for {hertz:g} GHz write {hertz:g}e9"
        raise InputError(f"{name} is {hertz:g}, but it is in Hz; {cure}")
    if not _LOWEST_CARRIER <= hertz <= _HIGHEST_CARRIER:
        raise InputError(f"{name} is {hertz:g}, but it must be from 10 MHz (1e7) to 10 THz (1e13)")
    return hertz


def bandwidth_hz(name: str, value: object, narrowest: float = NARROWEST_BAND) -> float:
    """A bandwidth or a spacing of frequencies in Hz."""
    hertz = checks.positive_number(name, value)
    if hertz < narrowest:
        raise InputError(
            f"{name} is {hertz:g}, but it is in Hz; for {hertz:g} MHz write {hertz:g}e6, "
            f"and for {hertz:g} kHz {hertz:g}e3"
        )
    return hertz
