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

# What TensorFlow takes beside a problem's arrays, in bytes, as `ulimit -d` ("data") and
# `ulimit -v` ("vms") count them. To be imported:
_LOADING_BYTES = {"data": 400e6, "vms": 1800e6}
# To compile a solver:
_COMPILING_BYTES = 350e6
# For each thread, which has a stack, and for whose heap glibc reserves 64 MB of addresses:
_THREAD_BYTES = {"data": 9e6, "vms": 76e6}
# The threads that the process has once TensorFlow runs: so many,
_BASE_THREADS = 12
# and so many more for each core.
_THREADS_PER_CORE = 5
# However many run already, room is kept for this many more.
_FEWEST_NEW_THREADS = 2
# Up to this size nothing is checked: asking the system takes longer than the smallest jobs do.
_ALWAYS_FITS_BYTES = 2**24
# A control group of version 1 writes "no limit" as a number above this.
_NO_LIMIT_BYTES = 2**60


class Room(NamedTuple):
    """The bytes that are left, and the cap that leaves no more, if it is not the machine."""

    num_bytes: float
    cap: str = ""


class ProcessCap(NamedTuple):
    """A ``ulimit`` on memory.

    Attributes:
        option: Its flag, such as ``"-v"``.
        field: What it counts, as psutil's ``memory_info()`` names it.
        num_bytes: The limit.
    """

    option: str
    field: str
    num_bytes: int


def process_caps() -> list[ProcessCap]:
    """Each ``ulimit`` on memory that is set."""
    if sys.platform != "linux":  # The others do not enforce them, or have none.
        return []
    import resource

    caps = [
        ProcessCap("-d", "data", resource.getrlimit(resource.RLIMIT_DATA)[0]),
        ProcessCap("-v", "vms", resource.getrlimit(resource.RLIMIT_AS)[0]),
    ]
    return [cap for cap in caps if cap.num_bytes != resource.RLIM_INFINITY]


def _tensorflow_overhead(field: str) -> float:
    """The bytes that TensorFlow has yet to take for itself, as a `ProcessCap` counts them."""
    expected_threads = _BASE_THREADS + _THREADS_PER_CORE * num_cores()
    new_threads = max(expected_threads - psutil.Process().num_threads(), _FEWEST_NEW_THREADS)
    overhead = _COMPILING_BYTES + new_threads * _THREAD_BYTES[field]
    if "tensorflow" not in sys.modules:
        overhead += _LOADING_BYTES[field]
    return overhead


@cache
def _group_limits(root: Path) -> list[Path]:
    """The limit files of this process's control groups and of their parents, as Slurm sets them."""
    # Version 2 of the control groups lists no controller, and version 1 one for memory.
    file_names = {"": "memory.max", "memory": "memory.limit_in_bytes"}
    files = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in file_names:
                own = Path(group.lstrip("/"))
                base = root / "sys/fs/cgroup" / controllers
                for folder in (own, *own.parents):
                    files.append(base / folder / file_names[controllers])
    return [file for file in files if file.is_file()]


def group_rooms(root: Path = Path("/")) -> Iterator[Room]:
    """What each control group with a limit has left."""
    for file in _group_limits(root):
        with suppress(OSError, ValueError):  # The limit may be "max".
            limit = int(file.read_text())
            if limit < _NO_LIMIT_BYTES:
                used = _used_by_group(file.with_name("memory.stat"))
                yield Room(limit - used, "the limit of this job or container")


def _used_by_group(statistics: Path) -> int:
    """The bytes that a control group holds, without its cache of files, which can be given back."""
    found = re.search(r"^(?:anon|total_rss) (\d+)", statistics.read_text(), re.MULTILINE)
    if found is None:
        return psutil.Process().memory_info().rss
    return int(found[1])


def room(*, for_tensorflow: bool = False) -> Room:
    """The tightest of the machine's free memory and all caps.

    Beyond a ``ulimit`` TensorFlow crashes rather than fails, so ``for_tensorflow`` first sets
    aside what it needs for itself.
    """
    rooms = [Room(psutil.virtual_memory().available), *group_rooms()]
    for cap in process_caps():
        used = getattr(psutil.Process().memory_info(), cap.field)
        if for_tensorflow:
            used += _tensorflow_overhead(cap.field)
        name = f"ulimit {cap.option}, which is {cap.num_bytes / 1e9:,.1f} GB"
        rooms.append(Room(cap.num_bytes - used, name))
    return min(rooms)


def available_memory() -> int:
    """The bytes that this process can still allocate, within every cap that is set on it."""
    return max(int(room().num_bytes), 0)


def require_memory(num_bytes: float, what: str, cure: str, *, for_tensorflow: bool = False) -> None:
    """Refuse ``what`` before it allocates, if its estimated ``num_bytes`` are not free."""
    # Under a ulimit, TensorFlow itself may not fit, however small the problem.
    if num_bytes <= _ALWAYS_FITS_BYTES and not (for_tensorflow and process_caps()):
        return
    spare = room(for_tensorflow=for_tensorflow)
    if num_bytes <= spare.num_bytes:
        return
    free = available_memory()
    set_aside = free - spare.num_bytes
    shortage = (
        f"{what} needs about {(num_bytes + set_aside) / 1e9:,.1f} GB of memory, but "
        f"{free / 1e9:,.1f} GB are free"
    )
    if spare.cap:
        raise InputError(f"{shortage} under {spare.cap}; raise that, or {cure}")
    raise InputError(f"{shortage}; {cure}")
