"""Streams, the LMMSE receiver and the channel estimator, against Sionna and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sionna_ris_bf import user_rates
from sionna_ris_bf.link import band
from sionna_ris_bf.link.modulation import demodulate, modulate
from sionna_ris_bf.link.pilots import PilotEstimator
from sionna_ris_bf.link.receiver import Receiver
from sionna_ris_bf.link.streams import form_streams
from sionna_ris_bf.runtime.backends import load_phy
from tests.link.cases import centres, gaussian, multipath

phy = load_phy()


@given(
    seed=st.integers(0, 99),
    sizes=st.tuples(*[st.integers(1, 4)] * 4),
    snr_db=st.integers(-60, 100),
)
def test_rotated_streams_reach_the_log_det_rate_with_a_linear_receiver(seed, sizes, snr_db):
    num_users, num_rx, num_tx, num_streams = sizes
    h = gaussian(seed, 3, num_users, num_rx, num_tx) * 10 ** (snr_db / 20)
    w = gaussian(seed + 1, 3, num_users, num_tx, num_streams)
    streams = form_streams(h, w, np.arange(3), None)
    rates = np.log1p(streams.sinr).sum(-1) / np.log(2)
    np.testing.assert_allclose(rates, user_rates(h, w, 1.0), rtol=1e-5, atol=1e-11)
    assert np.all(np.diff(streams.sinr) <= 1e-9)
    assert np.all(streams.powered.sum(-1) <= min(num_rx, num_tx))


def test_llrs_are_those_of_sionnas_ofdm_equalizer_and_demapper():
    count, num_users, num_rx, num_streams, order = 6, 3, 3, 2, 6
    gains = 3 * gaussian(0, count, num_users, num_rx, num_users, num_streams)
    on_air, taken = np.ones((num_users, num_streams), bool), np.ones((count, num_streams), bool)
    rng, elements = np.random.default_rng(0), np.arange(count)
    sent = modulate(rng.integers(2, size=(4, count * num_streams * order)), order)
    received, llrs = [], []
    for user in range(num_users):
        receiver = Receiver(gains[:, user], user, on_air, None)
        received.append(receiver.receive(sent, elements, taken, [order] * num_users, rng))
        llrs.append(demodulate(*receiver.equalize(received[-1], elements, taken, rng), order))

    all_streams = num_users * num_streams
    grid = phy.ofdm.ResourceGrid(1, count, 30e3, 1, all_streams)
    management = phy.mimo.StreamManagement(np.ones([num_users, 1]), all_streams)
    y = np.transpose(received, (1, 0, 3, 2))[:, :, :, None]
    h = np.moveaxis(gains, 0, -1).reshape(1, num_users, num_rx, 1, all_streams, 1, count)
    equalized = phy.ofdm.LMMSEEqualizer(grid, management)(y, h.repeat(4, 0), 0.0, 1.0)
    layers = phy.mapping.Demapper("app", "qam", order)(*equalized).numpy()
    from_layers = phy.nr.LayerDemapper(phy.nr.LayerMapper(num_streams), order)
    expected = from_layers(layers.reshape(4, num_users, num_streams, -1))
    np.testing.assert_allclose(np.stack(llrs, 1), expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("num_streams", [1, 5, 8, 30])
def test_estimation_error_on_a_flat_block_is_that_of_its_pilot_energy(num_streams):
    gains = np.exp(1j * np.angle(gaussian(0, 4, 2, num_streams)))
    estimator = PilotEstimator(gains, band.resource_blocks(4, 100e6, None))
    estimates = estimator.estimate(np.arange(4), np.zeros(4, int), 1000, np.random.default_rng(0))
    expected = 1 / (1 + (36 if num_streams == 30 else 24))
    assert np.mean(np.abs(estimates - gains) ** 2) == pytest.approx(expected, rel=0.04)
    np.testing.assert_allclose(estimator.disturbance, 1 + num_streams * expected)


@pytest.mark.parametrize("snr_db", [0, 30, 100])
def test_estimator_follows_a_channel_that_turns_within_a_block_and_knows_its_error(snr_db):
    bandwidth = 240 * 120e3
    gains = multipath(0, centres(240, bandwidth), (2, 4), [300e-9, 450e-9]) * 10 ** (snr_db / 20)
    estimator = PilotEstimator(gains, band.resource_blocks(240, bandwidth, None))
    estimates = estimator.estimate(np.arange(240), np.zeros(240, int), 50, np.random.default_rng(0))
    error = np.sum(np.abs(estimates - gains) ** 2, -1).mean()
    assert error == pytest.approx(estimator.disturbance.mean() - 1, rel=0.05)
    assert error < 4 * 3 / 24  # Two taps cost about two pilots' noise for each of 4 streams.


@given(seed=st.integers(0, 999), count=st.integers(1, 3000), share=st.floats(0, 1))
def test_a_block_is_spread_evenly_over_exactly_the_granted_streams(seed, count, share):
    used = np.random.default_rng(seed).random((count, 3)) < share
    used[seed % count, 0] = True
    elements, taken = band.place_symbols(used, 1024)
    assert taken.sum() == 1024
    assert np.all(used[elements] >= taken)
    assert np.ptp(np.bincount(elements, minlength=count)[used.any(1)]) <= 1


@pytest.mark.parametrize(
    ("count", "bandwidth", "spacing", "per_block"),
    [
        (1, 100e6, None, 1),
        (32, 100e6, None, 1),
        (256, 100e6, None, 4),
        (256, 100e6, 30e3, 1),
        (625, 625 * 30e3, None, 12),
        (5, 5 * 15e3, None, 5),
    ],
)
def test_a_resource_block_spans_twelve_subcarriers_of_any_grid(
    count, bandwidth, spacing, per_block
):
    blocks = band.resource_blocks(count, bandwidth, spacing)
    assert len(set(blocks[0])) == per_block
    assert [f for block in blocks for f in np.unique(block)] == list(range(count))
