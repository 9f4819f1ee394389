"""The keys of a surface, and the tables that they name."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, PrivateAttr, ValidationInfo, model_validator

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.tables import load_cell, load_states
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.propagation.cell_models import CELL_MODELS
from sionna_ris_bf.propagation.surface import WIDEST_PITCH
from sionna_ris_bf.scenario.devices import Panel
from sionna_ris_bf.scenario.hardware_keys import HardwareKeys, StateKeys
from sionna_ris_bf.scenario.values import (
    BadKeyError,
    Count,
    Length,
    OneOrMore,
    Spacing,
    one_of,
)

# What a file held, by the key that names it and the reader's arguments.
Tables = dict[tuple[object, ...], Any]


def _pitch(metres: tuple[float, ...]) -> tuple[float, ...]:
    if len(metres) > 2 or max(metres) > WIDEST_PITCH:
        raise ValueError(
            f"is {list(metres)}, but it must be [vertical, horizontal] in metres, or one number "
            "for both; 30 mm is 0.03"
        )
    return metres


class Surface(HardwareKeys, Panel):
    """``[ris]``, or one of several ``[[ris]]``."""

    mount: Annotated[str, one_of(("wall",))] | None = None
    spacing_wavelengths: Spacing | None = None  # type: ignore[assignment]
    pitch_m: Annotated[OneOrMore[Length], AfterValidator(_pitch)] | None = None
    polarization: Annotated[str, one_of(("V", "H", "VH"))] = "V"
    cell_model: Annotated[str, one_of(CELL_MODELS)] = "physical-optics"
    subcells: Count = 1
    _tables: Tables = PrivateAttr(default_factory=dict)

    @property
    def tables(self) -> Tables:
        """What the files held. It travels with the scenario, so that workers need no disk."""
        return self._tables

    def cell(self, carrier: float, bandwidth: float) -> Cell | None:
        """The cell of a file or a model. ``num_bits`` and ``states`` are the optimiser's."""
        if self.resonant_cell:
            return self.resonant_cell.cell(carrier, bandwidth)
        if self.phase_dependent_cell:
            return self.phase_dependent_cell.cell()
        return self._tables.get(("cell_file", self.cell_file))

    @property
    def has_ideal_cells(self) -> bool:
        """Whether no key limits what the cells can do."""
        return not any(getattr(self, key) for key in HardwareKeys.model_fields)

    @property
    def has_cell(self) -> bool:
        """Whether the states come from a `Cell`: a file or a model."""
        return bool(self.cell_file or self.resonant_cell or self.phase_dependent_cell)

    @property
    def is_dispersive(self) -> bool:
        """Whether the cell's states depend on frequency."""
        cell = self._tables.get(("cell_file", self.cell_file))
        return bool(self.resonant_cell or (cell and cell.frequencies is not None))

    @property
    def num_states(self) -> int | None:
        """How many states a cell has, or None for continuous phases."""
        if self.resonant_cell:
            return len(self.resonant_cell.capacitances_pf)
        if self.phase_dependent_cell:
            return self.phase_dependent_cell.num_states
        if self.cell_file:
            return int(self._tables["cell_file", self.cell_file].num_states)
        if self.num_bits:
            return 2**self.num_bits
        return len(self.states) if self.states else None

    @property
    def fixed_states(self) -> np.ndarray | None:
        """What ``fixed_states_file`` holds, ``[polarisations, rows, columns]``."""
        grids = [self._tables[key] for key in self._state_tables]
        shape = (self.num_polarizations, self.num_rows, self.num_cols)
        return np.broadcast_to(grids, shape) if grids else None

    @property
    def _state_tables(self) -> list[tuple[object, ...]]:
        layout = (self.num_rows, self.num_cols, self.num_states)
        return [("fixed_states_file", path, *layout) for path in self.fixed_states_file or ()]

    @model_validator(mode="before")
    @classmethod
    def _default_spacing(cls, keys: object) -> object:
        if isinstance(keys, dict) and keys.get("spacing_wavelengths") in (None, 0.5):
            return keys | {"spacing_wavelengths": 0.5 if keys.get("pitch_m") is None else None}
        return keys

    def is_default(self, key: str) -> bool:
        if key == "spacing_wavelengths":  # `_default_spacing` fills it in.
            return self.spacing_wavelengths in (None, 0.5)
        return super().is_default(key)

    @property
    def size(self) -> int:
        """The number of coefficients, each polarisation and sub-cell counted."""
        return super().size * self.subcells**2

    @model_validator(mode="after")
    def _turned_by_the_wall(self) -> Self:
        if self.mount and (self.orientation_deg or self.look_at_m):
            other = "look_at_m" if self.look_at_m else "orientation_deg"
            raise BadKeyError("mount", f"and {other} both turn the surface; keep one")
        return self

    @model_validator(mode="after")
    def _consistent_hardware(self) -> Self:
        given = [key for key in StateKeys.model_fields if getattr(self, key)]
        if len(given) > 1:
            raise BadKeyError(given[1], f"and {given[0]} both list the cell's states; keep one")
        if self.pitch_m and self.spacing_wavelengths:
            raise BadKeyError("pitch_m", "and spacing_wavelengths both size the cells; keep one")
        for row, col in self.dead_cells:
            if row >= self.num_rows or col >= self.num_cols:
                raise BadKeyError(
                    "dead_cells",
                    f"holds [{row}, {col}], outside the {self.num_rows} rows and {self.num_cols} "
                    "columns, which are counted from 0",
                )
        return self

    @model_validator(mode="after")
    def _read_tables(self, info: ValidationInfo) -> Self:
        """The context holds the tables that a scenario from which this one derives has read."""

        def read(key: tuple[Any, ...], reader: Callable[..., object]) -> None:
            try:
                self._tables[key] = (info.context or {}).get(key) or reader(*key[1:])
            except InputError as error:
                raise BadKeyError(key[0], f"cannot be used. {error}") from None

        if self.cell_file:
            read(("cell_file", self.cell_file), load_cell)
        if self.fixed_states_file and not self.num_states:
            choices = ", ".join(StateKeys.model_fields)
            raise BadKeyError("fixed_states_file", f"needs the cell's states; add one of {choices}")
        if len(self.fixed_states_file or ()) > self.num_polarizations:
            raise BadKeyError("fixed_states_file", "must be one file, or one for each polarisation")
        for key in self._state_tables:
            read(key, lambda *given: load_states(*given).tolist())
        self._require_whole_groups()
        return self

    def _require_whole_groups(self) -> None:
        if (states := self.fixed_states) is None or not self.group_size:
            return
        row, col = np.indices(states.shape[1:])
        group = row // self.group_size[0] * self.num_cols + col // self.group_size[1]
        for grid in states:
            live = np.stack([group, grid])[:, grid >= 0]
            if np.unique(live, axis=1).shape[1] > len(np.unique(live[0])):
                raise BadKeyError(
                    "fixed_states_file",
                    "gives different states to cells that group_size drives together; change one",
                )


