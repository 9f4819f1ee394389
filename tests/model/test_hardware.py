"""`Hardware` against what its arguments say, and against the channels' own phase errors."""

import numpy as np
import pytest

import sionna_ris_bf as rb
from sionna_ris_bf.model.hardware import Hardware

WIRING = np.arange(8) // 2
DEAD = np.arange(8) < 4
CELL = rb.Cell([[0.9, 0.8j], [-0.7, 0.5 - 0.5j]], [3.4e9, 3.6e9])


def channels(count=8, frequencies=None, **more):
    band = () if frequencies is None else (len(frequencies),)
    links = (np.ones((*band, *shape)) for shape in ((count, 1), (1, 1, count), (1, 1, 1)))
    return rb.Channels(*links, frequencies, **more)


@pytest.mark.parametrize(
    "limit",
    [
        {"num_bits": 2},
        {"states": [1, -1]},
        {"cells": CELL},
        {"groups": np.arange(8) // 4},
        {"dead": DEAD},
        {"phase_noise": [(0.1, 8)]},
    ],
    ids=lambda limit: next(iter(limit)),
)
def test_the_ideal_form_drops_every_limit_but_the_wiring(limit):
    hardware = Hardware.checked(8, wiring=WIRING, **limit)
    assert not hardware.is_ideal
    ideal = hardware.ideal()
    assert ideal.is_ideal
    assert ideal.states is None
    assert ideal.draw_phase_errors([0]) is None
    np.testing.assert_array_equal(ideal.to_cells(np.arange(4)), WIRING)


def test_any_phase_keeps_the_groups_and_the_dead_and_more_can_die():
    hardware = Hardware.checked(8, cells=CELL, groups=9 - WIRING, dead=DEAD).with_any_phase()
    assert not hardware.is_discrete
    assert (hardware.num_groups, hardware.num_live_groups) == (4, 2)
    assert hardware.with_dead(np.arange(8) == 7).live.tolist() == [0, 0, 0, 0, 1, 1, 1, 0]


def test_each_surface_draws_the_errors_that_its_own_channels_would():
    wiring = np.r_[WIRING, 8 + np.arange(3)]
    hardware = Hardware.checked(11, wiring=wiring, phase_noise=[(0.3, 8), (0.1, 3)])
    first = channels(groups=WIRING).with_phase_errors(0.3, seed=5)
    second = channels(3).with_phase_errors(0.1, seed=6)
    expected = np.r_[first.U.ravel(), second.U.ravel()]
    np.testing.assert_array_equal(hardware.draw_phase_errors([5, 6]), expected)


def test_the_response_over_a_band_is_the_cells_table():
    hardware = Hardware.checked(8, cells=CELL)
    assert hardware.is_dispersive
    on_band = hardware.for_channels(channels(frequencies=[-1e8, 1e8], carrier_frequency=3.5e9))
    weights, curves = on_band.response
    np.testing.assert_allclose(weights.T @ curves, CELL.coefficients, atol=1e-14)
    at_carrier = hardware.for_channels(channels(carrier_frequency=3.4e9))
    assert not at_carrier.is_dispersive
    np.testing.assert_array_equal(at_carrier.states, [0.9, -0.7])


def test_the_channels_cell_and_wiring_bind_any_hardware():
    real = channels(cells=rb.Cell([0.3, -0.3]), groups=WIRING)
    hardware = Hardware.checked(8).for_channels(real)
    assert hardware.states.tolist() == [0.3, -0.3]
    assert hardware.num_groups == 4
    with pytest.raises(rb.InputError, match="leave out num_bits"):
        Hardware.checked(8, num_bits=1).for_channels(real)
    with pytest.raises(rb.InputError, match="sub-cells of one cell"):
        Hardware.checked(8, groups=np.arange(8)).for_channels(real)
