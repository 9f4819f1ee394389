"""The memory that a solve needs. It loads no TensorFlow, so a job can ask before it begins."""

from sionna_ris_bf.runtime import memory
from sionna_ris_bf.solvers.methods import METHODS


def require_memory_to_solve(
    method: str,
    precision: str | None,
    *,
    subchannels: int,
    cells: int,
    tx_antennas: int,
    users: int,
    rx_antennas: int,
    rank: int | None = None,
) -> int:
    """The bytes that one problem of these sizes needs. Refuses it if they are not free.

    ``rank`` is that of G and U together, if they are held as factors.
    """
    traits, rows, real = METHODS[method], users * rx_antennas, 4 if precision == "single" else 8
    copies_of_g = 3 * traits.optimises_surface * 2 * real * tx_antennas
    per_cell = subchannels * (copies_of_g + rows * (32 + 8 * real))
    if rank is not None and not traits.square_matrices:
        per_cell = 8 * real * rank
    linear = cells * (per_cell + 1000)
    starts = 4 * (users + 1) * (tx_antennas + 2 * rows)
    small = subchannels * 16 * rows * (20 * rows + starts)
    needed = linear + small + traits.square_matrices * real * cells**2
    cure = "use fewer cells or frequencies"
    if traits.square_matrices:
        cure = f"use 'spgm' or 'lbfgs', which build no {cells:,} x {cells:,} matrices"
    memory.require_memory(needed, f"Solving with {method!r}", cure, for_tensorflow=True)
    return needed
