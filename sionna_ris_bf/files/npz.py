"""The variables of a NumPy archive."""

import zipfile
from functools import partial

import numpy as np
from numpy.lib import format as npy

from sionna_ris_bf.files.variables import Variable, holds_numbers, numbers_of, other

_MAX_TEXT_BYTES = 4096


def list_variables(archive: zipfile.ZipFile) -> dict[str, Variable]:
    """Every array in the archive, by name."""
    return {
        member.filename.removesuffix(".npy"): _describe(archive, member)
        for member in archive.infolist()
    }


def _describe(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    # Python inflates bzip2 and LZMA without a bound on the output; NumPy writes neither.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return other("compressed by a method that NumPy does not use")
    with archive.open(member) as stream:
        try:
            major, _ = npy.read_magic(stream)
            header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, _, dtype = header(stream)
        except ValueError:
            return other("not a readable NumPy array")
    if min(shape, default=0) < 0:
        return other("not a readable NumPy array")
    if dtype.hasobject:
        return other("pickled Python objects (never loaded, since they can run code)")
    read = partial(_read, archive, member)
    if holds_numbers(dtype):
        return numbers_of(shape, dtype, read)
    if dtype.kind == "U" and shape == () and dtype.itemsize <= _MAX_TEXT_BYTES:
        return Variable("text", shape, lambda: str(read()))
    return other(f"an array of type {dtype.name}")


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        array = npy.read_array(stream, allow_pickle=False)
        # The checksum is compared only at the member's end, which a damaged shape stops short of.
        if stream.read(1):
            raise ValueError(f"{member.filename} holds more data than its header says")
    return array
