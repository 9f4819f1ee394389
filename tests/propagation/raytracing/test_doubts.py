"""Set-ups whose numbers would mislead are named, with a cure that works."""

import re
import warnings

import numpy as np
import pytest

from sionna_ris_bf import RIS, InputError, RisWarning, trace
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.propagation.raytracing import diagnostics
from tests.propagation.cases import array, make_scene
from tests.propagation.meshes import building, level, scene_of
from tests.releases import only_sionna_1


def said(scene, ris, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trace(scene, ris, max_depth=0, **options)
    return [str(warning.message) for warning in caught if warning.category is RisWarning]


def open_air(shift=(0, 0, 0)):
    return make_scene(None, np.add([9, -3, 2], shift), [np.add([5, 4, 1], shift)], 28e9)


@pytest.mark.parametrize(("spacing", "subcells"), [(0.7, 2), (1.0, 2), (2.0, 4)])
def test_wide_cells_are_told_their_subcells(spacing, subcells):
    [message] = said(open_air(), RIS([0, 0, 2], 4, 4, spacing=spacing))
    assert f"subcells={subcells}." in message
    assert not said(open_air(), RIS([0, 0, 2], 4, 4, spacing=spacing, subcells=subcells))


def test_subcells_are_a_finer_surface_whose_elements_are_driven_by_the_cell():
    coarse, fine = RIS([0, 0, 2], 2, 3, spacing=1, subcells=2), RIS([0, 0, 2], 4, 6)
    ours, theirs = (trace(open_air(), ris, max_depth=0).channels() for ris in (coarse, fine))
    np.testing.assert_array_equal(ours.G, theirs.G)
    np.testing.assert_array_equal(ours.U, theirs.U)
    np.testing.assert_array_equal(ours.groups, fine.tiles(2, 2))


@pytest.mark.parametrize(
    ("other", "overlaps"),
    [
        (RIS([0, 0.05, 2.05], 32, 32, [0, 0, 0.7]), True),
        (RIS([0, 0, 2], 8, 32, [0.5, 0, 0]), True),
        (RIS([0, 32 * 0.005353437, 2], 32, 32), False),
        (RIS([0, 0, 2], 32, 32, polarization="H"), False),
        (RIS([0, 0, 2], 32, 32, [np.pi, 0, 0]), False),
    ],
    ids=["in part", "crossing", "side by side", "other polarisation", "back to back"],
)
def test_surfaces_that_overlap_are_named(other, overlaps):
    messages = said(open_air(), [RIS([0, 0, 2], 32, 32), other])
    assert any("Surface 1 and surface 2 overlap" in text for text in messages) == overlaps


def test_a_cross_polarised_surface_is_told_the_turn_that_cures_it():
    scene, pose = make_scene(None, [1, -5, 1], [[1, 7, 1.5]], 28e9), np.array([0, np.pi / 2, 0])
    [message] = said(scene, RIS([1, 0, 4], 8, 8, pose))
    degrees = float(re.search(r"cross-polarised .* by (\S+)°", message)[1])
    assert not said(scene, RIS([1, 0, 4], 8, 8, pose + np.radians([0, 0, degrees])))
    assert not said(scene, RIS([1, 0, 4], 8, 8, pose, polarization="VH"))


def test_map_coordinates_are_named():
    utm = np.array([412_000, 5_652_000, 0])
    assert "Subtract one offset" in said(open_air(utm), RIS(np.add([0, 0, 2], utm), 4, 4))[0]
    assert not said(open_air([900, -900, 0]), RIS([900, -900, 2], 4, 4))


def test_los_false_points_to_direct_false():
    assert "direct=False" in said(open_air(), RIS([0, 0, 2], 4, 4), los=False)[0]
    assert not said(open_air(), RIS([0, 0, 2], 4, 4), direct=False)


@only_sionna_1  # Sionna 2 refuses it by its type, in words of its own.
def test_adding_a_surface_to_the_scene_points_to_trace():
    ris = RIS([0, 0, 2], 4, 4)
    with pytest.raises(InputError, match=r"trace\(scene, ris\)"):
        open_air().add(ris)
    assert not hasattr(ris, "name")


def test_a_gradient_that_would_be_lost_is_named():
    import tensorflow as tf

    paths, theta = trace(open_air(), RIS([0, 0, 2], 2, 2), max_depth=0), tf.ones(4, tf.complex64)
    with tf.GradientTape() as tape, pytest.warns(RisWarning, match=r"composite\(theta\)"):  # noqa: PT031
        tape.watch(theta)
        paths.channel_model(2 * theta)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RisWarning)
        paths.channel_model(theta)


