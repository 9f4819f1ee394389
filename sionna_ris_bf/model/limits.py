"""Limits on a problem's size, and the refusal of work that cannot fit in memory."""

from sionna_ris_bf.model import memory
from sionna_ris_bf.model.errors import InputError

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

_ALWAYS_FITS = 2**24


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


def available_memory() -> int:
    """The bytes that this process can still allocate, within every cap that is set on it."""
    return max(int(memory.room().num_bytes), 0)


def require_memory(num_bytes: float, what: str, cure: str, *, for_tensorflow: bool = False) -> None:
    """Refuse ``what`` before it allocates, if its estimated ``num_bytes`` are not free."""
    # Asking the system takes longer than the smallest jobs do.
    if num_bytes <= _ALWAYS_FITS and not (for_tensorflow and memory.process_caps()):
        return
    spare, cap = memory.room(for_tensorflow=for_tensorflow)
    if num_bytes > spare:
        free = available_memory()
        raise InputError(
            f"{what} needs about {(num_bytes - spare + free) / 1e9:,.1f} GB of memory, but "
            f"{free / 1e9:,.1f} GB are free"
            + (f" under {cap}; raise that, or {cure}" if cap else f"; {cure}")
        )
