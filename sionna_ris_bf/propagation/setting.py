"""What the surfaces are set to, and what each element then reflects at each frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import cell_layout, checks
from sionna_ris_bf.model.cell_layout import Cells
from sionna_ris_bf.model.channels import Channels, changed
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.surface import RIS, cells_of


@dataclass(frozen=True, eq=False)
class Setting:
    """One realisation's setting of all surfaces.

    Attributes:
        theta: The coefficients at the carrier, ``[Ns]``.
        carrier: In Hz.
        cells: The surfaces' cells if the coefficients depend on frequency; otherwise None.
        states: With ``cells``, each element's state, ``[Ns]``.
        errors: A factor on each element's coefficient, ``[Ns]``.
    """

    theta: np.ndarray
    carrier: float
    cells: Cells | None = None
    states: np.ndarray | None = None
    errors: np.ndarray | float = 1.0

    @classmethod
    def of(
        cls,
        surfaces: Sequence[RIS],
        carrier: float,
        theta: ArrayLike | Solution | None,
        states: ArrayLike | None = None,
    ) -> "Setting":
        """From a theta, a solution or states, which mean what they do in `Channels.composite`."""
        if (theta is None) == (states is None):
            raise InputError("Give either theta, which may be a solution, or states")
        cells, count = cells_of(surfaces), sum(ris.num_elements for ris in surfaces)
        if theta is None:
            states = _one_each("states", cell_layout.checked_states(cells, states), count)
            assert cells
            flat, curves = cell_layout.band_coefficients(cells, np.array([carrier]), states, None)
            values = curves[:, 0] @ flat
        else:
            given = theta.theta if isinstance(theta, Solution) else theta
            values = _one_each("theta", checks.finite_array("theta", given, complex), count)
        if not (cells and cell_layout.is_dispersive(cells) and values.any()):
            return cls(values, carrier)
        if isinstance(theta, Solution):
            states = cell_layout.states_of(cells, carrier, values, theta.states)
        elif theta is not None:
            warn(
                "The cells' states depend on frequency, but a theta is the same across the band. "
                "For their true response pass the solution itself, or states=."
            )
            return cls(values, carrier)
        return cls(values, carrier, cells, np.asarray(states))

    @property
    def widest_band(self) -> float:
        """The width in Hz of the widest band around the carrier in which the cells are known."""
        tables = (cell.frequencies for cell, _ in self.cells or () if cell)
        reaches = [min(self.carrier - f[0], f[-1] - self.carrier) for f in tables if f is not None]
        return 2 * float(min(reaches, default=np.inf))

    def parts(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Flat settings ``[B, Ns]``, and the curve ``[B, F]`` that weights each over the band."""
        if self.cells is None or self.states is None:
            return (self.theta * self.errors)[None], np.ones((1, len(offsets)))
        hertz = self.carrier + offsets
        flat, curves = cell_layout.band_coefficients(self.cells, hertz, self.states, self.theta)
        return flat * self.errors, curves

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """The coefficients ``[F, Ns]`` at offsets from the carrier in Hz."""
        flat, curves = self.parts(offsets)
        return curves.T @ flat

    def composite(self, channels: Channels) -> np.ndarray:
        """``[F, K, Nr, Nt]``, on one realisation of channels with frequencies."""
        assert channels.frequencies is not None
        ideal = changed(channels, D=np.zeros_like(channels.D), cells=None)
        flat, curves = self.parts(channels.frequencies)
        parts = (
            c[:, None, None, None] * ideal.composite(x) for x, c in zip(flat, curves, strict=True)
        )
        return channels.D + sum(parts)


def _one_each(name: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape != (count,):
        raise InputError(
            f"{name} has shape {list(values.shape)}, but the surfaces need [{count}]: one "
            "coefficient for each cell, of one realisation"
        )
    return values
