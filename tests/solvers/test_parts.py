"""The small parts, each against NumPy or a known optimum."""

from typing import NamedTuple

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

import sionna_ris_bf as rb
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Stop
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.options import OBJECTIVES
from sionna_ris_bf.solvers.precoding.sca import Minorant, closed_form
from sionna_ris_bf.solvers.precoding.wmmse import bisected
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.downlink import receive
from sionna_ris_bf.solvers.system.manifolds import UnitModulus
from sionna_ris_bf.solvers.system.objective import Objective
from tests.solvers import cases, reference

WEIGHTS = np.array([0.5, 0.3, 0.2])


@pytest.mark.parametrize("size", [1, 2, 3, 8, 13])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e12])
def test_inverse_and_log_determinant(size, scale):
    root = cases.gaussian(np.random.default_rng(size), 2, size, 2 * size)
    a = scale * root @ duality.adjoint(root)
    inverse, log_determinant = linalg.inverse(tf.constant(a))
    np.testing.assert_allclose(inverse.numpy() @ a, [np.eye(size)] * 2, atol=1e-12)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(a)[1], atol=1e-11)


def test_the_phasor_is_the_exponential():
    angles = np.append(np.linspace(-40, 40, 10_001), np.pi * np.arange(-4, 5) / 2)
    np.testing.assert_allclose(linalg.phasor(tf.constant(angles)), np.exp(1j * angles), atol=1e-14)


@pytest.mark.parametrize("inner", [3, 20])
def test_the_product_is_numpys(inner):
    rng = np.random.default_rng(inner)
    a, b = cases.gaussian(rng, 2, 5, inner), cases.gaussian(rng, 2, inner, 7)
    np.testing.assert_allclose(linalg.matmul(tf.constant(a), tf.constant(b)), a @ b, atol=1e-13)


@pytest.mark.parametrize("snr", [1e-3, 1, 1e4])
def test_the_upper_bound_is_one_users_capacity_and_above_any_other_rate(snr):
    channels, theta = cases.channels(3, cases.MIMO), cases.phases(0, cases.MIMO["cells"])
    alone = rb.Channels(channels.G, channels.U[:1], channels.D[:1])
    for each, objective in ((alone, "sum-rate"), *((channels, name) for name in OBJECTIVES)):
        options = {"power": snr, "noise_power": 1, "objective": objective}
        problem = cases.problem(each, **options)
        bound = problem.upper_bound(problem.channel(theta)) / np.log(2)
        best = rb.optimize(each, method="fixed", theta=theta, **options).history[-1]
        assert best == pytest.approx(bound, rel=1e-6) if each is alone else best < bound


def test_each_subchannel_of_a_band_gets_the_streams_that_it_would_get_alone():
    g, u, d = cases.links(5, **cases.MIMO, batch=(4,))
    band = cases.solve(rb.Channels(g, u, d, np.arange(4.0)), "fixed", power=100)
    alone = cases.solve(rb.Channels(g, u, d), "fixed", power=100)
    np.testing.assert_allclose(band.rates, alone.rates.mean(0), rtol=1e-3)


def one_step(update, h, w):
    channel = tf.constant(h.reshape(1, 6, -1))
    gram = channel @ linalg.adjoint(channel)
    reception = receive(channel @ w[None], Objective(WEIGHTS[None], False))
    return (linalg.adjoint(channel) @ update(Minorant.around(reception, gram), gram))[0].numpy()


@pytest.mark.parametrize("rank", [1, 4, 8])
def test_a_step_is_theorem_1_whatever_the_rank(rank):
    rng = np.random.default_rng(rank)
    h = (cases.gaussian(rng, 6, rank) @ cases.gaussian(rng, rank, 8)).reshape(3, 2, 8)
    w = duality.unit_power(cases.gaussian(rng, 8, 6), (0, 1))
    expected = np.hstack(reference.sca_step(h, np.hsplit(w, 3), WEIGHTS, 1, 1))
    found = duality.unit_power(one_step(closed_form, h, w), (0, 1))
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_wmmse_step_spends_the_power_on_the_published_direction():
    rng = np.random.default_rng(0)
    h, w = cases.gaussian(rng, 3, 2, 8), duality.unit_power(cases.gaussian(rng, 8, 6), (0, 1))
    found = one_step(bisected, h, w)
    quadratic, linear = 0, []
    for k, (hk, wk) in enumerate(zip(h, np.hsplit(w, 3), strict=True)):
        a = np.linalg.solve(reference.covariance(hk, np.hsplit(w, 3), 1), hk @ wk)
        q = np.linalg.inv(np.eye(2) - a.conj().T @ hk @ wk)
        quadratic = quadratic + WEIGHTS[k] * hk.conj().T @ a @ q @ a.conj().T @ hk
        linear.append(WEIGHTS[k] * hk.conj().T @ a @ q)
    residual = np.hstack(linear) - quadratic @ found
    multiplier = np.vdot(found, residual).real / np.vdot(found, found).real
    assert multiplier > 0
    np.testing.assert_allclose(residual, multiplier * found, atol=1e-10)
    assert np.linalg.norm(found) == pytest.approx(1, abs=1e-5)


