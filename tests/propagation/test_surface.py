import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import sionna.rt as rt
from hypothesis import given
from hypothesis import strategies as st

from sionna_ris_bf import RIS, InputError
from tests.propagation.cases import C, cell_array

angles = st.lists(st.floats(-3, 3), min_size=3, max_size=3)


@given(angles, st.integers(1, 5), st.integers(1, 5))
def test_cells_are_where_sionna_puts_the_antennas_of_an_array(orientation, rows, cols):
    ris = RIS([1, 2, 3], rows, cols, orientation, spacing=0.3)
    turned = rt.Receiver("r", [0, 0, 0], orientation=orientation).orientation
    expected = np.array(cell_array(ris).rotate(C / 3.5e9, turned)).T + ris.position
    np.testing.assert_allclose(ris.cell_positions(3.5e9), expected, atol=1e-6)


def test_look_at_turns_it_like_a_sionna_device():
    user = rt.Receiver("user", [-4, 7, -2])
    device = rt.Transmitter("t", [1, 2, 3], look_at=user)
    ris = RIS(device.position, 2, 2, look_at=user)
    np.testing.assert_allclose(ris.orientation, np.ravel(device.orientation), atol=1e-6)
    np.testing.assert_allclose(ris.normal, np.array([-1, 1, -1]) / np.sqrt(3))
    assert dataclasses.replace(ris, num_rows=3) == RIS([1, 2, 3], 3, 2, look_at=[-4, 7, -2])


def test_the_grid_shows_the_surface_from_the_front():
    ris = RIS([0, 0, 0], 2, 3, polarization="VH")
    _, y, z = ris.to_grid(ris.cell_positions(C).T)
    np.testing.assert_allclose(y, [[[-0.5, 0, 0.5]] * 2] * 2)
    np.testing.assert_allclose(z, [[[0.25] * 3, [-0.25] * 3]] * 2)


def test_tiles_are_blocks_of_one_polarisation():
    ris = RIS([0, 0, 0], 3, 4, polarization="VH")
    first = np.array([[0, 0, 2, 2], [0, 0, 2, 2], [1, 1, 3, 3]])
    np.testing.assert_array_equal(ris.to_grid(ris.tiles(2, 2)), [first, first + 4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"position": [0, 0]}, "three numbers"),
        ({"position": [0, np.nan, 0]}, "NaN"),
        ({"num_rows": 0}, "num_rows"),
        ({"num_cols": 2.5}, "num_cols"),
        ({"num_rows": 10**4, "num_cols": 10**4}, "limit"),
        ({"spacing": 0}, "wavelengths"),
        ({"polarization": "cross"}, "'VH'"),
        ({"cell_model": "physical_optics"}, "Did you mean 'physical-optics'"),
        ({"cell_model": "sionna-0.19", "spacing": 0.25}, "0.5 wavelengths only"),
        ({"orientation": [0, 0, 0], "look_at": [1, 0, 0]}, "not both"),
        ({"look_at": [0, 0, 0]}, "itself"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        RIS(**({"position": [0, 0, 0], "num_rows": 2, "num_cols": 2} | change))


def test_it_needs_neither_the_ray_tracer_nor_tensorflow():
    code = (
        "import sys, sionna_ris_bf as rb; rb.RIS([0, 0, 0], 2, 2); rb.trace;"
        "assert not {'mitsuba', 'tensorflow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
