"""Batches, frequencies, stopping and refusals."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import sionna_ris_bf as rb
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.notices import collected_notices
from sionna_ris_bf.solvers.api import require_valid, solve
from sionna_ris_bf.solvers.methods import METHODS, Method, alternating, lbfgs
from sionna_ris_bf.solvers.options import Options
from tests.solvers import cases

BAND = [-1e6, 1e6]


@pytest.mark.parametrize("method", ["spgm", "lbfgs", "no-ris"])
def test_a_batchs_members_end_as_they_would_alone(method):
    channels = cases.channels(0, cases.MIMO, batch=(2, 3))
    batch = cases.solve(channels, method)
    assert batch.theta.shape == (2, 3, 12)
    assert batch.precoders.shape == (2, 3, 3, 4, 2)
    assert batch.history.shape == (2, 3, batch.iterations.max())
    alone = cases.solve(channels[1, 2], method)
    np.testing.assert_array_equal(batch.precoders[1, 2], alone.precoders)
    np.testing.assert_array_equal(batch.history[1, 2, : alone.iterations], alone.history)
    np.testing.assert_allclose(batch.history[..., -1], batch.weighted_sum_rate, rtol=1e-5)
    np.testing.assert_allclose(batch.evaluate(channels), batch.rates, atol=1e-12)


@pytest.mark.parametrize("method", ["spgm", "lbfgs", "random"])
def test_power_and_noise_are_spread_over_the_band(method):
    g, u, d = cases.links(1, **cases.MIMO)
    flat = cases.solve(rb.Channels(g, u, d), method, power=3)
    wide = cases.solve(
        rb.Channels([g, g], np.stack([u, u]), np.stack([d, d]), BAND), method, power=3
    )
    assert wide.theta.shape == (12,)
    np.testing.assert_allclose(np.sum(np.abs(wide.precoders) ** 2, (1, 2, 3)), [1.5, 1.5])
    assert wide.weighted_sum_rate == pytest.approx(flat.weighted_sum_rate, rel=1e-3)


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
def test_one_theta_for_the_band_beats_one_for_a_single_frequency(method):
    links = cases.links(2, **cases.MIMO, batch=(2,))
    band = rb.Channels(*links, BAND)
    joint, single = cases.solve(band, method), cases.solve(rb.Channels(*links)[0], method)
    np.testing.assert_allclose(joint.evaluate(band), joint.rates, atol=1e-12)
    fixed = cases.solve(band, "fixed", theta=single.theta)
    assert joint.weighted_sum_rate > 1.02 * fixed.weighted_sum_rate


def test_new_values_and_batch_sizes_compile_nothing():
    def programs():
        return len(alternating._run.programs), len(lbfgs._ascend.programs)

    for method in ("spgm", "lbfgs"):
        cases.solve(cases.channels(0, cases.MIMO), method)
    before = programs()
    options = {"power": 7, "weights": [1, 0, 3], "tolerance": 1e-3, "max_iterations": 77}
    for method in ("spgm", "lbfgs"):
        cases.solve(cases.channels(1, cases.MIMO, batch=(5,)), method, **options)
    assert programs() == before


@pytest.mark.parametrize("method", ["spgm", "lbfgs", "no-ris"])
def test_the_iteration_limit_is_reported(method):
    channels = cases.channels(0, cases.MIMO)
    with pytest.warns(rb.RisWarning, match="iteration limit"):
        stopped = rb.optimize(channels, power=9, noise_power=1, method=method, max_iterations=2)
    assert (stopped.converged, stopped.iterations) == (False, 2)
    assert cases.solve(channels, method, power=9).converged


@pytest.mark.parametrize("method", ["spgm", "lbfgs"])
def test_more_starts_never_lose_and_sometimes_gain(method):
    channels = cases.channels(3, cases.MIMO, batch=(6,))
    one, many = (cases.solve(channels, method, num_starts=n).weighted_sum_rate for n in (1, 6))
    assert np.all(many >= one - 1e-6)
    assert np.any(many > 1.002 * one)


def test_random_phases_follow_the_seed_and_differ_between_realisations():
    channels = cases.channels(0, cases.MIMO, batch=(2,))
    first, again, other = (cases.solve(channels, "random", seed=s).theta for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert not np.allclose(first[0], first[1])


def test_tensors_are_accepted():
    links = cases.links(0, **cases.MIMO)
    theta = cases.phases(0, 12)
    channels = rb.Channels(*(tf.constant(link, tf.complex64) for link in links))
    found = cases.solve(
        channels, "fixed", theta=tf.constant(theta, tf.complex64), power=tf.ones(())
    )
    expected = cases.solve(rb.Channels(*links), "fixed", theta=theta)
    np.testing.assert_allclose(found.rates, expected.rates, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 0}, "power must be positive"),
        ({"power": float("nan")}, "power holds NaN"),
        ({"power": [1, 2]}, "one number"),
        ({"noise_power": -90}, "convert dBm"),
        ({"noise_power": [1, 1]}, "there are 3 users"),
        ({"weights": [0, 0, 0]}, "at least one must be positive"),
        ({"weights": [1, -1, 1]}, "none may be negative"),
        ({"num_streams": 3}, "from 1 to 2"),
        ({"method": "spmg"}, "Did you mean 'spgm'"),
        ({"method": "bcd"}, "single-antenna users"),
        ({"method": "fixed"}, "give theta"),
        ({"method": "wmmse-mm", "objective": "proportional-fair"}, "only the weighted sum rate"),
        ({"theta": np.ones(5)}, r"need \[12\]"),
        ({"theta": np.linspace(0, 6, 12)}, "not angles"),
        ({"num_bits": 0}, "num_bits must be a whole number"),
        ({"num_bits": 1, "states": [1, -1]}, "only one"),
        ({"states": [1, 180]}, "passive cell"),
        ({"groups": [0, 1]}, "for each of the 12 cells"),
        ({"dead": np.arange(12)}, "True or False"),
        ({"method": "fixed", "theta": cases.phases(0, 12), "groups": [0] * 12}, "one group"),
        ({"precision": "half"}, "'single', 'double'"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"tolerance": -1}, "tolerance"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rb.optimize(cases.channels(0, cases.MIMO), **{"power": 1, "noise_power": 1, **options})


@pytest.mark.parametrize("method", ["bcd", "wmmse-mm"])
def test_a_square_matrix_that_cannot_fit_is_refused(method):
    channels = cases.channels(0, {"cells": 1_000_000, "tx": 1, "users": 1, "rx": 1})
    with pytest.raises(rb.InputError, match=r"GB of memory.*1,000,000 x 1,000,000"):
        cases.solve(channels, method)


def test_the_warnings_are_notices_about_the_method():
    channels = cases.channels(0, cases.MIMO)
    options = Options(power=9, noise_power=1, method="lbfgs", max_iterations=2)
    with collected_notices(pass_on=False) as notices:
        solve(channels, Hardware.of(channels), options)
    assert [(each.code, each.subjects) for each in notices] == [("iteration-limit", ("lbfgs",))]
    assert notices[0].text.endswith("raise max_iterations.")


def test_what_a_solve_would_refuse_is_refused_without_solving():
    channels = cases.channels(0, cases.MIMO)
    hardware = Hardware.of(channels, groups=[0] * 12)
    options = Options(power=1, noise_power=1, method="fixed", theta=np.ones(12))
    require_valid(channels, hardware, options)
    with pytest.raises(rb.InputError, match="one group"):
        require_valid(channels, hardware, replace(options, theta=cases.phases(0, 12)))
    huge = cases.channels(0, {"cells": 1_000_000, "tx": 1, "users": 1, "rx": 1})
    with pytest.raises(rb.InputError, match="GB of memory"):
        require_valid(huge, Hardware.of(huge), Options(power=1, noise_power=1, method="bcd"))


def test_a_new_method_needs_only_its_registration(monkeypatch):
    monkeypatch.setattr(METHODS, "_entries", dict(METHODS))
    METHODS.register("again", Method("spgm.solve", "SPGM again"))
    channels = cases.channels(0, cases.MIMO)
    new = cases.solve(channels, "again", num_bits=1)
    assert new.method == "again"
    np.testing.assert_array_equal(new.rates, cases.solve(channels, "spgm", num_bits=1).rates)
