"""Discrete states, groups and dead cells."""

import itertools

import numpy as np
import pytest

import sionna_ris_bf as rb
from tests.solvers import cases

MEASURED = np.array([0.9, 0.55 * np.exp(1.9j), 0.8 * np.exp(3.6j)])


def grid(bits):
    return np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
@pytest.mark.parametrize("hardware", [{"num_bits": 1}, {"num_bits": 3}, {"states": MEASURED}])
def test_solutions_are_on_the_grid_and_never_below_rounding(method, hardware):
    table = hardware.get("states", grid(hardware.get("num_bits", 1)))
    channels = cases.channels(0, cases.MIMO, batch=(3,))
    discrete = cases.solve(channels, method, **hardware)
    np.testing.assert_array_equal(discrete.theta, table[discrete.states])
    np.testing.assert_allclose(discrete.evaluate(channels), discrete.rates, atol=1e-12)
    assert np.all(np.diff(discrete.history) >= 0)
    nearest = np.abs(cases.solve(channels, method).theta[..., None] - table).argmin(-1)
    rounded = cases.solve(channels, "fixed", theta=table[nearest])
    assert np.all(discrete.weighted_sum_rate >= rounded.weighted_sum_rate - 1e-12)


def brute_force(channels, table, steps=60):
    """The best of all settings, each with WMMSE precoders from all users and from each pair."""
    thetas = np.array(list(itertools.product(table, repeat=channels.num_elements)))
    h = channels.composite(thetas)[:, :, 0]
    best = 0
    for served in np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]]):
        w = h.conj().swapaxes(1, 2) * served
        for _ in range(steps):
            w = w / np.linalg.norm(w, axis=(1, 2), keepdims=True)
            signal = np.einsum("bkt,btk->bk", h, w)
            total = 1 + np.sum(np.abs(h @ w) ** 2, 2)
            gain, receiver = total / (total - np.abs(signal) ** 2), signal / total
            z = gain * np.abs(receiver) ** 2
            a = np.einsum("bk,bks,bkt->bst", z, h.conj(), h) + z.sum(1)[:, None, None] * np.eye(4)
            w = np.linalg.solve(a, h.conj().swapaxes(1, 2) * (gain * receiver)[:, None])
        best = max(best, np.log2(gain).mean(1).max())
    return best


def test_one_bit_is_within_a_percent_of_brute_force():
    channels = cases.channels(1, cases.MISO, batch=(6,))
    best = np.array([brute_force(channels[i], grid(1)) for i in range(6)])
    for method in ("spgm", "lbfgs"):
        ratios = cases.solve(channels, method, num_bits=1).weighted_sum_rate / best
        assert 0.99 < ratios.mean() < 1.001


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91)])
def test_a_large_surface_loses_what_theory_says(bits, loss_db):
    g, u, d = cases.links(2, cells=8192, tx=1, users=1, rx=1, reflected=1e-3)
    solution = cases.solve(rb.Channels(g, u, 0 * d), "lbfgs", num_bits=bits)
    ideal = np.abs(u[0, 0] * g[:, 0]).sum() ** 2
    found = 10 * np.log10(ideal / (2 ** solution.rates[0] - 1))
    assert found == pytest.approx(loss_db, abs=0.15)


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
def test_a_group_acts_as_one_cell_and_a_dead_cell_as_none(method):
    """Each cell is split into two halves and a third that is dead."""
    g, u, d = cases.links(3, **cases.MISO)
    order = np.random.default_rng(0).permutation(30)
    thirds = rb.Channels(
        np.tile(g, (3, 1))[order], np.concatenate([u / 4, 3 * u / 4, 9 * u], -1)[..., order], d
    )
    hardware = {"groups": 7 * np.tile(np.arange(10), 3)[order], "dead": order >= 20}
    theta = cases.phases(0, 10)
    whole = cases.solve(rb.Channels(g, u, d), method, theta=theta)
    split = cases.solve(thirds, method, theta=np.tile(theta, 3)[order], **hardware)
    assert split.weighted_sum_rate == pytest.approx(whole.weighted_sum_rate, rel=1e-4)
    first, second, dead = split.theta[np.argsort(order)].reshape(3, 10)
    np.testing.assert_array_equal(first, second)
    assert not dead.any()

    discrete = cases.solve(thirds, method, num_bits=2, **hardware)
    first, second, dead = discrete.states[np.argsort(order)].reshape(3, 10)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(dead, -1)
    np.testing.assert_allclose(discrete.rates, cases.true_rates(thirds, discrete), atol=1e-12)


def test_the_held_methods_respect_the_states():
    channels = cases.channels(0, cases.MIMO)
    random = cases.solve(channels, "random", states=MEASURED)
    np.testing.assert_array_equal(random.theta, MEASURED[random.states])
    fixed = cases.solve(channels, "fixed", theta=np.exp(np.full(12, 1.7j)), num_bits=2)
    np.testing.assert_array_equal(fixed.states, 1)
    without = cases.solve(channels, "no-ris", num_bits=2)
    assert without.states is None
    assert not without.theta.any()
