"""Argument checks, each of which returns the value in the form that the code needs."""

import difflib
import numbers
from collections.abc import Iterable

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.backends.tensors import as_array

# Ends the refusal of a power that is not positive.
WATTS_HINT = "; it is in watts, so convert dBm with dbm_to_watts()"
# What `per_cell` asks for, of groups.
LABEL = "one whole-number label"


def finite_array(name: str, value: object, dtype: type = float) -> np.ndarray:
    """``value`` as an array of finite numbers. It may share memory with ``value``."""
    try:
        array = as_array(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be a regular array of numbers with known values") from error
    # NumPy's kinds: booleans, signed and unsigned integers, floats and complex numbers.
    kinds = "biuf"
    expected = "real numbers"
    if dtype is complex:
        kinds = "biufc"
        expected = "numbers"
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {expected}, but it holds {array.dtype.name} values")
    array = array.astype(dtype, copy=False)
    finite = np.isfinite(array)
    if not finite.all():
        first = [int(i) for i in np.unravel_index(np.argmin(finite), array.shape)]
        where = f", first at index {first}" if first else ""
        raise InputError(f"{name} holds NaN or infinity{where}; every value must be finite")
    return array


def finite_number(name: str, value: object) -> float:
    """``value`` as one finite real number."""
    array = finite_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but it has shape {list(array.shape)}")
    return float(array.item())


def positive_number(name: str, value: object, hint: str = "") -> float:
    """``value`` as one number above zero; ``hint`` ends the error message."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, but it is {number:g}{hint}")
    return number


def integer(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """``value`` as a whole number within the bounds."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if minimum <= number and (maximum is None or number <= maximum):
            return number
    bounds = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum:,}"
    raise InputError(f"{name} must be a whole number {bounds}, but it is {value!r}")


def per_user(name: str, value: object, num_users: int) -> np.ndarray:
    """One number for everybody, or one for each user, as an array ``[K]``."""
    array = finite_array(name, value)
    if array.shape not in ((), (num_users,)):
        raise InputError(
            f"{name} has shape {list(array.shape)} but there are {num_users} users; "
            "give one number, or one for each user"
        )
    return np.broadcast_to(array, (num_users,)).copy()


def noise_powers(value: object, num_users: int) -> np.ndarray:
    """Each user's noise power in watts, ``[K]``."""
    noise = per_user("noise_power", value, num_users)
    positive_number("noise_power", noise.min(), WATTS_HINT)
    return noise


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or nothing if none is close."""
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    if not close:
        return ""
    return f" Did you mean {close[0]!r}?"


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """``value`` if it is one of ``options``."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise InputError(
            f"{name} is {value!r}, but it must be one of {listed}.{suggestion(value, options)}"
        )
    return value


def per_cell(name: str, value: object, cells: int, kinds: str, what: str) -> np.ndarray:
    """``value`` as an array ``[Ns]`` of one of NumPy's ``kinds``, which ``what`` describes."""
    array = np.asarray(value)
    if array.shape != (cells,) or array.dtype.kind not in kinds:
        raise InputError(
            f"{name} has shape {list(array.shape)} and holds {array.dtype.name} values; "
            f"it needs {what} for each of the {cells} cells, as [{cells}]"
        )
    return array
