"""Inside and outside, among shapes that mislead a single ray."""

import numpy as np
import pytest

from sionna_ris_bf.propagation.scenes import geometry
from tests.propagation.cases import make_scene
from tests.propagation.meshes import building, level, scene_of, walls


def piers(*xs):
    return [face for x in xs for face in building(x, x + 1, -3, 3, 5)]


def with_skylight():
    roof = level(-6, -0.2, -6, 6, 4) + level(0.2, 6, -6, 6, 4)
    return (
        building(-6, 6, -6, 6, 4)[:4]
        + roof
        + level(-0.2, 0.2, -6, -0.2, 4)
        + level(-0.2, 0.2, 0.2, 6, 4)
    )


def wings():
    sides = [(-12, 12, -12, -4), (-12, 12, 4, 12), (-12, -4, -4, 4), (4, 12, -4, 4)]
    return [face for side in sides for face in building(*side, 18)]


# Each stands on its own plot of one scene, and is asked about round the plot's middle.
SHAPES = {
    "building": (building(-5, 5, -4, 4, 10), True),
    "faces turned inwards": ([face[::-1] for face in building(-5, 5, -4, 4, 10)], True),
    "a wall missing": (building(-5, 5, -4, 4, 10)[1:], True),
    "a skylight": (with_skylight(), True),
    "two storeys": (building(-5, 5, -4, 4, 6) + level(-5, 5, -4, 4, 3), True),
    "canopy": (level(-6, 6, -5, 5, 3), False),
    "eave": (building(1.5, 9, -8, 8, 9) + level(-2, 1.5, -8, 8, 4), False),
    "bridge": (level(-20, 20, -3, 3, 5) + piers(-8, 7), False),
    "passage": (
        building(-9, -2, -6, 6, 8) + building(2, 9, -6, 6, 8) + level(-2, 2, -6, 6, 4),
        False,
    ),
    "courtyard": (wings(), False),
    "fence": (walls([(-3, -3), (3, -3), (3, 3), (-3, 3), (-3, -3)], 0, 3), False),
}
PLOTS = {name: np.array([60.0 * i - 300, 47.0 * (i % 3), 0]) for i, name in enumerate(SHAPES)}
NEARBY = np.vstack([[0, 0, 1.5], np.random.default_rng(0).uniform([-1, -1, 1], [1, 1, 2], (20, 3))])


@pytest.fixture(scope="module")
def town():
    faces = [face + PLOTS[name] for name, (shape, _) in SHAPES.items() for face in shape]
    return scene_of(level(-400, 400, -100, 200, 0) + faces)


@pytest.mark.parametrize("name", SHAPES)
def test_a_point_is_inside_only_where_walls_close_the_space_under_a_roof(town, name):
    assert (geometry.is_inside(town, PLOTS[name] + NEARBY) == SHAPES[name][1]).all()


@pytest.mark.parametrize("shelter", ["eave", "canopy", "bridge", "courtyard", "building"])
def test_users_belong_on_the_base_stations_side_of_the_walls(town, shelter):
    scene = make_scene(town, PLOTS[shelter] + [0, 0, 2.5], [])
    street, room = PLOTS["building"] + [[15, 0, 1.5], [2, 1, 1.5]]
    indoors = SHAPES[shelter][1]
    assert geometry.is_free(scene, [street, room]).tolist() == [not indoors, indoors]
