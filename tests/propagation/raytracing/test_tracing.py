import re
import warnings

import drjit as dr
import numpy as np
import pytest
import sionna.rt as rt

from sionna_ris_bf import RIS, InputError, RisWarning, trace
from sionna_ris_bf.propagation import antennas
from sionna_ris_bf.propagation.raytracing import rays
from sionna_ris_bf.propagation.raytracing.responses import direct_channels, reflected_channel
from sionna_ris_bf.propagation.raytracing.tracing import Tracer
from sionna_ris_bf.propagation.scenes.geometry import free_distance
from tests.propagation.cases import OUTDOORS, USERS, C, array, canyon, corner_surface, error_db


def small_arrays():
    return canyon(tx=array(2, 2), rx=array(1, 2))


@pytest.fixture
def scene():
    return small_arrays()


@pytest.fixture(scope="module")
def paths():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RisWarning)
        return trace(small_arrays(), corner_surface(), **OUTDOORS)


def state(scene):
    devices = [*scene.transmitters.items(), *scene.receivers.items()]
    generator = type(rt.PathSolver()._candidate_generator)
    return (
        [(name, id(d), str(d.position), str(d.orientation)) for name, d in devices],
        (id(scene.tx_array), id(scene.rx_array), str(scene.frequency), list(scene.objects)),
        (dr.thread_count(), generator.MIN_SPEC_COUNT_SIZE),
    )


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_the_result_is_the_same_bit_for_bit_on_any_number_of_threads(scene, paths, threads):
    before = dr.thread_count()
    dr.set_thread_count(threads)
    try:
        again = trace(scene, corner_surface(), **OUTDOORS).channels([0, 1e7])
        assert dr.thread_count() == threads
    finally:
        dr.set_thread_count(before)
    first = paths.channels([0, 1e7])
    for link in "GUD":
        np.testing.assert_array_equal(getattr(again, link), getattr(first, link))