def require_fitting_cells(surfaces: Sequence[Surface], hertz: np.ndarray) -> None:
    """Refuse a table that misses the band, and surfaces that cannot be optimised together."""
    plain = [keys for keys in surfaces if not keys.has_cell]
    for index, keys in enumerate(surfaces):
        if cell := keys.tables.get(("cell_file", keys.cell_file)):
            try:
                cell.at(hertz)
            except InputError as error:
                raise BadKeyError(f"ris.{index}.cell_file", f"is too narrow: {error}") from None
        if keys.has_cell:
            continue
        if (keys.num_bits, keys.states) != (plain[0].num_bits, plain[0].states):
            raise BadKeyError(
                f"ris.{index}",
                "must have the same num_bits or states as the first surface without a cell; or "
                "give it a cell_file of its own",
            )
        if len(plain) < len(surfaces) and not keys.num_states:
            raise BadKeyError(
                f"ris.{index}",
                "has continuous phases, which cannot be optimised beside another surface's cell; "
                "give it a cell too, or num_bits (8 is nearly continuous)",
            )


def table_digests(surfaces: Iterable[Surface]) -> list[str]:
    """A checksum for each table that the surfaces name. It changes with the numbers alone."""
    digests = []
    for table in {key: x for keys in surfaces for key, x in keys.tables.items()}.values():
        parts = [table]
        if isinstance(table, Cell):
            parts = [table.frequencies, table.coefficients.real, table.coefficients.imag]
        # The last digits of a sine differ between machines.
        numbers = [(np.round(part, 9) + 0.0).tolist() for part in parts if part is not None]
        digests.append(hashlib.sha256(json.dumps(numbers).encode()).hexdigest())
    return digests
