"""G and U of traced hops: as factors where that pays, and then without the dense arrays."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sionna_ris_bf.model import low_rank
from sionna_ris_bf.model.factors import Factors, Held
from sionna_ris_bf.model.link_arrays import frozen
from sionna_ris_bf.propagation.raytracing.responses import Hops, incident_channel, reflected_channel
from sionna_ris_bf.runtime import memory

# Channels with fewer entries than this stay dense.
_WORTH_FACTORING = 2**21
# A basis is first sought at so many frequencies, or at enough for so many columns.
_FEW_FREQUENCIES, _FEW_COLUMNS = 8, 256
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
    hops: Hops, offsets: np.ndarray, known: Held | None = None
) -> tuple[Held, Held]:
    """G ``[F, Ns, Nt]`` and U ``[F, K, Nr, Ns]``.

    ``known`` is G on another grid. Its basis is tried first, since finding one takes longest.
    """
    cells = sum(surface.num_elements for surface in hops.surfaces)
    antennas, users = hops.direct.source.num_ports, hops.direct.targets
    everyone, rows = range(len(users)), len(users) * users.num_ports
    columns = len(offsets) * (antennas + rows)

    def require_memory(num_bytes: int) -> None:
        memory.require_memory(
            num_bytes + 64 * len(offsets) * rows * antennas,
            f"The channel of {cells:,} cells and {antennas:,} antennas at {len(offsets):,} "
            "frequencies",
            "ask for fewer frequencies, such as one for each subband",
        )

    def reflected(frequencies: np.ndarray, ports: np.ndarray) -> np.ndarray:
        return np.moveaxis(reflected_channel(hops, frequencies, everyone, ports), -1, 0)

    if rank := assumed_rank(cells, columns):
        require_memory(16 * rank * (cells + 8 * columns))
        room = low_rank.highest_useful_rank(cells, columns)
        lit, g = partial(_incident_rows, hops), None
        if isinstance(known, Factors):
            g = _in_basis(known.basis, lit, offsets, -2)
        g = g or _factors(lit, offsets, cells, antennas, -2, room)
        if g and (u := _factors(reflected, offsets, cells, rows, -1, room - g.rank)):
            return g, u
    require_memory(18 * cells * columns)
    links = incident_channel(hops, offsets), reflected_channel(hops, offsets, everyone)
    return _sealed(links[0]), _sealed(links[1])


def incident(hops: Hops, offsets: np.ndarray) -> Held:
    """G alone, ``[F, Ns, Nt]``."""
    cells = sum(surface.num_elements for surface in hops.surfaces)
    antennas, g = hops.direct.source.num_ports, None
    if assumed_rank(cells, len(offsets) * antennas):
        # A basis much wider than G would cost more time, user by user, than it saves.
        g = _factors(partial(_incident_rows, hops), offsets, cells, antennas, -2, 2 * antennas)
    return g or incident_channel(hops, offsets)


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
) -> Factors | None:
    """The basis from all cells at a few frequencies, and the coefficients from a few cells at all.

    If a frequency then leaves the basis, more are taken, and in the end all.
    """
    count = max(_FEW_FREQUENCIES, _FEW_COLUMNS // width)
    while True:
        # Evenly spaced frequencies make their waves cheap.
        even = np.linspace(offsets.min(), offsets.max(), count)
        few = offsets if 2 * count > len(offsets) else even
        if not (
            found := low_rank.factorise(partial(rows, few), cells, low_rank.EXACT, highest_rank)
        ):
            return None
        basis, own = found
        if few is offsets:
            return Factors(basis, np.moveaxis(own, 0, axis), axis)
        if factors := _in_basis(basis, rows, offsets, axis):
            return factors
        count *= 3


def _in_basis(basis: np.ndarray, rows: _Rows, offsets: np.ndarray, axis: int) -> Factors | None:
    found = low_rank.fitted(basis, partial(rows, offsets))
    return None if found is None else Factors(basis, np.moveaxis(found, 0, axis), axis)
