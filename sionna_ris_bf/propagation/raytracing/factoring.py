"""G and U of traced hops: as factors where that pays, and then without the dense arrays."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sionna_ris_bf.model import low_rank
from sionna_ris_bf.model.link_arrays import frozen
from sionna_ris_bf.model.links import (
    INCIDENT_CELL_AXIS,
    REFLECTED_CELL_AXIS,
    DenseLink,
    FactoredLink,
    LinkArray,
)
from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.propagation.raytracing.responses import Hops, incident_channel, reflected_channel
from sionna_ris_bf.runtime import memory

# Channels with fewer entries than this stay dense.
_WORTH_FACTORING = 2**21
# A basis is first sought at so many frequencies,
_FEW_FREQUENCIES = 8
# or at enough of them to give so many columns.
_FEW_COLUMNS = 256
# The ranks of G and U together that checks of memory assume before they are known.
TYPICAL_RANK = 192

# For some frequencies and some cells, the link with the cells first: ``[n, F, ...]``.
_Rows = Callable[[np.ndarray, np.ndarray], np.ndarray]


def assumed_rank(cells: int, columns: int) -> int | None:
    """The rank to plan memory for, if G and U have so many ``columns``; None if they stay dense."""
    if cells * columns < _WORTH_FACTORING:
        return None
    return min(low_rank.highest_useful_rank(cells, columns), TYPICAL_RANK)


def through_surfaces(
    hops: Hops, offsets: np.ndarray, known: LinkArray | None = None
) -> tuple[LinkArray, LinkArray]:
    """G ``[F, Ns, Nt]`` and U ``[F, K, Nr, Ns]``.

    ``known`` is G on another grid. Its basis is tried first, since finding one takes longest.
    """
    cells = sum(surface.num_elements for surface in hops.surfaces)
    antennas = hops.direct.source.num_ports
    users = hops.direct.targets
    everyone = range(len(users))
    rows = len(users) * users.num_ports
    columns = len(offsets) * (antennas + rows)

    def require_memory(num_bytes: int) -> None:
        memory.require_memory(
            num_bytes + 64 * len(offsets) * rows * antennas,
            f"The channel of {cells:,} cells and {antennas:,} antennas at {len(offsets):,} "
            "frequencies",
            "ask for fewer frequencies, such as one for each subband",
        )

    def reflected_rows(frequencies: np.ndarray, ports: np.ndarray) -> np.ndarray:
        return np.moveaxis(reflected_channel(hops, frequencies, everyone, ports), -1, 0)

    rank = assumed_rank(cells, columns)
    if rank:
        require_memory(COMPLEX_BYTES * rank * (cells + 8 * columns))
        room = low_rank.highest_useful_rank(cells, columns)
        incident_rows = partial(_incident_rows, hops)
        g = None
        if isinstance(known, FactoredLink):
            g = _in_basis(known.basis, incident_rows, offsets, INCIDENT_CELL_AXIS)
        if g is None:
            g = _factors(incident_rows, offsets, cells, antennas, INCIDENT_CELL_AXIS, room)
        if g is not None:
            u = _factors(reflected_rows, offsets, cells, rows, REFLECTED_CELL_AXIS, room - g.rank)
            if u is not None:
                return g, u
    require_memory(18 * cells * columns)
    return (
        DenseLink(_sealed(incident_channel(hops, offsets)), INCIDENT_CELL_AXIS),
        DenseLink(_sealed(reflected_channel(hops, offsets, everyone)), REFLECTED_CELL_AXIS),
    )


def incident(hops: Hops, offsets: np.ndarray) -> LinkArray:
    """G alone, ``[F, Ns, Nt]``."""
    cells = sum(surface.num_elements for surface in hops.surfaces)
    antennas = hops.direct.source.num_ports
    if assumed_rank(cells, len(offsets) * antennas):
        # A basis much wider than G would cost more time, user by user, than it saves.
        highest_rank = 2 * antennas
        rows = partial(_incident_rows, hops)
        g = _factors(rows, offsets, cells, antennas, INCIDENT_CELL_AXIS, highest_rank)
        if g is not None:
            return g
    return DenseLink(incident_channel(hops, offsets), INCIDENT_CELL_AXIS)


def _incident_rows(hops: Hops, frequencies: np.ndarray, ports: np.ndarray) -> np.ndarray:
    return np.moveaxis(incident_channel(hops, frequencies, ports), -2, 0)


def _sealed(array: np.ndarray) -> np.ndarray:
    """Read-only without a copy, as nobody else holds the array or its base."""
    for each in (array, array.base):
        if each is not None:
            each.flags.writeable = False
    return frozen(array)


def _factors(
    rows: _Rows, offsets: np.ndarray, cells: int, width: int, axis: int, highest_rank: int
) -> FactoredLink | None:
    """The basis from all cells at a few frequencies, and the coefficients from a few cells at all.

    If a frequency then leaves the basis, more are taken, and in the end all.
    """
    count = max(_FEW_FREQUENCIES, _FEW_COLUMNS // width)
    while True:
        takes_all = 2 * count > len(offsets)
        # Evenly spaced frequencies make their waves cheap.
        few = offsets if takes_all else np.linspace(offsets.min(), offsets.max(), count)
        found = low_rank.factorise(partial(rows, few), cells, low_rank.EXACT, highest_rank)
        if found is None:
            return None
        basis, coefficients = found
        if takes_all:
            return FactoredLink(basis, np.moveaxis(coefficients, 0, axis), axis)
        link = _in_basis(basis, rows, offsets, axis)
        if link is not None:
            return link
        count *= 3


def _in_basis(
    basis: np.ndarray, rows: _Rows, offsets: np.ndarray, axis: int
) -> FactoredLink | None:
    """The link at ``offsets`` on a known basis, or None if it leaves that basis."""
    coefficients = low_rank.fitted(basis, partial(rows, offsets))
    if coefficients is None:
        return None
    return FactoredLink(basis, np.moveaxis(coefficients, 0, axis), axis)
