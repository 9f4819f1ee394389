import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.channel import (
    ChannelModel,
    OFDMChannel,
    TimeChannel,
    cir_to_ofdm_channel,
    subcarrier_frequencies,
)
from sionna.phy.ofdm import ResourceGrid

from sionna_ris_bf import RIS, InputError, RisWarning, Solution, trace
from sionna_ris_bf.runtime.backends import adapter
from tests.propagation.cases import OUTDOORS, USERS, array, canyon, corner_surface, error_db
from tests.releases import only_sionna_1, only_sionna_2

SURFACES = [corner_surface(8, 48), RIS([28, -5, 4], 4, 4, look_at=[0, -20, 4], polarization="VH")]
GRAPH, XLA = (pytest.param(mode, marks=only_sionna_1) for mode in ("graph", "xla"))
tensor = adapter().library.tensor
VELOCITY = np.array([3.0, 12.0, 0.0])


def two_by_two(users=USERS):
    return canyon(users, tx=array(1, 2), rx=array(1, 1, "dipole", "cross"))


@pytest.fixture(scope="module")
def paths():
    return trace(two_by_two(), SURFACES, **OUTDOORS)


@pytest.fixture(scope="module")
def theta(paths):
    channels = paths.channels()
    return np.exp(-1j * np.angle(channels.U[0, 0] * channels.G[:, 0]))


def responses(model, frequencies, steps=1, rate=1.0):
    """Sionna's frequency response as ``[time steps, F, K, Nr, Nt]``."""
    a, tau = model(1, steps, rate)
    h = cir_to_ofdm_channel(tensor(frequencies, tau.numpy().dtype.name), a, tau).numpy()
    return h[0, :, :, 0].transpose(3, 4, 0, 1, 2)


@pytest.mark.parametrize("mode", ["eager", GRAPH, XLA])
def test_ofdm_channel_over_the_model_is_the_composite_channel(paths, theta, mode):
    model = paths.channel_model(theta)
    assert isinstance(model, ChannelModel)
    channel = OFDMChannel(model, ResourceGrid(2, 16, 6e6), return_channel=True)
    run = channel if mode == "eager" else tf.function(channel.call, jit_compile=mode == "xla")
    y, h = run(tensor(np.ones([3, 1, 2, 2, 16]), "complex64"))
    expected = paths.channels(subcarrier_frequencies(16, 6e6)).composite(theta)
    for user in range(2):
        assert error_db(h[2, user, :, 0, :, 1].numpy(), expected[:, user].transpose(1, 2, 0)) < -80
    assert error_db(y[0, :, :, 0].numpy(), expected.sum(-1).transpose(1, 2, 0)) < -80


@pytest.mark.parametrize("mode", ["eager", XLA])
def test_a_tone_through_time_channel_is_scaled_by_the_composite_channel(paths, theta, mode):
    model, tone = paths.channel_model(theta, bandwidth=50e6), 5e6
    channel = TimeChannel(model, 50e6, 500, l_min=-200, l_max=230)
    run = channel if mode == "eager" else tf.function(channel.call, jit_compile=True)
    x = np.exp(2j * np.pi * tone * np.arange(500) / 50e6)
    y = run(tensor(np.tile(x, (1, 1, 2, 1)), "complex64")).numpy()[0, :, :, 200 + 250]
    expected = paths.channels([tone]).composite(theta)[0].sum(-1) * x[250]
    # What is left is the tail of the sinc beyond 200 taps.
    assert error_db(y, expected) < -45


@pytest.mark.parametrize("random", [False, True])
def test_pruning_keeps_to_the_stated_error(paths, theta, random):
    theta = np.exp(2j * np.pi * np.random.default_rng(0).random(len(theta))) if random else theta
    band = (np.arange(400) - 199.5) * 0.5e6
    expected, sizes = paths.channels(band).composite(theta), []
    for tolerance in (1e-1, 1e-3, 1e-7):
        model = paths.channel_model(theta, bandwidth=200e6, tolerance=tolerance, precision="double")
        h = responses(model, band)[0]
        assert max(error_db(h[:, k], expected[:, k]) for k in range(2)) < 20 * np.log10(tolerance)
        sizes.append(model.num_taps)
    assert sizes[0] < sizes[1] < sizes[2]


