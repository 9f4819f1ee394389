"""Damaged, oversized and treacherous files."""

import io
import os
import struct
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sionna_ris_bf import InputError, RisWarning, load_channels, load_solution
from sionna_ris_bf.files import isolation, native
from sionna_ris_bf.files.opening import identify, open_variables
from sionna_ris_bf.model import limits
from tests.files.samples import assert_same, make_channels, make_solution
from tests.files.writers import cell, write

CHANNELS = make_channels()
LINKS = {"G": CHANNELS.G, "U": CHANNELS.U, "D": CHANNELS.D}
FROM_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_pickles_are_never_loaded(tmp_path):
    trap = np.array(Trap(str(tmp_path / "sprung")))
    assert_same(load_channels(write(tmp_path, "npz", **LINKS, config=trap)), CHANNELS)
    with pytest.raises(InputError, match="U must hold numbers, but it holds pickled"):
        load_channels(write(tmp_path, "npz", **LINKS | {"U": trap}))
    assert not (tmp_path / "sprung").exists()
    np.load(tmp_path / "file.npz", allow_pickle=True)["U"]
    assert (tmp_path / "sprung").exists()


@pytest.mark.usefixtures("same_process")
@pytest.mark.parametrize("way", ["external link", "soft link", "external storage", "virtual"])
def test_hdf5_never_reads_another_file(tmp_path, way):
    path, elsewhere = write(tmp_path, "v7.3", U=CHANNELS.U, D=CHANNELS.D), str(tmp_path / "other")
    with h5py.File(elsewhere, "w") as file:
        file["G"] = np.ones((4, 6))
    with h5py.File(path, "r+") as file:
        if way == "external link":
            file["G"] = h5py.ExternalLink(elsewhere, "G")
        elif way == "soft link":
            file["outside"] = h5py.ExternalLink(elsewhere, "/")
            file["G"] = h5py.SoftLink("/outside/G")
        elif way == "external storage":
            file.create_dataset("G", (4, 6), "u1", external=[(elsewhere, 0, 24)])
        else:
            layout = h5py.VirtualLayout((4, 6), float)
            layout[:] = h5py.VirtualSource(elsewhere, "G", (4, 6))
            file.create_virtual_dataset("G", layout)
        assert file["G"][()].any()
    with pytest.raises(InputError, match="never followed"):
        load_channels(path)


@pytest.mark.usefixtures("same_process")
def test_hdf5_structs_and_cells_that_contain_themselves(tmp_path):
    path = write(tmp_path, "v7.3", G=CHANNELS.G, s={})
    with h5py.File(path, "r+") as file:
        for name in "abcdefghijklmnop":
            file["s"][name] = file["s"]
        loop = file.create_dataset("U", (1, 50), h5py.ref_dtype)
        loop[...] = loop.ref
    with pytest.raises(InputError, match="contains itself"):
        load_channels(path)


def claim_huge(folder, version, name):
    """A small file whose variable ``name`` claims 2,000,000 x 10,000 values."""
    path = write(folder, version, **{k: x for k, x in LINKS.items() if k != name})
    if version == "npz":
        header = io.BytesIO()
        claim = {"descr": "<c16", "fortran_order": False, "shape": (2_000_000, 10_000)}
        np.lib.format.write_array_header_1_0(header, claim)
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr(f"{name}.npy", header.getvalue())
    elif version == "v7.3":
        with h5py.File(path, "r+") as file:
            file.create_dataset(name, (10_000, 2_000_000), float, chunks=(10, 10))
    else:
        write(folder, version, **LINKS | {"s": {name: np.ones((7, 9))}, name: 0})
        sizes = struct.pack("<ii", 2_000_000, 10_000)
        path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 7, 9), sizes))
    return path


@pytest.mark.usefixtures("same_process")
@pytest.mark.parametrize("version", ["npz", "v6", "v7.3"])
def test_a_huge_claim_is_refused_with_its_estimate_unless_it_is_unrelated(tmp_path, version):
    assert_same(load_channels(claim_huge(tmp_path, version, "unrelated")), CHANNELS)
    path = claim_huge(tmp_path, version, "G")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"G \[2000000, 10000\].* needs about 960\.0 GB"):
            load_channels(path)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_an_unrelated_field_beside_the_links_stays_unread(tmp_path):
    path = write(tmp_path, "v7", s=LINKS | {"log": np.zeros((2000, 2000))})
    tracemalloc.start()
    try:
        assert_same(load_channels(path), CHANNELS)
        assert tracemalloc.get_traced_memory()[1] < 2000 * 2000 * 8 / 4
    finally:
        tracemalloc.stop()


def test_a_cell_array_that_claims_a_billion_entries(tmp_path):
    path = write(tmp_path, "v6", **LINKS | {"U": cell([CHANNELS.U[0]] * 63, (7, 9))})
    sizes = struct.pack("<ii", 100_000, 10_000)
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 7, 9), sizes))
    with pytest.raises(InputError, match="claims 1,000,000,000 entries"):
        load_channels(path)


