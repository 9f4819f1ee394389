"""From an exported scene to channels: the ground, mounting, placement and the first scenario."""

import re
import tomllib
import warnings

import numpy as np
import pytest
from matplotlib.image import imread

import sionna_ris_bf as rb
from sionna_ris_bf.cli import main
from sionna_ris_bf.notices import collected_notices, texts
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.propagation.scenes.ground import Ground
from sionna_ris_bf.studies.coverage.grid import map_points
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import ChannelSource
from tests.own_scenes import (
    YAW_DEG,
    block,
    ground_height,
    hillside,
    hillside_keys,
    level,
    on_hillside,
    turned,
    write_scene,
)
from tests.propagation.cases import build_scene

IN_A_HOUSE = on_hillside(-15, -20, 5)
pytestmark = pytest.mark.filterwarnings("error::sionna_ris_bf.RisWarning")


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    return Site(rb.load_scenario(hillside_keys(hillside(tmp_path_factory.mktemp("hill")))))


def changed(site, changes):
    """Another scenario in the scene that is loaded already."""
    source = ChannelSource(site.scenario.replace(changes))
    source.use_scene(site.scene)
    return source


def said_by(job):
    with collected_notices(pass_on=False) as said:
        job()
    return texts(said)


def command(*words):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, words)))
    return end.value.code


def in_house(points):
    x, y = np.asarray(points)[:, :2].T
    x, y = (np.column_stack([x, y]) @ turned(np.eye(3))[:2, :2].T).T
    spans = [(20, 35, -30, 30), (-30, 0, -35, -5), (-30, -5, 15, 35)]
    return np.any([(a < x) & (x < b) & (c < y) & (y < d) for a, b, c, d in spans], axis=0)


def test_a_mounted_surface_is_flush_on_an_oblique_wall(hill):
    surface, wanted = hill.surfaces[0], hill.scenario.ris[0].position_m
    assert surface.position == pytest.approx(turned([19.999, 2, wanted[2]]), abs=1e-4)
    assert np.degrees(surface.orientation) == pytest.approx([YAW_DEG - 180, 0, 0], abs=1e-3)
    with pytest.warns(rb.RisWarning, match="beyond the flat part"):
        rb.RIS.on_wall(hill.scene, on_hillside(19, 29.9, 5), 64, 64)


def test_a_surface_mounts_under_a_sloping_ceiling(tmp_path):
    ceiling = [[(0, 0, 3), (8, 0, 5), (8, 8, 5), (0, 8, 3)]]
    file = write_scene(tmp_path, {"itu_concrete": level(0, 8, 0, 8, 0) + ceiling})
    scene = build_scene(file, frequency=28e9, bs_position=[1, 1, 2], user_positions=[[2, 2, 1]])
    ris = rb.RIS.on_wall(scene, [4, 4, 1], 8, 8)
    normal = np.array([1, 0, -4]) / np.sqrt(17)
    assert ris.normal == pytest.approx(normal, abs=1e-6)
    assert np.subtract(ris.position, [0, 0, 3]) @ normal == pytest.approx(0.001, abs=1e-5)


def test_the_warning_about_a_buried_surface_gives_lines_that_cure_it(hill):
    buried = {"ris.mount": None, "ris.position_m": on_hillside(20.4, 2, 5)}
    said = said_by(changed(hill, buried | {"ris.orientation_deg": [180, 0, 0]}).drop)[0]
    cure = tomllib.loads("\n".join(re.findall(r"\w+_(?:m|deg) = \[.*?\]", said)))
    assert cure["orientation_deg"] == [YAW_DEG - 180, 0, 0]
    cured = changed(hill, buried | {f"ris.{key}": value for key, value in cure.items()})
    assert np.abs(cured.drop().truth.G).min() > 0


def test_users_and_maps_follow_a_slope_and_stay_out_of_the_houses(hill):
    area = {"x_m": [-40, 40], "y_m": [-40, 40]}
    source = changed(
        hill,
        {"users.positions_m": None, "users.count": 50, "coverage": area | {"num_points": 12}}
        | {"users.region": area | {"height_above_ground_m": 1.7}},
    )
    points, free, height = map_points(source)
    for placed in (source.positions(), points):
        assert placed[:, 2] - ground_height(placed[:, 0]) == pytest.approx(1.7, abs=1e-3)
    assert not in_house(source.positions()).any()
    assert np.array_equal(free, ~in_house(points))
    assert height == "1.7 m above the ground"
    level_map = changed(hill, {"coverage": area | {"num_points": 12, "height_m": 45}})
    assert "lies from 1.0 to 9.0 m above it" in said_by(lambda: map_points(level_map))[0]


@pytest.mark.parametrize(
    ("user", "said"),
    [([100, 0, 52], r"Outside the scene.*: user 1\."), ([0, 0, 1.5], "User 1 is 38.50 m below")],
)
def test_a_misplaced_user_is_named_before_tracing(hill, user, said):
    with pytest.warns(rb.RisWarning, match=said):
        changed(hill, {"users.positions_m": [user]}).positions()


