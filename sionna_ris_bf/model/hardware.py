"""What real surfaces allow: tables of states, elements driven together, dead ones, phase noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import cell_layout, checks
from sionna_ris_bf.model.cell import Cell
from sionna_ris_bf.model.cell_layout import Cells, CellsLike, Spectra
from sionna_ris_bf.model.matrices import blocks

if TYPE_CHECKING:
    from scipy import sparse

    from sionna_ris_bf.model.channels import Channels


class Response(NamedTuple):
    """Every state's coefficient on every subchannel, as ``weights [B, S].T @ curves [B, N]``."""

    weights: np.ndarray
    curves: np.ndarray


@dataclass(frozen=True, eq=False)
class Hardware:
    """All surfaces together, as one coefficient to choose for each group of elements.

    Make one with `checked` or `of`. Where the surfaces have different cells, their states are
    numbered through all the tables, one table after the other.

    Attributes:
        live: Which elements reflect, ``[Ns]``.
        cells: As `Channels.cells`.
        table: The states ``[S]`` of the surfaces without a `Cell`, or None for any phase.
        wiring: As `Channels.groups`: labels of the sub-cells that cannot be driven apart.
        labels: The labels ``[Ns]`` of the elements that are driven together, as they were given;
            by default the wiring. None if every element is its own group.
        phase_noise: For each surface, its rms phase error in radians and its number of elements.
        carrier: In Hz, if it is known. `states` needs it if the cells depend on frequency.
        band: The frequencies in Hz that `response` is for, ``[F]``; see `for_channels`.
    """

    live: np.ndarray
    cells: Cells | None = None
    table: np.ndarray | None = None
    wiring: np.ndarray | None = None
    labels: np.ndarray | None = None
    phase_noise: tuple[tuple[float, int], ...] = ()
    carrier: float | None = None
    band: np.ndarray | None = None

    @classmethod
    def checked(
        cls,
        num_elements: int,
        *,
        cells: CellsLike | None = None,
        wiring: np.ndarray | None = None,
        num_bits: int | None = None,
        states: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        dead: ArrayLike | None = None,
        phase_noise: Sequence[tuple[float, int]] | None = None,
        carrier: float | None = None,
    ) -> "Hardware":
        """From the attributes above, and from `optimize`'s arguments of the other names."""
        labels = wiring
        if groups is not None:
            labels = checks.per_cell("groups", groups, num_elements, "iu", checks.LABEL).copy()
        hardware = cls(
            live=np.ones(num_elements, bool),
            cells=cell_layout.checked_cells(cells, num_elements),
            table=cell_layout.checked_table(num_bits, states),
            wiring=wiring,
            labels=labels,
            phase_noise=_checked_phase_noise(phase_noise, num_elements),
            carrier=carrier,
        )
        hardware._require_consistent()
        return hardware.with_dead(dead)

    @classmethod
    def of(
        cls,
        channels: "Channels",
        *,
        num_bits: int | None = None,
        states: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        dead: ArrayLike | None = None,
    ) -> "Hardware":
        """The hardware that `optimize`'s arguments describe, on these channels and their band."""
        hardware = cls.checked(
            channels.num_elements,
            cells=channels.cells,
            wiring=channels.groups,
            num_bits=num_bits,
            states=states,
            groups=groups,
            dead=dead,
        )
        return hardware.for_channels(channels)

    def for_channels(self, channels: "Channels") -> "Hardware":
        """This hardware on the band of ``channels``, with their cells and wiring if they have any.

        The channels' cells come first since rates must be theirs: an estimate from pilots, for
        one, knows the states only at the carrier.
        """
        if channels.num_elements != self.num_elements:
            raise InputError(
                f"The hardware has {self.num_elements} elements, but the channels have "
                f"{channels.num_elements}"
            )
        wiring = self.wiring if channels.groups is None else channels.groups
        carrier = channels.carrier_frequency or self.carrier
        hardware = replace(
            self,
            cells=channels.cells or self.cells,
            wiring=wiring,
            labels=wiring if self.labels is None else self.labels,
            carrier=carrier,
            band=absolute_frequencies(carrier, channels.frequencies),
        )
        if hardware.cells != self.cells or wiring is not self.wiring:
            hardware._require_consistent()
        return hardware

    def _require_consistent(self) -> None:
        """Refuse groups that cannot be driven, and surfaces that cannot be set together."""
        if self.labels is not None and not self.keeps_together(self.wiring):
            raise InputError(
                "groups gives different labels to sub-cells of one cell, which are driven "
                "together; take the labels from ris.tiles()"
            )
        if self.cells is None:
            return
        surfaces = [cell for cell, _ in self.cells]
        if self.table is not None and None not in surfaces:
            raise InputError(
                "The channels' Cell already says what a cell can do; leave out num_bits and states"
            )
        if self.table is None and None in surfaces:
            raise InputError(
                f"Surface {surfaces.index(None) + 1} has continuous phases and another has a Cell, "
                "which cannot be optimised together; give it a Cell too, or num_bits (8 is nearly "
                "continuous)"
            )
        if self.groups is not None and np.any(self._element_kinds != self.kinds[self.groups]):
            raise InputError("groups joins surfaces whose cells differ; give them other labels")

    def ideal(self) -> "Hardware":
        """The same surfaces with any phase, all alive, without noise, and grouped only as wired."""
        everywhere = np.ones(self.num_elements, bool)
        return replace(self.with_any_phase(), live=everywhere, labels=self.wiring, phase_noise=())

    def with_any_phase(self) -> "Hardware":
        """Without states and cells. The groups, the dead elements and the noise stay."""
        return replace(self, cells=None, table=None)

    def with_dead(self, dead: ArrayLike | None) -> "Hardware":
        """With the elements dead as well for which ``dead [Ns]`` is true."""
        if dead is None:
            return self
        dead = checks.per_cell("dead", dead, self.num_elements, "b", "True or False")
        return replace(self, live=self.live & ~dead)

    @property
    def num_elements(self) -> int:
        return len(self.live)

    @property
    def is_discrete(self) -> bool:
        """Whether the groups choose among states, and not among all phases."""
        return self.cells is not None or self.table is not None

    @cached_property
    def is_dispersive(self) -> bool:
        """Whether the states depend on frequency; if there is a `band`, within that."""
        if self.band is None:
            return cell_layout.is_dispersive(self.cells)
        return any(np.any(table != table[:, :1]) for table in self.tables)

    @property
    def has_phase_noise(self) -> bool:
        return any(rms > 0 for rms, _ in self.phase_noise)

    @property
    def is_ideal(self) -> bool:
        """Whether `ideal` would change nothing."""
        if self.is_discrete or self.has_phase_noise or not self.live.all():
            return False
        return self.num_groups == self.ideal().num_groups

    def draw_phase_errors(self, seeds: Sequence[int]) -> np.ndarray | None:
        """Each element's factor ``[Ns]``, from a seed for each surface; None without noise."""
        if not self.has_phase_noise:
            return None
        wiring = np.arange(self.num_elements) if self.wiring is None else self.wiring
        factors = []
        first = 0
        for (rms, count), seed in zip(self.phase_noise, seeds, strict=True):
            factors.append(phase_error_factors(rms, wiring[first : first + count], (), seed))
            first += count
        return np.concatenate(factors)

    # Groups.

    @cached_property
    def groups(self) -> np.ndarray | None:
        """Each element's group ``[Ns]``, numbered from 0, or None if each is its own."""
        if self.labels is None:
            return None
        return np.unique(self.labels, return_inverse=True)[1].astype(np.int32)

    @cached_property
    def num_groups(self) -> int:
        """The number of coefficients to choose, with those of groups that are all dead."""
        if self.groups is None:
            return self.num_elements
        return int(self.groups.max()) + 1

    def keeps_together(self, wiring: np.ndarray | None) -> bool:
        """Whether all elements with one label in ``wiring [Ns]`` are in one group."""
        if wiring is None or wiring is self.labels:
            return True
        labels = np.arange(self.num_elements) if self.labels is None else self.labels
        num_pairs = np.unique([wiring, labels], axis=1).shape[1]
        return num_pairs == len(np.unique(wiring))

    def to_cells(self, values: np.ndarray, dead: complex = 0) -> np.ndarray:
        """From ``[groups]`` to ``[Ns]``: each live element gets its group's value."""
        if self.groups is not None:
            values = values[self.groups]
        return np.where(self.live, values, dead)

    def to_groups(self, theta: np.ndarray) -> np.ndarray:
        """From ``[Ns]`` to ``[groups]``: the mean over each group's live elements."""
        if self.groups is None:
            return theta
        sums = np.zeros(self.num_groups, complex)
        np.add.at(sums, self.groups, theta * self.live)
        return sums / np.maximum(np.bincount(self.groups, self.live), 1)

    # Live groups: those with an element that reflects. Pilots can measure no others.

    @cached_property
    def members(self) -> "sparse.csr_array":
        """1 where a live element belongs to a live group, ``[live groups, Ns]``."""
        from scipy import sparse  # Slow to import, and needed only for training.

        elements = np.flatnonzero(self.live)
        labels = elements if self.labels is None else self.labels[elements]
        distinct, owners = np.unique(labels, return_inverse=True)
        ones = np.ones(len(elements), np.float32)
        shape = (len(distinct), self.num_elements)
        return sparse.csr_array((ones, (owners, elements)), shape=shape)

    @property
    def num_live_groups(self) -> int:
        return self.members.shape[0]

    def sum_live_groups(self, values: np.ndarray) -> np.ndarray:
        """From ``[Ns, ...]`` to ``[live groups, ...]``: the sum over each one's live elements."""
        sums = self.members @ values.reshape(len(values), -1)
        return sums.reshape(self.num_live_groups, *values.shape[1:])

    def spread_live_groups(self, values: np.ndarray) -> np.ndarray:
        """From ``[T, live groups]`` to ``[T, Ns]``, with 0 for a dead element."""
        return np.ascontiguousarray(values @ self.members)

    def patterns_along(self, phasors: np.ndarray) -> np.ndarray:
        """The settings ``[T, Ns]`` that reach farthest along ``phasors [T, live groups]``."""
        patterns = np.exp(1j * np.angle(phasors).astype(float))
        if self.states is not None:
            for pattern in patterns:
                reach = np.outer(pattern.conj(), self.states).real
                pattern[:] = self.states[reach.argmax(1)]
        return self.spread_live_groups(patterns)

    # States.

    @cached_property
    def _distinct_cells(self) -> list[Cell | None]:
        """The kinds of cell, in the order of the surfaces. None stands for `table`."""
        if self.cells is None:
            return [None]
        return list(dict.fromkeys(cell for cell, _ in self.cells))

    @property
    def _element_kinds(self) -> np.ndarray:
        if self.cells is None:
            return np.zeros(self.num_elements, int)
        kinds = [self._distinct_cells.index(cell) for cell, _ in self.cells]
        return np.repeat(kinds, [count for _, count in self.cells])

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each group's index into `tables`, ``[groups]``."""
        if self.groups is None:
            return self._element_kinds
        first_elements = np.unique(self.groups, return_index=True)[1]
        return self._element_kinds[first_elements]

    @cached_property
    def tables(self) -> list[np.ndarray]:
        """Each kind of cell's states at the carrier and then over the band, ``[S, 1 + F]``."""
        if not self.is_discrete:
            return []
        hertz = absolute_frequencies(self.carrier, None)
        if self.cells is not None and self.band is not None:
            hertz = np.append(hertz, self.band)
        tables = []
        for cell in self._distinct_cells:
            if cell is None:
                assert self.table is not None
                tables.append(np.multiply.outer(self.table, np.ones(len(hertz))))
            else:
                tables.append(cell_layout.states_at(cell, hertz))
        return tables

    @cached_property
    def states(self) -> np.ndarray | None:
        """The coefficients of all the states at the carrier, ``[S]``, or None for any phase."""
        if not self.is_discrete:
            return None
        return np.concatenate(self.tables)[:, 0]

    @property
    def flat_response(self) -> Response:
        """The response if the states were everywhere as they are at the carrier."""
        assert self.states is not None
        return Response(self.states[None], np.ones((1, 1), complex))

    @cached_property
    def response(self) -> Response:
        """The states' true response over the `band`."""
        if not self.is_dispersive:
            return self.flat_response
        assert self.band is not None, "for_channels() gives the band"
        spectra = Spectra.of([table[:, 1:] for table in self.tables])
        return Response(np.concatenate(spectra.weights).T, spectra.curves)

    @cached_property
    def _state_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's first state, and the one after its last."""
        edges = np.cumsum([0, *map(len, self.tables)])
        return edges[self.kinds], edges[self.kinds + 1]

    def own_indices(self, states: np.ndarray) -> np.ndarray:
        """From each group's state to each element's index into its own table, or -1 if dead."""
        first, _ = self._state_ranges
        return self.to_cells(states - first, dead=-1)

    def random_states(self, rng: np.random.Generator) -> np.ndarray:
        """A state for each group, drawn evenly from its own table."""
        if len(self.tables) == 1:
            return rng.integers(len(self.tables[0]), size=self.num_groups)
        return rng.integers(*self._state_ranges)

    def possible(self, groups: slice | np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The ``scores [groups, S]`` of some groups, with -inf for the states of other cells."""
        if len(self.tables) == 1:
            return scores
        first, stop = self._state_ranges
        index = np.arange(scores.shape[1])
        is_own = (first[groups, None] <= index) & (index < stop[groups, None])
        return np.where(is_own, scores, -np.inf)

    def best_states(self, score: Callable[[slice, np.ndarray], np.ndarray]) -> np.ndarray:
        """For each group, the state with the highest ``score(groups, states) [groups, S]``."""
        assert self.states is not None
        best = []
        for groups in blocks(self.num_groups, len(self.states)):
            scores = self.possible(groups, score(groups, self.states))
            best.append(scores.argmax(1))
        return np.concatenate(best)

    def nearest_states(self, values: np.ndarray) -> np.ndarray:
        """For each group, the state that is nearest to its entry of ``values [groups]``."""
        return self.best_states(lambda groups, states: -np.abs(values[groups, None] - states))


def absolute_frequencies(carrier: float | None, offsets: np.ndarray | None) -> np.ndarray:
    """``carrier + offsets`` in Hz, ``[F]``, or the carrier alone; offsets if it is unknown."""
    if offsets is None:
        offsets = np.zeros(1)
    return (carrier or 0.0) + offsets


def phase_error_factors(
    rms: float, labels: np.ndarray, shape: tuple[int, ...], seed: int
) -> np.ndarray:
    """Factors ``[*shape, Ns]`` of Gaussian phase. Elements with one of ``labels`` share theirs."""
    rms = _checked_rms(rms)
    distinct, cell_of_element = np.unique(labels, return_inverse=True)
    rng = np.random.default_rng(checks.integer("seed", seed, minimum=0))
    draws = rng.standard_normal((*shape, len(distinct)))
    return np.exp(1j * rms * draws[..., cell_of_element])


def _checked_rms(value: object) -> float:
    rms = checks.finite_number("rms", value)
    if not 0 <= rms <= np.pi:
        raise InputError(f"rms is {rms:g}, but it is in radians, from 0 to pi; use np.radians()")
    return rms


def _checked_phase_noise(
    phase_noise: Sequence[tuple[float, int]] | None, num_elements: int
) -> tuple[tuple[float, int], ...]:
    if not phase_noise:
        return ()
    total = sum(count for _, count in phase_noise)
    if total != num_elements:
        raise InputError(f"phase_noise covers {total} elements, but there are {num_elements}")
    return tuple((_checked_rms(rms), count) for rms, count in phase_noise)
