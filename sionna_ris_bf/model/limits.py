"""Limits on a problem's size, and the refusal of work that cannot fit in memory."""

from pathlib import Path

import psutil

from sionna_ris_bf.model.errors import InputError

MAX_CELLS = 4_194_304
MAX_TX_ANTENNAS = 16_384
MAX_RX_ANTENNAS = 64
MAX_USERS = 1_024
MAX_FREQUENCIES = 65_536
MAX_FILE_BYTES = 64 * 2**30

_ALWAYS_FITS = 2**24
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    """The bytes that this process can still allocate, within its container's limit if any."""
    available = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):  # No container, or "max".
            continue
        available = min(available, max(limit - psutil.Process().memory_info().rss, 0))
    return available


def require_memory(num_bytes: float, what: str, cure: str) -> None:
    """Refuse ``what`` before it allocates, if its estimated ``num_bytes`` are not free."""
    # Asking the system takes longer than the smallest jobs do.
    if num_bytes > _ALWAYS_FITS and num_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs about {num_bytes / 1e9:,.1f} GB of memory, "
            f"but {available / 1e9:,.1f} GB are free; {cure}"
        )
