import ast
import itertools
import re
import warnings

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from sionna_ris_bf import Channels, InputError, RisWarning, load_channels
from tests.files.samples import assert_same, make_channels, make_solution, ramp
from tests.files.writers import ALL, MATLAB, cell, struct_array, write

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("same_process")]
every_version = pytest.mark.parametrize("version", ALL)
matlab = pytest.mark.parametrize("version", MATLAB)

MIMO = make_channels()
G, U, D = MIMO.G, MIMO.U, MIMO.D
MISO = make_channels(rx=1)
BATCH = make_channels((5,))


def last(array):
    return np.moveaxis(array, 0, -1)


def turned(array):
    return array.swapaxes(-1, -2)


def suggested_layouts(message):
    return [ast.literal_eval(text) for text in re.findall(r"layout=(\{.*?\})", str(message))]


def single(channels):
    return {name: getattr(channels, name).astype(np.complex64) for name in "GUD"}


ONE_ANTENNA = make_channels(tx=1, rx=1)
PLAIN = {
    "users first": (MIMO, {"G": G, "U": U, "D": D}),
    "lower case": (MIMO, {"g": G, "u": U, "d": D}),
    "both cases": (MIMO, {"G": G, "U": U, "D": D, "d": np.ones(3), "g": G.T}),
    "single precision": (MIMO, single(MIMO)),
    "real": (Channels(G.real, U.real, D.real), {"G": G.real, "U": U.real, "D": D.real}),
    "real and transposed": (Channels(G.real, U, D), {"G": G.real.T, "U": U, "D": D}),
    "integers": (
        Channels(64 * G.real, U, D.imag > 0),
        {"G": (64 * G.real).astype(np.int16), "U": U, "D": D.imag > 0},
    ),
    "empty D": (Channels(G, U, 0 * D), {"G": G, "U": U, "D": np.zeros((0, 0))}),
    "D = 0": (Channels(G, U, 0 * D), {"G": G, "U": U, "D": 0}),
    "unrelated": (MIMO, {"a": "text", "G": G, "K": 9, "U": U, "s": {"G": G.T}, "D": D}),
    "a carrier called frequencies": (MIMO, {"G": G, "U": U, "D": D, "frequencies": 28e9}),
    "realisations first": (BATCH, {"G": BATCH.G, "U": BATCH.U, "D": BATCH.D}),
    "realisations last": (BATCH, {name: last(getattr(BATCH, name)) for name in "GUD"}),
    "one G for all realisations": (
        Channels(np.stack([G] * 5), BATCH.U, BATCH.D),
        {"G": G, "U": BATCH.U, "D": BATCH.D},
    ),
    "Nt dropped": (Channels(G[:, :1], U, D[..., :1]), {"G": G[:, :1], "U": U, "D": D[..., 0]}),
    "one cell": (Channels(G[:1], U[..., :1], D), {"G": G[:1], "U": U[..., 0], "D": D}),
}
RAGGED = [U[0], U[1, :1], U[2]], [D[0], D[1, :1], D[2]]
IN_MATLAB = {
    "users last": (MIMO, {"G": G, "U": last(U), "D": last(D)}),
    "users, then realisations, last": (
        BATCH,
        {
            "G": last(BATCH.G),
            "U": BATCH.U.transpose(2, 3, 1, 0),
            "D": BATCH.D.transpose(2, 3, 1, 0),
        },
    ),
    "cells": (MIMO, {"G": G, "U": cell(U), "D": cell(D, (3, 1))}),
    "cells beside an array": (MIMO, {"G": cell([G]), "U": cell(U), "D": last(D)}),
    "cells of rows": (MISO, {"G": MISO.G, "U": cell(MISO.U), "D": cell(MISO.D)}),
    "one cell": (Channels(G, U[:1], D[:1]), {"G": G, "U": cell(U[:1]), "D": cell(D[:1])}),
    "ragged cells": (Channels(G, *RAGGED), {"G": G, "U": cell(RAGGED[0]), "D": cell(RAGGED[1])}),
    "cells by realisation and user": (
        BATCH,
        {
            "G": cell(BATCH.G),
            "U": cell(BATCH.U.reshape(15, 2, 6), (5, 3)),
            "D": cell(BATCH.D.reshape(15, 2, 4), (5, 3)).T,
        },
    ),
    "cells in cells": (
        BATCH,
        {"G": last(BATCH.G)} | {k: cell([cell(x) for x in getattr(BATCH, k)]) for k in "UD"},
    ),
    "struct": (MIMO, {"u": 3, "d": 0.5, "ch": {"note": "x", "G": G, "u": cell(U), "D": D}}),
    "struct in a struct": (MIMO, {"sim": {"ch": {"G": G, "U": U, "D": D}}}),
    "struct for each user": (MIMO, {"G": G, "users": struct_array(U=U, D=D)}),
    "struct for each realisation": (BATCH, {"ch": struct_array(G=BATCH.G, U=BATCH.U, D=BATCH.D)}),
    "cell of structs": (
        MIMO,
        {"G": G, "users": cell([{"U": u, "D": d} for u, d in zip(U, D, strict=True)])},
    ),
    "sparse": (
        Channels(np.triu(G), U, 0 * D),
        {
            "G": scipy.sparse.csc_array(np.triu(G)),
            "U": U,
            "D": cell([scipy.sparse.csc_array((2, 4))] * 3),
        },
    ),
}


