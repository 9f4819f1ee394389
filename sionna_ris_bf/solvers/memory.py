"""The memory that a solve needs. It loads no TensorFlow, so a job can ask before it begins.

The figures are estimates of the peak, by how many copies of each array are alive at once.
"""

from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.solvers.methods import METHODS

# Complex copies of a dense G in the working precision, such as the cascade's and its transpose.
_COPIES_OF_G = 3
# Copies of a dense U in double precision, for the exact channel.
_EXACT_COPIES_OF_U = 2
# Complex copies of a dense U, or of both bases, in the working precision: the products' operands.
_WORKING_COPIES = 4
# For the vectors with an entry for each cell, most of which are the pairs that L-BFGS remembers.
_VECTOR_BYTES_PER_CELL = 1000
# Each subchannel's square matrices whose size is the number of all the users' antennas.
_SMALL_MATRICES = 20
# Copies of each aimed start's channel, and of the two square matrices with which it is scored.
_COPIES_OF_STARTS = 4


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

    ``rank`` is that of G and U together, if they are factored.
    """
    traits = METHODS[method]
    rows = users * rx_antennas
    # Without a given precision, the SNR may yet ask for double.
    complex_bytes = COMPLEX_BYTES
    if precision == "single":
        complex_bytes = COMPLEX_BYTES // 2

    if rank is not None and not traits.square_matrices:
        link_bytes_per_cell = _WORKING_COPIES * complex_bytes * rank
    else:
        bytes_per_row = _EXACT_COPIES_OF_U * COMPLEX_BYTES + _WORKING_COPIES * complex_bytes
        per_subchannel = rows * bytes_per_row
        if traits.optimises_surface:
            per_subchannel += _COPIES_OF_G * complex_bytes * tx_antennas
        link_bytes_per_cell = subchannels * per_subchannel
    linear_bytes = cells * (link_bytes_per_cell + _VECTOR_BYTES_PER_CELL)

    start_columns = _COPIES_OF_STARTS * (users + 1) * (tx_antennas + 2 * rows)
    small_bytes = subchannels * COMPLEX_BYTES * rows * (_SMALL_MATRICES * rows + start_columns)
    square_bytes = traits.square_matrices * (complex_bytes // 2) * cells**2
    needed = linear_bytes + small_bytes + square_bytes

    cure = "use fewer cells or frequencies"
    if traits.square_matrices:
        cure = f"use 'spgm' or 'lbfgs', which build no {cells:,} x {cells:,} matrices"
    memory.require_memory(needed, f"Solving with {method!r}", cure, for_tensorflow=True)
    return needed
