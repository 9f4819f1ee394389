"""Shadows: the surface's against Kirchhoff's integral, the scene's against tracing each cell."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf import RIS, trace
from tests.propagation.cases import C, array, error_db, make_scene, per_element, sionna_response
from tests.propagation.meshes import scene_of, through_opening, walls

pytestmark = pytest.mark.filterwarnings("ignore:Receivers? .* ha(s|ve) no path from")

CARRIER = 28e9
ONCE = {"max_depth": 1, "samples_per_src": 50_000, "refraction": False}
# A wall through the origin that follows no axis.
YAW = 0.5
OUT, ALONG, UP = np.array(
    [[np.cos(YAW), np.sin(YAW), 0], [-np.sin(YAW), np.cos(YAW), 0], [0, 0, 1]]
)
# Upright faces reflect nothing from one storey to another, so one scene holds three set-ups.
METAL, CLUTTER = 20 * UP, 40 * UP
LINE = [-20 * ALONG[:2], 20 * ALONG[:2]]
# A pillar before the surface's centre, a beam before its top, and a small mirror at its side.
OBSTACLES = (
    walls([(1.0, -0.12), (1.0, 0.17)], 35, 45)
    + walls([(1.5, -3), (1.5, 3)], 40.23, 40.9)
    + walls([(4.1, 2.0), (3.9, 2.0)], 39, 41)
)
BS = (3 * OUT - 1.5 * ALONG + 0.6 * UP).round(3)
# Their mirror points are in the middle of the surface, inside its rim, on it and beside it.
USERS = [(3 * OUT + (1.5 + 2 * y) * ALONG - 0.6 * UP).round(3) for y in (0, 0.15, 0.26, 0.4)]


def on_wall(gap=0.0, **more):
    return RIS(gap * OUT, 64, 96, [YAW, 0, 0], **more)


def free_space(source, target):
    distance = np.linalg.norm(np.subtract(target, source), axis=-1)
    return C / CARRIER / (4 * np.pi * distance) * np.exp(-2j * np.pi * CARRIER / C * distance)


@pytest.fixture(scope="module")
def storeys():
    return scene_of(walls(LINE, -5, 5), metal=walls(LINE, 15, 25) + OBSTACLES)


def test_a_metal_plate_on_a_metal_wall_is_the_bare_wall(storeys):
    pair = array(1, 1, "dipole", "VH")
    scene = make_scene(storeys, BS + METAL, USERS + METAL, CARRIER, pair, pair)
    ris = RIS(METAL, 64, 96, [YAW, 0, 0], polarization="VH")
    channels = trace(scene, ris, **ONCE).channels()
    sight = trace(scene, ris, max_depth=0).channels().D
    echo, plate = channels.D_without_surface - sight, channels.composite(-np.ones(ris.num_elements))
    for user in range(len(USERS)):
        assert error_db(plate[user] - sight[user], echo[user]) < -26  # Less than 0.5 dB.
    assert error_db(channels.D[0] - sight[0], echo[0]) > -3


@pytest.mark.parametrize("gap", [0.0, -0.003, 0.01])
def test_a_concrete_wall_loses_the_kirchhoff_sum_with_its_own_coefficient(storeys, gap):
    scene, offsets = make_scene(storeys, BS, USERS, CARRIER), [-1e9, 0, 4e8]
    echo = sionna_response(scene, offsets, los=False, **ONCE)[..., 0, 0]
    channels = trace(scene, on_wall(gap), **ONCE).channels(offsets)
    image = BS - 2 * (BS @ OUT) * OUT
    # A centimetre before the wall, the oblique rays' shadow is two cells wider and one taller.
    patch = RIS([0, 0, 0], 65, 98, [YAW, 0, 0]) if gap > 0 else on_wall()
    shares = [[through_opening(patch, CARRIER, image, u, f) for u in USERS] for f in offsets]
    lost = (channels.D_without_surface - channels.D)[..., 0, 0]
    assert np.abs(lost / echo - shares).max() < (0.06 if gap else 0.01)


def test_the_shadow_of_a_tilted_surface_follows_kirchhoff_across_its_edge():
    ris, bs = RIS([0, 0, 2], 60, 110, [2.7, 0.3, 0.5], spacing=0.4), [-4, 0.3, 2.2]
    users = np.linspace([2, -0.15, 1.9], [2, 1.5, 2.1], 34).round(3)
    channels = trace(make_scene(None, bs, users, CARRIER), ris, max_depth=0).channels()
    passed = (channels.D / channels.D_without_surface).ravel()
    expected = [1 - through_opening(ris, CARRIER, bs, user) for user in users]
    assert np.abs(passed).min() < 0.5 < 1 < np.abs(passed).max()
    np.testing.assert_allclose(passed, expected, atol=0.01)


def test_far_from_the_edge_the_rims_wave_fades_without_a_step():
    ris, bs = RIS([0, 0, 2], 64, 64, [np.pi, 0, 0]), [-2, 0, 2]
    users = np.linspace([2, 1.5, 2], [2, 4.6, 2], 60).round(4)
    channels = trace(make_scene(None, bs, users, CARRIER), ris, max_depth=0).channels()
    change = np.abs((channels.D - channels.D_without_surface) / channels.D_without_surface).ravel()
    assert change[-1] == 0
    assert change[np.flatnonzero(change)[-1]] < 1e-3 < 1e-2 < change.max()


@pytest.mark.parametrize("side", [-1, 1], ids=["before", "after"])
def test_a_reflected_path_is_shadowed_before_and_after_its_bounce(storeys, side):
    bs, user = (4 * OUT + 5 * way * ALONG for way in (-1, 1))
    scene = make_scene(storeys, bs, [user], CARRIER)
    ris = RIS(2 * OUT + 2.5 * side * ALONG + 0.05 * UP, 96, 128, [YAW - np.pi / 2, 0, 0])
    channels = trace(scene, ris, **ONCE).channels()
    echo = sionna_response(scene, los=False, **ONCE).item()
    images = (bs, user - 8 * OUT) if side < 0 else (bs - 8 * OUT, user)
    expected = through_opening(ris, CARRIER, *images)
    assert abs(expected) > 0.7
    assert (channels.D_without_surface - channels.D).item() / echo == pytest.approx(
        expected, abs=0.02
    )


def test_each_pair_of_antennas_has_its_own_shadow():
    ris, bs, user = RIS([0, 0, 2], 64, 64, [np.pi, 0, 0]), [-2, 0, 2], [1, 0.25, 2]
    scene = make_scene(None, bs, [user], CARRIER, rx=array(1, 3, horizontal_spacing=10))
    channels = trace(scene, ris, max_depth=0).channels()
    antennas = user + np.outer([-10, 0, 10], [0, C / CARRIER, 0])
    expected = [free_space(bs, at) * (1 - through_opening(ris, CARRIER, bs, at)) for at in antennas]
    assert error_db(channels.D.ravel(), expected) < -40


def test_a_surface_shadows_the_cells_of_another():
    bs, far = [6, 0, 2], RIS([0, 0, 2], 4, 40)
    near = RIS([2, 0.15, 2], 64, 64)
    scene = make_scene(None, bs, [[5, 4, 2]], CARRIER)
    alone = trace(scene, far, max_depth=0).channels().G[:, 0]
    with pytest.warns(rb.RisWarning, match="Only a part of surface 1 is lit"):
        behind = trace(scene, [far, near], max_depth=0).channels().G[:160, 0]
    expected = [1 - through_opening(near, CARRIER, bs, at) for at in far.cell_positions(CARRIER)]
    np.testing.assert_allclose(behind / alone, expected, atol=0.02)


def test_the_switches_leave_the_bare_link_or_none_and_both_hops_whole(storeys):
    scene = make_scene(storeys, BS, USERS, CARRIER)
    usual = trace(scene, on_wall(), **ONCE).channels()
    assert error_db(usual.without_surface().D, sionna_response(scene, **ONCE)[0]) < -45
    for ris, options in ((on_wall(), {"shadow": False}), (on_wall(cell_model="sionna-0.19"), {})):
        channels = trace(scene, ris, **ONCE, **options).channels()
        np.testing.assert_array_equal(channels.D, usual.without_surface().D)
    dark = trace(scene, on_wall(), direct=False, **ONCE).channels()
    assert not dark.D.any()
    assert not dark.without_surface().D.any()
    np.testing.assert_array_equal(dark.G, usual.G)
    np.testing.assert_array_equal(dark.U, usual.U)


def test_the_channel_model_has_the_footprint_unless_theta_is_all_zeros(storeys):
    paths = trace(make_scene(storeys, BS, USERS, CARRIER), on_wall(), **ONCE)
    band, theta = np.array([-2e8, 0, 1e8]), np.full(64 * 96, 0.1j)
    channels = paths.channels(band)
    for setting, expected in (
        (theta, channels.composite(theta)),
        (0 * theta, channels.D_without_surface),
    ):
        a, tau = (x.numpy() for x in paths.channel_model(setting, precision="double")())
        phases = np.exp(-2j * np.pi * band[:, None, None] * tau[0, :, 0])
        assert error_db(np.sum(a[0, :, 0, 0, 0, :, 0] * phases, -1), expected[..., 0, 0]) < -80


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_cells_behind_obstacles_and_beside_a_small_mirrors_beam_are_dark(storeys):
    ends, turn = np.add([[8, 0.1, 0.02], [7, 0.4, -0.1]], CLUTTER), [0, 0, 0.6]
    ris = RIS(CLUTTER, 14, 20, [0.1, 0, 0.2], polarization="H")
    scene = make_scene(storeys, ends[0], ends[1:], bs_turn=turn, user_turn=turn)
    channels = trace(scene, ris, **ONCE).channels()
    g = per_element(scene, ris, "G", **ONCE)[0, :, 0]
    # By reciprocity U is G from the user's place, which needs one source and not one for each cell.
    scene = make_scene(storeys, ends[1], ends[:1], bs_turn=turn, user_turn=turn)
    u = 1j * per_element(scene, ris, "G", **ONCE)[0, :, 0]
    for ours, theirs in ((channels.G[:, 0], g), (channels.U[0, 0], u)):
        assert 0.1 < np.mean(theirs == 0) < 0.6
        # Rays start 2 cm before the surface, so a cell on a shadow's very edge may differ.
        wrong = np.abs(ours - theirs) > 0.02 * np.abs(theirs).max()
        assert wrong.mean() < 0.02
        assert error_db(ours[~wrong], theirs[~wrong]) < -45


def test_the_dark_share_is_named_and_counts_in_the_links_gain(storeys):
    ris = RIS([0, 0, 39], 4, 20)
    scene = make_scene(storeys, [1000, 0, 39], [[0.6, 0, 39]])
    y = ris.cell_positions(3.5e9)[:, 1]
    dark = (y > -0.12) & (y < 0.17)
    with pytest.warns(
        rb.RisWarning, match=f"{100 * dark.mean():.0f} % of its cells are dark for the b"
    ):
        paths = trace(scene, ris, max_depth=0)
    g = paths.channels().G[:, 0]
    np.testing.assert_array_equal(g == 0, dark)
    assert paths.links()[0].gains.sum() == pytest.approx(np.mean(np.abs(g) ** 2), rel=1e-3)
