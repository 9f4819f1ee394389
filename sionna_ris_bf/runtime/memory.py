"""How much memory this process can still get, under every cap that is set on it."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.runtime.threads import num_cores

# What TensorFlow takes beside a problem's arrays, under `ulimit -d` and `ulimit -v`. A thread has a
# stack, and glibc reserves 64 MB of addresses for its heap.
_LOADING = {"data": 400e6, "vms": 1800e6}
_COMPILING = 350e6
_THREAD = {"data": 9e6, "vms": 76e6}
_THREADS, _THREADS_A_CORE = 12, 5
_ALWAYS_FITS = 2**24


class Room(NamedTuple):
    """The bytes that are left, and the cap that leaves no more, if it is not the machine."""

    num_bytes: float
    cap: str = ""


def process_caps() -> list[tuple[str, str, int]]:
    """Each ``ulimit`` on memory that is set: its option, what it counts, and its bytes."""
    if sys.platform != "linux":  # The others do not enforce them, or have none.
        return []
    import resource

    kinds = (("-d", "data", resource.RLIMIT_DATA), ("-v", "vms", resource.RLIMIT_AS))
    caps = [(option, field, resource.getrlimit(kind)[0]) for option, field, kind in kinds]
    return [cap for cap in caps if cap[2] != resource.RLIM_INFINITY]


def _tensorflow_overhead(field: str) -> float:
    threads = max(_THREADS + _THREADS_A_CORE * num_cores() - psutil.Process().num_threads(), 2)
    loading = 0 if "tensorflow" in sys.modules else _LOADING[field]
    return loading + _COMPILING + threads * _THREAD[field]


@cache
def _group_limits(root: Path) -> list[Path]:
    """The limit files of this process's control groups and of their parents, as Slurm sets them."""
    files = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                own = Path(group.lstrip("/"))
                base = root / "sys/fs/cgroup" / controllers
                files += [base / folder / name for folder in (own, *own.parents)]
    return [file for file in files if file.is_file()]


def group_rooms(root: Path = Path("/")) -> Iterator[Room]:
    """What each control group with a limit has left. Its cache of files can be given back."""
    for file in _group_limits(root):
        with suppress(OSError, ValueError):  # The limit may be "max".
            if (limit := int(file.read_text())) < 2**60:
                stat = file.with_name("memory.stat").read_text()
                found = re.search(r"^(?:anon|total_rss) (\d+)", stat, re.MULTILINE)
                used = int(found[1]) if found else psutil.Process().memory_info().rss
                yield Room(limit - used, "the limit of this job or container")


def room(*, for_tensorflow: bool = False) -> Room:
    """The tightest of the machine's free memory and all caps.

    Beyond a ``ulimit`` TensorFlow crashes rather than fails, so ``for_tensorflow`` first sets
    aside what it needs for itself.
    """
    rooms = [Room(psutil.virtual_memory().available), *group_rooms()]
    for option, field, cap in process_caps():
        used = getattr(psutil.Process().memory_info(), field)
        used += _tensorflow_overhead(field) if for_tensorflow else 0
        rooms.append(Room(cap - used, f"ulimit {option}, which is {cap / 1e9:,.1f} GB"))
    return min(rooms)


def available_memory() -> int:
    """The bytes that this process can still allocate, within every cap that is set on it."""
    return max(int(room().num_bytes), 0)


def require_memory(num_bytes: float, what: str, cure: str, *, for_tensorflow: bool = False) -> None:
    """Refuse ``what`` before it allocates, if its estimated ``num_bytes`` are not free."""
    # Asking the system takes longer than the smallest jobs do.
    if num_bytes <= _ALWAYS_FITS and not (for_tensorflow and process_caps()):
        return
    spare, cap = room(for_tensorflow=for_tensorflow)
    if num_bytes > spare:
        free = available_memory()
        raise InputError(
            f"{what} needs about {(num_bytes - spare + free) / 1e9:,.1f} GB of memory, but "
            f"{free / 1e9:,.1f} GB are free"
            + (f" under {cap}; raise that, or {cure}" if cap else f"; {cure}")
        )