def test_the_scene_is_left_as_it_was_also_after_an_error(scene, monkeypatch):
    before = state(scene)
    trace(scene, corner_surface(), **OUTDOORS)
    assert state(scene) == before

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(type(rt.PathSolver()._candidate_generator), "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        trace(scene, corner_surface(), **OUTDOORS)
    assert state(scene) == before


def test_paths_do_not_follow_later_changes_of_the_scene():
    scene = canyon()
    paths = trace(scene, corner_surface(), **OUTDOORS)
    before = paths.channels().U
    scene.frequency, scene.rx_array = 28e9, array(2, 2, "dipole")
    scene.get("ue0").position = [0, 0, 2]
    np.testing.assert_array_equal(paths.channels().U, before)


def test_a_frequencys_channel_does_not_depend_on_the_others_asked_for(paths):
    grid = np.linspace(-2e8, 2e8, 1001)
    wide = paths.channels(grid)
    assert error_db(wide.G[500], paths.channels().G) < -200
    assert error_db(wide.U[[1000, 3, 3]], paths.channels(grid[[1000, 3, 3]]).U) < -200


def test_a_users_channel_is_the_same_among_many_points_in_chunks(scene, paths):
    points = np.random.default_rng(0).uniform([17, -36, 1], [29, -24, 2], (40, 3))
    points[[5, 33]] = USERS
    many = Tracer(scene, corner_surface(), **OUTDOORS).trace(antennas.users(scene).at(points))
    for user, index in enumerate((5, 33)):
        u = reflected_channel(many, np.zeros(1), range(index, index + 1))
        d, _ = direct_channels(many, np.zeros(1), range(index, index + 1))
        assert error_db(u[0, 0], paths.channels().U[user]) < -120
        assert error_db(d[0, 0], paths.channels().D[user]) < -120


def test_the_links_give_friis_and_the_rays(paths):
    links = paths.links()
    order = [("G", 0, None), ("U", 0, 0), ("U", 0, 1), ("D", None, 0), ("D", None, 1)]
    assert [link[:3] for link in links] == order
    ray = np.array([-20, 0, 10]) - [31.45, -10, 6]
    distance, first = np.linalg.norm(ray), links[0]
    friis = (C / 3.5e9 / (4 * np.pi * distance)) ** 2 * np.pi * -ray[0] / distance
    assert first.gains[0] == pytest.approx(friis, rel=1e-5)
    assert first.line_of_sight.tolist() == [True] + [False] * (len(first.gains) - 1)
    lengths = [np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in first.polylines]
    np.testing.assert_allclose(lengths, first.delays * C, atol=1e-3)


@pytest.mark.parametrize("depth", [0.0, 0.002, -0.002])
def test_a_surface_flush_on_a_wall_works_without_a_warning(scene, paths, depth):
    wall = 31 + float(free_distance(scene, [31, -10, 6], [1, 0, 0]))
    flush = RIS([wall + depth, -10, 6], 4, 4, [np.pi, 0, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("error", RisWarning)
        links = trace(scene, flush, **OUTDOORS).links()
        free = trace(scene, flush, max_depth=0).links()
    for ours, clear in zip(links[:3], paths.links(), strict=False):
        np.testing.assert_allclose(ours.gains, clear.gains, rtol=0.05)
    assert free[0].delays[0] * C == pytest.approx(np.linalg.norm([wall + depth + 20, 10, 4]), 1e-12)


@pytest.mark.parametrize(
    ("ris", "message"),
    [
        (RIS([31.45, -10, 6], 4, 4), "The surface at .* faces away from the base station"),
        (RIS([31.6, -10, 6], 4, 4, [np.pi, 0, 0]), "The surface at .* is buried in a wall"),
        (RIS([40, -20, 6], 4, 4, [np.pi, 0, 0]), "is buried in a wall or a building"),
        (RIS([25, -5, 0.05], 64, 4, [np.pi, 0, 0]), "partly buried in a wall or the ground"),
        ([corner_surface(), RIS([25, 0, 6], 2, 2)], "Surface 2 at .* faces away"),
        (
            RIS([0, 0, 6], 4, 4, [np.pi, 0, 0]),
            "'ue1' have no path from the surface.* Behind it: 'ue0', 'ue1'",
        ),
        (RIS([31.45, -11.7, 6], 1, 32, [np.pi, 0, 0]), "Only a part .* the base station"),
    ],
)
def test_a_doubtful_surface_is_named(scene, ris, message):
    with pytest.warns(RisWarning) as caught:
        trace(scene, ris, **OUTDOORS)
    assert re.search(message, "\n".join(str(warning.message) for warning in caught))


def test_a_user_without_any_path_is_named_and_gets_zeros():
    scene = canyon(users=[USERS[0], [40, -20, 1.5]])
    with pytest.warns(RisWarning, match="'ue1' has no path .* inside a building"):
        channels = trace(scene, corner_surface(), **OUTDOORS).channels()
    assert channels.U[0].all()
    assert not channels.U[1].any()
    assert not channels.D[1].any()


def test_a_full_buffer_is_reported(scene):
    with pytest.warns(RisWarning) as caught:
        trace(scene, corner_surface(), max_num_paths_per_src=5, **OUTDOORS)
    assert "filled max_num_paths_per_src" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_dept": 2}, "Did you mean 'max_depth'"),
        ({"max_depth": -1}, "max_depth must be a whole number"),
        ({"diffraction": "no"}, "True or False"),
        ({"max_num_paths_per_src": 2e9, "max_depth": 1000}, "GB of memory"),
    ],
)
def test_bad_options_are_named(scene, options, message):
    with pytest.raises(InputError, match=message):
        trace(scene, corner_surface(), **options)


def test_synthetic_array_is_said_to_have_no_effect():
    with pytest.warns(RisWarning, match="no effect"):
        assert rays.solver_options({"synthetic_array": False}) == rays.solver_options({})


def test_an_incomplete_scene_says_what_is_missing():
    scene, ris = rt.load_scene(), corner_surface()
    for message, cure in [
        ("0 transmitters", lambda: scene.add(rt.Transmitter("a", [0, 0, 0]))),
        ("no receivers", lambda: scene.add(rt.Receiver("b", [1, 0, 0]))),
        ("tx_array is not set", lambda: setattr(scene, "tx_array", array())),
        ("rx_array is not set", lambda: scene.add(rt.Transmitter("c", [2, 0, 0]))),
        ("2 transmitters", lambda: None),
    ]:
        with pytest.raises(InputError, match=message):
            trace(scene, ris)
        cure()
    with pytest.raises(InputError, match="must be a Sionna scene"):
        trace(rt.scene.munich, ris)
    with pytest.raises(InputError, match="must be a RIS"):
        trace(scene, [])


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [([3.5e9], "subtract the carrier"), ([], "list of offsets"), ([np.nan], "NaN")],
)
def test_bad_frequencies_are_named(paths, frequencies, message):
    with pytest.raises(InputError, match=message):
        paths.channels(frequencies)


def test_channels_that_cannot_fit_are_refused(scene):
    scene.tx_array = array(32, 32)
    paths = trace(scene, corner_surface(100, 100, spacing=0.01), **OUTDOORS)
    with pytest.raises(InputError, match="GB of memory"):
        paths.channels(np.arange(65_536))


def longest_kernel(scene):
    dr.kernel_history_clear()
    with dr.scoped_set_flag(dr.JitFlag.KernelHistory):
        trace(scene, corner_surface(), **OUTDOORS)
    kernels = [kernel for kernel in dr.kernel_history() if "hash" in kernel]
    return max(kernels, key=lambda kernel: kernel["operation_count"])["hash"]


def test_another_carrier_needs_no_other_kernel_for_the_fields(scene):
    kernels = []
    for carrier in (3.5e9, 3.6e9, 3.7e9):
        scene.frequency = carrier
        kernels.append(longest_kernel(scene))
    # A scene's first trace lays its data out in another order.
    assert kernels[1] == kernels[2]


def test_a_material_keeps_its_value_and_its_gradient(scene):
    material = scene.radio_materials["concrete"]
    before = material.conductivity[0]
    dr.enable_grad(material.conductivity)
    try:
        trace(scene, corner_surface(), **OUTDOORS)
        assert material.conductivity[0] == before
        assert dr.grad_enabled(material.conductivity)
    finally:
        dr.disable_grad(material.conductivity)
