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

NARROWEST_BAND = 1e3

_TURN = 2 * math.pi + 0.02
# Ratings of real amplifiers, and powers of two. Any other whole number near them is a level in dBm.
_USUAL_WATTS = (16, 20, 32, 40, 50)
# More noise than this belongs to a normalised model, in which any power is ordinary.
_MOST_PHYSICAL_NOISE_WATTS = 1e-7


def _is_multiple(values: ArrayLike, step: float) -> np.ndarray:
    steps = np.divide(values, step)
    return np.abs(steps - np.round(steps)) < 1e-9


def radians(name: str, orientation: object) -> np.ndarray:
    """Sionna's three angles ``[..., 3]`` in radians, with a warning if they look like degrees."""
    angles = checks.finite_array(name, orientation)
    # A sum of angles may pass a full turn, but it is then no round number.
    typed = _is_multiple(angles, 0.5) & (np.abs(angles) > (_TURN, math.pi, math.pi))
    if (suspect := angles[typed | (np.abs(angles) > 2 * _TURN)]).size:
        text = (
            f"{name} holds {suspect[0]:g}, which looks like degrees, but it is in radians; "
            "if so, convert it with np.radians()"
        )
        warn(Notice("looks-like-degrees", text, (name,)))
    return angles


def _is_fraction_of_pi(angle: float) -> bool:
    """Whether ``angle`` is a round number of degrees, in radians, to the digits that it has."""
    if _is_multiple(angle, 0.1) or _is_multiple(angle, 0.25):
        return False
    digits = next((n for n in (2, 3, 4) if _is_multiple(angle, 10.0**-n)), 5)
    step = math.radians(15 if digits == 2 else 5)
    return round(angle / step) != 0 and abs(math.remainder(angle, step)) < 10.0**-digits


def _warn_of_radians(name: str, angle: float) -> None:
    text = (
        f"{name} holds {angle:g}, which looks like radians; if so, write "
        f"{math.degrees(angle):.0f}, since it is in degrees"
    )
    warn(Notice("looks-like-radians", text, (name,)))


def degrees(name: str, values: object) -> np.ndarray:
    """Angles in degrees, with a warning if all are small and one is a fraction of pi."""
    angles = checks.finite_array(name, values)
    suspect = [angle for angle in angles.ravel().tolist() if _is_fraction_of_pi(angle)]
    if suspect and np.abs(angles).max() <= _TURN:
        _warn_of_radians(name, max(suspect, key=abs))
    return angles


def state_degrees(name: str, amplitudes: ArrayLike, phases: ArrayLike) -> None:
    """Warn if the phases of a cell's states, which are in degrees, look like radians.

    States that reflect alike and lie within a few degrees could steer nothing, so measured phases
    give themselves away too. A cell that switches between reflecting and absorbing does not.
    """
    angles, sizes = checks.finite_array(name, phases), np.abs(amplitudes)
    reflecting = angles[sizes >= sizes.max() / 2]
    if np.abs(angles).max() <= _TURN and np.ptp(reflecting) > 0.5:
        _warn_of_radians(name, max(reflecting.tolist(), key=abs))
    else:
        degrees(name, angles)


def transmit_watts(name: str, values: object, noise_power: ArrayLike) -> np.ndarray:
    """Transmit powers in watts, with a warning if one looks like dBm beside this noise in watts."""
    watts = checks.finite_array(name, values)
    checks.positive_number(name, watts.min(), checks.WATTS_HINT)
    levels = _is_multiple(watts, 0.5) & (watts > 10) & (watts < 60) & ~np.isin(watts, _USUAL_WATTS)
    if levels.any() and np.max(noise_power) < _MOST_PHYSICAL_NOISE_WATTS:
        value = watts[levels][0]
        text = (
            f"{name} {'holds' if watts.ndim else 'is'} {value:g}, which looks like dBm, but it is "
            f"in watts. For {value:g} dBm write dbm_to_watts({value:g}); for {value:g} W without "
            f"this warning, dbm_to_watts({watts_to_dbm(value):.3f})"
        )
        warn(Notice("looks-like-dbm", text, (name,)))
    return watts


def _dbm(name: str, values: object) -> np.ndarray:
    dbm = checks.finite_array(name, values)
    if (wrong := dbm[((dbm > 0) & (dbm < 1e-3)) | (np.abs(dbm) > 300)]).size:
        raise InputError(
            f"{name} is {wrong[0]:g}, but it is in dBm, from -300 to 300, not in watts: "
            "1 W is 30 and 1e-12 W is -90"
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
    if lowest > 0 and (lowest < 1 or dbm.max() <= 2 or lowest >= 80):
        _warn_of_watts(name, lowest)
    return dbm_to_watts(dbm)


def noise_dbm(name: str, values: object, bandwidth: float = NARROWEST_BAND) -> np.ndarray:
    """Noise powers given in dBm, as watts, with a warning if they look like a density or watts."""
    dbm = _dbm(name, values)
    thermal = THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth)
    if dbm.min() < thermal - 3:
        text = (
            f"{name} is {dbm.min():g}, below the thermal noise of {thermal:.1f} dBm in "
            f"{bandwidth / 1e6:g} MHz; it is the total over the band, not a density"
        )
        warn(Notice("below-thermal-noise", text, (name,)))
    elif dbm.min() > 0 and dbm.max() <= 2:
        _warn_of_watts(name, float(dbm.min()))
    return dbm_to_watts(dbm)


def carrier_hz(name: str, value: object) -> float:
    """A carrier frequency in Hz."""
    hertz = checks.finite_number(name, value)
    if 0 < hertz < 1e7:
        unit, power = ("GHz", 9) if hertz < 400 else ("MHz", 6)
        raise InputError(
            f"{name} is {hertz:g}, but it is in Hz; for {hertz:g} {unit} write {hertz:g}e{power}"
        )
    if not 1e7 <= hertz <= 1e13:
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