def test_trace_names_devices_outside_the_scene():
    scene = build_scene(
        "box", frequency=28e9, bs_position=[-120, 0, 9], user_positions=[[0, 90, 1]]
    )
    with pytest.warns(rb.RisWarning, match="Outside the scene.*base station.*the surface"):
        rb.trace(scene, rb.RIS([90, 0, 6], 2, 2, [np.pi, 0, 0]), max_depth=0, samples_per_src=1000)


def test_an_eave_over_the_base_station_does_not_move_users_indoors(tmp_path):
    faces = level(-40, 40, -40, 40, 0) + block(-8, 2, 6, 14, 0, 12) + level(-21, -19, -1, 1, 5.5)
    keys = hillside_keys(write_scene(tmp_path, {"wall": faces}))
    keys["scene"]["materials"] = {"wall": "brick"}
    keys["bs"]["position_m"], keys["ris"]["position_m"] = [-20, 0, 5], [-3, 5, 6]
    keys["users"] = {"count": 40, "region": {"x_m": [-10, 4], "y_m": [2, 16]}, "noise_dbm": -90}
    x, y, _ = Site(rb.load_scenario(keys)).positions().T
    assert not ((x > -8) & (x < 2) & (y > 6) & (y < 14)).any()


def test_a_base_station_in_a_house_does_not_draw_the_users_in(hill):
    region = {"center_m": IN_A_HOUSE[:2], "radius_m": 22, "height_above_ground_m": 1.5}
    changes = {"bs.position_m": IN_A_HOUSE, "users.positions_m": None, "users.count": 30}
    with pytest.warns(rb.RisWarning, match="The base station .* inside"):
        users = changed(hill, changes | {"users.region": region}).positions()
    assert not in_house(users).any()


@pytest.mark.parametrize("job", [rb.run, rb.sweep, rb.coverage, rb.place])
def test_every_job_names_a_base_station_in_a_house_first(hill, job, tmp_path):
    changes = {"bs.position_m": IN_A_HOUSE, "coverage.num_points": 4, "place.drops": 1}
    options = {"method": "fixed"} if job in (rb.coverage, rb.place) else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job(hill.scenario.replace(changes | {"sweep.drops": 1}), tmp_path / "out", **options)
    said = [str(each.message) for each in caught if each.category is rb.RisWarning]
    assert re.search("The base station at .* is inside a wall or a building", said[0])
    assert not [text for text in said if re.search("buried|It is inside", text)]


@pytest.mark.parametrize(
    ("faces", "floor", "room"),
    [
        (
            level(-50, 50, -50, 50, -1) + level(-50, 50, -50, 50, 2) + block(0, 9, 0, 9, 2, 9),
            2,
            None,
        ),
        (level(0, 10, 0, 10, 7) + block(0, 10, 0, 10, 7, 10), 7, 3),
        (block(0, 10, 0, 10, 0, 10)[:1], np.nan, None),
    ],
    ids=["slab", "room", "lone wall"],
)
def test_the_ground_is_what_people_stand_on(tmp_path, faces, floor, room):
    file = write_scene(tmp_path, {"itu_brick": faces})
    ground = Ground(
        build_scene(file, frequency=3e9, bs_position=[0, 0, 9], user_positions=[[1] * 3])
    )
    assert ground.height([5, 5]) == pytest.approx(floor, abs=1e-3, nan_ok=True)
    assert ground.room_height == pytest.approx(room, abs=1e-3)


def test_inspect_takes_a_scene_that_sionna_refuses(hill, tmp_path, capsys):
    assert not command("inspect", hill.scenario.scene.file, "--out", tmp_path / "out")
    printed = capsys.readouterr().out
    assert "x from -60 to 60 m, y from -60 to 60 m, z from 33 to 58 m" in printed
    assert "from about z = 34.0 to 46.0 m" in printed
    assert re.search(r"itu_concrete\.001 +concrete +from 1 to 100 GHz.*\s+wall +unknown", printed)
    assert imread(tmp_path / "out" / "plan.png").std() > 0.1
    assert command("run", hill.scenario.scene.file, "--out", tmp_path / "run") == 1
    assert "init NAME --scene" in capsys.readouterr().err


def test_the_first_scenario_of_a_scene_has_a_working_surface(hill, tmp_path):
    assert not command("init", tmp_path / "my site", "--scene", hill.scenario.scene.file)
    scenario = rb.load_scenario(tmp_path / "my site.toml")
    assert scenario.name == "my site"
    quick = {"scene.samples_per_src": 20_000, "link.enabled": False, "band.num_subbands": 1}
    quick |= {"optimizer.methods": ["fixed"], "band.bandwidth_hz": 1e6}
    channels = rb.run(scenario.replace(quick), tmp_path / "out").channels
    station, users = np.array(scenario.bs.position_m), np.array(scenario.users.positions_m)
    assert not in_house([station, *users]).any()
    assert not geometry.in_sight(hill.scene, station, users).any()
    focused = np.abs(channels.U[0, :, 0]) @ np.abs(channels.G[0, :, 0])
    assert (focused > 2 * np.abs(channels.D[0, :, 0, 0])).all()
    assert 'href="scene.html"' in (tmp_path / "out" / "report.html").read_text("utf-8")
    view = (tmp_path / "out" / "scene.html").read_text("utf-8")
    assert '"phases": "data:image/png' in view
    assert "Surface to users" in view
