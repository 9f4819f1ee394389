import copy
import dataclasses

import numpy as np
import pytest
import tensorflow as tf

import sionna_ris_bf as rb
from tests.solvers import cases, reference

G, U, D = cases.links(0, **cases.MIMO)
THETA = cases.phases(0, 12)
W = cases.gaussian(np.random.default_rng(1), 3, 4, 2)


def test_composite_and_rates_are_the_papers_equations():
    channels, h = rb.Channels(G, U, D), reference.user_channels(G, U, D, THETA)
    np.testing.assert_allclose(channels.composite(THETA), h)
    expected = reference.rates(h, W, [1, 2, 3]) / np.log(2)
    np.testing.assert_allclose(channels.rates(THETA, W, [1, 2, 3]), expected)
    np.testing.assert_allclose(channels.rates(tf.constant(THETA), W, [1, 2, 3]), expected)


def test_rates_stay_exact_under_interference_140_db_above_the_noise():
    """The interferer fills one direction, and the signal arrives in the other."""
    turn = np.linalg.qr(cases.gaussian(np.random.default_rng(0), 2, 2)).Q
    h, w = np.stack([turn, turn]), np.array([[[3], [0]], [[0], [1e7]]])
    assert rb.user_rates(h, w, 1)[0] == pytest.approx(np.log2(10), rel=1e-9)


@pytest.mark.parametrize("compiled", [False, True])
def test_gradients_flow_through_single_precision_at_physical_magnitudes(compiled):
    channels = rb.Channels(
        np.stack([G, G]) * 1e-4, np.stack([U, -U]) * 1e-4, np.stack([D, D]) * 1e-8, [0, 1]
    )
    precoders, angles = np.stack([W, W]), np.angle(THETA)

    def gradient(x):
        with tf.GradientTape() as tape:
            tape.watch(x)
            total = tf.reduce_sum(
                channels.rates(tf.complex(tf.cos(x), tf.sin(x)), precoders, 1e-16)
            )
        return tape.gradient(total, x)

    def total(x):
        return channels.rates(np.exp(1j * x), precoders, 1e-16).sum()

    expected = [(total(angles + step) - total(angles - step)) / 2e-6 for step in 1e-6 * np.eye(12)]
    function = tf.function(gradient, jit_compile=True) if compiled else gradient
    np.testing.assert_allclose(function(tf.constant(angles, tf.float32)), expected, atol=1e-5)


def test_channels_cannot_change():
    g = G.copy()
    channels = rb.Channels(g, U, D)
    g[:] = 0
    np.testing.assert_array_equal(channels.G, G)
    for array in (channels.G, copy.deepcopy(channels).U):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        channels.G = g


def test_theta_goes_with_its_realisation_not_with_a_frequency():
    channels = rb.Channels(*cases.links(0, **cases.MIMO, batch=(2, 2)), [0, 1])
    thetas = cases.phases(0, 2, 12)
    expected = reference.user_channels(
        *(x[1, 0] for x in (channels.G, channels.U, channels.D)), thetas[1]
    )
    np.testing.assert_allclose(channels.composite(thetas)[1, 0], expected)
    np.testing.assert_allclose(channels[1].composite(thetas[1])[0], expected)


def test_the_error_has_the_stated_power_on_each_link():
    weak = np.array([1, 1e-3, 1])[:, None, None]
    truth = rb.Channels(G, [(U * weak)[0], (U * weak)[1], U[2, :1]], [D[0], D[1], D[2, :1]])
    estimates = truth.with_error(-10, seed=1, num_draws=2000)
    for found, true in ((estimates.G, truth.G), (estimates.U, truth.U), (estimates.D, truth.D)):
        error = np.sum(np.abs(found - true) ** 2, (-2, -1)).mean(0)
        np.testing.assert_allclose(error / np.sum(np.abs(true) ** 2, (-2, -1)), 0.1, rtol=0.04)
    assert not estimates.U[:, 2, 1].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((G, U[..., :5], D), "U has 5 elements on its last axis but G has 12 rows"),
        ((G, U, D[..., :3]), "D has 3 antennas"),
        ((G, U[:2], D), "U has 2 users"),
        ((G[None], U, D), "leading axes differ"),
        ((G, U[0], D), r"it must be \[..., K, Nr, Ns\]"),
        ((G, U[:0], D[:0]), "no empty axis"),
        ((G * np.nan, U, D), "G holds NaN"),
        (("G", U, D), "must hold numbers"),
        ((G, U, D, [0, 1]), "frequencies has shape"),
        ((G, [U[0], U[1, :1]], [D[0, :1], D[1]]), "same users in the same order"),
        ((G, np.zeros((3, 65, 12)), np.zeros((3, 65, 4))), "above the limit"),
    ],
)
def test_bad_channels_are_named(arguments, message):
    with pytest.raises(rb.InputError, match=message):
        rb.Channels(*arguments)


def test_a_theta_of_the_wrong_size_is_named():
    with pytest.raises(rb.InputError, match="one coefficient for each cell"):
        rb.Channels(G, U, D).composite(np.ones(11))


def test_a_new_direct_link_drops_the_bare_one_unless_that_is_given_too():
    channels = rb.Channels(G, U, D, D_without_surface=2 * D)
    for changes, expected in (
        ({"D": 0 * D}, 0 * D),
        ({"G": G, "U": U, "D": 3 * D}, 3 * D),
        ({"D_without_surface": None}, D),
        ({"D": 0 * D, "D_without_surface": channels.D_without_surface}, 2 * D),
        ({"D_without_surface": 5 * D}, 5 * D),
        ({"U": 2 * U}, 2 * D),
        ({"carrier_frequency": 3e9}, 2 * D),
        ({}, 2 * D),
    ):
        replaced = dataclasses.replace(channels, **changes)
        np.testing.assert_array_equal(replaced.without_surface().D, expected)
        np.testing.assert_array_equal(replaced.D, changes.get("D", D))
        np.testing.assert_array_equal(replaced.U, changes.get("U", U))
    assert dataclasses.replace(channels, D=0 * D).D_without_surface is None
    with pytest.raises(TypeError, match="G, U and D"):
        rb.Channels(G, U)
