"""The public readers."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files.isolation import read_apart
from sionna_ris_bf.files.native import Content
from sionna_ris_bf.files.opening import identify, read
from sionna_ris_bf.files.options import ReadOptions
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.notices import warn
from sionna_ris_bf.type_aliases import FilePath


def load_channels(
    path: FilePath,
    *,
    names: Mapping[str, str | None] | None = None,
    layout: Mapping[str, str] | None = None,
    conjugate: str | Sequence[str] | None = None,
) -> Channels:
    """Read G, U and D from a ``.npz``, ``.mat`` or HDF5 file, ours or another program's.

    The order of the axes is inferred from the sizes. Where that leaves a doubt, an `InputError`
    or a `RisWarning` lists the readings, each with the call that settles it.

    Args:
        path: A NumPy archive, a MATLAB file of version 5 to 7.3, or an HDF5 file.
        names: The variables that hold "G", "U", "D" and "frequencies", where they have other
            names: ``{"G": "H1", "U": "data.Hr", "D": None}``. None means no direct link.
        layout: A link's stored axes in order, out of Ns, Nt, K, Nr, F (frequency),
            B (realisations) and C (real and imaginary part): ``{"U": "Nr,Ns,K"}``.
        conjugate: The links that are stored conjugated, such as ``"U,D"``, or ``"none"``.
    """
    return cast(Channels, _load(path, "channels", ReadOptions.checked(names, layout, conjugate)))


def load_with(path: FilePath, options: ReadOptions) -> Channels:
    """`load_channels` for a command, whose ``options`` are checked and know its other words."""
    return cast(Channels, _load(path, "channels", options))


def load_solution(path: FilePath) -> Solution:
    """Read a ``.npz`` or ``.mat`` file that `Solution.save` wrote."""
    return cast(Solution, _load(path, "solution", ReadOptions()))


def _load(path: object, content: str, options: ReadOptions) -> Content:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, but it is a {type(path).__name__}")
    path = Path(path).expanduser()
    container = identify(path)
    reader = read_apart if container in ("mat73", "hdf5") else read
    result, notices = reader(path, container, content, options)
    for notice in notices:
        warn(replace(notice, text=f"{path}: {notice.text}", subjects=(str(path),)))
    return result
