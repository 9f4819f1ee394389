"""The keys that describe a surface's cell by a model, and the paths of its files."""

import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sionna_ris_bf.model.cell import MAX_STATES, Cell
from sionna_ris_bf.scenario.values import Count, Degrees, Positive, Section, Share

_NUM_FREQUENCIES = 257
_FILE_KEYS = ("cell_file", "fixed_states_file")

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


def located(folder: Path, written: str) -> str:
    """The absolute path that a scenario in ``folder`` means, whether or not a file is there."""
    path = os.path.join(folder, os.path.expanduser(written.replace("\\", "/")))
    # macOS stores an accent apart from its letter, and editors do not.
    spellings = (path, *(unicodedata.normalize(form, path) for form in ("NFC", "NFD")))
    return os.path.abspath(next(filter(os.path.isfile, spellings), path))


def with_located_tables(value: Any, folder: Path, is_path: bool = False) -> Any:
    """A scenario's keys with absolute paths for the surfaces' tables, in a sweep's values too."""
    if isinstance(value, Mapping):
        return {
            key: with_located_tables(item, folder, key.endswith(_FILE_KEYS))
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [with_located_tables(item, folder, is_path) for item in value]
    return located(folder, value) if is_path and isinstance(value, str) else value
