"""The cascade in absolute gain and phase, against references that know nothing of our paths."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal.windows import tukey
from scipy.spatial.transform import Rotation

from sionna_ris_bf import RIS, trace
from sionna_ris_bf.propagation.phase import phase_lag
from tests.propagation.cases import (
    OUTDOORS,
    C,
    array,
    canyon,
    corner_surface,
    error_db,
    make_scene,
    sionna_response,
)

CASES = json.loads((Path(__file__).parents[2] / "data/sionna019_ris.json").read_text())["cases"]
norm = np.linalg.norm


def reflected(channels, theta):
    return channels.composite(theta) - channels.D


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_it_gives_the_numbers_of_sionna_019(case):
    tx, rx, centre = (np.array(case[key]) for key in ("tx_position", "rx_position", "ris_center"))
    ris = RIS(
        centre, case["rows"], case["cols"], case["ris_orientation_rad"], cell_model="sionna-0.19"
    )
    p, k = ris.cell_positions(case["frequency_hz"]), 2 * np.pi * case["frequency_hz"] / C
    slope = (centre - tx) / norm(centre - tx) - (rx - centre) / norm(rx - centre)
    phases = {
        "focus": k * (norm(p - tx, axis=1) + norm(p - rx, axis=1)),
        "gradient": k * (p - p[0]) @ slope,
        "random": np.array(case["profile"].get("phases_rad", 0)),
    }[case["profile"]["type"]]
    channels = trace(make_scene(None, tx, [rx], case["frequency_hz"]), ris, max_depth=0).channels()
    ratio = reflected(channels, np.exp(1j * phases)).item() / (case["h_real"] + 1j * case["h_imag"])
    assert abs(20 * np.log10(abs(ratio))) < 0.001
    assert abs(np.angle(ratio, deg=True)) < 0.2


def test_sionna_019_cells_keep_the_worlds_polarisation_when_rolled():
    scene = make_scene(None, [9, -3, 2], [[5, 4, -1]])
    upright, rolled = (
        trace(scene, RIS([0, 0, 0], 1, 1, [0, 0, roll], cell_model="sionna-0.19"), max_depth=0)
        for roll in (0, 1.2)
    )
    assert error_db(reflected(rolled.channels(), [1]), reflected(upright.channels(), [1])) < -110


def dipole_to_cells(ris, frequency, offset, antenna, axis):
    """A short dipole to each V cell in free space, from the textbook formulas."""
    rays = antenna - ris.cell_positions(frequency)
    distance = norm(rays, axis=1)
    rays /= distance[:, None]
    up = Rotation.from_euler("ZYX", ris.orientation).apply([0, 0, 1])
    cell, dipole = (v - (rays @ v)[:, None] * rays for v in (up, axis))
    match = np.sum(cell * dipole, axis=1) / norm(cell, axis=1) * np.sqrt(1.5)
    area = (ris.spacing * C / frequency) ** 2
    gain = match * np.sqrt(area * (rays @ ris.normal) / (4 * np.pi)) / distance
    return gain * np.exp(-2j * np.pi * (frequency + offset) * distance / C)


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
@settings(max_examples=12)
@given(
    st.integers(0, 2**16),
    st.sampled_from([0.9e9, 3.5e9, 60e9]),
    st.sampled_from([0.3, 2.0, 8.0, 40.0, 2000.0]),
)
def test_it_is_the_physical_optics_sum_in_any_geometry(seed, frequency, distance):
    rng = np.random.default_rng(seed)
    rows, cols = rng.integers(1, 40, 2)
    turns = rng.uniform(-3, 3, (3, 3)).round(3)
    ris = RIS(rng.uniform(-50, 50, 3), rows, cols, turns[0], spacing=rng.uniform(0.1, 0.7))
    local = rng.uniform([0.2, -1, -1], 1, (2, 3)) * distance
    ends = (ris.position + Rotation.from_euler("ZYX", turns[0]).apply(local)).round(2)
    dipole = array(pattern="dipole")
    scene = make_scene(None, ends[0], ends[1:], frequency, dipole, dipole, *turns[1:].tolist())
    offsets = np.array([30e6, -50e6, 0.0, 1e6, 2e6, 3e6])
    channels = trace(scene, ris, max_depth=0).channels(offsets)
    axes = Rotation.from_euler("ZYX", turns[1:]).apply([0, 0, 1])
    g, u = (
        dipole_to_cells(ris, frequency, offsets[:, None], *end)
        for end in zip(ends, axes, strict=True)
    )
    assert error_db(channels.G[..., 0], g) < -90
    assert error_db(channels.U[:, 0, 0], 1j * u) < -90


@pytest.mark.parametrize("user", [[1, 0.8, 2.8], [-1.2, -0.6, 1.5]], ids=["oblique", "vertical"])
def test_a_large_surface_at_minus_one_is_sionnas_metal_plate(user):
    pair = {"tx": array(1, 1, "dipole", "VH"), "rx": array(1, 1, "dipole", "VH")}
    pair |= {"bs_turn": [0.3, 1.0, 0.2], "user_turn": [1.0, -0.8, 0.5]}
    bs, user = np.array([-1.2, -0.6, 3]), np.array(user)
    # The mirror point, which the surface is centred on, must lie on the plate of 1 x 1 m.
    mirror_point = (bs * user[2] + user * bs[2]) / (bs[2] + user[2]) * [1, 1, 0]
    bs, user = (np.round(end - mirror_point + [0.1, 0, 0], 3) for end in (bs, user))
    # Sionna's own polarisation is wrong on an exactly vertical ray, so its user stands 1 mm aside.
    aside = np.array([0, 1e-3, 0]) * np.array_equal(bs[:2], user[:2])
    plate = make_scene("simple_reflector", bs, [user + aside], **pair)
    expected = sionna_response(plate, los=False, **OUTDOORS)[0]
    ris = RIS([0.1, 0, 0], 160, 160, look_at=[0.1, 0, 1], polarization="VH")
    taper = np.tile(np.outer(tukey(160, 0.7), tukey(160, 0.7)).ravel(), 2)
    channels = trace(make_scene(None, bs, [user], **pair), ris, max_depth=0).channels()
    ours = reflected(channels, -taper)
    ratio = np.vdot(expected, ours) / np.vdot(expected, expected)
    assert abs(20 * np.log10(abs(ratio))) < 0.05
    assert abs(np.angle(ratio, deg=True)) < 1
    assert error_db(ours, ratio * expected) < -45


def test_a_surface_on_the_ceiling_right_above_its_user():
    ris, user = RIS([2, 3, 4], 3, 3, look_at=[2, 3, 0]), np.array([2, 3, 1.0])
    turn, dipole = [0.4, 1.2, 0.0], array(pattern="dipole")
    scene = make_scene(None, user - [0, 0, 1], [user], 3.5e9, dipole, dipole, turn, turn)
    channels = trace(scene, ris, max_depth=0).channels()
    axis = Rotation.from_euler("ZYX", turn).apply([0, 0, 1])
    assert error_db(channels.U[0, 0], 1j * dipole_to_cells(ris, 3.5e9, 0, user, axis)) < -70
    assert error_db(channels.G[:, 0], dipole_to_cells(ris, 3.5e9, 0, user - [0, 0, 1], axis)) < -70


def test_two_halves_side_by_side_are_one_whole():
    scene, whole = canyon(tx=array(2, 2)), corner_surface(4, 8)
    centres = whole.cell_positions(3.5e9).reshape(2, -1, 3).mean(axis=1)
    halves = [RIS(centre, 4, 4, whole.orientation) for centre in centres]
    one, two = (trace(scene, ris, **OUTDOORS).channels([0, 4e7]) for ris in (whole, halves))
    assert error_db(two.G, one.G) < -50
    assert error_db(two.U, one.U) < -45
    np.testing.assert_array_equal(two.without_surface().D, one.without_surface().D)
    assert error_db(two.D, one.D) < -50


def test_on_a_principal_plane_a_dual_polarised_surface_is_all_v_and_then_all_h():
    arrays = {"tx": array(1, 2, "tr38901", "cross"), "rx": array(1, 1, "dipole", "cross")}
    scene = make_scene(None, [9, -3, 0], [[5, 4, 0]], **arrays)
    single = [RIS([0, 0, 0], 1, 3, polarization=letter) for letter in "VH"]
    dual = trace(scene, RIS([0, 0, 0], 1, 3, polarization="VH"), max_depth=0).channels()
    listed = trace(scene, single, max_depth=0).channels()
    assert error_db(dual.G, listed.G) < -200
    assert error_db(dual.U, listed.U) < -200


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.sampled_from([("V", "H"), ("H", "V"), ("VH", "VH")]))
@pytest.mark.filterwarnings("ignore:The surface is cross-polarised")
def test_a_surface_turned_by_90_degrees_with_its_polarisations_swapped_is_the_same(seed, letters):
    rng = np.random.default_rng(seed)
    turns = rng.uniform(-3, 3, (3, 3)).round(3)
    ends = Rotation.from_euler("ZYX", turns[0]).apply(rng.uniform([1, -6, -6], 6, (2, 3)))
    scene = make_scene(None, ends[0], ends[1:], 28e9, None, None, *turns[1:].tolist())
    first = RIS([0, 0, 0], 3, 5, turns[0], polarization=letters[0])
    second = RIS([0, 0, 0], 5, 3, turns[0] + [0, 0, np.pi / 2], polarization=letters[1])
    cells = []
    for ris in (first, second):
        channels = trace(scene, ris, max_depth=0).channels()
        cells.append(ris.to_grid(channels.U[0, 0] * channels.G[:, 0]))
    assert error_db(np.rot90(cells[1][::-1], axes=(1, 2)), cells[0]) < -90


def test_the_fast_phasor_is_the_exponential():
    cycles = np.random.default_rng(0).uniform(-3, 3, 10_000)
    np.testing.assert_allclose(phase_lag(cycles), np.exp(-2j * np.pi * cycles), rtol=0, atol=1e-13)
