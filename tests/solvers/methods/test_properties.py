"""What holds for every method, also on awkward problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sionna_ris_bf as rb
from sionna_ris_bf.solvers.methods import METHODS
from tests.solvers import cases

FIRST_USER_OUT = np.array([0, 1, 1])[:, None, None]
AWKWARD = {
    "ordinary": lambda g, u, d: (g, u, d),
    "a blocked user": lambda g, u, d: (g, u * FIRST_USER_OUT, d * FIRST_USER_OUT),
    "no direct link": lambda g, u, d: (g, u, 0 * d),
    "a dark surface": lambda g, u, d: (0 * g, u, d),
    "no channel": lambda g, u, d: (0 * g, 0 * u, 0 * d),
    "identical users": lambda g, u, d: (g, u[[0, 0, 0]], d[[0, 0, 0]]),
    "rank-one G": lambda g, u, d: (np.outer(g[:, 0], g[0]), u, 0 * d),
    "G down, U up": lambda g, u, d: (g * 1e-9, u * 1e9, d),
}


def assert_sound(channels, solution):
    for values in (solution.theta, solution.precoders, solution.rates, solution.history):
        assert np.isfinite(values).all()
    np.testing.assert_allclose(np.abs(solution.theta), solution.method != "no-ris", atol=1e-12)
    spent = np.sum(np.abs(solution.precoders) ** 2)
    assert spent <= solution.power * (1 + 1e-12)
    if solution.weighted_sum_rate > 0:
        assert spent == pytest.approx(solution.power, rel=1e-12)
    # The plain equation subtracts two logarithms of ill-conditioned matrices, and errs by this.
    gain = np.sum(np.abs(channels.composite(solution.theta)) ** 2) / solution.noise_power[0]
    error = 1e-12 + 1e-14 * gain * solution.power
    np.testing.assert_allclose(solution.rates, cases.true_rates(channels, solution), atol=error)
    assert np.all(np.diff(solution.history) >= 0)
    assert len(solution.history) == solution.iterations
    assert solution.history[-1] == pytest.approx(solution.weighted_sum_rate, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(seed=st.integers(0, 999), zero_weight=st.booleans())
def test_solutions_are_finite_feasible_and_true(method, kind, seed, zero_weight):
    channels = rb.Channels(*AWKWARD[kind](*cases.links(seed, **cases.shape_for(method))))
    for snr_db in (-60, seed % 90 - 30, 100):
        options = {"noise_power": 10 ** (-snr_db / 10), "weights": [1, 2, not zero_weight]}
        solution = cases.solve(channels, method, max_iterations=40, seed=seed, **options)
        assert_sound(channels, solution)
        if zero_weight:
            assert not solution.precoders[2].any()
        reached = channels.composite(solution.theta)[:2].any()
        assert (solution.weighted_sum_rate > 0) == reached


@pytest.mark.parametrize("method", METHODS)
def test_one_of_everything(method):
    channels = cases.channels(0, cases.SISO)
    solution = cases.solve(channels, method)
    assert_sound(channels, solution)
    if METHODS[method].optimises_surface:
        best = np.abs(channels.D).item() + np.abs(channels.U * channels.G).item()
        assert solution.weighted_sum_rate == pytest.approx(np.log2(1 + best**2), rel=1e-3)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "random"])
@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_scale_and_order_do_not_matter(method, seed):
    shape, rng = cases.shape_for(method), np.random.default_rng(seed)
    g, u, d = cases.links(seed, **shape)
    theta, weights = cases.phases(seed, len(g)), np.array([1.0, 1.5, 2.0])
    users, cells = rng.permutation(3), rng.permutation(len(g))

    def rates(g, u, d, theta=theta, weights=weights, **options):
        start = {} if method == "lbfgs" else {"theta": theta}
        solution = cases.solve(rb.Channels(g, u, d), method, weights=weights, **start, **options)
        return solution.rates, solution.weighted_sum_rate

    expected, total = rates(g, u, d)
    for found, order in (
        (rates(g * 1e-9, u * 1e9, d), slice(None)),
        (rates(g * 1e-4, u * 1e-4, d * 1e-8, power=1e3, noise_power=1e-13), slice(None)),
        (rates(g, u[users], d[users], weights=weights[users]), users),
        (rates(g[cells], u[..., cells], d, theta=theta[cells]), slice(None)),
    ):
        assert found[1] == pytest.approx(total, rel=1e-3)
        np.testing.assert_allclose(found[0], expected[order], atol=0.05)