@pytest.mark.parametrize(
    ("version", "expected", "variables"),
    [
        pytest.param(version, *form, id=f"{name}, {version}")
        for forms, versions in ((PLAIN, ALL), (IN_MATLAB, MATLAB))
        for (name, form), version in itertools.product(forms.items(), versions)
    ],
)
def test_a_form_is_read_without_a_word(tmp_path, version, expected, variables):
    assert_same(load_channels(write(tmp_path, version, **variables)), expected)


@every_version
def test_rows_are_users_but_could_be_one_users_antennas(tmp_path, version):
    path = write(tmp_path, version, G=MISO.G, U=MISO.U[:, 0], D=MISO.D[:, 0])
    with pytest.warns(RisWarning, match=r"(?s)As read: .*K=3, Nr=1.*2\. .*K=1, Nr=3") as caught:
        assert_same(load_channels(path), MISO)
    users, antennas = suggested_layouts(caught[0].message)
    assert_same(load_channels(path, layout=users), MISO)
    one_user = Channels(MISO.G, MISO.U.swapaxes(0, 1), MISO.D.swapaxes(0, 1))
    assert_same(load_channels(path, layout=antennas), one_user)
    assert_same(load_channels(path, layout={"u": "[nr, ns]"}), one_user)


@every_version
def test_columns_are_users_but_could_be_conjugated(tmp_path, version):
    h_r, h_d, theta = MISO.U[:, 0].T, MISO.D[:, 0].T, ramp(6)
    path = write(tmp_path, version, G=G, U=h_r, D=h_d)
    with pytest.warns(RisWarning, match=r"(?s)--conjugate U,D.*--conjugate none"):
        assert_same(load_channels(path), MISO)
    assert_same(load_channels(path, conjugate="none"), MISO)
    as_in_papers = h_d.conj().T + h_r.conj().T @ np.diag(theta) @ G
    composite = load_channels(path, conjugate="U,D").composite(theta)
    np.testing.assert_allclose(composite[:, 0], as_in_papers)


@every_version
def test_a_transposed_link_is_refused_until_its_conjugation_is_known(tmp_path, version):
    path = write(tmp_path, version, G=G.conj().T, U=U, D=D)
    with pytest.raises(InputError, match=r"(?s)G \[4, 6\].*--conjugate G.*--conjugate none"):
        load_channels(path)
    assert_same(load_channels(path, conjugate=["g"]), MIMO)
    assert_same(load_channels(path, conjugate=()), Channels(G.conj(), U, D))


def test_a_square_g_could_be_transposed(tmp_path):
    square = make_channels(tx=6)
    path = write(tmp_path, "v7", G=square.G, U=square.U, D=square.D)
    with pytest.warns(RisWarning, match=r"(?s)--layout G=Ns,Nt.*--layout G=Nt,Ns"):
        assert_same(load_channels(path), square)
    other = load_channels(path, layout={"G": "Nt,Ns"}, conjugate="none")
    np.testing.assert_array_equal(other.G, square.G.T)


def test_users_last_could_be_transposed_users_first(tmp_path):
    for version, channels in (("v7", make_channels(users=2)), ("npz", MIMO)):
        path = write(tmp_path, version, G=G, U=last(channels.U), D=last(channels.D))
        with pytest.warns(RisWarning, match=r"(?s)U=Nr,Ns,K.*U=K,Ns,Nr"):
            assert_same(load_channels(path), channels)


def test_two_plain_readings_are_refused_with_both_options(tmp_path):
    channels = make_channels(cells=4, tx=4, users=4, rx=4)
    path = write(tmp_path, "npz", G=channels.G, U=channels.U, D=channels.D)
    with pytest.raises(InputError, match=r"(?s)more than one layout.*U=K,Nr,Ns.*U=Nr,Ns,K"):
        load_channels(path)
    assert_same(load_channels(path, layout={"G": "Ns,Nt", "U": "K,Nr,Ns"}), channels)