@given(seed=st.integers(0, 999), tx=st.integers(1, 8), snr_db=st.integers(-40, 60))
def test_the_downlink_reaches_the_uplinks_rates_at_unit_power(seed, tx, snr_db):
    """Exactly if the users receive with T; their own MMSE receivers can only do better."""
    rng = np.random.default_rng(seed)
    h = cases.gaussian(rng, 1, 6, tx) * 10 ** (snr_db / 20)
    used = np.array([[1, 1], [1, 0], [seed % 2, 0]])
    t = duality.unit_power(cases.gaussian(rng, 1, 3, 2, 2) * used[:, None, :], (1, 2, 3))
    w = duality.downlink_precoders(h, t)[0]
    uplink, by_user = duality.uplink_rates(h, t)[0], list(h.reshape(3, 2, tx))
    assert np.all(reference.rates(by_user, np.hsplit(w, 3), 1) >= uplink * (1 - 1e-6) - 1e-8)
    by_user[1] = duality.unit_power(t[0, 1, :, :1], 0).conj().T @ by_user[1]
    with_t = reference.rates(by_user, np.hsplit(w, 3), 1)[1]
    assert with_t == pytest.approx(uplink[1], rel=1e-6, abs=1e-8)
    assert np.linalg.norm(w) == pytest.approx(1)
    assert not w[:, 3].any()


def test_lbfgs_finds_the_bottom_of_rosenbrocks_valley():
    def evaluate(x):
        value, gradient = 1 - rosen(x.numpy()), -rosen_der(x.numpy())
        return Evaluation(x, tf.constant(value), tf.constant(gradient), tf.ones_like(x) / 1000)

    (x, _), progress = maximize(
        evaluate, Ascent.at(np.array([-1.2, 1.0])), Stop.recording(1e-12, 99)
    )
    assert progress.converged
    np.testing.assert_allclose(x, 1, atol=1e-5)


class Doubling(NamedTuple):
    x: np.ndarray

    def result(self):
        return 2 * self.x


class Squaring(NamedTuple):
    x: np.ndarray

    def result(self):
        return self.x**2


def test_classes_with_equal_fields_do_not_share_a_compiled_program():
    result = compiled(lambda nested: nested[0].result())
    assert result((Doubling(np.float64(5)),)) == 10
    assert result((Squaring(np.float64(5)),)) == 25
    assert result((Squaring(np.float64(6)),)) == 36
    assert len(result.programs) == 2


def test_equal_leaves_in_other_tuples_or_of_other_types_do_not_share_one_either():
    one = np.float64(1)
    first_length = compiled(lambda first, second: first[0] * len(first))
    assert first_length((one, one), (one,)) == 2
    assert first_length((one,), (one, one)) == 1
    is_flag = compiled(lambda x, option: x * isinstance(option, bool))
    assert (is_flag(one, True), is_flag(one, 1)) == (1, 0)


def test_the_manifold_pulls_a_gradient_back_as_automatic_differentiation_does():
    manifold = UnitModulus(5)
    target = cases.gaussian(np.random.default_rng(0), 5)
    (point,) = manifold.random(np.random.default_rng(1), 1)
    angles = tf.constant(manifold.start(3 * point))
    with tf.GradientTape() as tape:
        tape.watch(angles)
        value = 2 * tf.reduce_sum(tf.cos(angles) * target.real + tf.sin(angles) * target.imag)
    np.testing.assert_allclose(manifold.coefficients(angles), point)
    np.testing.assert_allclose(manifold.pull_back(point, target), tape.gradient(value, angles))
    np.testing.assert_allclose(manifold.retract(point, angles), point**2)


def test_the_manifold_projects_to_the_nearest_point_of_the_circle():
    values = np.array([3 + 4j, -0.01j, 0])
    projected = UnitModulus(3).project(tf.constant(values), np.complex128(-1))
    np.testing.assert_allclose(projected, [0.6 + 0.8j, -1j, -1])
