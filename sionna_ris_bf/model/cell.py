"""What one cell of a surface can do: its states, and how each of them varies with frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits, unit_checks
from sionna_ris_bf.type_aliases import FilePath

# As many as the finest grid of phases has.
MAX_STATES = 2**limits.MAX_BITS
# A passive cell reflects at most 0 dB, but a calibration leaves some ripple on a measured one.
MAX_RIPPLE_DB = 1.0
# A frequency that went through single precision, or through GHz, may miss the table by this share.
_ROUNDING = 1e-7
_FREE_SPACE_OHMS = 376.73
# A cell's varactor has picofarads, so a capacitance above this was not given in farads.
_MOST_FARADS = 1e-8
# Its layers have nanohenries, so an inductance above this was not given in henries.
_MOST_HENRIES = 1e-5


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Cell:
    """The reflection coefficient of each state of a cell.

    Args:
        coefficients: ``amplitude * exp(1j * phase)``, ``[S]`` for states that do not depend on
            frequency, or ``[S, F]``. Ripple of up to 1 dB above 0 dB is kept as it is.
        frequencies: The table's absolute frequencies in Hz, ``[F]``, in any order.

    >>> cell = Cell([[1, 1j], [-1, -1j]], [3.4e9, 3.6e9])
    >>> np.angle(cell.at([3.5e9]), deg=True).round()
    array([[  45.],
           [-135.]])
    """

    coefficients: np.ndarray
    frequencies: np.ndarray | None

    def __init__(self, coefficients: ArrayLike, frequencies: ArrayLike | None = None) -> None:
        table = checks.finite_array("coefficients", coefficients, complex).copy()
        hertz = None if frequencies is None else _checked_hertz(frequencies)
        _require_shape(table, hertz)
        largest = np.abs(table).max()
        if largest > 10 ** (MAX_RIPPLE_DB / 20):
            raise InputError(
                f"coefficients has an entry of modulus {largest:.4g}, but a passive cell reflects "
                f"at most 1 ({MAX_RIPPLE_DB:g} dB of ripple is allowed); give reflection "
                "coefficients, amplitude * exp(1j * phase), not angles or dB"
            )
        if hertz is not None:
            order = np.argsort(hertz)
            table = table[:, order]
            hertz = hertz[order]
            repeated = hertz[1:][np.diff(hertz) == 0]
            if repeated.size:
                raise InputError(
                    f"frequencies holds {repeated[0] / 1e9:.9g} GHz twice; give each frequency once"
                )
            hertz.flags.writeable = False
        table.flags.writeable = False
        object.__setattr__(self, "coefficients", table)
        object.__setattr__(self, "frequencies", hertz)

    @staticmethod
    def load(paths: FilePath | Sequence[FilePath]) -> "Cell":
        """Read a CSV table of all states, or a list of CSV or Touchstone files with one each.

        Files give the states in the order of the list. Within a table they are sorted by their
        labels: by number, and otherwise by the alphabet, so ``off`` is 0 and ``on`` is 1.
        """
        from sionna_ris_bf.files.tables import load_cell

        return load_cell(paths)

    @classmethod
    def resonant(
        cls,
        capacitances: ArrayLike,
        frequencies: ArrayLike,
        *,
        shunt_inductance: float = 2.5e-9,
        series_inductance: float = 0.7e-9,
        resistance: float = 1.0,
    ) -> "Cell":
        """A varactor's equivalent circuit, with one state for each capacitance.

        ``Z = jwL1 || (jwL2 + 1 / (jwC) + R)`` reflects ``(Z - Z0) / (Z + Z0)`` into free space.
        The circuit and the default inductances, which suit 2.4 GHz, are those of Abeywickrama,
        Zhang, Wu and Yuen, IEEE Trans. Commun. 68(9), 2020.

        Args:
            capacitances: C of each state in farads, ``[S]``.
            frequencies: Where to tabulate the response, in Hz, ``[F]``.
            shunt_inductance: L1, of the grounded substrate, in henries.
            series_inductance: L2, of the top layer, in henries.
            resistance: R, which holds every loss, in ohms.
        """
        farads = _component("capacitances", capacitances, "farads", _MOST_FARADS, "1 pF as 1e-12")
        shunt = _inductance("shunt_inductance", shunt_inductance)
        series = _inductance("series_inductance", series_inductance)
        ohms = checks.finite_number("resistance", resistance)
        if ohms < 0:
            raise InputError(f"resistance is {ohms:g}, but a passive cell needs 0 ohms or more")
        hertz = _checked_hertz(frequencies)
        jw = 2j * np.pi * hertz
        branch = jw * series + 1 / (jw * farads.reshape(-1, 1)) + ohms
        # Z and Z0, both times Z's denominator, which is zero at a lossless resonance.
        z = jw * shunt * branch
        z0 = _FREE_SPACE_OHMS * (jw * shunt + branch)
        return cls((z - z0) / (z + z0), hertz)

    @classmethod
    def phase_dependent(
        cls,
        num_states: int,
        *,
        min_amplitude: float = 0.2,
        offset: float = 0.43 * np.pi,
        steepness: float = 1.6,
    ) -> "Cell":
        """Evenly spaced phases from 0, whose amplitude dips near resonance, at any frequency.

        The amplitude is ``(1 - min_amplitude) * ((sin(phase - offset) + 1) / 2) ** steepness +
        min_amplitude``, with ``offset`` in radians. The model and its defaults are those of
        Abeywickrama, Zhang, Wu and Yuen, IEEE Trans. Commun. 68(9), 2020.

        >>> np.abs(Cell.phase_dependent(4).coefficients).round(2)
        array([0.2 , 0.56, 0.98, 0.38])
        """
        count = checks.integer("num_states", num_states, 2, MAX_STATES)
        least = checks.finite_number("min_amplitude", min_amplitude)
        if not 0 <= least <= 1:
            raise InputError(f"min_amplitude is {least:g}, but it is linear, from 0 to 1, not dB")
        offset = checks.finite_number("offset", offset)
        if abs(offset) > 2 * np.pi:
            raise InputError(f"offset is {offset:g}, but it is in radians; use np.radians()")
        steepness = checks.positive_number("steepness", steepness)
        phases = 2 * np.pi * np.arange(count) / count
        dip = ((np.sin(phases - offset) + 1) / 2) ** steepness
        amplitudes = (1 - least) * dip + least
        return cls(amplitudes * np.exp(1j * phases))

    @property
    def num_states(self) -> int:
        """S."""
        return len(self.coefficients)

    def at(self, frequencies: ArrayLike) -> np.ndarray:
        """Each state's coefficient at absolute ``frequencies`` in Hz, ``[S, F']``.

        Between two rows of the table the amplitude is linear, and the phase turns evenly, the
        shorter way round. One number counts as one frequency. Nothing is extrapolated.
        """
        wanted = _checked_hertz(frequencies)
        known = self.frequencies
        if known is None:
            return np.repeat(self.coefficients[:, None], len(wanted), axis=1)
        if wanted.min() < known[0] * (1 - _ROUNDING) or wanted.max() > known[-1] * (1 + _ROUNDING):
            raise InputError(
                f"the cell is needed at {_span(wanted)}, which is outside its table "
                f"({_span(known)}); give a table that covers the whole band, or change the "
                "carrier or the bandwidth"
            )
        return interpolate(self.coefficients, known, wanted)

    def _key(self) -> tuple[bytes, bytes | None]:
        """What makes two cells equal."""
        # Adding zero turns -0 into 0, whose bytes differ.
        table = (self.coefficients + 0.0).tobytes()
        if self.frequencies is None:
            return table, None
        return table, self.frequencies.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cell) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray | None]]:
        # Unpickled arrays would be writable.
        return type(self), (self.coefficients, self.frequencies)

    def __repr__(self) -> str:
        band = "any frequency" if self.frequencies is None else _span(self.frequencies)
        return f"Cell({self.num_states} states, {band})"


def interpolate(values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """``values [..., F]`` at the ``wanted`` frequencies, which lie within the rising ``known``."""
    place = np.interp(wanted, known, np.arange(len(known)))
    below = place.astype(int)
    above = np.minimum(below + 1, len(known) - 1)
    share = place - below
    left = values[..., below]
    right = values[..., above]
    amplitude = (1 - share) * np.abs(left) + share * np.abs(right)
    # Zero has no phase, so it takes its neighbour's.
    start = np.where(left == 0, right, left)
    end = np.where(right == 0, left, right)
    phase = np.angle(start) + share * np.angle(end * start.conj())
    # The table's own rows come back exactly.
    return np.where(share == 0, left, amplitude * np.exp(1j * phase))


def _inductance(name: str, value: float) -> np.ndarray:
    number = checks.finite_number(name, value)
    return _component(name, number, "henries", _MOST_HENRIES, "1 nH as 1e-9")


def _component(name: str, value: ArrayLike, unit: str, largest: float, example: str) -> np.ndarray:
    """The values of a circuit's component, if they are positive and at most ``largest``."""
    values = checks.finite_array(name, value)
    wrong = values[(values <= 0) | (values > largest)]
    if wrong.size:
        raise InputError(
            f"{name} holds {wrong[0]:g}, but it must be positive and in {unit}: write {example}"
        )
    return values


