"""The transmitter's distortion and the cells' response in the link, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from sionna_ris_bf import Cell, Channels, InputError, ber_curve, simulate_link, user_rates
from sionna_ris_bf.link.streams import form_streams
from tests.link.cases import BANDWIDTH, centres, direct, gaussian, parallel, solution_with


@pytest.mark.parametrize("snr_db", [0, 30, 80])
def test_distorted_streams_reach_the_rate_equation(snr_db):
    h, w = gaussian(0, 3, 2, 3, 5) * 10 ** (snr_db / 20), gaussian(1, 3, 2, 5, 2)
    h[:, 1, 2] = 0
    streams = form_streams(h, w, np.arange(3), None, 0.1)
    np.testing.assert_allclose(np.log2(1 + streams.sinr).sum(-1), user_rates(h, w, 1.0, evm=0.1))
    assert not streams.gains[:, 1, 2].any()


def test_the_measured_sinr_and_ber_level_off_at_the_ceiling():
    channels, solution = parallel(10)
    powers = np.array([1, 1e2, 1e6])
    curve = ber_curve(
        channels, solution, powers=powers, bandwidth=BANDWIDTH, uncoded="qpsk", evm=0.5
    )
    sinr = 1 / (0.5**2 + 1 / (10 * powers))
    np.testing.assert_allclose(curve.sinr.ravel(), sinr, rtol=0.02)
    np.testing.assert_allclose(curve.ber.ravel(), norm.sf(np.sqrt(sinr)), rtol=0.05)


def test_the_antennas_distort_independently_so_a_beam_raises_the_ceiling():
    h = 1e3 * np.exp(2j * np.pi * np.arange(8) / 11)
    channels = direct(h[None, None])
    solution = solution_with(channels, h.conj()[None, :, None] / np.linalg.norm(h), 1e-3)
    link = simulate_link(channels, solution, bandwidth=BANDWIDTH, uncoded="qpsk", evm=0.1)
    assert link.sinr.item() == pytest.approx(8 / 0.1**2, rel=0.02)


def test_a_stream_that_is_not_sent_adds_no_distortion():
    h = 1e4 * np.array([[[[2, 1], [0, 0]]]])
    streams = form_streams(h, np.eye(2)[None, None], np.zeros(1, int), np.array([1]), 0.1)
    assert streams.sinr[0, 0, 0] == pytest.approx(25 / 17 / 0.1**2, rel=1e-5)


def test_percent_is_refused():
    with pytest.raises(InputError, match=r"0\.035 is 3\.5 %"):
        simulate_link(*parallel(10), bandwidth=BANDWIDTH, evm=3.5)


def test_the_link_sees_the_cells_response_at_each_frequency():
    cell = Cell([[1, 0.2], [-0.2, -1]], [3.45e9, 3.55e9])
    ones, band = np.ones((2, 1, 1, 1)), centres(2)
    flat = Channels(ones[:, 0], ones, 0 * ones, band)
    channels = replace(flat, carrier_frequency=3.5e9, cells=cell)
    solution = solution_with(flat, ones / 2**0.5, 1e-2)
    solution = replace(solution, theta=np.array([0.6 + 0j]), states=np.array([0]))
    link = simulate_link(channels, solution, bandwidth=BANDWIDTH, uncoded="qpsk")
    assert link.sinr.item() == pytest.approx(100 * (0.8**2 + 0.4**2) / 2, rel=0.02)
