"""Where the methods end: closed forms, the paper in plain NumPy, and each other."""

import itertools
from functools import partial

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.studies.drops.sources import ChannelSource
from tests.solvers import cases, reference

PAPER = {"power": 1.0, "noise_power": 1e-12}


def test_spgm_ends_where_the_paper_in_plain_numpy_does():
    channels = rb.RicianModel(16, 64, path_loss=(28, 22)).sample(7, seed=3)
    theta, weights = cases.phases(0, 64), np.array([0.2449, 0.2509, 0.2570, 0.2472])
    ours = rb.optimize(channels, **PAPER, weights=weights, theta=theta)
    plain = [
        reference.algorithm_2(g, u, d, theta, weights, 1.0, 1e-12)
        for g, u, d in zip(channels.G, channels.U, channels.D, strict=True)
    ]
    assert np.median(np.abs(ours.weighted_sum_rate / plain - 1)) < 0.003
    # The comparison means something only if the surface does.
    assert np.all(ours.weighted_sum_rate > 1.05 * ours.history[:, 0])


def test_the_papers_set_up_gives_the_guide_values_and_lbfgs_more():
    channels = rb.RicianModel().sample(24, seed=0)
    means = {
        method: rb.optimize(channels, **PAPER, method=method).weighted_sum_rate.mean()
        for method in ("no-ris", "random", "spgm", "lbfgs")
    }
    # Draws differ by about 0.25, so 0.15 is three standard errors.
    assert [means[m] for m in ("no-ris", "random", "spgm")] == pytest.approx(
        [7.75, 7.90, 9.35], abs=0.15
    )
    assert means["lbfgs"] > 1.004 * means["spgm"]


@pytest.mark.parametrize("method", cases.SURFACE_METHODS)
def test_one_user_with_one_antenna_is_co_phased(method):
    """At physical magnitudes. The other users have no weight, and one BS antenna is connected."""
    g, u, d = cases.links(4, **cases.MISO)
    g, u, d = g * [1e-4, 0, 0, 0], u * 1e-3, d * [1e-7, 0, 0, 0]
    amplitude = np.abs(d[0, 0, 0]) + np.abs(u[0, 0] * g[:, 0]).sum()
    solution = cases.solve(rb.Channels(g, u, d), method, noise_power=1e-13, weights=[1, 0, 0])
    assert solution.rates[0] == pytest.approx(np.log2(1 + amplitude**2 / 1e-13), rel=2e-4)
    turn = solution.theta * u[0, 0] * g[:, 0] / d[0, 0, 0]
    assert np.average(np.abs(np.angle(turn)), weights=np.abs(turn)) < 0.03


@pytest.mark.parametrize("snr_db", [-60, -10, 0, 20, 70, 100])
@pytest.mark.parametrize("method", ["no-ris", "random", "fixed", "spgm", "lbfgs"])
def test_one_user_reaches_water_filling(method, snr_db):
    g, u, d = cases.links(5, **cases.MIMO)
    optimised = method in cases.SURFACE_METHODS
    channels, power = rb.Channels(g, u * (not optimised), d), 10 ** (snr_db / 10)
    solution = cases.solve(channels, method, power=power, weights=[1, 0, 0])
    gains = np.linalg.svd(channels.composite(solution.theta)[0], compute_uv=False) ** 2
    capacity = reference.water_filling(gains, power)
    assert solution.rates[0] == pytest.approx(capacity, rel=1e-4 if optimised else 1e-7)


@pytest.mark.parametrize("snr_db", [0, 30, 60])
def test_held_precoders_beat_sca_run_for_long(snr_db):
    power, weights = 10 ** (snr_db / 10), np.full(3, 1 / 3)
    for seed in range(3):
        channels = cases.channels(seed, cases.MISO)
        h = list(channels.D)
        w = [hk.conj().T * np.sqrt(power / 3) / np.linalg.norm(hk) for hk in h]
        for _ in range(300):
            w = reference.sca_step(h, w, weights, power, 1)
        solution = cases.solve(channels, "no-ris", power=power)
        assert solution.converged
        assert solution.weighted_sum_rate >= weights @ reference.rates(h, w, 1) / np.log(2) - 1e-7