def _checked_hertz(frequencies: ArrayLike) -> np.ndarray:
    """``frequencies`` as ``[F]``, if they are absolute and in Hz."""
    hertz = np.atleast_1d(checks.finite_array("frequencies", frequencies))
    if hertz.ndim != 1 or not hertz.size:
        raise InputError(f"frequencies has shape {list(hertz.shape)}; it must be a list, [F]")
    if hertz.min() <= 0:
        raise InputError(
            f"frequencies holds {hertz.min():g}, but a cell takes absolute frequencies in Hz; "
            "add the carrier to offsets from it"
        )
    unit_checks.carrier_hz("the highest of the cell's frequencies", hertz.max())
    return hertz


def _require_shape(table: np.ndarray, hertz: np.ndarray | None) -> None:
    """Refuse a table that is not ``[S]``, or with frequencies ``[S, F]``."""
    shape = list(table.shape)
    if hertz is None and table.ndim != 1:
        raise InputError(
            f"coefficients has shape {shape} but there are no frequencies; give [states], or "
            "[states, F] with the F frequencies in Hz"
        )
    if hertz is not None and shape[1:] != [len(hertz)]:
        cure = "; transpose it" if table.ndim == 2 and len(table) == len(hertz) else ""
        raise InputError(
            f"coefficients has shape {shape}, but with {len(hertz)} frequencies it must be "
            f"[states, {len(hertz)}]{cure}"
        )
    if not 2 <= len(table) <= MAX_STATES:
        raise InputError(
            f"a cell needs 2 to {MAX_STATES} states, but coefficients has {len(table)}; "
            "give one row for each state"
        )


def _span(hertz: np.ndarray) -> str:
    """The range of some frequencies, in words."""
    low = hertz.min() / 1e9
    high = hertz.max() / 1e9
    if low == high:
        return f"{low:.7g} GHz"
    return f"{low:.7g} to {high:.7g} GHz"
