"""What a real surface allows: a table of states, cells driven together, dead cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.limits import MAX_BITS
from sionna_ris_bf.model.types import Keywords

# Single-precision input may miss the unit circle by this much.
MAX_MODULUS = 1 + 1e-5


@dataclass(frozen=True)
class Hardware:
    """The surface's variables: one coefficient for each group of cells.

    Attributes:
        live: Which cells reflect, ``[Ns]``.
        groups: Each cell's group, numbered from 0, or None if every cell is its own.
        num_groups: The number of variables.
        states: The coefficients that a group can take, or None for any phase.
    """

    live: np.ndarray
    groups: np.ndarray | None
    num_groups: int
    states: np.ndarray | None

    @classmethod
    def checked(cls, channels: Channels, given: Keywords) -> "Hardware":
        """The hardware that `optimize`'s arguments describe, on these channels."""
        cells, groups, live = (
            channels.num_elements,
            channels.groups,
            np.ones(channels.num_elements, bool),
        )
        if given["groups"] is not None:
            groups = checks.per_cell("groups", given["groups"], cells, "iu", checks.LABEL)
            _require_whole_cells(groups, channels.groups)
        count = cells
        if groups is not None:
            distinct, groups = np.unique(groups, return_inverse=True)
            groups, count = groups.astype(np.int32), len(distinct)
        if given["dead"] is not None:
            live = ~checks.per_cell("dead", given["dead"], cells, "b", "True or False")
        return cls(live, groups, count, _table(given["num_bits"], given["states"]))

    def to_cells(self, values: np.ndarray, dead: complex = 0) -> np.ndarray:
        """Give each live cell its group's value."""
        return np.where(self.live, values if self.groups is None else values[self.groups], dead)

    def to_groups(self, theta: np.ndarray) -> np.ndarray:
        """The mean over each group's live cells."""
        if self.groups is None:
            return theta
        sums = np.zeros(self.num_groups, complex)
        np.add.at(sums, self.groups, theta * self.live)
        return sums / np.maximum(np.bincount(self.groups, self.live), 1)

    def best_states(self, score: Callable[[slice, np.ndarray], np.ndarray]) -> np.ndarray:
        """For each group, the state with the highest ``score(groups, states) [groups, S]``."""
        assert self.states is not None
        size = max(2**20 // len(self.states), 1)
        chunks = (slice(i, i + size) for i in range(0, self.num_groups, size))
        return np.concatenate([score(chunk, self.states).argmax(1) for chunk in chunks])

    def nearest_states(self, values: np.ndarray) -> np.ndarray:
        return self.best_states(lambda chunk, states: -np.abs(values[chunk, None] - states))


def _require_whole_cells(groups: np.ndarray, built: np.ndarray | None) -> None:
    if built is not None and np.unique([built, groups], axis=1).shape[1] > len(np.unique(built)):
        raise InputError(
            "groups gives different labels to sub-cells of one cell, which are driven together; "
            "take the labels from ris.tiles()"
        )


def _table(num_bits: object, states: ArrayLike | None) -> np.ndarray | None:
    if num_bits is not None:
        if states is not None:
            raise InputError("num_bits and states both say what a cell can do; give only one")
        count = 2 ** checks.integer("num_bits", num_bits, maximum=MAX_BITS)
        return np.exp(2j * np.pi * np.arange(count) / count)
    if states is None:
        return None
    table = checks.finite_array("states", states, complex)
    if table.ndim != 1 or not 2 <= table.size <= 2**MAX_BITS:
        raise InputError(
            f"states has shape {list(table.shape)}; it must list 2 to {2**MAX_BITS} complex "
            "reflection coefficients, amplitude * exp(1j * phase)"
        )
    require_passive("states", table)
    return table


def require_passive(name: str, coefficients: np.ndarray) -> None:
    if (largest := np.abs(coefficients).max()) > MAX_MODULUS:
        raise InputError(
            f"{name} has an entry of modulus {largest:.4g}, but a passive cell reflects at most 1; "
            "give reflection coefficients, amplitude * exp(1j * phase), not angles or dB"
        )
