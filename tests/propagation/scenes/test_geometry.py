from pathlib import Path

import numpy as np
import pytest

from sionna_ris_bf import RIS, InputError, trace
from sionna_ris_bf.propagation.scenes import devices, geometry
from sionna_ris_bf.propagation.scenes.outline import outline_of
from tests.propagation.cases import BS, OUTDOORS, USERS, build_scene

CORRIDOR = Path(__file__).parents[3] / "scenes/corridor/corridor.xml"


def build(source="simple_street_canyon", **more):
    values = {"frequency": 28e9, "bs_position": BS, "user_positions": USERS}
    return build_scene(source, **(values | more))


@pytest.fixture(scope="module")
def corridor():
    users = [[18.2, 9, 1.2], [17.7, 17, 1.2]]
    return build(CORRIDOR, bs_position=[1, 1.4, 2.5], user_positions=users)


def test_a_scene_is_built_from_plain_values_and_its_users_are_replaced():
    scene = build(bs_array={"num_cols": 4, "polarization": "cross"}, bs_look_at=[-20, 5, 10])
    assert (scene.tx_array.num_ant, scene.rx_array.num_ant) == (8, 1)
    np.testing.assert_allclose(np.ravel(scene.get("bs").orientation), [np.pi / 2, 0, 0], atol=1e-6)
    devices.set_users(scene, np.eye(3), velocities=[0, 2, 0])
    assert list(scene.receivers) == ["user 1", "user 2", "user 3"]
    assert np.ravel(scene.get("user 3").position).tolist() == [0, 0, 1]
    assert np.ravel(scene.get("user 3").velocity).tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": "munik"}, "Did you mean 'munich'"),
        ({"frequency": 60e9}, "'brick' is defined only from 1 to 40 GHz"),
        ({"frequency": 28}, "in Hz"),
        ({"bs_array": {"pattern": "dipol"}}, "Did you mean 'dipole'"),
        ({"user_positions": [[1, 2]]}, r"must be \[1, 3\]"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(InputError, match=message):
        build(**change)


@pytest.mark.parametrize("text", ["", "<scene", "<html/>", CORRIDOR.read_text()])
def test_a_broken_file_or_a_missing_mesh_is_one_line(tmp_path, text):
    (tmp_path / "scene.xml").write_text(text)
    with pytest.raises(InputError, match=r"^The scene .* did not load[^\n]*$"):
        build(tmp_path / "scene.xml")


def test_outdoors_the_free_points_are_those_outside_the_outlines_roofs():
    scene = build()
    outline = outline_of(scene)
    points = np.random.default_rng(0).uniform([-80, -50, 1], [80, 50, 2], (500, 3))
    low, high = outline.polygons.min(axis=1), outline.polygons.max(axis=1)
    roofed = ((points[:, None, :2] > low) & (points[:, None, :2] < high)).all(-1).any(-1)
    assert 100 < roofed.sum() < 400
    np.testing.assert_array_equal(geometry.is_free(scene, points), ~roofed)
    assert (len(outline.polygons), len(outline.walls)) == (6 * 2, 6 * 4)


def test_indoors_the_free_points_are_in_the_rooms_and_the_outline_shows_the_walls(corridor):
    points = [[18, 9, 1], [19.99, 0.01, 1], [10, 10, 1], [5, 1, 4]]
    assert geometry.is_free(corridor, points).tolist() == [True, True, False, False]
    outline = outline_of(corridor)
    assert not len(outline.polygons)
    assert np.linalg.norm(np.diff(outline.walls, axis=1), axis=-1).sum() == pytest.approx(88)


def test_an_empty_scene_is_free_everywhere():
    scene = build("empty")
    assert geometry.is_free(scene, USERS).all()
    assert not len(outline_of(scene).walls)


@pytest.mark.filterwarnings("error::sionna_ris_bf.RisWarning")
def test_a_surface_serves_users_round_the_corridors_corner(corridor):
    ris = RIS([19.7, 0.3, 2], 64, 64, np.radians([135, 0, 0]))
    channels = trace(corridor, ris, **OUTDOORS).channels()
    assert not channels.D.any()
    focused = np.abs(channels.U[:, 0]) @ np.abs(channels.G)
    assert (20 * np.log10(focused) > -95).all()
