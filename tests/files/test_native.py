import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from sionna_ris_bf import InputError, load_channels, load_solution
from tests.files.samples import assert_same, make_channels, make_solution, with_additions

DATA = Path(__file__).parents[1] / "data"
SUFFIXES = pytest.mark.parametrize("suffix", [".npz", ".mat"])
small = st.integers(1, 3)
sizes = st.fixed_dictionaries(
    {"batch": st.lists(small, max_size=2).map(tuple), "band": st.none() | small}
    | dict.fromkeys(("cells", "tx", "users", "rx"), small)
)


@SUFFIXES
@given(sizes=sizes, steps=st.integers(0, 2), discrete=st.booleans())
def test_every_field_and_shape_comes_back(tmp_path, suffix, sizes, steps, discrete):
    path = tmp_path / f"é x{suffix}"
    channels = make_channels(**sizes)
    channels.save(path, overwrite=True)
    assert_same(load_channels(path), channels)
    solution = make_solution(**sizes, steps=steps, discrete=discrete)
    solution.save(str(path), overwrite=True)
    assert_same(load_solution(str(path)), solution)


@SUFFIXES
def test_files_of_format_1_open(suffix):
    assert_same(load_channels(DATA / f"channels_format1{suffix}"), make_channels((2,), 3))
    assert_same(load_solution(DATA / f"solution_format1{suffix}"), make_solution((2,), 3))


@SUFFIXES
@given(sizes=sizes, absent=st.sampled_from([(), ("groups",), ("D_without_surface",)]))
def test_the_bare_direct_link_and_the_groups_come_back(tmp_path, suffix, sizes, absent):
    channels = replace(with_additions(make_channels(**sizes)), **dict.fromkeys(absent))
    channels.save(tmp_path / f"c{suffix}", overwrite=True)
    assert_same(load_channels(tmp_path / f"c{suffix}"), channels)


def test_only_channels_that_need_format_2_get_it(tmp_path):
    for number, channels in ((1, make_channels()), (2, with_additions(make_channels()))):
        channels.save(tmp_path / f"{number}.npz")
        assert np.load(tmp_path / f"{number}.npz")["ris_format"] == number


@SUFFIXES
def test_files_of_format_2_open_and_no_option_loses_a_part(suffix):
    path, expected = DATA / f"channels_format2{suffix}", with_additions(make_channels((2,), 3))
    assert_same(load_channels(path), expected)
    assert_same(load_channels(path, conjugate="U"), replace(expected, U=expected.U.conj()))
    direct = {name: getattr(expected, name).conj() for name in ("D", "D_without_surface")}
    assert_same(load_channels(path, conjugate="D"), replace(expected, **direct))
    for options in ({"names": {"D": None}}, {"layout": {"G": "B,F,Ns,Nt"}}):
        with pytest.raises(InputError, match="holds D_without_surface and groups"):
            load_channels(path, **options)


def test_numpy_and_scipy_read_our_files(tmp_path):
    solution = make_solution((2,))
    for name, load in (("s.npz", np.load), ("s.mat", scipy.io.loadmat)):
        solution.save(tmp_path / name)
        stored = load(tmp_path / name)
        np.testing.assert_array_equal(stored["precoders"], solution.precoders)
        np.testing.assert_array_equal(stored["weighted_sum_rate"].flat, solution.weighted_sum_rate)


def test_a_file_saved_again_by_matlab_has_lost_its_last_axes_of_one(tmp_path):
    channels = make_channels(tx=1, rx=1)
    stored = {"ris_format": 1.0, "ris_content": "channels", "num_batch_axes": 0.0}
    stored |= {"G": channels.G, "U": channels.U, "D": channels.D[..., 0]}
    scipy.io.savemat(tmp_path / "c.mat", stored)
    assert_same(load_channels(tmp_path / "c.mat"), channels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ris_format": 2}, "format 2, but this release reads formats up to 1.*upgrade"),
        ({"ris_format": "one"}, "ris_format must hold numbers"),
        ({"rates": np.ones(7)}, r"rates has shape \[7\].*\[3\]"),
        ({"theta": np.full(6, np.nan)}, "theta holds NaN"),
        ({"power": -1.0}, "power must be positive"),
        ({"method": 3}, "method must hold text"),
    ],
)
def test_an_altered_solution_is_refused(tmp_path, change, message):
    make_solution().save(tmp_path / "s.npz")
    np.savez(tmp_path / "t.npz", **{**np.load(tmp_path / "s.npz"), **change})
    with pytest.raises(InputError, match=message):
        load_solution(tmp_path / "t.npz")


def test_saving_refuses_to_overwrite_or_to_guess_the_format(tmp_path):
    path = tmp_path / "c.npz"
    path.write_text("mine")
    for target, message in (
        (path, "overwrite=True"),
        (tmp_path / "c.h5", r"\.npz .* \.mat"),
        (tmp_path / "absent" / "c.mat", "folder exists"),
    ):
        with pytest.raises(InputError, match=message):
            make_channels().save(target)
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "mine")]


def test_reading_needs_no_tensorflow():
    code = (
        "import sys, sionna_ris_bf as rb; rb.load_solution(sys.argv[1]);"
        "assert not {'tensorflow', 'mitsuba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, DATA / "solution_format1.mat"], check=True)
