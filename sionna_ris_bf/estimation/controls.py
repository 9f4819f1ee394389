"""Which patterns a surface can show: its states, its groups and its dead cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import Cells, phase_grid, states_at

_SAME_STATE = 1e-5


@dataclass(frozen=True)
class Controls:
    """One coefficient for each group that has a live cell.

    Attributes:
        labels: The groups as they were given, ``[Ns]``, or None if every cell is its own.
        members: 1 where a live cell belongs to a group, ``[groups, Ns]``.
        states: The coefficients that a group can take, or None for any phase.
    """

    labels: np.ndarray | None
    members: sparse.csr_array
    states: np.ndarray | None

    @classmethod
    def checked(
        cls,
        cells: int,
        wired: np.ndarray | None,
        *,
        num_bits: int | None,
        states: ArrayLike | Cell | None,
        groups: ArrayLike | None,
        dead: ArrayLike | None,
    ) -> "Controls":
        """From the arguments that `optimize` also takes; ``wired`` is `Channels.groups`."""
        labels = wired
        if groups is not None:
            labels = checks.per_cell("groups", groups, cells, "iu", checks.LABEL).copy()
        live = np.arange(cells)
        if dead is not None:
            live = live[~checks.per_cell("dead", dead, cells, "b", "True or False")]
        if not live.size:
            raise InputError("dead is True for every cell, which leaves no surface to train")
        owners = np.unique(live if labels is None else labels[live], return_inverse=True)[1]
        members = sparse.csr_array(
            (np.ones(len(live), np.float32), (owners, live)), shape=(owners.max() + 1, cells)
        )
        controls = cls(labels, members, _table(num_bits, states))
        controls.require_wiring(wired)
        return controls

    @property
    def num_groups(self) -> int:
        return self.members.shape[0]

    @property
    def num_elements(self) -> int:
        return self.members.shape[1]

    @property
    def live(self) -> np.ndarray:
        """Which cells reflect, ``[Ns]``."""
        return self.members.sum(0) > 0

    def require_wiring(self, wired: np.ndarray | None) -> None:
        """Refuse a surface that drives together what these controls drive apart."""
        if wired is None:
            return
        labels = np.arange(self.num_elements) if self.labels is None else self.labels
        if np.unique([wired, labels], axis=1).shape[1] > len(np.unique(wired)):
            raise InputError(
                "The channels' surface has elements that are driven together, but the training "
                "drives them apart; give Training groups=channels.groups, or ris.tiles()"
            )

    def require_states(self, cell: Cell | None) -> None:
        """Refuse a surface whose cells cannot take the states of these controls."""
        ours = np.zeros(0) if self.states is None else self.states
        if cell and not (
            ours.size and np.abs(ours[:, None] - cell.coefficients).min(1).max() < _SAME_STATE
        ):
            raise InputError(
                "The channels' surface has a Cell that cannot show the training's patterns; give "
                "Training a prior with that Cell, or states=Cell(cell.at(carrier)[:, 0])"
            )

    def sum_groups(self, values: np.ndarray) -> np.ndarray:
        """The sum over each group's live cells, from ``[Ns, ...]`` to ``[groups, ...]``."""
        sums = self.members @ values.reshape(len(values), -1)
        return sums.reshape(self.num_groups, *values.shape[1:])

    def to_cells(self, values: np.ndarray) -> np.ndarray:
        """From ``[T, groups]`` to ``[T, Ns]``, with 0 for a dead cell."""
        return np.ascontiguousarray(values @ self.members)

    def realise(self, phasors: np.ndarray) -> np.ndarray:
        """Patterns ``[T, Ns]`` that reach farthest along ``phasors [T, groups]``."""
        phasors = np.exp(1j * np.angle(phasors).astype(float))
        if self.states is not None:
            along = (np.outer(row.conj(), self.states).real for row in phasors)
            phasors = self.states[np.array([row.argmax(1) for row in along], int)].reshape(
                phasors.shape
            )
        return self.to_cells(phasors)


def _table(num_bits: int | None, states: ArrayLike | Cell | None) -> np.ndarray | None:
    if num_bits is not None:
        return phase_grid(num_bits, states)
    if states is None:
        return None
    try:
        table = Cell(states.coefficients if isinstance(states, Cell) else states).coefficients
    except InputError as error:
        raise InputError(f"states must list a cell's reflection coefficients: {error}") from None
    if np.unique(table).size < 2:
        raise InputError("states are all equal, so no pattern differs from another")
    return table


def common_cell(cells: Cells | None, carrier: float | None) -> Cell | None:
    """The one `Cell` of all the surfaces as it is at the carrier, or None if ideal."""
    cell, *others = {cell for cell, _ in cells or [(None, 0)]}
    if others:
        raise InputError(
            "Training needs the same Cell on every surface, but there are "
            f"{1 + len(others)} kinds; give all the surfaces one, or none"
        )
    return cell and Cell(states_at(cell, carrier or 0.0)[:, 0])
