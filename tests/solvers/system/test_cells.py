"""Cells whose states depend on frequency, against brute force and a design at the carrier."""

import itertools

import numpy as np
import pytest

import sionna_ris_bf as rb
from tests.solvers import cases

CARRIER, OFFSETS = 3.5e9, np.linspace(-2e8, 2e8, 3)
BUDGET = {"power": 1.0, "noise_power": 1.0, "method": "lbfgs"}
# The states cross below the carrier, so what is right there is wrong at the band's edge.
TABLE = 0.9 * np.exp(1j * np.array([[2.5, 0.2, -0.4], [0.3, 2.0, 2.9]]))
CELL = rb.Cell(TABLE, CARRIER + OFFSETS)


def channels_with(cells, seed):
    rng = np.random.default_rng(seed)
    links = (cases.gaussian(rng, 3, *shape) for shape in ((8, 2), (1, 1, 8), (1, 1, 2)))
    return rb.Channels(*links, OFFSETS, carrier_frequency=CARRIER, cells=cells)


def rate(channels, theta):
    """Of one user with one antenna, for ``theta [F, Ns]``."""
    h = channels.D[:, 0, 0] + np.einsum("fn,fn,fnt->ft", channels.U[:, 0, 0], theta, channels.G)
    return np.log2(1 + (np.abs(h) ** 2).sum(1)).mean()


@pytest.mark.parametrize("seed", range(3))
def test_the_states_are_the_best_for_their_response_across_the_band(seed):
    channels = channels_with(CELL, seed)
    solution = rb.optimize(channels, **BUDGET)
    best = max(rate(channels, TABLE[list(s)].T) for s in itertools.product((0, 1), repeat=8))
    assert solution.weighted_sum_rate == pytest.approx(best, rel=1e-6)
    assert rate(channels, TABLE[solution.states].T) == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(solution.theta, TABLE[solution.states, 1])
    np.testing.assert_allclose(solution.evaluate(channels), solution.rates)
    flat = rb.optimize(channels_with(None, seed), states=TABLE[:, 1], **BUDGET)
    assert flat.evaluate(channels)[0] <= rate(channels, TABLE[flat.states].T) + 1e-9 <= best + 2e-9


@pytest.mark.parametrize("options", [{}, {"method": "random"}, {"precoder": "rzf"}])
def test_each_surface_keeps_to_its_own_cell(options):
    channels = channels_with([(None, 3), (CELL, 5)], 0)
    dead = np.arange(8) == 7
    solution = rb.optimize(channels, num_bits=2, dead=dead, **BUDGET | options)
    ideal = np.tile(1j ** solution.states[:3], (3, 1))
    theta = np.concatenate([ideal, TABLE[solution.states[3:]].T], 1) * ~dead
    assert solution.states[7] == -1
    assert solution.weighted_sum_rate == pytest.approx(rate(channels, theta), rel=1e-6)
    np.testing.assert_allclose(solution.evaluate(channels), solution.rates)


def test_what_does_not_go_with_a_cell_is_refused():
    mixed = channels_with([(None, 3), (CELL, 5)], 0)
    with pytest.raises(rb.InputError, match="leave out num_bits"):
        rb.optimize(channels_with(CELL, 0), num_bits=1, **BUDGET)
    with pytest.raises(rb.InputError, match="Surface 1 has continuous"):
        rb.optimize(mixed, **BUDGET)
    with pytest.raises(rb.InputError, match="joins surfaces"):
        rb.optimize(mixed, num_bits=1, groups=np.arange(8) // 2, **BUDGET)
    with pytest.raises(rb.InputError, match="not made of the states"):
        rb.optimize(channels_with(None, 0), **BUDGET).evaluate(channels_with(CELL, 0))
