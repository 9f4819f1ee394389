"""Starting phases that aim the surface at each user."""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.system.cascade import Cascade

_ROUNDS = 2


def _strongest_row(rows: Tensor, strengths: Tensor) -> Tensor:
    """Of each user's ``rows [K, n, m]``, the one with the largest of ``strengths [K, n]``."""
    return tf.gather(rows, tf.argmax(strengths, 1), batch_dims=1)


def _dominant_receivers(u: Tensor) -> Tensor:
    """The conjugated leading left singular vector ``[K, 1, Nr]`` of each ``u [K, Nr, Ns]``."""
    gram = tf.matmul(u, u, adjoint_b=True)
    for _ in range(3):
        gram = linalg.normalized(gram)
        gram = matmul(gram, gram)
    return _strongest_row(gram, tf.reduce_sum(linalg.inner(gram, gram), 2))[:, None]


def _aim(cascade: Cascade, users: int, index: int) -> Tensor:
    """The phases ``[K, groups]`` that co-phase each user's strongest mode on one subchannel."""
    cascade = cascade.dense(slice(index, index + 1))
    g, u, d = cascade.g[0], cascade.matrices()[1][0], cascade.d[0]
    u, d = (tf.reshape(x, (users, -1, x.shape[-1])) for x in (u, d))
    receivers = _dominant_receivers(u)
    u, d = matmul(receivers, u)[:, 0], matmul(receivers, d)[:, 0]
    u_real, u_imag = cascade.parts(u[None])
    reflected = cascade._replace(u_real=u_real, u_imag=u_imag, d=tf.zeros_like(d[None]))

    # The BS first points at the user's best cell; then surface and BS adapt to each other.
    strengths = linalg.inner(u, u) * tf.cast(tf.reduce_sum(g * g, 1), tf.float64)
    beams = tf.complex(*tf.split(tf.cast(tf.gather(g, tf.argmax(strengths, 1)), tf.float64), 2, 1))
    one = tf.ones((), tf.complex128)
    for _ in range(_ROUNDS):
        beams = linalg.normalized(beams[:, None])[:, 0]
        phases = linalg.unit_modulus(reflected.pull_back(beams[None], per_row=True), one)
        beams = reflected.channel(phases)[0]
    return phases * linalg.unit_modulus(matmul(d[:, None], adjoint(beams[:, None]))[:, 0], one)


@compiled
def aimed_starts(cascade: Cascade, users: int, index: int) -> tuple[Tensor, Tensor]:
    """Phases ``[K + 1, groups]`` aimed at each user and at all together, and their channels.

    Args:
        cascade: The channels.
        users: K.
        index: The subchannel on which to aim.
    """
    aimed = _aim(cascade, users, index)
    together = linalg.unit_modulus(tf.reduce_sum(aimed, 0), np.complex128(1))
    phases = tf.concat([aimed, together[None]], 0)
    return phases, tf.map_fn(cascade.channel, phases)
