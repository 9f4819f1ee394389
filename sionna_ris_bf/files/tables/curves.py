"""One state as a file gives it, and the checks that can still name the line."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.files.tables.text import LineError
from sionna_ris_bf.model.cell import MAX_RIPPLE_DB
from sionna_ris_bf.model.units import to_db

_LOWEST_HZ = 1e7
_HIGHEST_HZ = 1e13


class Curve(NamedTuple):
    """A state's coefficients ``[F]``, with the frequency in Hz and the line of each."""

    values: np.ndarray
    hertz: np.ndarray | None
    lines: np.ndarray


def checked_curve(values: np.ndarray, hertz: np.ndarray | None, lines: np.ndarray) -> Curve:
    """The curve of a passive cell, by rising frequency."""
    levels = 2 * to_db(np.abs(values))
    if (active := ~(levels <= MAX_RIPPLE_DB)).any():
        raise LineError(
            lines[active][0],
            f"the cell reflects {levels[active][0]:+.3g} dB, but a "
            f"passive one reflects at most 0 dB ({MAX_RIPPLE_DB:g} dB of ripple is allowed); check "
            "that the header names the right format, and calibrate against a metal plate",
        )
    if levels.min() > MAX_RIPPLE_DB / 2:
        raise LineError(
            lines[0],
            "the cell reflects more than it receives on every line; if the "
            "magnitudes are linear or are losses, say so in the header, and otherwise calibrate "
            "against a metal plate",
        )
    if hertz is None:
        if len(values) > 1:
            raise LineError(
                lines[1],
                "a state comes a second time, but no column gives the frequency; "
                "name that column 'frequency_ghz', or add a column 'state'",
            )
        return Curve(values, None, lines)
    if hertz.min() < 0 or not _LOWEST_HZ <= hertz.max() <= _HIGHEST_HZ:
        worst = hertz.argmin() if hertz.min() < 0 else hertz.argmax()
        raise LineError(
            lines[worst],
            f"the frequency is {hertz[worst]:g} Hz, but it must be absolute, "
            "from 10 MHz to 10 THz; correct it, or the unit in the header",
        )
    order = np.argsort(hertz, kind="stable")
    order = order[hertz[order] > 0]  # Simulators add a row for direct current.
    values = values[order]
    hertz = hertz[order]
    lines = lines[order]
    again = np.r_[False, np.diff(hertz) == 0]
    if (clashes := np.flatnonzero(again & (values != np.roll(values, 1)))).size:
        i = clashes[0]
        raise LineError(
            lines[i],
            f"{hertz[i] / 1e9:.9g} GHz already has another value on line "
            f"{lines[i - 1]}; delete one of the two, or tell the states apart in a column 'state'",
        )
    return Curve(values[~again], hertz[~again], lines[~again])


def require_linear(magnitudes: np.ndarray, lines: np.ndarray) -> None:
    if (negative := magnitudes < 0).any():
        raise LineError(
            lines[negative][0],
            f"the magnitude is {magnitudes[negative][0]:g}, but a "
            "linear one cannot be negative; if it is in dB, say so in the header",
        )