@pytest.mark.parametrize("snr_db", [20, 100])
def test_with_too_many_streams_no_choice_of_streams_does_better(snr_db):
    channels, power = cases.channels(0, cases.MIMO, batch=(3,)), 10 ** (snr_db / 10)
    free = cases.solve(channels, "no-ris", power=power).weighted_sum_rate
    for streams in itertools.product(range(3), repeat=3):
        if sum(streams) == 4:
            options = {"num_streams": np.maximum(streams, 1), "weights": np.sign(streams)}
            fixed = cases.solve(channels, "no-ris", power=power, **options)
            assert np.all(free >= fixed.rates.mean(1) - 1e-6)
    # All four degrees of freedom are found with the surface too.
    assert np.all(cases.solve(channels, "lbfgs", power=power).weighted_sum_rate > free)
    spgm = cases.solve(channels, "spgm", power=power, max_iterations=100)
    assert np.all(spgm.weighted_sum_rate > 0.95 * free)


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
def test_a_weak_surface_does_not_seem_to_do_harm(method):
    """Correlated users make local optima of the precoders that differ by far more than it adds."""
    g, u, d = cases.links(9, **cases.MIMO, batch=(16,), reflected=0.002)
    channels = rb.Channels(g, u, d + 2 * d[:, :1])
    without = cases.solve(channels, "no-ris", power=30).weighted_sum_rate
    assert np.all(cases.solve(channels, method, power=30).weighted_sum_rate > without)


def test_of_identical_users_one_is_served_at_high_snr():
    g, u, d = cases.links(6, **cases.MISO)
    solution = cases.solve(rb.Channels(g, u, d[[0, 0, 0]]), "no-ris", power=1e4)
    assert solution.rates.sum() == pytest.approx(np.log2(1 + 1e4 * np.sum(np.abs(d[0]) ** 2)))


def test_the_methods_agree_on_small_single_antenna_problems():
    channels, theta = cases.channels(7, cases.MISO, batch=(30,), reflected=0.1), cases.phases(1, 10)
    ends = {m: cases.solve(channels, m, theta=theta) for m in cases.SURFACE_METHODS}
    assert ends["spgm"].weighted_sum_rate.mean() > 1.1 * ends["spgm"].history[:, 0].mean()
    for method, solution in ends.items():
        gaps = solution.weighted_sum_rate / ends["spgm"].weighted_sum_rate - 1
        assert np.abs(gaps).mean() < 0.01, method


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
@pytest.mark.parametrize("snr_db", [10, 70])
def test_single_precision_follows_double(method, snr_db):
    channels = cases.channels(8, cases.MIMO)
    options = {"power": 10 ** (snr_db / 10), "max_iterations": 12}
    single, double = (
        cases.solve(channels, method, precision=p, **options) for p in ("single", "double")
    )
    assert single.weighted_sum_rate == pytest.approx(double.weighted_sum_rate, rel=1e-4)
    assert single.history[-1] == pytest.approx(single.weighted_sum_rate, abs=1e-4)


def test_the_race_is_not_below_one_start_where_serving_one_user_alone_is_best():
    scenario = rb.load_scenario(
        {
            "channel_model": "rician",
            "rician": {"angles": "geometric", "direct_path_loss_db": [60, 36.7]},
            "band": {"frequency_hz": 3.5e9, "bandwidth_hz": 1.2e6},
            "bs": {"position_m": [0, 0, 0], "num_rows": 1, "num_cols": 4, "power_dbm": 30},
            "ris": {
                "position_m": [50, 0, 0],
                "look_at_m": [0, 30, 0],
                "num_rows": 4,
                "num_cols": 4,
            },
            "users": {"count": 2, "noise_dbm": -95, "region": {"center_m": [48, 8], "radius_m": 2}},
        }
    )
    source, budget = ChannelSource(scenario), {"power": 1, "noise_power": scenario.noise_power}
    for number in range(20):
        solve = partial(rb.optimize, source.drop(number).truth, method="lbfgs", **budget)
        assert solve().weighted_sum_rate > 0.995 * solve(num_starts=1).weighted_sum_rate