@pytest.fixture(scope="module")
def block():
    return scene_of(level(-50, 50, -50, 50, 0) + building(-12, -2, -8, 9, 15))


@pytest.mark.parametrize("bs", [[-2.002, 3, 9], [-7, 1, 4], [-7, 1, 14.9], [5, 1, -1]])
def test_a_base_station_in_a_wall_a_building_or_the_ground_is_named_alone(block, bs):
    scene = make_scene(block, bs, [[12, -6, 1.5], [9, 9, 1.5]], tx=array(2, 2))
    [message] = said(scene, RIS([25, 0, 5], 4, 4, [np.pi, 0, 0]))
    assert message.startswith("The base station at")


def test_a_base_station_on_the_outside_of_a_wall_is_not(block):
    scene = make_scene(block, [-1.95, 3, 9], [[12, -6, 1.5]])
    assert not said(scene, RIS([25, 0, 5], 4, 4, [np.pi, 0, 0]))


@pytest.mark.parametrize(
    ("place", "direct", "code"),
    [
        ([-30, 0, 1.5], True, diagnostics.USERS_UNREACHED),
        ([-7, 0, 1.5], True, diagnostics.USERS_UNREACHED),
        ([35, 20, 1.5], True, diagnostics.USERS_WITHOUT_SURFACE),
        ([35, 20, 1.5], False, diagnostics.USERS_UNREACHED),
        ([10, 20, -1], True, "below-ground"),
        ([10, 200, 1.5], True, "outside-scene"),
    ],
    ids=["behind a building", "in it", "behind the surface", "no direct link", "below", "outside"],
)
def test_26_users_with_one_fault_share_one_warning_that_names_them_all(block, place, direct, code):
    faulty = [np.add(place, [0, 0.05 * step, 0]) for step in range(26)]
    scene = make_scene(block, [5, 0, 9], [[12, -6, 1.5], *faulty])
    with collected_notices(pass_on=False) as notices:
        trace(scene, RIS([25, 0, 5], 4, 4, [np.pi, 0, 0]), max_depth=0, direct=direct)
    assert len({notice.code for notice in notices}) == len(notices)
    [notice] = [notice for notice in notices if notice.code == code]
    assert set(re.findall(r"'ue(\d+)'", notice.text)) == {str(user) for user in range(1, 27)}
    assert notice.subjects == ()


def test_a_notice_about_a_surface_has_its_name_as_subject(block):
    scene = make_scene(block, [5, 0, 9], [[12, -6, 1.5]])
    sound, buried = (RIS(place, 4, 4, [np.pi, 0, 0]) for place in ([25, 0, 5], [-7, 0, 5]))
    with collected_notices(pass_on=False) as notices:
        trace(scene, [sound, buried, RIS([25, 9, 5], 4, 4)], max_depth=0)
    assert [(notice.code, notice.subjects) for notice in notices] == [
        (diagnostics.SURFACE_BURIED, ("surface 2",)),
        (diagnostics.SURFACE_FACES_AWAY, ("surface 3",)),
    ]


def test_a_lone_user_behind_the_surface_is_told_so(block):
    scene = make_scene(block, [5, 0, 9], [[35, 20, 1.5]])
    [message] = said(scene, RIS([25, 0, 5], 4, 4, [np.pi, 0, 0]))
    assert "'ue0' has no path from the surface, which it is behind" in message
