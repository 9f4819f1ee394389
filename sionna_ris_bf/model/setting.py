"""What the surfaces are set to, and what each element then reflects across the band.

If the states of a cell depend on frequency, a setting is a short sum

    theta(f) = sum_b curve_b(f) flat_b
    H_f = D_f + sum_b curve_b(f) U_f diag(flat_b) G_f

Each term costs as much as a theta that serves all frequencies; see `Spectra`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import cell_layout, checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import SAME_STATE, Cells, Spectra
from sionna_ris_bf.model.hardware import absolute_frequencies
from sionna_ris_bf.model.links import cascaded
from sionna_ris_bf.model.matrices import blocks
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.runtime.backends.tensors import known_values
from sionna_ris_bf.type_aliases import Tensor

if TYPE_CHECKING:
    from sionna_ris_bf.model.channels import Channels
    from sionna_ris_bf.model.solution import Solution

# The state of an element that reflects nothing.
DEAD = -1

_FLAT_THETA = Notice(
    "theta-flat-across-band",
    "The cells' states depend on frequency, but a theta is the same across the band. "
    "For their true response pass the solution itself, or states=.",
    ("theta",),
)
_FOREIGN_THETA = Notice(
    "theta-not-of-states",
    "theta is not made of the states of the surface's Cell, so the result is that of ideal cells, "
    "which the real ones cannot give. For theirs pass states=, or a solution for these cells.",
    ("theta",),
)
_UNREADABLE_THETA = Notice(
    "theta-not-of-states",
    "theta has no values yet that could be compared with the states of the surface's Cell. Unless "
    "it is made of them, the result is that of ideal cells, which the real ones cannot give.",
    ("theta",),
)


@dataclass(frozen=True, eq=False)
class Setting:
    """The setting of all surfaces.

    Attributes:
        theta: The coefficients at the carrier, ``[..., Ns]``.
        carrier: In Hz, or None if it is unknown.
        has_surface: False for the scene without the surfaces. That differs from a theta of
            zeros, which is a surface that absorbs.
        cells: The surfaces' cells if the coefficients depend on frequency; otherwise None.
        states: With ``cells``, each element's state, ``[..., Ns]``.
        errors: A factor on each element's coefficient, ``[Ns]``, or None.
    """

    theta: np.ndarray | Tensor
    carrier: float | None
    has_surface: bool = True
    cells: Cells | None = None
    states: np.ndarray | None = None
    errors: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        theta: "ArrayLike | Tensor | Solution | None",
        states: ArrayLike | None = None,
        *,
        cells: Cells | None,
        carrier: float | None,
        num_elements: int,
        batch_shape: tuple[int, ...] | None = None,
        across_band: bool = True,
    ) -> "Setting":
        """From a theta, a solution or states, which mean what they do in `Channels.composite`.

        A solution that the cells cannot take is refused. A plain theta is used as it is, since
        gradients may flow through it, but with a warning unless the cells truly reflect it.

        Args:
            theta: Coefficients or a solution.
            states: In place of theta, each element's state.
            cells: As `Channels.cells`.
            carrier: In Hz.
            num_elements: Ns.
            batch_shape: The realisations of the channels that the setting is for; a tensor then
                stays a tensor. By default there is one realisation, and theta becomes an array.
            across_band: False if the setting is wanted at the carrier alone, where a plain theta
                of states is exact for any cell.
        """
        if (theta is None) == (states is None):
            raise InputError("Give either theta, which may be a solution, or states")

        if states is not None:
            states = _checked_states(cells, states)
            _require_shape("states", states.shape, num_elements, batch_shape)
            assert cells is not None
            values = _coefficients_of(cells, carrier, states)
        elif _is_solution(theta):
            values = _checked_theta(theta.theta, num_elements, batch_shape)
            if not theta.has_surface:
                return cls(np.zeros_like(values), carrier, has_surface=False)
            if cells is not None:
                states = states_of(cells, carrier, values, theta.states)
        else:
            values = _checked_theta(theta, num_elements, batch_shape)
            if cells is not None:
                _warn_unless_exact(cells, carrier, values, across_band)
            return cls(values, carrier)

        if cell_layout.is_dispersive(cells):
            return cls(values, carrier, cells=cells, states=states)
        return cls(values, carrier)

    def with_phase_errors(self, factors: np.ndarray | None) -> "Setting":
        """What the elements really reflect, if each is off by its entry of ``factors [Ns]``."""
        if factors is None:
            return self
        if self.errors is not None:
            factors = self.errors * factors
        return replace(self, errors=factors)

    @property
    def is_dispersive(self) -> bool:
        """Whether the coefficients depend on frequency."""
        return self.cells is not None

    @property
    def widest_band(self) -> float:
        """The width in Hz of the widest band around the carrier in which the cells are known."""
        reach = np.inf
        for cell, _ in self.cells or ():
            if cell is not None and cell.frequencies is not None:
                below = self.carrier - cell.frequencies[0]
                above = cell.frequencies[-1] - self.carrier
                reach = min(reach, below, above)
        return 2 * float(reach)

    def parts(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Flat settings ``[B, ..., Ns]``, and the curve ``[B, F]`` that weights each of them.

        ``offsets [F]`` are from the carrier, in Hz.
        """
        if self.cells is None or self.states is None:
            flat = self.theta[None]
            curves = np.ones((1, len(offsets)))
        else:
            hertz = absolute_frequencies(self.carrier, offsets)
            flat, curves = _parts_of_states(self.cells, hertz, self.states, self.theta)
        return self._with_errors(flat), curves

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """One realisation's coefficients ``[F, Ns]`` at offsets from the carrier in Hz."""
        flat, curves = self.parts(offsets)
        return curves.T @ flat

    def composite(self, channels: "Channels") -> np.ndarray | Tensor:
        """``D + U diag(theta) G`` as ``[..., K, Nr, Nt]``, with the frequency axis if any."""
        if not self.has_surface:
            channels = channels.without_surface()

        def through_surface(theta: np.ndarray | Tensor, d: np.ndarray) -> np.ndarray | Tensor:
            if channels.frequencies is not None:
                theta = theta[..., None, :]
            return cascaded(channels.incident, channels.reflected, d, theta)

        if channels.frequencies is None or not self.is_dispersive:
            return through_surface(self._with_errors(self.theta), channels.D)
        flat, curves = self.parts(channels.frequencies)
        nothing = np.zeros(channels.D.shape[-3:])
        reflected = (through_surface(theta, nothing) for theta in flat)
        return sum_over_band(channels.D, curves, reflected)

    def _with_errors(self, theta: np.ndarray | Tensor) -> np.ndarray | Tensor:
        if self.errors is None:
            return theta
        return theta * self.errors


