"""Whatever is computed for a surface with a `Cell` is that cell's, or is refused or warned of."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import sionna_ris_bf as rb
from tests.propagation.cases import make_scene

pytestmark = pytest.mark.filterwarnings("error::sionna_ris_bf.RisWarning")

CARRIER = 3.5e9
OFFSETS = np.array([-5e6, 5e6])
CELLS = {
    "flat": rb.Cell([0.3, -0.3]),
    "dispersive": rb.Cell([[0.2, 0.4], [-0.4, -0.2]], [3.4e9, 3.6e9]),
}
SIGNS = np.array([1, -1, -1, 1, 0, 1])
LINK = {"bandwidth": 2e7, "uncoded": "qpsk", "num_blocks": 1}
PATTERN = {"frequency": CARRIER, "source": [4, -3, 0], "azimuth": 0.0}


@pytest.fixture(scope="module", params=CELLS)
def paths(request):
    scene = make_scene(None, [4, -3, 0], [[6, 3, 0]], CARRIER)
    return rb.trace(scene, rb.RIS([0, 0, 0], 2, 3, cell=CELLS[request.param]), max_depth=0)


def solution_of(theta, method="fixed"):
    one = np.ones(1)
    return rb.Solution(
        theta=theta + 0j,
        precoders=np.ones((1, 1, 1), complex),
        **dict.fromkeys(("rates", "history", "iterations", "converged", "weights"), one),
        noise_power=1e-9 * one,
        power=1.0,
        method=method,
    )


ON_CHANNELS = {
    "evaluate": lambda channels, solution: solution.evaluate(channels),
    "composite": lambda channels, solution: channels.composite(solution),
    "rates": lambda channels, solution: channels.rates(
        solution, np.ones((*channels.D.shape[:-3], 1, 1, 1)), 1e-9
    ),
    "simulate_link": lambda channels, solution: rb.simulate_link(channels, solution, **LINK),
    "ber_curve": lambda channels, solution: rb.ber_curve(channels, solution, powers=[1], **LINK),
}
ON_PATHS = {
    "channel_model": lambda paths, theta: paths.channel_model(theta),
    "export": lambda paths, theta: paths.export(theta),
    "beam_pattern": lambda paths, theta: rb.beam_pattern(paths.surfaces[0], theta, **PATTERN),
}


@pytest.mark.parametrize("offsets", [None, OFFSETS], ids=["carrier", "band"])
@pytest.mark.parametrize("name", ON_CHANNELS)
def test_channels_take_only_a_solution_of_their_cells_states(paths, name, offsets):
    channels = paths.channels(offsets)
    with pytest.raises(rb.InputError, match="not made of the states"):
        ON_CHANNELS[name](channels, solution_of(SIGNS))
    ON_CHANNELS[name](channels, solution_of(0.3 * SIGNS))
    ON_CHANNELS[name](channels, solution_of(0 * SIGNS, "no-ris"))


@pytest.mark.parametrize("name", ON_PATHS)
def test_so_do_paths_and_patterns_which_warn_of_a_plain_theta(paths, name):
    with pytest.raises(rb.InputError, match="not made of the states"):
        ON_PATHS[name](paths, solution_of(SIGNS))
    with pytest.warns(rb.RisWarning, match="not made of the states|same across the band"):
        ON_PATHS[name](paths, SIGNS)
    ON_PATHS[name](paths, solution_of(0.3 * SIGNS))
    ON_PATHS[name](paths, solution_of(0 * SIGNS))


def test_one_foreign_value_in_one_realisation_is_enough():
    links = (np.ones((2, *shape)) for shape in ((6, 1), (1, 1, 6), (1, 1, 1)))
    channels = rb.Channels(*links, cells=[(None, 2), (CELLS["flat"], 4)])
    theta = np.tile(np.r_[1j, 0.5, 0.3 * SIGNS[2:]], (2, 1))
    np.testing.assert_allclose(channels.composite(solution_of(theta)).ravel(), 1 + theta.sum(1))
    theta[1, 5] = 0.31
    with pytest.raises(rb.InputError, match="not made of the states"):
        channels.composite(solution_of(theta))


@pytest.mark.parametrize("form", [np.asarray, tf.constant])
def test_a_plain_theta_is_used_as_it_is_and_silently_only_where_that_is_exact(paths, form):
    channels = paths.channels()
    for theta in (0.3 * SIGNS + 0j, SIGNS + 0j):
        expected = channels.D + (channels.U * theta) @ channels.G
        if theta[0] == 1:
            with pytest.warns(rb.RisWarning, match="not made of the states"):
                found = channels.composite(form(theta))
        else:
            found = channels.composite(form(theta))
        np.testing.assert_allclose(found, expected)

    band = paths.channels(OFFSETS)
    band.composite(form(0j * SIGNS))
    if paths.surfaces[0].cell.frequencies is None:
        band.composite(form(0.3 * SIGNS + 0j))
    else:
        with pytest.warns(rb.RisWarning, match="same across the band"):
            band.composite(form(0.3 * SIGNS + 0j))


@pytest.mark.parametrize("wrap", [lambda function: function, tf.function], ids=["eager", "graph"])
def test_gradients_still_flow_through_a_theta_that_the_cell_cannot_take(paths, wrap):
    angles = tf.Variable(np.arange(6.0))

    def gradient(channels):
        with tf.GradientTape() as tape:
            power = tf.abs(channels.composite(tf.exp(1j * tf.cast(angles, tf.complex128)))) ** 2
        return tape.gradient(power, angles)

    channels = paths.channels()
    with pytest.warns(rb.RisWarning, match="that of ideal cells"):
        found = wrap(lambda: gradient(channels))()
    np.testing.assert_allclose(found, gradient(replace(channels, cells=None)))


def test_a_dead_surface_absorbs_and_only_no_surface_lets_the_direct_path_through():
    scene = make_scene(None, [4, 0, 0], [[-6, 0, 0]], CARRIER)
    with pytest.warns(rb.RisWarning, match="no path from the surface"):
        paths = rb.trace(scene, rb.RIS([0, 0, 0], 16, 16), max_depth=0)
    channels, zeros = paths.channels(), np.zeros(256)
    assert np.abs(channels.D) < 0.9 * np.abs(channels.D_without_surface)
    for theta, expected in (
        (solution_of(zeros), channels.D),
        (solution_of(zeros, "no-ris"), channels.D_without_surface),
        (zeros, channels.D_without_surface),
    ):
        np.testing.assert_allclose(paths.export(theta)["h_freq"].ravel(), expected.ravel())
