"""From what users give as G, U and D to read-only links that fit each other."""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.links import (
    INCIDENT_CELL_AXIS,
    REFLECTED_CELL_AXIS,
    DenseLink,
    FactoredLink,
    LinkArray,
    stack_users,
)

_LAYOUTS = {"G": "[..., Ns, Nt]", "U": "[..., K, Nr, Ns]", "D": "[..., K, Nr, Nt]"}
_FEWEST_AXES = {"G": 2, "U": 3, "D": 3}


def frozen(array: np.ndarray) -> np.ndarray:
    """``array`` if nobody can write to it, otherwise a read-only copy.

    A source that owns a large array saves the copy by clearing its ``writeable`` flag first.
    """
    owner: object = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        if owner.base is None:
            return array
        owner = owner.base
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def freeze_attributes(result: object) -> None:
    """Make every array of a frozen dataclass read-only, from its ``__post_init__``."""
    attributes = vars(result)
    for name, value in attributes.items():
        if isinstance(value, np.ndarray):
            # Indexing by () turns an array without axes into a plain NumPy number.
            attributes[name] = frozen(value)[()]


def checked_link(name: str, value: object) -> np.ndarray:
    """The link ``"G"``, ``"U"`` or ``"D"`` as a read-only complex array."""
    if name != "G" and _lists_users(value):
        value = _checked_users(name, value)
    array = checks.finite_array(name, value, complex)
    if array.ndim < _FEWEST_AXES[name] or array.size == 0:
        raise InputError(
            f"{name} has shape {list(array.shape)}; it must be {_LAYOUTS[name]}, with no empty axis"
        )
    return frozen(array)


def checked_links(g: object, u: object, d: object) -> tuple[LinkArray, LinkArray, np.ndarray]:
    """The three links. G and U stay factored if both are, and are otherwise both dense."""
    _require_same_antennas(u, d)
    incident: LinkArray
    reflected: LinkArray
    if isinstance(g, FactoredLink) and isinstance(u, FactoredLink):
        incident = g
        reflected = u
    else:
        incident = DenseLink(checked_link("G", g), INCIDENT_CELL_AXIS)
        reflected = DenseLink(checked_link("U", u), REFLECTED_CELL_AXIS)
    direct = checked_link("D", d)
    _require_matching(incident, reflected, direct)
    return incident, reflected, direct


def checked_frequencies(
    frequencies: ArrayLike | None, leading_axes: tuple[int, ...]
) -> np.ndarray | None:
    """The offsets ``[F]``, if the last of the links' ``leading_axes`` has one entry for each."""
    if frequencies is None:
        return None
    offsets = frozen(checks.finite_array("frequencies", frequencies))
    if offsets.ndim != 1 or leading_axes[-1:] != offsets.shape:
        raise InputError(
            f"frequencies has shape {list(offsets.shape)} but the channels' leading "
            f"axes are {list(leading_axes)}; with F frequencies, G must be [..., F, Ns, Nt]"
        )
    return offsets


def checked_bare_link(value: object, shape: tuple[int, ...]) -> np.ndarray | None:
    """`Channels.D_without_surface`, for a D of that ``shape``. An ellipsis is no value."""
    if value is None or value is ...:
        return None
    bare = checked_link("D", value)
    if bare.shape != shape:
        raise InputError(
            f"D_without_surface has shape {list(bare.shape)}; it must have that of D, {list(shape)}"
        )
    return bare


def _lists_users(value: object) -> TypeGuard[Sequence[np.ndarray]]:
    """Whether ``value`` is a list with one array or tensor ``[..., Nr_k, N]`` for each user."""
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(len(getattr(user, "shape", ())) >= 2 for user in value)


def _checked_users(name: str, users: Sequence[np.ndarray]) -> np.ndarray:
    """One array for each user as ``[..., K, Nr, N]``, with zero rows for missing antennas."""
    arrays = [checks.finite_array(f"{name}[{k}]", user, complex) for k, user in enumerate(users)]
    other_axes = {(array.shape[:-2], array.shape[-1]) for array in arrays}
    if len(other_axes) > 1:
        shapes = ", ".join(str(list(array.shape)) for array in arrays)
        raise InputError(
            f"The users' arrays in {name} have shapes {shapes}; they may differ only in the "
            "number of user antennas, the second axis from the end"
        )
    return stack_users(arrays)


def _require_same_antennas(u: object, d: object) -> None:
    """Refuse lists of users that disagree, which the padding with zeros would hide."""
    if not (_lists_users(u) and _lists_users(d)):
        return
    in_u = [user.shape[-2] for user in u]
    in_d = [user.shape[-2] for user in d]
    if in_u != in_d:
        raise InputError(
            f"The users have {in_u} antennas in U but {in_d} in D; "
            "list the same users in the same order"
        )


def _require_matching(g: LinkArray, u: LinkArray, d: np.ndarray) -> None:
    """Refuse links that disagree on a size."""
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