def sum_over_band(
    direct: np.ndarray | Tensor,
    curves: Iterable[np.ndarray | Tensor],
    reflected: Iterable[np.ndarray | Tensor],
    channel_axes: int = 3,
) -> np.ndarray | Tensor:
    """``H_f = D_f + sum_b curve_b(f) R_bf``, for arrays or tensors.

    Args:
        direct: D, ``[..., F, K, Nr, Nt]``.
        curves: B curves ``[F]``.
        reflected: For each of the B flat settings, ``R = U diag(flat) G`` in the shape of D.
        channel_axes: How many axes follow F: 2 if the users' antennas share one.
    """
    over_channel = (..., *[None] * channel_axes)
    terms = (curve[over_channel] * part for curve, part in zip(curves, reflected, strict=True))
    return direct + sum(terms)


def states_of(
    cells: Cells, carrier: float | None, theta: np.ndarray, states: np.ndarray | None
) -> np.ndarray:
    """The states behind a solution's ``theta [..., Ns]``, or an error if there are none.

    Its own ``states`` come first if they give that theta, since two may be alike at the carrier.
    """
    found = _find_states(cells, carrier, theta, states)
    if found is None:
        raise InputError(
            "The solution's theta is not made of the states of these channels' Cell, so what "
            "these cells would reflect is unknown. Optimise on these channels; "
            "method='fixed' takes the states nearest to a theta"
        )
    return found


def _is_solution(value: object) -> "TypeGuard[Solution]":
    # `Solution` builds on this module, so its class cannot be imported here.
    return hasattr(value, "precoders")


def _checked_theta(
    theta: object, num_elements: int, batch_shape: tuple[int, ...] | None
) -> np.ndarray | Tensor:
    is_tensor = hasattr(theta, "shape") and not isinstance(theta, np.ndarray)
    values: Tensor = theta
    if batch_shape is None or not is_tensor:
        values = checks.finite_array("theta", theta, complex)
    _require_shape("theta", tuple(values.shape), num_elements, batch_shape)
    return values


def _require_shape(
    name: str,
    shape: tuple[int | None, ...],
    num_elements: int,
    batch_shape: tuple[int, ...] | None,
) -> None:
    """Refuse a ``shape`` that does not broadcast with the realisations. None is a size unknown."""
    if batch_shape is None:
        if shape != (num_elements,):
            raise InputError(
                f"{name} has shape {list(shape)}, but the surfaces need [{num_elements}]: one "
                "coefficient for each cell, of one realisation"
            )
        return
    sizes = zip(reversed(shape[:-1]), reversed(batch_shape), strict=False)
    broadcasts = all(given in (needed, 1, None) or needed == 1 for given, needed in sizes)
    if shape[-1:] != (num_elements,) or not broadcasts:
        raise InputError(
            f"{name} has shape {list(shape)}, but these channels need "
            f"{[*batch_shape, num_elements]}: one coefficient for each cell"
        )


