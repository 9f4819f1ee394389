"""Opening a file by what it holds, whatever its suffix, and naming it in every refusal."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.files import foreign, mat5, native, npz
from sionna_ris_bf.files.options import ReadOptions
from sionna_ris_bf.files.variables import Variable
from sionna_ris_bf.model import limits
from sionna_ris_bf.notices import Notice

Container = Literal["npz", "mat5", "mat73", "hdf5"]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_USER_BLOCK_BYTES = 512


def identify(path: Path) -> Container:
    """The kind of file, from its first bytes."""
    try:
        if not path.is_file():
            state = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {state}; give the path of a .npz, .mat or HDF5 file")
        size = path.stat().st_size
        with open(path, "rb") as file:
            start = file.read(_USER_BLOCK_BYTES + len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}") from error
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} has {size / 2**30:,.1f} GiB, above the limit of "
            f"{limits.MAX_FILE_BYTES / 2**30:,.0f} GiB; save fewer realisations in each file"
        )
    if start.startswith(b"PK") and b"/data.pkl" not in start[:256]:
        return "npz"
    if start.startswith(_HDF5_SIGNATURE):
        return "hdf5"
    if start[_USER_BLOCK_BYTES:] == _HDF5_SIGNATURE:
        return "mat73"
    if start[mat5.HEADER_BYTES - 4 : mat5.HEADER_BYTES] in (b"\0\1IM", b"\1\0MI"):
        return "mat5"
    known = {
        b"\x93NUMPY": "a single NumPy array",
        b"\x80": "a Python pickle, which is never loaded since it can run code",
        b"# Created by Octave": "in Octave's text format",
        b"version https://git-lfs": "a Git LFS pointer (git lfs pull fetches the data)",
        b"MATLAB": "a damaged MATLAB file",
        b"PK": "a pickle from torch.save, which is never loaded since it can run code",
    }
    unknown = (
        "neither a NumPy archive nor a MATLAB file of version 5 to 7.3, nor HDF5"
        if size
        else "empty"
    )
    what = next((text for mark, text in known.items() if start.startswith(mark)), unknown)
    raise InputError(
        f"{path} is {what}; save the arrays with numpy.savez(file, G=G, U=U, D=D), or in MATLAB "
        "or Octave with save(file, 'G', 'U', 'D', '-v7')"
    )


def damaged(path: Path, detail: str) -> InputError:
    """The refusal of a file that cannot be parsed."""
    return InputError(f"{path} is damaged or cut short ({detail}); copy or save it again")


@contextmanager
def open_variables(path: Path, container: Container) -> Iterator[dict[str, Variable]]:
    """The file's variables, which can be read until the block ends."""
    if container == "npz":
        with zipfile.ZipFile(path) as archive:
            yield npz.list_variables(archive)
    elif container == "mat5":
        with open(path, "rb") as file:
            reader = mat5.Reader(file)
            yield reader.list_variables()
            reader.verify()
    else:
        from sionna_ris_bf.files import hdf5  # Loads HDF5, which most runs never need.

        with hdf5.open_file(path) as root:
            yield hdf5.list_variables(root)


def read(
    path: Path, container: Container, content: str, options: ReadOptions
) -> tuple[native.Content, list[Notice]]:
    """The file's "channels" or "solution", and warnings about what was assumed."""
    try:
        with open_variables(path, container) as variables, np.errstate(all="ignore"):
            stored = native.content_of(variables)
            if stored == content == "solution":
                return native.READERS[content](variables), []
            if content == "solution":
                raise InputError("It holds no solution; give a file that Solution.save wrote")
            if stored == "solution":
                raise InputError("It holds a solution, not channels; give the file of channels")
            if stored and not (options.names or options.layout):
                return native.read_channels(variables, options.conjugate or ()), []
            if stored:
                native.require_plain_links(variables)
            matlab = container in ("mat5", "mat73")
            return foreign.read_channels(variables, options, str(path), matlab=matlab)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # On damaged data zipfile, zlib and h5py raise a dozen types.
        raise damaged(path, str(error) or type(error).__name__) from error
