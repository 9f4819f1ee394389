"""Limits on a problem's size.

They lie far above any real problem. A size beyond them is a slip, such as two swapped axes or a
damaged file, and is refused before it takes all the memory or runs for days.
"""

from sionna_ris_bf.errors import InputError

MAX_CELLS = 4_194_304
MAX_TX_ANTENNAS = 16_384
MAX_RX_ANTENNAS = 64
MAX_USERS = 1_024
MAX_FREQUENCIES = 65_536
MAX_FILE_BYTES = 64 * 2**30
MAX_BITS = 12
MAX_STARTS = 10_000
MAX_ITERATIONS = 10_000_000
MAX_BLOCKS = 10_000_000


def require_sizes(
    *,
    cells: int = 1,
    tx_antennas: int = 1,
    rx_antennas: int = 1,
    users: int = 1,
    frequencies: int = 1,
) -> None:
    """Refuse a size beyond the stated limits."""
    for what, size, limit in (
        ("surface cells", cells, MAX_CELLS),
        ("base station antennas", tx_antennas, MAX_TX_ANTENNAS),
        ("antennas for each user", rx_antennas, MAX_RX_ANTENNAS),
        ("users", users, MAX_USERS),
        ("frequencies", frequencies, MAX_FREQUENCIES),
    ):
        if size > limit:
            raise InputError(
                f"{size:,} {what} is above the limit of {limit:,}; "
                "use fewer, or check the order of the axes"
            )
