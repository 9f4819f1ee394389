"""Complex channels that are stored as real and imaginary parts, and plain HDF5."""

import h5py
import numpy as np
import pytest

from sionna_ris_bf import Channels, InputError, RisWarning, load_channels
from tests.files.samples import assert_same, make_channels
from tests.files.writers import ALL, MATLAB, cell, write

pytestmark = pytest.mark.filterwarnings("error")
in_this_process = pytest.mark.usefixtures("same_process")

MIMO, BATCH = make_channels(), make_channels((5,))
LINKS = {"G": MIMO.G, "U": MIMO.U, "D": MIMO.D}


def split(array, axis=-1):
    return np.stack([array.real, array.imag], axis)


@in_this_process
@pytest.mark.parametrize("version", ALL)
@pytest.mark.parametrize(("truth", "axis"), [(MIMO, -1), (MIMO, 0), (BATCH, 0), (BATCH, 1)])
def test_parts_on_an_axis(tmp_path, version, truth, axis):
    path = write(tmp_path, version, **{k: split(getattr(truth, k), axis) for k in "GUD"})
    with pytest.warns(RisWarning, match="real and imaginary part"):
        assert_same(load_channels(path), truth)


def test_parts_that_cannot_be_realisations_raise_no_doubt(tmp_path):
    path = write(tmp_path, "npz", **{name: split(getattr(BATCH, name)) for name in "GUD"})
    assert_same(load_channels(path), BATCH)


def test_a_layout_says_whether_an_axis_holds_parts_or_realisations(tmp_path):
    path = write(tmp_path, "npz", **{name: split(link) for name, link in LINKS.items()})
    assert_same(load_channels(path, layout={"G": "Ns,Nt,C"}), MIMO)
    real = Channels(*(split(link, 0) for link in LINKS.values()))
    assert_same(load_channels(path, layout={"G": "Ns,Nt,B"}), real)
    with pytest.raises(InputError, match=r"axis C of G \[6, 4, 2\].*size 2"):
        load_channels(path, layout={"G": "Ns,C,Nt"})


def test_parts_in_one_link_alone_and_in_cells(tmp_path):
    path = write(tmp_path, "v7", **LINKS | {"U": cell([split(user) for user in MIMO.U])})
    assert_same(load_channels(path, layout={"U": "K,Nr,Ns,C"}), MIMO)


def test_sizes_of_2_are_not_taken_for_parts(tmp_path):
    pair = make_channels((2,))
    assert_same(load_channels(write(tmp_path, "npz", G=pair.G, U=pair.U, D=pair.D)), pair)
    two = make_channels(tx=2, users=2, rx=1)
    path = write(tmp_path, "v7", G=two.G.real, U=two.U[:, 0].T.real, D=0)
    with pytest.warns(RisWarning, match="more than one layout"):
        assert_same(load_channels(path), Channels(two.G.real, two.U.real, 0 * two.D))


@in_this_process
@pytest.mark.parametrize("version", ["npz", "v7", "hdf5"])
@pytest.mark.parametrize("names", ["{}_real {}_imag", "{}Re {}Im", "{}r {}i", "real_{} imag_{}"])
def test_parts_as_pairs_of_variables(tmp_path, version, names):
    pairs = {
        name.format(link): part
        for link, array in LINKS.items()
        for name, part in zip(names.split(), (array.real, array.imag), strict=True)
    }
    assert_same(load_channels(write(tmp_path, version, **pairs)), MIMO)


def test_two_distances_are_no_direct_link(tmp_path):
    path = write(tmp_path, "npz", G=MIMO.G, U=MIMO.U, dr=5.0, di=50.0)
    with pytest.warns(RisWarning, match="no direct link"):
        assert not load_channels(path).D.any()


@in_this_process
@pytest.mark.parametrize("version", [*MATLAB, "hdf5"])
def test_parts_as_fields(tmp_path, version):
    links = {name: {"real": link.real, "imag": link.imag} for name, link in LINKS.items()}
    assert_same(load_channels(write(tmp_path, version, **links)), MIMO)


@in_this_process
@pytest.mark.parametrize("version", ["npz", "hdf5"])
@pytest.mark.parametrize("fields", ["r i", "re im", "Real Imag"])
def test_parts_as_records(tmp_path, version, fields):
    record = [(name, float) for name in fields.split()]
    links = {name: link.view(record) for name, link in LINKS.items()}
    assert_same(load_channels(write(tmp_path, version, **links)), MIMO)


def test_hdf5_with_groups_and_compression_comes_from_its_own_process(tmp_path):
    with h5py.File(tmp_path / "set.hdf5", "w") as file:
        for (name, link), packing in zip(LINKS.items(), ("gzip", "lzf", None), strict=True):
            file.create_dataset(f"test/{name}", data=link.astype("c8"), compression=packing)
            file[f"train/{name}"] = getattr(BATCH, name)
    with pytest.raises(
        InputError, match=r"(?s)G=test\.G --name U=test\.U.*G=train\.G --name U=train\.U"
    ):
        load_channels(tmp_path / "set.hdf5")
    for group, expected in (("/test", MIMO), ("train", BATCH)):
        names = {"G": f"{group}/G", "U": f"{group}/U"}
        assert_same(load_channels(tmp_path / "set.hdf5", names=names), expected)
