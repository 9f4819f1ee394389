"""The keys of a surface's hardware: its cell's states, its wiring and its faults."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sionna_ris_bf.model.cell import MAX_STATES, Cell
from sionna_ris_bf.scenario.values import (
    Count,
    Degrees,
    Index,
    OneOrMore,
    Positive,
    Section,
    Share,
    written_as,
)

# A modelled cell is tabulated at this many points of the band. An odd number includes the carrier.
_NUM_FREQUENCIES = 257

# The lower bounds catch farads and henries.
Component = Annotated[float, Field(ge=1e-4, le=1e4)]


class ResonantCell(Section):
    """``[ris.resonant_cell]``: the arguments of `Cell.resonant`."""

    capacitances_pf: Annotated[tuple[Component, ...], Field(min_length=2, max_length=MAX_STATES)]
    shunt_inductance_nh: Component = 2.5
    series_inductance_nh: Component = 0.7
    resistance_ohm: Annotated[float, Field(ge=0)] = 1.0

    def cell(self, carrier: float, bandwidth: float) -> Cell:
        """The cell over a band, given in Hz."""
        return Cell.resonant(
            np.divide(self.capacitances_pf, 1e12),
            carrier + bandwidth * np.linspace(-0.5, 0.5, _NUM_FREQUENCIES),
            shunt_inductance=self.shunt_inductance_nh / 1e9,
            series_inductance=self.series_inductance_nh / 1e9,
            resistance=self.resistance_ohm,
        )


class PhaseDependentCell(Section):
    """``[ris.phase_dependent_cell]``: the arguments of `Cell.phase_dependent`."""

    num_states: Annotated[Count, Field(ge=2, le=MAX_STATES)]
    min_amplitude: Share = 0.2
    offset_deg: Degrees = 77.4
    steepness: Positive = 1.6

    def cell(self) -> Cell:
        return Cell.phase_dependent(
            self.num_states,
            min_amplitude=self.min_amplitude,
            offset=np.radians(self.offset_deg % 360),
            steepness=self.steepness,
        )


State = Annotated[tuple[Share, Degrees], written_as(2, "[amplitude, phase in degrees]")]
CellIndex = Annotated[tuple[Index, Index], written_as(2, "[row, column], counted from 0")]
Tile = Annotated[tuple[Count, Count], written_as(2, "[rows, columns]")]


class StateKeys(Section):
    """The ways to say which states a cell has. A surface takes one, or none for any phase."""

    num_bits: Annotated[Count, Field(le=8)] | None = None
    states: Annotated[tuple[State, ...], Field(min_length=2)] | None = None
    cell_file: OneOrMore[str] | None = None
    resonant_cell: ResonantCell | None = None
    phase_dependent_cell: PhaseDependentCell | None = None


class HardwareKeys(StateKeys):
    """All that sets a surface apart from an ideal one of the same size and place.

    This class is the one list of such keys. None of them changes the propagation, so scenarios that
    differ only in them share their channels. With every one at its default the cells are ideal.
    """

    fixed_states_file: OneOrMore[str] | None = None
    phase_error_deg: Annotated[float, Field(ge=0, le=180)] | None = None
    group_size: Tile | None = None
    dead_cells: tuple[CellIndex, ...] = ()
    dead_fraction: Share = 0.0