@settings(max_examples=300)
@given(
    sizes=st.fixed_dictionaries(dict.fromkeys(("cells", "tx", "users", "rx"), st.integers(1, 4))),
    batch=st.sampled_from([(), (), (2,), (3,)]),
    habits=st.tuples(*[st.booleans()] * 4),
    version=st.sampled_from(["npz", "v6"]),
)
def test_whatever_the_sizes_a_file_is_right_or_says_so(tmp_path, sizes, batch, habits, version):
    users_last, batch_last, drop_antenna, transposed_g = habits
    truth = make_channels(batch, **sizes)
    links = {"G": turned(truth.G) if transposed_g else truth.G}
    for name in "UD":
        link = getattr(truth, name)
        link = np.moveaxis(link, -3, -1) if users_last else link
        drop = drop_antenna and truth.num_rx_ant == 1
        links[name] = link.squeeze(-3 if users_last else -2) if drop else link
    if batch and batch_last:
        links = {name: last(link) for name, link in links.items()}
    path = write(tmp_path, version, **links)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            loaded, message = load_channels(path, conjugate="none"), ""
        except InputError as error:
            loaded, message = None, str(error)
    assert loaded or "more than one layout" in message
    if loaded and not caught:
        assert_same(loaded, truth)


@every_version
def test_other_names_and_axes(tmp_path, version):
    path = write(tmp_path, version, H1=G, Hr=U.swapaxes(0, 1), Hd=D.swapaxes(0, 1), d=0)
    with pytest.raises(InputError, match=r"(?s)no variable G .*H1: \[6, 4\].*--name G=H1"):
        load_channels(path)
    names, layout = {"G": "H1", "U": "hr"}, {"U": "Nr,K,Ns"}
    with pytest.raises(InputError, match=r"--name D=Hd.*--name D=none"):
        load_channels(path, names=names, layout=layout)
    assert_same(load_channels(path, names=names | {"D": "Hd"}, layout=layout), MIMO)
    no_direct = load_channels(path, names=names | {"D": None}, layout=layout)
    assert_same(no_direct, Channels(G, U, 0 * D))


@every_version
def test_no_direct_link(tmp_path, version):
    with pytest.warns(RisWarning, match=r"(?s)no direct link.*--name D=none"):
        loaded = load_channels(write(tmp_path, version, G=G, U=U, positions=np.ones((3, 3))))
    assert_same(loaded, Channels(G, U, 0 * D))


@matlab
def test_two_structs_with_channels(tmp_path, version):
    links = {"G": G, "U": U, "D": D}
    path = write(tmp_path, version, truth=links, estimate={k: 2 * x for k, x in links.items()})
    with pytest.raises(InputError, match=r"(?s)Several variables could be G.*G=estimate\.G"):
        load_channels(path)
    assert_same(load_channels(path, names={"G": "truth.G", "U": "truth.U"}), MIMO)


@every_version
def test_frequencies(tmp_path, version):
    wide = make_channels((5,), 7)
    links = {name: last(last(getattr(wide, name).swapaxes(0, 1))) for name in "GUD"}
    path = write(tmp_path, version, **links, frequencies=wide.frequencies)
    assert_same(load_channels(path), wide)
    path = write(tmp_path, version, **links, f=28e9 + wide.frequencies)
    assert load_channels(path).batch_shape == (7, 5)
    with pytest.warns(RisWarning, match="taken as the carrier"):
        loaded = load_channels(path, names={"frequencies": "f"})
    np.testing.assert_array_equal(loaded.frequencies, 1e6 * np.arange(-3, 4))
    with pytest.warns(RisWarning, match=r"No axis .* 9 frequencies"):
        load_channels(write(tmp_path, version, **links, frequencies=np.arange(9.0)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"U": U[..., :5]}, {}, r"G \[6, 4\], U \[3, 2, 5\], D \[3, 2, 4\] fit no layout"),
        ({"U": "text"}, {}, "U must hold numbers, but it holds text"),
        ({"U": cell([U[0], "x", U[2]])}, {}, "U must hold numbers"),
        ({"U": cell([U[0], np.zeros((0, 0)), U[2]])}, {}, "empty entry"),
        ({"U": cell([U[0], U[1, :, :5], U[2]])}, {}, "fit no layout"),
        ({"U": cell(RAGGED[0]), "D": cell([D[0, :1], D[1], D[2]])}, {}, "same users"),
        ({"D": D * np.nan}, {}, "D holds NaN"),
        ({}, {"names": {"H": "G"}}, "A key of names is 'H'"),
        ({}, {"names": {"U": "G"}}, "cannot serve twice"),
        ({}, {"names": "G=H"}, "names must map"),
        ({}, {"layout": {"U": "K,Nr,Nt"}}, "layout of U is 'K,Nr,Nt'"),
        ({}, {"layout": {"U": "K,Ns"}}, r"names 2 axes, but it is stored as \[3, 2, 6\]"),
        ({}, {"layout": {"U": "F,K,Ns"}}, "no vector of frequencies"),
        ({}, {"conjugate": True}, "conjugate is True"),
    ],
)
def test_bad_input_is_named(tmp_path, change, options, message):
    path = write(tmp_path, "v7", **{"G": G, "U": U, "D": D, **change})
    with pytest.raises(InputError, match=message):
        load_channels(path, **options)


def test_a_solution_is_not_channels(tmp_path):
    make_solution().save(tmp_path / "s.npz")
    with pytest.raises(InputError, match="holds a solution"):
        load_channels(tmp_path / "s.npz")
