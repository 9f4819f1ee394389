"""The variables of an HDF5 file. Groups are read as structs.

A MATLAB file of version 7.3 is HDF5 after a header of 512 bytes. MathWorks does not publish the
layout; MAT.jl and MathWorks' forum describe it. Axes are stored in reverse, complex numbers as
pairs named real and imag, and cells as references to other arrays.
"""

from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np

from sionna_ris_bf.files.mat5 import densify
from sionna_ris_bf.files.variables import (
    MAX_DEPTH,
    Variable,
    holds_numbers,
    numbers_of,
    other,
    require_few_entries,
    require_room,
)

_NUMERIC = {"", "double", "single", "logical"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
# HDF5 would look for a plug-in, and run it, for any other filter.
_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_FILTERS |= {h5py.h5z.FILTER_LZF, h5py.h5z.FILTER_SCALEOFFSET}
_SMALL = 4096
_LINK = "a link to other data (never followed)"


def open_file(path: Path) -> h5py.File:
    """The file, without the lock that network drives and an open MATLAB session refuse."""
    return h5py.File(path, "r", locking=False)


def list_variables(
    group: h5py.Group, parents: tuple[h5py.HLObject, ...] = ()
) -> dict[str, Variable]:
    """Every variable in a file, or every field of a struct, by name."""
    return {
        name: _describe(group[name], parents) if _is_stored_here(group, name) else other(_LINK)
        for name in group
        if not name.startswith("#")
    }


def _is_stored_here(group: h5py.Group, name: str) -> bool:
    # A soft link may lead through an external one, and MATLAB writes neither.
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _is_plain(dataset: h5py.Dataset) -> bool:
    """Whether reading ``dataset`` touches no other file and needs no plug-in."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(i)[0] for i in range(settings.get_nfilters())}
    return not (dataset.is_virtual or settings.get_external_count() or filters - _FILTERS)


def _describe(item: h5py.HLObject, parents: tuple[h5py.HLObject, ...]) -> Variable:
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if len(parents) > MAX_DEPTH or item in parents:
        return other("an array that is nested too deeply or contains itself")
    parents = (*parents, item)
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return _sparse(item, parents)
        if kind in ("struct", ""):
            return Variable("struct", (1, 1), cache(partial(list_variables, item, parents)))
    if not isinstance(item, h5py.Dataset):
        return other("a MATLAB object")
    if not _is_plain(item):
        return other("stored in another file or by a plug-in (never followed)")
    if item.shape is None or item.attrs.get("MATLAB_empty", 0) or kind == "canonical empty":
        # The data of an empty array is its list of sizes.
        return Variable("numbers", (0, 0), lambda: np.zeros((0, 0)))
    is_reversed = bool(kind or item.file.userblock_size)
    shape = item.shape[::-1] if is_reversed else item.shape

    def read() -> np.ndarray:
        return _stored(item).T if is_reversed else _stored(item)

    if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        return Variable("cell", item.shape[::-1], cache(partial(_entries, item, parents)))
    if kind == "char" and item.dtype.kind == "u" and item.size <= _SMALL:
        return Variable("text", shape, lambda: "".join(map(chr, np.ravel(read()))))
    if kind in _NUMERIC and holds_numbers(item.dtype):
        return numbers_of(shape, item.dtype, read)
    if h5py.check_string_dtype(item.dtype) and shape == ():
        return Variable("text", shape, lambda: item.asstr(errors="replace")[()])
    return other(f"a MATLAB {kind}" if kind else f"an array of type {item.dtype.name}")


def _stored(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.size > _SMALL or dataset.chunks:
        require_room([dataset.shape, dataset.chunks or ()], f"{dataset.size:,} values")
    return np.asarray(dataset[()])


def _entries(dataset: h5py.Dataset, parents: tuple[h5py.HLObject, ...]) -> list[Variable]:
    require_few_entries(dataset.size)
    file = dataset.file
    return [_describe(file[reference], parents) for reference in _stored(dataset).flat]


def _sparse(group: h5py.Group, parents: tuple[h5py.HLObject, ...]) -> Variable:
    names = [name for name in ("data", "ir", "jc") if name in set(group)]
    if not all(_is_stored_here(group, name) for name in names):
        return other(_LINK)
    parts = {name: _describe(group[name], parents) for name in names}
    if "jc" not in parts or any(part.kind != "numbers" for part in parts.values()):
        return other("a sparse matrix that cannot be read")
    shape = (int(np.asarray(group.attrs["MATLAB_sparse"], np.uint64).item()), parts["jc"].size - 1)

    def read() -> np.ndarray:
        # A matrix of zeros has neither values nor row indices.
        values, rows, starts = (
            parts[name].read().ravel() if name in parts else np.zeros(0)
            for name in ("data", "ir", "jc")
        )
        return densify(shape, values, rows, starts)

    return Variable("numbers", shape, read, is_complex="data" in parts and parts["data"].is_complex)
