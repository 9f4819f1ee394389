"""Files that need options: one message, whose calls read the file without a further word."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sionna_ris_bf as rb
from tests.files.samples import assert_same, make_channels, ramp
from tests.files.writers import ALL, cell, write

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("same_process")]
every_version = pytest.mark.parametrize("version", ALL)

MIMO, MISO = make_channels(), make_channels(rx=1)
ONE_USER = make_channels((10,), cells=16, tx=8, users=1)


def last(array):
    return np.moveaxis(array, 0, -1)


def offered(message):
    """What each Python call in the message gives. A further warning fails the test."""
    return [eval(call) for call in re.findall(r"rb\.load_channels\(.*\)", str(message))]


def refusal(path, **options):
    with pytest.raises(rb.InputError) as caught:
        rb.load_channels(path, **options)
    return caught.value


def with_one_warning(path, match, **options):
    with pytest.warns(rb.RisWarning, match=match) as caught:
        channels = rb.load_channels(path, **options)
    (warning,) = caught
    return channels, warning.message


@pytest.fixture
def simris(tmp_path):
    links = {"H": ONE_USER.G, "G": ONE_USER.U[:, 0], "D": ONE_USER.D[:, 0]}
    return write(tmp_path, "v7", N=16, **{name: last(link) for name, link in links.items()})


def test_simris_2_is_one_user_and_could_be_several(simris):
    channels, message = with_one_warning(simris, "SimRIS")
    assert_same(channels, ONE_USER)
    confirmed, users = offered(message)
    assert_same(confirmed, ONE_USER)
    np.testing.assert_array_equal(users.U, ONE_USER.U.swapaxes(1, 2))


@pytest.mark.parametrize("names", [{"U": "H"}, {"U": "G"}, {"G": "H"}])
def test_half_of_the_names_does_not_lead_to_the_reverse_link(simris, names):
    assert_same(offered(refusal(simris, names=names))[0], ONE_USER)


def test_the_reverse_link_of_simris_is_not_read_in_silence(simris):
    _, message = with_one_warning(simris, "SimRIS", names={"U": "H"}, conjugate="none")
    assert_same(offered(message)[-1], ONE_USER)


def test_simris_1(tmp_path):
    siso = make_channels((10,), cells=16, tx=1, users=1, rx=1)
    links = {"h": siso.G[..., 0].T, "g": siso.U[:, 0, 0].T, "h_SISO": siso.D[:, 0, 0].T}
    channels, message = with_one_warning(write(tmp_path, "v7", **links), "SimRIS")
    assert_same(channels, siso)
    assert_same(offered(message)[0], siso)


ROWS = MISO.G, MISO.U[:, 0], MISO.D[:, 0]
COLUMNS = MISO.G, MISO.U[:, 0].conj().T, MISO.D[:, 0].conj().T
USERS_LAST = MIMO.G, last(MIMO.U), last(MIMO.D)
BATCH = make_channels((5,), users=1)
NAMED = {
    "G Hr Hd": (MISO, ROWS),
    "H G D": (MISO, ROWS),
    "H G Hd": (MIMO, USERS_LAST),
    "G hr hd": (MISO, COLUMNS),
    "G H D": (MISO, COLUMNS),
    "F h_r h_d": (MISO, (MISO.G.conj().T, *COLUMNS[1:])),
    "H_BS_RIS H_RIS_UE H_BS_UE": (MIMO, (MIMO.G, MIMO.U, MIMO.D)),
    "H1t H2t Hdirt": (BATCH, (cell(BATCH.G), cell(BATCH.U[:, 0]), cell(BATCH.D[:, 0]))),
    "one two three": (MIMO, USERS_LAST),
}


@pytest.mark.parametrize("names", NAMED)
def test_the_first_call_reads_a_saved_workspace(tmp_path, names):
    expected, links = NAMED[names]
    workspace = {"W": ramp(4, 3), "theta": ramp(6, 1), "d": 50.0, "xyz": np.ones((3, 3))}
    path = write(tmp_path, "v7", **workspace, **dict(zip(names.split(), links, strict=True)))
    channels = offered(refusal(path))
    if names.startswith("H1t"):  # Its matrices may be one user's antennas or several users.
        channels = [each for each in channels if each.num_users == 1]
    assert_same(channels[0], expected)


def test_an_unusual_order_of_axes_is_found(tmp_path):
    truth = make_channels((5,))
    links = {name: getattr(truth, name).transpose(2, 3, 0, 1) for name in "UD"}
    channels = offered(refusal(write(tmp_path, "v7", G=last(truth.G), **links)))
    assert_same(next(each for each in channels if each.num_users == 3), truth)


def test_a_direct_link_that_does_not_fit_is_never_dropped(tmp_path):
    error = refusal(write(tmp_path, "v7", G=MIMO.G, Hr=MIMO.U, Hd=ramp(5, 2, 7)))
    assert "--name U=NAME" in str(error)
    assert not offered(error)


@every_version
@pytest.mark.parametrize("place", [0, -1])
def test_many_users_beside_one_g_could_be_realisations(tmp_path, version, place):
    many = make_channels((20,), rx=1)
    links = {name: np.moveaxis(getattr(many, name)[:, :, 0], 0, place) for name in "UD"}
    path = write(tmp_path, version, G=many.G[0], **links)
    channels, message = with_one_warning(path, r"(?s)As read: 20 users.*3 users.*20 realisations")
    as_read, realisations, *_ = offered(message)
    assert_same(as_read, channels)
    assert_same(realisations, rb.Channels(many.G[[0] * 20], many.U, many.D))


@pytest.mark.parametrize("count", [100, 2000])
def test_no_reading_is_offered_that_is_above_a_limit(tmp_path, count):
    many = make_channels((count,), users=1, rx=1)
    path = write(tmp_path, "npz", G=many.G[0], U=many.U[:, 0, 0], D=many.D[:, 0, 0])
    message = refusal(path) if count > 1024 else with_one_warning(path, "100 users")[1]
    assert_same(offered(message)[-1], rb.Channels(many.G[[0] * count], many.U, many.D))


@pytest.mark.parametrize(
    ("tx", "users", "rx"), [(2, 4, 2), (8, 8, 2), (64, 16, 4), (4, 6, 2), (2, 8, 1)]
)
def test_an_ordinary_number_of_users_raises_no_doubt(tmp_path, tx, users, rx):
    truth = make_channels(tx=tx, users=users, rx=rx)
    path = write(tmp_path, "v7", G=truth.G, U=last(truth.U), D=last(truth.D))
    assert_same(rb.load_channels(path), truth)


@settings(max_examples=60)
@given(
    sizes=st.fixed_dictionaries(dict.fromkeys(("cells", "tx", "users", "rx"), st.integers(1, 4))),
    batch=st.sampled_from([(), (3,)]),
    names=st.sampled_from(["G U D", "H1 H2 Hd", "G hr hd"]),
    users_last=st.booleans(),
    parts=st.booleans(),
)
def test_whatever_the_sizes_every_offered_call_works(
    tmp_path, sizes, batch, names, users_last, parts
):
    truth = make_channels(batch, **sizes)
    links = [truth.G, *(np.moveaxis(x, -3, -1) if users_last else x for x in (truth.U, truth.D))]
    links = [np.stack([x.real, x.imag], -1) if parts else x for x in links]
    path = write(tmp_path, "npz", **dict(zip(names.split(), links, strict=True)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            silent = rb.load_channels(path)
        except rb.InputError as error:
            silent, message = None, error
    if silent and not caught:
        assert_same(silent, truth)
        return
    channels = offered(caught[0].message if caught else message)
    assert any(
        all(np.array_equal(getattr(c, k), getattr(truth, k)) for k in "GUD") for c in channels
    )