def test_limits_on_the_file_and_the_sizes(tmp_path, monkeypatch):
    path = write(tmp_path, "npz", G=np.ones((3, 2)), U=np.ones((2000, 1, 3)), D=0)
    with pytest.raises(InputError, match="2,000 users is above the limit"):
        load_channels(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="GiB, above the limit"):
        load_channels(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"G,U,D\n1,2,3\n", "neither a NumPy archive nor a MATLAB file"),
        (b"\x80\x04N.", "pickle"),
        (b"\x93NUMPY\x01\x00", "single NumPy array"),
        (b"# Created by Octave 9", "Octave's text format.*-v7"),
        (b"\x89HDF\r\n\x1a\n", "damaged"),
        (b"PK\3\4" + bytes(26) + b"channels/data.pkl", "torch.save"),
    ],
)
def test_other_kinds_of_file_are_named(tmp_path, content, message):
    (tmp_path / "x.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "x.mat")


def test_a_missing_file_and_a_folder(tmp_path):
    for path, message in ((tmp_path / "x.npz", "does not exist"), (tmp_path, "is not a file")):
        with pytest.raises(InputError, match=message):
            load_channels(path)


def test_version_7_3_comes_back_from_its_own_process(tmp_path, monkeypatch):
    path = write(tmp_path, "v7.3", H=CHANNELS.G, U=cell(CHANNELS.U))
    with pytest.warns(RisWarning, match="no direct link"):
        np.testing.assert_array_equal(load_channels(path, names={"G": "H"}).U, CHANNELS.U)
    path = write(tmp_path, "v7.3", **native.stored_values(make_solution((2,), 3)))
    assert_same(load_solution(path), make_solution((2,), 3))
    with pytest.raises(InputError, match="holds a solution"):
        load_channels(path)
    monkeypatch.setattr(isolation, "_START", "import os; os._exit(11)")
    with pytest.raises(InputError, match=r"damaged.*status 11"):
        load_solution(path)
    monkeypatch.setattr(isolation, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(isolation, "_START", "import time; time.sleep(60)")
    with pytest.raises(InputError, match=r"damaged.*did not finish"):
        load_solution(path)


def mutations(data, count):
    rng = np.random.default_rng(0)
    for trial in range(count):
        changed, at = bytearray(data), rng.integers(len(data))
        if trial % 4 == 0:
            del changed[at:]
        elif trial % 4 == 1:
            changed[at] ^= 1 << rng.integers(8)
        elif trial % 4 == 2:
            changed[at] = rng.integers(256)
        else:
            changed[at : at + 4] = b"\xff\xff\xff\x7f"
        yield changed


@pytest.mark.parametrize(
    ("version", "count"), [("npz", 300), ("v6", 300), ("v7", 300), ("v7.3", 6)]
)
def test_damage_is_refused_and_a_checksum_lets_no_wrong_value_through(tmp_path, version, count):
    variables = LINKS
    if version != "npz":
        sparse = scipy.sparse.csc_array(CHANNELS.G)
        variables = {"s": {"G": sparse, "U": cell(CHANNELS.U), "D": CHANNELS.D}, "note": "text"}
    path, refused = write(tmp_path, version, **variables), 0
    for changed in mutations(path.read_bytes(), count):
        path.write_bytes(changed)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                loaded = load_channels(path)
        except InputError:
            refused += 1
            continue
        if version in ("npz", "v7") and not caught:
            assert_same(loaded, CHANNELS)
    assert refused >= count / 4


def compare(ours, theirs):
    """The number of arrays compared."""
    if ours.kind == "numbers":
        theirs = theirs.toarray() if scipy.sparse.issparse(theirs) else theirs
        if ours.size:
            assert ours.shape == theirs.shape
        np.testing.assert_array_equal(ours.read().ravel(), theirs.ravel())
        return 1
    if ours.kind == "cell":
        return sum(map(compare, ours.read(), theirs.ravel(order="F")))
    if ours.kind == "struct":
        fields = ours.read().items()
        return sum(compare(v, theirs[k].item() if ours.size == 1 else theirs[k]) for k, v in fields)
    return 0


@pytest.mark.skipif(not FROM_MATLAB.exists(), reason="this SciPy ships without its test data")
def test_files_that_matlab_itself_wrote_read_as_in_scipy():
    compared = 0
    for path in sorted(FROM_MATLAB.glob("test*_[567].*.mat")):
        twin = path.with_name(path.name.replace("hdf5", "double"))
        expected = scipy.io.loadmat(twin)
        with open_variables(path, identify(path)) as variables:
            compared += sum(compare(v, expected[name]) for name, v in variables.items())
    assert compared > 100
