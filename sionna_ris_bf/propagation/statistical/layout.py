"""What the statistical models share: array sizes, positions, user drops and random streams."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.runtime import memory

Size = int | tuple[int, int]


def grid(name: str, size: object) -> tuple[int, int]:
    """An array's (rows, columns). One number is a horizontal line."""
    if not isinstance(size, tuple | list):
        return 1, checks.integer(name, size)
    if len(size) != 2:
        raise InputError(
            f"{name} is {size!r}; give one number for a linear array, "
            "or (rows, columns) for a planar one"
        )
    return checks.integer(f"{name}'s rows", size[0]), checks.integer(f"{name}'s columns", size[1])


def points(name: str, value: object, ndim: int = 1) -> np.ndarray:
    """One position ``[3]`` or several ``[K, 3]``. A missing height is zero."""
    array = checks.finite_array(name, value)
    if array.ndim != ndim or array.shape[-1] not in (2, 3) or array.size == 0:
        expected = "[x, y] or [x, y, z]" if ndim == 1 else "a list of [x, y] or of [x, y, z]"
        raise InputError(f"{name} has shape {list(array.shape)}; it must be {expected}, in metres")
    return np.concatenate([array, np.zeros((*array.shape[:-1], 3 - array.shape[-1]))], -1)


def stream(seed: int, realisation: int, purpose: int) -> np.random.Generator:
    """Random numbers for one purpose alone, so that resizing one link leaves the others alone."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realisation, purpose)))


def realisations(batch_size: object, seed: object, first: object) -> range:
    """The checked indices of a batch's realisations."""
    checks.integer("seed", seed, minimum=0)
    start = checks.integer("first", first, minimum=0)
    return range(start, start + checks.integer("batch_size", batch_size))


def checked_users(model: Any) -> dict[str, object]:
    """A model's ``num_users``, ``user_positions``, ``user_center`` and ``user_radius``, checked."""
    positions = model.user_positions
    center = model.user_center
    count = model.num_users
    if positions is not None:
        positions = points("user_positions", positions, ndim=2)
        if count not in (None, len(positions)):
            raise InputError(
                f"num_users is {count!r} but user_positions holds {len(positions)}; "
                "leave num_users out"
            )
        count = len(positions)
    elif center is None:
        raise InputError("Give user_positions, or user_center for a disc to drop the users in")
    count = checks.integer("num_users", 4 if count is None else count)
    limits.require_sizes(users=count)
    radius = checks.finite_number("user_radius", model.user_radius)
    if radius < 0:
        raise InputError(f"user_radius is {radius:g}, but it must be 0 or more metres")
    return {
        "num_users": count,
        "user_positions": positions,
        "user_center": None if center is None else points("user_center", center),
        "user_radius": radius,
    }


def require_apart(model: Any) -> None:
    """Refuse a link of length zero, whose path loss is undefined."""
    ends = {"tx_position": model.tx_position, "ris_position": model.ris_position}
    if np.array_equal(*ends.values()):
        raise InputError("tx_position and ris_position are the same point; move them apart")
    users = model.user_positions
    if users is None:
        users = [] if model.user_radius else [model.user_center]
    for name, end in ends.items():
        if any(np.array_equal(end, user) for user in users):
            raise InputError(f"A user stands exactly at {name}; move them apart")


def drop_users(model: Any, rng: np.random.Generator) -> np.ndarray:
    """``[K, 3]``: the model's fixed positions, or new ones uniform over its disc."""
    if model.user_positions is not None:
        return model.user_positions
    area, turn = rng.random((model.num_users, 2)).T
    offset = model.user_radius * np.sqrt(area) * np.exp(2j * np.pi * turn)
    return model.user_center + np.stack([offset.real, offset.imag, np.zeros(len(offset))], -1)


def empty_links(leading: tuple[int, ...], nt: int, ns: int, k: Any, nr: int) -> list[np.ndarray]:
    """G, U and D to fill in, unless they would not fit in memory."""
    shapes = [(*leading, ns, nt), (*leading, k, nr, ns), (*leading, k, nr, nt)]
    memory.require_memory(
        17 * sum(math.prod(shape) for shape in shapes) + 64 * ns * nt,
        f"A batch of {leading[0]:,} realisations",
        "draw smaller batches, and continue the sequence with first=",
    )
    return [np.empty(shape, complex) for shape in shapes]


def sealed(
    g: np.ndarray, u: np.ndarray, d: np.ndarray, frequencies: ArrayLike | None = None
) -> Channels:
    """Channels that take the arrays over, without a copy."""
    for link in (g, u, d):
        link.flags.writeable = False
    return Channels(g, u, d, frequencies)
