"""From what users give as G, U and D to read-only arrays that fit each other."""

from typing import Any

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.factors import Factors, Held
from sionna_ris_bf.types import Numbers

_LAYOUTS = {"G": "[..., Ns, Nt]", "U": "[..., K, Nr, Ns]", "D": "[..., K, Nr, Nt]"}


def frozen(array: np.ndarray) -> np.ndarray:
    """``array`` if nobody can write to it, otherwise a read-only copy.

    A source that owns a large array saves the copy by clearing its ``writeable`` flag first.
    """
    owner: Any = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        if owner.base is None:
            return array
        owner = owner.base
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def _pad_users(name: str, users: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """Stack one ``[..., Nr_k, N]`` array for each user, with zero rows for missing antennas."""
    arrays = [checks.finite_array(f"{name}[{k}]", user, complex) for k, user in enumerate(users)]
    if len({(a.shape[:-2], a.shape[-1]) for a in arrays}) > 1:
        shapes = ", ".join(str(list(a.shape)) for a in arrays)
        raise InputError(
            f"The users' arrays in {name} have shapes {shapes}; they may differ only in the "
            "number of user antennas, the second axis from the end"
        )
    first, most = arrays[0], max(a.shape[-2] for a in arrays)
    stacked = np.zeros((*first.shape[:-2], len(arrays), most, first.shape[-1]), complex)
    for k, array in enumerate(arrays):
        stacked[..., k, : array.shape[-2], :] = array
    return stacked


def _antenna_counts(value: Any) -> list[int] | None:
    """Each user's number of antennas, if ``value`` is a list with one array for each user."""
    if isinstance(value, list | tuple) and value:
        shapes: list[Any] = [getattr(user, "shape", ()) for user in value]
        if all(len(shape) >= 2 for shape in shapes):
            return [shape[-2] for shape in shapes]
    return None


def checked_link(name: str, value: Any) -> np.ndarray:
    if name != "G" and _antenna_counts(value):
        value = _pad_users(name, value)
    array = checks.finite_array(name, value, complex)
    if array.ndim < (2 if name == "G" else 3) or array.size == 0:
        raise InputError(
            f"{name} has shape {list(array.shape)}; it must be {_LAYOUTS[name]}, with no empty axis"
        )
    return frozen(array)


def _require_matching(g: Held, u: Held, d: np.ndarray) -> None:
    if u.shape[-1] != g.shape[-2]:
        raise InputError(
            f"U has {u.shape[-1]} elements on its last axis but G has {g.shape[-2]} rows; "
            f"U must be {_LAYOUTS['U']} and G {_LAYOUTS['G']}"
        )
    if d.shape[-1] != g.shape[-1]:
        raise InputError(
            f"D has {d.shape[-1]} antennas on its last axis but G has {g.shape[-1]} columns; "
            f"D must be {_LAYOUTS['D']} and G {_LAYOUTS['G']}"
        )
    if u.shape[-3:-1] != d.shape[-3:-1]:
        raise InputError(
            f"U has {u.shape[-3]} users with {u.shape[-2]} antennas but D has {d.shape[-3]} "
            f"with {d.shape[-2]}; U must be {_LAYOUTS['U']} and D {_LAYOUTS['D']}"
        )
    if not g.shape[:-2] == u.shape[:-3] == d.shape[:-3]:
        raise InputError(
            f"The leading axes differ: G has {list(g.shape[:-2])}, U {list(u.shape[:-3])} and D "
            f"{list(d.shape[:-3])}; give all three the same realisations and frequencies"
        )


def checked_links(g: Numbers, u: Numbers, d: Numbers) -> tuple[Held, Held, np.ndarray]:
    """The three links. G and U may both be `Factors`, which stay as they are."""
    counts = _antenna_counts(u), _antenna_counts(d)
    if None not in counts and counts[0] != counts[1]:
        raise InputError(
            f"The users have {counts[0]} antennas in U but {counts[1]} in D; "
            "list the same users in the same order"
        )
    if not (isinstance(g, Factors) and isinstance(u, Factors)):
        g, u = checked_link("G", g), checked_link("U", u)
    d = checked_link("D", d)
    _require_matching(g, u, d)
    return g, u, d
