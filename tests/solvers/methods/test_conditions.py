"""Unequal users, fairness, imperfect knowledge, and Sionna's RZF."""

import numpy as np
import pytest
from scipy.optimize import minimize

import sionna_ris_bf as rb
from sionna_ris_bf.runtime.backends import load_phy, on_arrays
from tests.solvers import cases, reference

BOTH = pytest.mark.parametrize("method", ["spgm", "lbfgs"])


@BOTH
def test_users_with_one_antenna_among_two_are_single_antenna_users(method):
    g, u, d = cases.links(0, **cases.MIMO)
    mixed = rb.Channels(g, [u[0], u[1, :1], u[2]], [d[0], d[1, :1], d[2]])
    solution = cases.solve(mixed, method, power=10, noise_power=[1, 0.1, 3], num_streams=[1, 2, 2])
    h = reference.user_channels(g, u, d, solution.theta)
    expected = reference.rates([h[0], h[1][:1], h[2]], solution.precoders, [1, 0.1, 3])
    np.testing.assert_allclose(solution.rates, expected / np.log(2), atol=1e-10)
    assert [np.linalg.matrix_rank(w, 1e-6) for w in solution.precoders[:2]] == [1, 1]


@BOTH
def test_more_noise_is_a_weaker_channel(method):
    g, u, d = cases.links(1, **cases.MIMO)
    scale = np.array([1, 2, 0.5])[:, None, None]
    noisy = cases.solve(rb.Channels(g, u * scale, d * scale), method, noise_power=[1, 4, 0.25])
    np.testing.assert_allclose(
        noisy.rates, cases.solve(rb.Channels(g, u, d), method).rates, atol=1e-6
    )


@BOTH
def test_fairness_serves_the_user_whom_the_sum_rate_starves(method):
    g, u, d = cases.links(2, **cases.MISO)
    weak = np.array([1, 1, 0.05])[:, None, None]
    channels = rb.Channels(g, u * weak, d * weak)
    assert cases.solve(channels, method).rates[2] < 1e-3
    fair = cases.solve(channels, method, objective="proportional-fair")
    assert np.all(np.diff(fair.history) >= 0)
    assert fair.history[-1] == pytest.approx(np.prod(fair.rates) ** (1 / 3), rel=1e-5)

    def loss(x):
        w = x[10:].view(complex).reshape(3, 4, 1)
        h = reference.user_channels(channels.G, channels.U, channels.D, np.exp(1j * x[:10]))
        return -np.log(reference.rates(h, w / np.linalg.norm(w), 1)).mean()

    start = np.concatenate([np.angle(fair.theta), fair.precoders.ravel().view(float)])
    assert loss(start) - minimize(loss, start, options={"maxiter": 30}).fun < 2e-3


@pytest.mark.parametrize("method", ["spgm", "lbfgs", "no-ris"])
def test_a_blocked_user_does_not_stop_fairness_for_the_others(method):
    g, u, d = cases.links(3, **cases.MISO)
    blocked = np.array([1, 1, 0])[:, None, None]
    channels, options = rb.Channels(g, u * blocked, d * blocked), {"objective": "proportional-fair"}
    without = cases.solve(channels, method, weights=[1, 1, 0], **options)
    np.testing.assert_allclose(
        cases.solve(channels, method, **options).rates, without.rates, atol=0.02
    )
    assert without.rates[:2].min() > 0.5


@BOTH
def test_theta_for_a_set_beats_theta_for_one_draw_on_fresh_ones(method):
    for_set, for_one = [], []
    for seed in range(6):
        truth = cases.channels(seed, cases.MISO)
        known, fresh = (truth.with_error(-5, seed=s, num_draws=24) for s in (seed, 100 + seed))
        shared = cases.solve(known, method, shared_theta=True)
        assert np.all(shared.theta == shared.theta[0])
        np.testing.assert_allclose(shared.evaluate(known), shared.rates, atol=1e-12)
        thetas = shared.theta[0], cases.solve(known[0], method).theta
        for rates, theta in zip((for_set, for_one), thetas, strict=True):
            rates.append(cases.solve(fresh, "fixed", theta=theta).weighted_sum_rate.mean())
    assert np.mean(for_set) > 1.03 * np.mean(for_one)


def test_the_rate_on_the_truth_falls_with_the_error():
    truth = cases.channels(5, cases.MISO, batch=(20,))
    found = [
        cases.solve(truth.with_error(db), "lbfgs", power=10).evaluate(truth).mean()
        for db in (-60, -15, -5)
    ]
    exact = cases.solve(truth, "lbfgs", power=10).rates.mean()
    assert found[0] == pytest.approx(exact, rel=0.01)
    assert found[0] > 1.05 * found[1] > 1.2 * found[2]


def test_rzf_is_sionnas_at_equal_power():
    channels, options = cases.channels(6, cases.MIMO), {"power": 4.0, "noise_power": 0.5}
    best = cases.solve(channels, "lbfgs", **options)
    rzf = cases.solve(channels, "lbfgs", precoder="rzf", **options)
    h = channels.composite(best.theta).reshape(6, 4)
    expected = on_arrays(load_phy().mimo.rzf_precoding_matrix, h, 6 * 0.5 / 4.0, precision="double")
    np.testing.assert_allclose(np.hstack(rzf.precoders), expected * np.sqrt(4 / 6), atol=1e-10)
    np.testing.assert_allclose(rzf.rates, cases.true_rates(channels, rzf), atol=1e-12)
    assert rzf.weighted_sum_rate < best.weighted_sum_rate


@pytest.mark.parametrize("snr_db", [0, 100])
def test_rzf_survives_identical_and_blocked_users(snr_db):
    g, u, d = cases.links(7, **cases.MIMO)
    channels = rb.Channels(g, u, d[[0, 0, 0]] * np.array([1, 1, 0])[:, None, None])
    rzf = cases.solve(channels, "no-ris", precoder="rzf", noise_power=10 ** (-snr_db / 10))
    np.testing.assert_allclose(np.sum(np.abs(rzf.precoders) ** 2, (1, 2)), [0.5, 0.5, 0])