def _checked_states(cells: Cells | None, states: ArrayLike) -> np.ndarray:
    """``states [..., Ns]`` as indices into each element's cell, with -1 for a dead one."""
    if cells is None or any(cell is None for cell, _ in cells):
        raise InputError(
            "states are indices into each surface's Cell, but a surface of these channels has "
            "none; give it RIS(cell=...), or pass theta or the solution"
        )
    array = checks.finite_array("states", states)
    num_elements = sum(count for _, count in cells)
    if array.shape[-1:] != (num_elements,):
        raise InputError(
            f"states has shape {list(array.shape)}, but these channels need [..., {num_elements}]; "
            "ris.from_grid() turns a table of rows and columns into that"
        )
    for (cell, _), own in zip(cells, cell_layout.split_by_surface(cells, array), strict=True):
        assert cell is not None
        if not np.isin(own, np.arange(DEAD, cell.num_states)).all():
            raise InputError(
                f"states must be whole numbers from 0 to {cell.num_states - 1} for a cell with "
                f"{cell.num_states} states, or -1 for a dead one"
            )
    return array.astype(int)


def _table_with_dead(cell: Cell, carrier: float | None) -> np.ndarray:
    """A cell's states at the carrier and then a zero, which the index `DEAD` picks: ``[S + 1]``."""
    return np.append(cell_layout.states_at(cell, absolute_frequencies(carrier, None))[:, 0], 0)


def _coefficients_of(cells: Cells, carrier: float | None, states: np.ndarray) -> np.ndarray:
    """The theta ``[..., Ns]`` that ``states`` give at the carrier."""
    values = []
    for (cell, _), own in zip(cells, cell_layout.split_by_surface(cells, states), strict=True):
        assert cell is not None
        values.append(_table_with_dead(cell, carrier)[own])
    return np.concatenate(values, axis=-1)


def _find_states(
    cells: Cells, carrier: float | None, theta: np.ndarray, guess: np.ndarray | None = None
) -> np.ndarray | None:
    """Like `states_of`, but None if there are none. A surface without a cell keeps the guess."""
    if guess is None:
        guess = np.full(theta.shape, DEAD)
    thetas = cell_layout.split_by_surface(cells, theta)
    guesses = cell_layout.split_by_surface(cells, guess)
    found = []
    for (cell, _), values, indices in zip(cells, thetas, guesses, strict=True):
        if cell is not None:
            table = _table_with_dead(cell, carrier)
            # The guess may count the states of a cell that has more of them.
            indices = np.minimum(indices, cell.num_states)
            if not np.allclose(table[indices], values, rtol=0, atol=SAME_STATE):
                matches = _look_up(table, values)
                if matches is None:
                    return None
                indices = matches
        found.append(indices)
    return np.concatenate(found, axis=-1)


def _look_up(table: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """For each of ``values``, the last entry of ``table`` that equals it; None if one has none."""
    distinct, inverse = np.unique(values, return_inverse=True)
    indices = np.empty(len(distinct), int)
    for some in blocks(len(distinct), len(table)):
        is_equal = np.abs(distinct[some, None] - table) <= SAME_STATE
        if not is_equal.any(1).all():
            return None
        indices[some] = len(table) - 1 - is_equal[:, ::-1].argmax(1)
    return indices[inverse].reshape(values.shape)


def _warn_unless_exact(
    cells: Cells, carrier: float | None, theta: np.ndarray | Tensor, across_band: bool
) -> None:
    """Warn if the cells do not reflect a plain ``theta`` at all the frequencies that are wanted."""
    values = known_values(theta)
    if across_band and _varies_across_band(cells, values):
        warn(_FLAT_THETA)
    elif values is None:
        warn(_UNREADABLE_THETA)
    elif _find_states(cells, carrier, values) is None:
        warn(_FOREIGN_THETA)


def _varies_across_band(cells: Cells, theta: np.ndarray | None) -> bool:
    """Whether an element whose states depend on frequency reflects, or may do so."""
    if theta is None:
        return cell_layout.is_dispersive(cells)
    for (cell, _), own in zip(cells, cell_layout.split_by_surface(cells, theta), strict=True):
        if cell is not None and cell.frequencies is not None and own.any():
            return True
    return False


def _parts_of_states(
    cells: Cells, hertz: np.ndarray, states: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Setting.parts`. The surfaces whose response is flat are served by ``theta``."""
    tables = []
    is_dispersive = []
    for cell, _ in cells:
        if cell is not None and cell.frequencies is not None:
            tables.append(cell.at(hertz))
            is_dispersive.append(True)
        else:
            tables.append(np.ones((1, len(hertz))))
            is_dispersive.append(False)
    spectra = Spectra.of(tables)

    own_states = cell_layout.split_by_surface(cells, states)
    own_thetas = cell_layout.split_by_surface(cells, theta)
    flat = []
    for surface, weights in enumerate(spectra.weights):
        if is_dispersive[surface]:
            with_dead = np.pad(weights.T, ((0, 0), (0, 1)))
            flat.append(with_dead[:, own_states[surface]])
        else:
            flat.append(np.multiply.outer(weights[0], own_thetas[surface]))
    return np.concatenate(flat, axis=-1), spectra.curves
