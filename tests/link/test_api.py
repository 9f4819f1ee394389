"""`simulate_link` and `ber_curve` from end to end, against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc

import sionna_ris_bf as rb
from sionna_ris_bf.runtime.backends import load_phy
from tests.link.cases import (
    BANDWIDTH,
    DATA_SHARE,
    centres,
    direct,
    gaussian,
    multipath,
    parallel,
    solution_with,
    zero_forcing,
)
from tests.releases import generator_state


def simulate(channels, solution, **options):
    """A short run, whose result must be finite, and inside its own intervals."""
    options = {"bandwidth": BANDWIDTH, "num_blocks": 10} | options
    link = rb.simulate_link(channels, solution, **options)
    json.dumps(link.to_dict(), allow_nan=False)
    for name in ("ber", "bler", "throughput", "total_throughput"):
        low, high = np.moveaxis(getattr(link, f"{name}_interval"), -1, 0)
        assert np.all((low <= getattr(link, name)) & (getattr(link, name) <= high))
    return link


def shannon(channels, solution, bandwidth=BANDWIDTH):
    return solution.evaluate(channels) * bandwidth * DATA_SHARE


def textbook_ber(snr, order):
    """Gray-mapped square QAM on a Gaussian channel, summed over the decision regions."""
    side = 2 ** (order // 2)
    levels, gray = 2 * np.arange(side), np.arange(side) ^ (np.arange(side) >> 1)
    edges = np.r_[-np.inf, levels[1:] - 1, np.inf]
    beyond = erfc((edges - levels[:, None]) * np.sqrt(1.5 * snr / (side**2 - 1))) / 2
    wrong_bits = np.vectorize(int.bit_count)((gray[:, None] ^ gray).astype(object))
    return np.sum(-np.diff(beyond) * wrong_bits) / side / (order / 2)


@pytest.mark.parametrize(
    ("name", "order", "snr_db"),
    [("qpsk", 2, 2), ("16qam", 4, 9), ("64qam", 6, 15), ("256qam", 8, 21)],
)
def test_uncoded_ber_follows_the_textbook_curve(name, order, snr_db):
    powers = np.array([1.0, 2.0, 3.0])
    curve = rb.ber_curve(
        *parallel(snr_db), powers=powers, bandwidth=BANDWIDTH, uncoded=name, num_blocks=64
    )
    expected = np.array([textbook_ber(p * 10 ** (snr_db / 10), order) for p in powers])
    np.testing.assert_array_less(
        np.abs(curve.ber[:, 0] - expected), 4 * np.sqrt(expected / curve.num_bits[:, 0])
    )
    assert curve.power.tolist() == powers.tolist()
    assert np.all(curve.mcs == -1)


def test_uncoded_ber_on_a_rayleigh_band_follows_the_textbook_curve():
    fading = np.sqrt(-np.log((np.arange(512) + 0.5) / 512))
    channels = direct(fading[:, None, None, None], centres(512))
    solution = solution_with(channels, np.full((512, 1, 1, 1), 512**-0.5), 0.1)
    link = simulate(channels, solution, uncoded="qpsk", num_blocks=64)
    assert link.ber[0] == pytest.approx((1 - np.sqrt(5 / 6)) / 2, rel=0.04)


def test_another_users_stream_interferes_with_its_true_symbols():
    """QPSK on QPSK at half the amplitude never crosses a boundary; Gaussian noise would."""
    channels = direct([[[1, 0.5]], [[1.5, 1]]])
    link = simulate(channels, solution_with(channels, np.eye(2)[..., None], 1e-4), uncoded="qpsk")
    assert link.ber[0] == 0
    assert link.ber[1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("count", [None, 8, 300])
def test_measured_sinr_matches_the_predicted_with_interference_and_unequal_noise(count):
    frequencies = None if count is None else centres(count)
    h = multipath(0, centres(count or 1), (3, 2, 5), [0, 40e-9, 170e-9])
    channels = direct(1e-6 * (h if count else h[0]), frequencies)
    solution = zero_forcing(channels, [1e-14, 1e-13, 3e-15], regularisation=1e-12)
    link = simulate(channels, solution, uncoded="16qam", num_blocks=40)
    np.testing.assert_allclose(link.sinr, link.predicted_sinr, rtol=0.03)
    if count is None:
        np.testing.assert_allclose(np.log2(1 + link.sinr).sum(-1), solution.rates, rtol=0.02)


def test_throughput_stays_below_the_shannon_rate_and_follows_it():
    channels = direct(multipath(1, centres(8), (2, 2, 6), [0, 60e-9]), centres(8))
    solution = zero_forcing(channels, 0.25)
    powers = np.array([0.3, 3.0, 30.0])
    curve = rb.ber_curve(channels, solution, powers=powers, bandwidth=BANDWIDTH, num_blocks=30)
    scaled = [replace(solution, precoders=solution.precoders * np.sqrt(p)) for p in powers]
    share = curve.throughput / [shannon(channels, one) for one in scaled]
    assert np.all((share > 0.55) & (share < 0.9))
    assert np.all(curve.bler_interval[..., 0] < 0.1)


def test_throughput_counts_the_stated_overheads():
    link = simulate(*parallel([40.0, 40.0]), bandwidth=20e6)
    assert (link.mcs[0], link.rank[0], link.bler[0]) == (27, 2, 0)
    assert link.throughput[0] == pytest.approx(20e6 * 2 * 7552 / 1024 * (12 / 14) * (14 / 15))
    assert (link.num_blocks[0], link.num_bits[0]) == (10, 75520)
    assert link.overhead == pytest.approx(0.2)
    assert "20 %" in link.assumptions


@pytest.mark.parametrize("options", [{}, {"mcs": 4}, {"uncoded": "qpsk"}, {"csi": "estimated"}])
@pytest.mark.parametrize("trace_of_power", [0, 1e-6])
def test_a_switched_off_user_gets_nothing_and_harms_nobody(options, trace_of_power):
    h, w = 8 * gaussian(0, 2, 2, 4), gaussian(1, 2, 4, 2) * [1, 0]
    w[1] *= trace_of_power
    link = simulate(direct(h), solution_with(direct(h), w, 1.0), **options)
    alone = simulate(direct(h[:1]), solution_with(direct(h[:1]), w[:1], 1.0), **options)
    assert link.served.tolist() == [True, False]
    assert (link.throughput[1], link.ber[1], link.bler[1]) == (0, 0.5, 1)
    assert (link.mcs[1], link.rank[1], link.num_blocks[1]) == (-1, 0, 0)
    assert (link.mcs[0], link.rank[0]) == (alone.mcs[0], 1)
    assert link.predicted_sinr[0, 0] == pytest.approx(alone.predicted_sinr[0, 0])
    assert link.throughput[0] == pytest.approx(alone.throughput[0])


def test_the_order_and_rotation_of_the_precoders_columns_do_not_matter():
    channels = direct(gaussian(0, 2, 3, 8))
    plain = solution_with(channels, zero_forcing(channels, 1).precoders * [1, 0, 0.5], 0.01)
    mixing = np.linalg.qr(gaussian(1, 2, 3, 3))[0]
    mixed = replace(plain, precoders=plain.precoders @ mixing)
    first, second = (simulate(channels, solution, mcs=4) for solution in (plain, mixed))
    np.testing.assert_allclose(first.predicted_sinr, second.predicted_sinr)
    assert second.rank.tolist() == [2, 2]
    assert np.all(second.bler == 0)


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_users_with_different_antennas_and_more_than_four_streams(csi):
    h = gaussian(0, 2, 6, 12)
    h[1, 1:] = 0
    solution = zero_forcing(direct(h), [0.06, 0.2])
    link = simulate(direct(h), solution, csi=csi)
    assert link.rank.tolist() == [6, 1]
    share = link.throughput / shannon(direct(h), solution)
    assert np.all((share > 0.5) & (share < 0.9))


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
@pytest.mark.parametrize("snr_db", [-60, 100, 140])
def test_extreme_snr(csi, snr_db):
    channels = direct(1e-8 * gaussian(0, 2, 2, 4))
    solution = zero_forcing(channels, 1e-16 * 10 ** (-snr_db / 10))
    uncoded = simulate(channels, solution, csi=csi, uncoded="256qam")
    np.testing.assert_allclose(uncoded.ber, 0.5 * (snr_db < 0), atol=0.01 * (snr_db < 0))
    if csi == "perfect":
        np.testing.assert_allclose(uncoded.sinr, uncoded.predicted_sinr, rtol=0.06)
    adapted = simulate(channels, solution, csi=csi, num_blocks=2)
    assert adapted.mcs.tolist() == [27 if snr_db > 0 else -1] * 2


@pytest.mark.parametrize("options", [{}, {"mcs": 3}, {"uncoded": "qpsk"}, {"csi": "estimated"}])
def test_no_channel_at_all(options):
    channels = direct(np.zeros((2, 2, 3)))
    link = simulate(channels, solution_with(channels, gaussian(0, 2, 3, 2), 1e-12), **options)
    assert link.total_throughput == 0
    assert not link.served.any()


def test_a_blocked_user_beside_a_served_one():
    channels = direct([[[3, 0]], [[0, 0]]])
    link = simulate(channels, solution_with(channels, np.eye(2)[..., None], 1.0), csi="estimated")
    assert link.served.tolist() == [True, False]


def test_the_channels_are_the_truth_when_they_differ_from_what_was_optimised():
    def on(frequencies):
        return direct(multipath(0, frequencies, (3, 1, 4), [0, 30e-9]), frequencies)

    solution, truth = zero_forcing(on(centres(2)), 1e-3), on(centres(32))
    link = simulate(truth, solution)
    assert shannon(truth, solution).sum() < 0.5 * shannon(on(centres(2)), solution).sum()
    assert np.all(link.throughput < shannon(truth, solution))
    assert link.total_throughput > 0.5 * shannon(truth, solution).sum()


def test_a_flat_channel_gives_the_same_on_any_grid_in_any_order():
    h, options = gaussian(0, 2, 2, 4), {"uncoded": "qpsk", "csi": "estimated", "num_blocks": 40}
    solution = zero_forcing(direct(h), 0.02)
    flat = simulate(direct(h), solution, **options)
    for frequencies in (centres(8)[::-1], np.random.default_rng(0).permutation(centres(100))):
        wide = direct(np.broadcast_to(h, (len(frequencies), *h.shape)), frequencies)
        link = simulate(wide, solution, **options)
        np.testing.assert_allclose(link.predicted_sinr, flat.predicted_sinr)
        np.testing.assert_allclose(link.sinr, flat.sinr, rtol=0.03)
    # Each of the two streams that reach a user adds a 24th of the noise as estimation error.
    np.testing.assert_allclose(flat.sinr, flat.predicted_sinr / (1 + 2 / 24), rtol=0.03)


def test_pilots_survive_precoders_that_are_turned_at_random_on_each_true_subcarrier():
    bandwidth = 240 * 30e3
    frequencies = np.random.default_rng(0).permutation(centres(240, bandwidth))
    channels = direct(multipath(0, frequencies, (2, 2, 8), [400e-9, 480e-9]), frequencies)
    smooth = zero_forcing(channels, 0.02)
    turns = np.linalg.qr(gaussian(1, 240, 2, 2, 2))[0]
    turned = replace(smooth, precoders=smooth.precoders @ turns)
    options = {"bandwidth": bandwidth, "uncoded": "qpsk"}
    perfect = simulate(channels, smooth, **options)
    estimated = simulate(channels, turned, csi="estimated", **options)
    loss_db = 10 * np.log10(perfect.sinr / estimated.sinr)
    assert np.all((loss_db > 0.3) & (loss_db < 2))


def test_realisations_are_simulated_each_with_its_own_solution_or_with_one_for_all():
    channels = direct(gaussian(0, 2, 3, 4, 2, 1, 4), centres(4))
    options = {"uncoded": "qpsk", "num_blocks": 2}
    link = simulate(channels, zero_forcing(channels, 0.1), **options)
    solution = zero_forcing(channels[1, 2], 0.1)
    single = simulate(channels[1, 2], solution, **options)
    shared = rb.ber_curve(channels, solution, powers=[2, 1], bandwidth=BANDWIDTH, **options)
    assert (link.ber.shape, shared.ber_interval.shape) == ((2, 3, 2), (2, 2, 3, 2, 2))
    np.testing.assert_allclose(link.predicted_sinr[1, 2], single.predicted_sinr)
    np.testing.assert_allclose(shared.predicted_sinr[0, 1, 2], 2 * single.predicted_sinr)
    assert np.all(shared.ber[1, 0, 0] > link.ber[0, 0])


def test_rank_and_mcs_can_be_fixed_for_each_user():
    channels = direct(gaussian(0, 2, 2, 6))
    link = simulate(channels, zero_forcing(channels, 0.05), mcs=[3, 27], rank=[1, 2], num_blocks=4)
    assert (link.mcs.tolist(), link.rank.tolist()) == ([3, 27], [1, 2])
    assert link.bler.tolist() == [0, 1]


def test_a_rank_beyond_the_powered_streams_warns():
    channels, solution = parallel([10.0, 10.0])
    with pytest.warns(rb.RisWarning, match="fewer streams") as caught:
        link = simulate(channels, replace(solution, precoders=np.diag([1, 0])[None]), rank=2, mcs=3)
    assert (link.rank[0], link.bler[0]) == (1, 0)
    assert caught[0].filename == __file__


def test_the_seed_fixes_the_result_and_sionnas_globals_are_neither_used_nor_changed(monkeypatch):
    config, case = load_phy().config, parallel(0.5)
    options = {"mcs": 3, "csi": "estimated"}
    state = generator_state(), config.np_rng.bit_generator.state, config.seed
    first = simulate(*case, **options)
    assert state == (generator_state(), config.np_rng.bit_generator.state, config.seed)
    monkeypatch.setattr(config, "precision", "double")
    assert simulate(*case, **options).to_dict() == first.to_dict()
    assert simulate(*case, seed=1, **options).ber != first.ber
    assert config.precision == "double"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "bandwidth must be positive"),
        ({"bandwidth": 100}, "in Hz"),
        ({"bandwidth": np.nan}, "NaN"),
        ({"bandwidth": 20e6}, "within ±1e\\+07 Hz"),
        ({"csi": "estimate"}, "Did you mean 'estimated'"),
        ({"bler_target": 10}, "10 % is 0.1"),
        ({"mcs": 28}, "from 0 to 27"),
        ({"mcs": 2.5}, "whole number"),
        ({"mcs": [1, 2, 3]}, "2 users"),
        ({"rank": 2}, "from 1 to 1"),
        ({"uncoded": True}, "'qpsk'"),
        ({"uncoded": "qpsk", "mcs": 3}, "only one"),
        ({"num_blocks": 0}, "num_blocks"),
        ({"seed": -1}, "seed"),
        ({"subcarrier_spacing": 30}, "in Hz"),
    ],
)
def test_bad_options_are_refused(options, message):
    channels = direct(gaussian(0, 4, 2, 1, 3), centres(4))
    with pytest.raises(rb.InputError, match=message):
        simulate(channels, zero_forcing(channels, 1.0), **options)


def test_other_bad_arguments_are_refused():
    channels, solution = parallel(0.0)
    with pytest.raises(rb.InputError, match="channels first"):
        simulate(solution, channels)
    with pytest.raises(rb.InputError, match="same sizes"):
        simulate(parallel([0.0, 0.0])[0], solution)
    for powers, message in (([-10, 0], "dbm_to_watts"), ([], "list of watts")):
        with pytest.raises(rb.InputError, match=message):
            rb.ber_curve(channels, solution, powers=powers, bandwidth=BANDWIDTH)
    with pytest.raises(rb.InputError, match="Did you mean 'mcs'"):
        rb.ber_curve(channels, solution, powers=[1], bandwidth=BANDWIDTH, msc=3)


def test_a_grid_that_covers_little_of_the_band_warns():
    channels = direct(gaussian(0, 8, 1, 1, 2), centres(8, BANDWIDTH / 4))
    with pytest.warns(rb.RisWarning, match="do not cover"):
        simulate(channels, zero_forcing(channels, 1.0), uncoded="qpsk")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "shares", [[0], [-0.5, 0.5], np.arange(-4, 4) / 8, np.linspace(-0.45, 0.45, 99)]
)
def test_the_usual_grids_are_accepted_silently(shares):
    channels = direct(gaussian(0, len(shares), 1, 1, 2), np.multiply(shares, BANDWIDTH))
    assert simulate(channels, zero_forcing(channels, 1.0), uncoded="qpsk").served.all()
