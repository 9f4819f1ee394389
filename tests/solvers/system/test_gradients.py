"""Every closed-form gradient against automatic differentiation of the plain rate equation."""

import numpy as np
import pytest
import tensorflow as tf

import sionna_ris_bf as rb
from sionna_ris_bf.solvers.methods import bcd, lbfgs, spgm, spgm_reduced
from sionna_ris_bf.solvers.precoding.wmmse import Curvature, error_weights
from sionna_ris_bf.solvers.system.downlink import receive
from tests.solvers import cases, reference

WEIGHTS = np.array([0.5, 0.3, 0.2])
GROUPS = np.array([0, 0, 1, 2, 2, 2, 3, 4, 5, 5, 6, 0])
VARIANTS = {
    "plain": {},
    "groups": {"groups": GROUPS},
    "fair": {"objective": "proportional-fair"},
}


class Setting:
    """Two frequencies at unit power and noise, and a random point."""

    def __init__(self, **options):
        self.channels = rb.Channels(*cases.links(1, **cases.MIMO, batch=(2,)), [0, 1e6])
        common = {"power": 1, "noise_power": 1, "weights": WEIGHTS, "precision": "double"}
        self.problem = cases.problem(self.channels, **common, **options)
        self.cascade, self.objective = self.problem.cascade, self.problem.objective
        self.groups = options.get("groups", np.arange(12))
        self.rng = np.random.default_rng(2)
        self.phases = tf.constant(cases.phases(3, self.problem.num_groups))
        self.precoders = tf.constant(cases.gaussian(self.rng, 2, 4, 6) / 4)

    def channel(self, phases):
        return self.channels.composite(tf.gather(phases, self.groups))

    def value(self, rates):
        rates = tf.reduce_mean(rates, 0)
        if self.objective.fair:
            return tf.reduce_prod(rates**WEIGHTS)
        return tf.reduce_sum(rates * WEIGHTS)

    def downlink(self, phases, precoders):
        by_user = tf.transpose(tf.reshape(precoders, (2, 4, 3, 2)), (0, 2, 1, 3))
        return self.value(rb.user_rates(self.channel(phases), by_user, 1.0) * np.log(2))


def differentiate(function, x):
    with tf.GradientTape() as tape:
        tape.watch(x)
        value = function(x)
    gradient = tf.convert_to_tensor(tape.gradient(value, x)).numpy()
    # TensorFlow's complex gradient is twice the paper's.
    return value.numpy(), gradient / 2 if x.dtype.is_complex else gradient


def assert_same(ours, expected):
    for found, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("variant", VARIANTS)
def test_theorem_3(variant):
    s = Setting(**VARIANTS[variant])
    assert_same(
        spgm.phase_gradient(s.cascade.precoded(s.precoders), s.objective, s.phases),
        differentiate(lambda phases: s.downlink(phases, s.precoders), s.phases),
    )


@pytest.mark.parametrize("variant", ["plain", "groups"])
def test_the_reduced_form(variant):
    s = Setting(**VARIANTS[variant])
    f = tf.constant(cases.gaussian(s.rng, 2, 6, 6))

    def reduced(phases):
        w = tf.matmul(tf.reshape(s.channel(phases), (2, 6, 4)), f, adjoint_a=True)
        return s.downlink(phases, w / tf.norm(w, axis=(1, 2), keepdims=True))

    assert_same(
        spgm_reduced.reduced_gradient(s.cascade, s.objective, s.cascade.channel(s.phases), f),
        differentiate(reduced, s.phases),
    )


@pytest.mark.parametrize("variant", ["plain", "groups"])
def test_the_quadratic_form_of_bcd(variant):
    s = Setting(**VARIANTS[variant])
    _, expected = differentiate(
        lambda angles: s.downlink(tf.complex(tf.cos(angles), tf.sin(angles)), s.precoders),
        tf.math.angle(s.phases),
    )
    found = bcd.angle_gradient(s.problem.tensors, s.precoders, s.phases)
    assert_same([found], [expected])


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_dual_uplink(variant):
    s = Setting(**VARIANTS[variant])
    count, shape = s.problem.num_groups, (2, 3, 2, 2)

    def uplink(x):
        h = s.channel(tf.complex(tf.cos(x[:count]), tf.sin(x[:count])))
        v = tf.complex(*tf.unstack(tf.reshape(x[count:], (2, 2, -1))))
        t = tf.reshape(v / tf.norm(v, axis=1, keepdims=True), shape)
        arriving = tf.matmul(h, t, adjoint_a=True)
        each = tf.matmul(arriving, arriving, adjoint_b=True)
        total = tf.eye(4, dtype=each.dtype) + tf.reduce_sum(each, 1, keepdims=True)
        return s.value(tf.linalg.logdet(total) - tf.linalg.logdet(total - each))

    x = tf.constant(s.rng.standard_normal(count + 2 * np.prod(shape)))
    point = lbfgs.evaluate(s.problem.tensors, shape, x)
    assert_same((point.value, point.gradient), differentiate(uplink, x))


def test_the_curvature_of_wmmse_mm_is_the_published_matrix():
    s = Setting()
    expected = 0
    links = s.channels.G, s.channels.U, s.channels.D, s.precoders.numpy()
    for g, u, d, stacked in zip(*links, strict=True):
        w, inner = np.hsplit(stacked, 3), 0
        for k, h in enumerate(reference.user_channels(g, u, d, s.phases.numpy())):
            a = np.linalg.solve(reference.covariance(h, w, 1), h @ w[k])
            q = np.linalg.inv(np.eye(2) - a.conj().T @ h @ w[k])
            inner = inner + u[k].conj().T @ (WEIGHTS[k] * a @ q @ a.conj().T) @ u[k]
        expected = expected + inner * (g @ stacked @ stacked.conj().T @ g.conj().T).T / 2

    precoded = s.cascade.precoded(s.precoders)
    z, _ = error_weights(receive(precoded.channel(s.phases), s.objective))
    curvature = Curvature.of(precoded, z)
    assert_same([curvature.real + 0, curvature.imag + 0], [expected.real, expected.imag])
