"""What a real surface allows: a table of states, cells driven together, dead cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.cell_layout import Spectra, phase_grid, states_at
from sionna_ris_bf.model.channels import Channels, band_of
from sionna_ris_bf.model.limits import MAX_BITS
from sionna_ris_bf.types import Keywords

# Single-precision input may miss the unit circle by this much.
MAX_MODULUS = 1 + 1e-5


class Response(NamedTuple):
    """Every state's coefficient on every subchannel, as ``weights [B, S].T @ curves [B, N]``."""

    weights: np.ndarray
    curves: np.ndarray


@dataclass(frozen=True)
class Hardware:
    """The surface's variables: one coefficient for each group of cells.

    Attributes:
        live: Which cells reflect, ``[Ns]``.
        groups: Each cell's group, numbered from 0, or None if every cell is its own.
        num_groups: The number of variables.
        tables: Each kind of cell's states at the carrier, then at each frequency, ``[S, 1 + F]``;
            none for any phase. States are numbered through all the tables.
        kinds: Each group's table, ``[groups]``.
    """

    live: np.ndarray
    groups: np.ndarray | None
    num_groups: int
    tables: list[np.ndarray]
    kinds: np.ndarray

    @classmethod
    def checked(cls, channels: Channels, given: Keywords) -> "Hardware":
        """The hardware that `optimize`'s arguments describe, on these channels."""
        cells, groups = channels.num_elements, channels.groups
        if given["groups"] is not None:
            groups = checks.per_cell("groups", given["groups"], cells, "iu", checks.LABEL)
            _require_whole_cells(groups, channels.groups)
        count, live = cells, np.ones(cells, bool)
        tables, kinds = _tables(channels, _table(given["num_bits"], given["states"]))
        if groups is not None:
            _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
            if np.any(kinds != kinds[firsts][groups]):
                raise InputError("groups joins surfaces whose cells differ; give them other labels")
            groups, count, kinds = groups.astype(np.int32), len(firsts), kinds[firsts]
        if given["dead"] is not None:
            live = ~checks.per_cell("dead", given["dead"], cells, "b", "True or False")
        return cls(live, groups, count, tables, kinds)

    @cached_property
    def states(self) -> np.ndarray | None:
        """The coefficients of all the states at the carrier, or None for any phase."""
        return np.concatenate(self.tables)[:, 0] if self.tables else None

    @cached_property
    def is_dispersive(self) -> bool:
        return any(np.any(table != table[:, :1]) for table in self.tables)

    @property
    def flat_response(self) -> Response:
        """As if the states were everywhere as at the carrier."""
        return Response(np.concatenate(self.tables)[None, :, 0], np.ones((1, 1), complex))

    @cached_property
    def response(self) -> Response:
        if not self.is_dispersive:
            return self.flat_response
        weights, curves = Spectra.of([table[:, 1:] for table in self.tables])
        return Response(np.concatenate(weights).T, curves)

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's first state, and the one after its last."""
        edges = np.cumsum([0, *map(len, self.tables)])
        return edges[self.kinds], edges[self.kinds + 1]

    def own_indices(self, states: np.ndarray) -> np.ndarray:
        """Each cell's index into its own table, or -1 if it is dead."""
        return self.to_cells(states - self._bounds[0], dead=-1)

    def random_states(self, rng: np.random.Generator) -> np.ndarray:
        if len(self.tables) == 1:
            return rng.integers(len(self.tables[0]), size=self.num_groups)
        return rng.integers(*self._bounds)

    def possible(self, groups: slice | np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The ``scores [groups, S]`` of some groups, with -inf for the states of other cells."""
        if len(self.tables) == 1:
            return scores
        first, stop = (bound[groups, None] for bound in self._bounds)
        index = np.arange(scores.shape[1])
        return np.where((first <= index) & (index < stop), scores, -np.inf)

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
        return np.concatenate([self.possible(c, score(c, self.states)).argmax(1) for c in chunks])

    def nearest_states(self, values: np.ndarray) -> np.ndarray:
        return self.best_states(lambda chunk, states: -np.abs(values[chunk, None] - states))


def _require_whole_cells(groups: np.ndarray, built: np.ndarray | None) -> None:
    if built is not None and np.unique([built, groups], axis=1).shape[1] > len(np.unique(built)):
        raise InputError(
            "groups gives different labels to sub-cells of one cell, which are driven together; "
            "take the labels from ris.tiles()"
        )


def _tables(channels: Channels, given: np.ndarray | None) -> tuple[list[np.ndarray], np.ndarray]:
    """`Hardware.tables`, and each cell's kind. ``given`` serves the surfaces without a `Cell`."""
    cells, counts = zip(*(channels.cells or [(None, channels.num_elements)]), strict=True)
    if given is not None and all(cells):
        raise InputError(
            "The channels' Cell already says what a cell can do; leave out num_bits and states"
        )
    if given is None and any(cells) and not all(cells):
        raise InputError(
            f"Surface {cells.index(None) + 1} has continuous phases and another has a Cell, which "
            "cannot be optimised together; give it a Cell too, or num_bits (8 is nearly continuous)"
        )
    distinct = list(dict.fromkeys(cells))
    kinds = np.repeat([distinct.index(cell) for cell in cells], counts)
    if given is None and not any(cells):
        return [], kinds
    hertz = np.append(channels.carrier_frequency or 0.0, band_of(channels) if any(cells) else [])
    flat = np.multiply.outer(() if given is None else given, np.ones(len(hertz)))
    return [states_at(cell, hertz) if cell else flat for cell in distinct], kinds


def _table(num_bits: object, states: ArrayLike | None) -> np.ndarray | None:
    if num_bits is not None:
        return phase_grid(num_bits, states)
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


def require_passive(name: str, coefficients: np.ndarray, states: np.ndarray | None = None) -> None:
    """Refuse a gain, beyond the ripple that the measured ``states`` have."""
    ripple = 1.0 if states is None else max(np.abs(states).max(), 1.0)
    if (largest := np.abs(coefficients).max()) > MAX_MODULUS * ripple:
        raise InputError(
            f"{name} has an entry of modulus {largest:.4g}, but a passive cell reflects at most 1; "
            "give reflection coefficients, amplitude * exp(1j * phase), not angles or dB"
        )
