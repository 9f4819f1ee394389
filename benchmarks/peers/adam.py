"""Adam with automatic differentiation in a tf.function, batched, in single precision."""

import numpy as np
import tensorflow as tf

from benchmarks.peers import numpy_paper

# The middle of the best region of a 3 x 3 grid; both decay along a cosine.
PHASE_RATE, PRECODER_RATE = 0.6, 0.01


def _rates(
    g: tf.Tensor,
    u: tf.Tensor,
    d: tf.Tensor,
    angles: tf.Tensor,
    parts: tf.Tensor,
    weights: tf.Tensor,
) -> tf.Tensor:
    batch, users = u.shape[0], weights.shape[0]
    parts = tf.math.l2_normalize(parts, (1, 2, 3))
    theta = tf.complex(tf.cos(angles), tf.sin(angles))
    received = (d + (u * theta[:, None]) @ g) @ tf.complex(parts[:, 0], parts[:, 1])
    rows = tf.reshape(received, (batch, users, -1, received.shape[-1]))
    others = 1 - np.repeat(np.eye(users, dtype=np.complex64), rows.shape[-1] // users, 1)[:, None]

    def log_determinant(x: tf.Tensor) -> tf.Tensor:
        covariance = tf.eye(x.shape[2], dtype=x.dtype) + tf.matmul(x, x, adjoint_b=True)
        roots = tf.math.real(tf.linalg.diag_part(tf.linalg.cholesky(covariance)))
        return 2 * tf.reduce_sum(tf.math.log(roots), -1)

    return tf.linalg.matvec(log_determinant(rows) - log_determinant(rows * others), weights)


@tf.function
def _climb(
    g: tf.Tensor,
    u: tf.Tensor,
    d: tf.Tensor,
    variables: list[tf.Tensor],
    weights: tf.Tensor,
    rates: tf.Tensor,
    steps: tf.Tensor,
) -> tf.Tensor:
    means = [tf.zeros_like(v) for v in variables]
    squares = [tf.zeros_like(v) for v in variables]
    for step in tf.range(1.0, steps + 1):
        with tf.GradientTape() as tape:
            tape.watch(variables)
            value = _rates(g, u, d, *variables, weights)
        gradients = tape.gradient(value, variables)
        means = [0.8 * m + 0.2 * x for m, x in zip(means, gradients, strict=True)]
        squares = [0.9 * s + 0.1 * x * x for s, x in zip(squares, gradients, strict=True)]
        size = (
            (1 + tf.cos(np.pi * (step - 1) / steps)) / 2 * tf.sqrt(1 - 0.9**step) / (1 - 0.8**step)
        )
        variables = [
            v + size * rates[i] * means[i] / (tf.sqrt(squares[i]) + 1e-12)
            for i, v in enumerate(variables)
        ]
    return _rates(g, u, d, *variables, weights)


def solve(
    g: np.ndarray, u: np.ndarray, d: np.ndarray, theta: np.ndarray, weights: np.ndarray, steps: int
) -> np.ndarray:
    """The weighted sum rates in bit/s/Hz of a whole batch."""
    w = np.array([numpy_paper.regularised_zero_forcing(h) for h in d + (u * theta) @ g])
    start = np.tile(np.angle(theta), (len(g), 1)), np.stack([w.real, w.imag], 1)
    links = (tf.constant(link, tf.complex64) for link in (g, u, d))
    settings = (tf.constant(x, tf.float32) for x in (weights, [PHASE_RATE, PRECODER_RATE], steps))
    variables = [tf.constant(x, tf.float32) for x in start]
    return _climb(*links, variables, *settings).numpy() / np.log(2)