def test_doppler_is_the_change_that_moving_the_user_makes(theta):
    scene, step = two_by_two(), 2e-3
    scene.get("ue0").velocity = VELOCITY.tolist()
    model = trace(scene, SURFACES, **OUTDOORS).channel_model(theta, bandwidth=20e6)
    now, later = responses(model, [0.0, 5e6], 2, 1 / step)
    moved = two_by_two([USERS[0] + step * VELOCITY, USERS[1]])
    expected = trace(moved, SURFACES, **OUTDOORS).channels([0, 5e6]).composite(theta)
    assert error_db(now[:, 0], expected[:, 0]) > 0
    assert error_db(later[:, 0], expected[:, 0]) < -40
    np.testing.assert_array_equal(later[:, 1], now[:, 1])


def test_normalised_delays_only_advance_each_user(paths, theta):
    model, band = paths.channel_model(theta, normalize_delays=True), np.array([-4e7, 0, 3e7])
    links = paths.links()
    incident = [link.delays[0] for link in links if link.name == "G"]
    first = np.full(2, np.inf)
    for link in links[2:]:
        before = 0 if link.surface is None else incident[link.surface]
        first[link.user] = min(first[link.user], before + link.delays[0])
    advance = np.exp(2j * np.pi * band[:, None] * first)[..., None, None]
    expected = paths.channels(band).composite(theta) * advance
    assert error_db(responses(model, band)[0], expected) < -80
    assert model.max_delay < paths.channel_model(theta).max_delay - 0.9 * first.min()


def test_links_without_paths_give_zeros():
    scene = two_by_two([USERS[0], [40, -20, 1.5]])
    with pytest.warns(RisWarning):
        paths = trace(scene, RIS([31.45, -10, 6], 2, 2), **OUTDOORS)
    h = responses(paths.channel_model(np.ones(4)), [1e6])[0]
    assert error_db(h, paths.channels([1e6]).composite(np.ones(4))) < -80
    assert not h[:, 1].any()


def test_the_export_is_in_sionnas_axis_order(paths, theta):
    w = np.random.default_rng(0).standard_normal((2, 2, 2, 2, 2)).view(complex)[..., 0]
    empty = dict.fromkeys(["rates", "history", "iterations", "converged", "noise_power", "weights"])
    solution = Solution(
        theta=theta, precoders=w, power=1, method="", frequencies=np.array([-1e7, 1e7]), **empty
    )
    band = np.linspace(-2e7, 2e7, 40)
    arrays = paths.export(solution, band)
    assert all(type(value) is np.ndarray for value in arrays.values())
    h = cir_to_ofdm_channel(tensor(band), tensor(arrays["a"]), tensor(arrays["tau"]))
    assert h.shape == arrays["h_freq"].shape == (1, 2, 2, 1, 2, 1, 40)
    assert error_db(h.numpy(), arrays["h_freq"]) < -110
    expected = paths.channels(band[-1:]).composite(theta)[0]
    assert error_db(arrays["h_freq"][0, :, :, 0, :, 0, -1], expected) < -200
    assert np.linalg.norm(arrays["precoders"]) == pytest.approx(np.linalg.norm(w))
    np.testing.assert_allclose(arrays["precoders"][0, 0, 0, -1], np.hstack(w[1]) / np.sqrt(20))
    assert "precoders" not in paths.export(theta)


def test_bad_arguments_are_named(paths, theta):
    for arguments, message in [
        ({"theta": theta[:-1]}, r"need \[416\]"),
        ({"bandwidth": 0}, "positive"),
        ({"bandwidth": 5e9}, "above the carrier"),
        ({"tolerance": -40}, "relative amplitude"),
        ({"precision": "half"}, "'single'"),
    ]:
        with pytest.raises(InputError, match=message):
            paths.channel_model(**({"theta": theta} | arguments))
    with pytest.raises(InputError, match="sampled at 50 MHz"):
        paths.channel_model(theta, bandwidth=20e6)(1, 10, 50e6)


@only_sionna_2
def test_a_torch_theta_serves_and_warns_only_if_it_wants_a_gradient(paths, theta, recwarn):
    import torch

    expected = responses(paths.channel_model(theta, bandwidth=1e6), [0.0])
    trained = torch.tensor(theta, requires_grad=True)
    with torch.no_grad():
        paths.channel_model(trained, bandwidth=1e6)
    assert not [w for w in recwarn if w.category is RisWarning]
    with pytest.warns(RisWarning, match="no gradient flows"):
        model = paths.channel_model(trained, bandwidth=1e6)
    np.testing.assert_array_equal(responses(model, [0.0]), expected)
