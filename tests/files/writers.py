"""Files as other programs write them. Dictionaries are structs, and object arrays cell arrays."""

import itertools

import h5py
import numpy as np
import scipy.io
import scipy.sparse

MATLAB = ("v6", "v7", "v7.3")
ALL = ("npz", "hdf5", *MATLAB)
_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


def cell(entries, shape=None):
    """A cell array, filled row by row."""
    array = np.empty(len(entries), object)
    for i, entry in enumerate(entries):
        array[i] = entry
    return array.reshape(shape or (1, -1))


def struct_array(**fields):
    """``s(k).name``, from one list for each field."""
    columns = {name: cell(values) for name, values in fields.items()}
    array = np.empty(next(iter(columns.values())).shape, [(name, object) for name in columns])
    for name, column in columns.items():
        array[name] = column
    return array


def write(folder, version, **variables):
    path = folder / {"npz": "file.npz", "hdf5": "file.h5"}.get(version, "file.mat")
    if version == "npz":
        np.savez(path, **variables)
    elif version == "hdf5":
        with h5py.File(path, "w") as file:
            _write_plain(file, variables)
    elif version == "v7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            numbers = itertools.count()
            for name, value in variables.items():
                _write_hdf5(file, name, value, numbers)
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:
        scipy.io.savemat(path, variables, do_compression=version == "v7")
    return path


def _write_plain(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            _write_plain(group.create_group(name), value)
        else:
            group[name] = value


def _pairs(array):
    if array.dtype.kind != "c":
        return array.astype(np.uint8) if array.dtype == bool else array
    part = array.real.dtype
    return np.ascontiguousarray(array).view([("real", part), ("imag", part)])


def _references(parent, name, entries, numbers):
    group = parent.file.require_group("#refs#")
    written = [_write_hdf5(group, str(next(numbers)), e, numbers).ref for e in entries.T.flat]
    return parent.create_dataset(
        name, data=np.array(written, h5py.ref_dtype).reshape(entries.T.shape)
    )


def _write_hdf5(parent, name, value, numbers):
    if isinstance(value, dict):
        item, kind = parent.create_group(name), "struct"
        for field, entry in value.items():
            _write_hdf5(item, field, entry, numbers)
    elif isinstance(value, str):
        item = parent.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16))
        kind = "char"
    elif scipy.sparse.issparse(value):
        item, kind, value = parent.create_group(name), "double", value.tocsc()
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            item["ir"], item["data"] = value.indices.astype(np.uint64), _pairs(value.data)
    elif (value := np.atleast_2d(value)).dtype.names:
        item, kind = parent.create_group(name), "struct"
        for field in value.dtype.names:
            _references(item, field, value[field], numbers)
    elif value.dtype == object:
        item, kind = _references(parent, name, value, numbers), "cell"
    elif value.size == 0:
        item, kind = parent.create_dataset(name, data=np.array(value.shape, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        packing = "gzip" if value.size > 30 else None
        item = parent.create_dataset(name, data=_pairs(value.T), compression=packing)
        kind = _CLASSES.get(value.real.dtype.name, value.dtype.name)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
