"""Starting phases that aim the surface at each user."""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.manifolds import Manifold

# How often the surface and the base station adapt to each other. A start need only be near its
# optimum, and each round costs two products with G.
_NUM_ADAPTATIONS = 2
# How often a user's Gram matrix is squared. Its eighth power holds little but the strongest mode.
_NUM_SQUARINGS = 3


def _strongest_row(rows: Tensor, strengths: Tensor) -> Tensor:
    """Of each user's ``rows [K, n, m]``, the one with the largest of ``strengths [K, n]``."""
    return tf.gather(rows, tf.argmax(strengths, 1), batch_dims=1)


def _dominant_receivers(u: Tensor) -> Tensor:
    """The conjugated leading left singular vector ``[K, 1, Nr]`` of each ``u [K, Nr, Ns]``."""
    gram = tf.matmul(u, u, adjoint_b=True)
    for _ in range(_NUM_SQUARINGS):
        gram = linalg.normalized(gram)
        gram = matmul(gram, gram)
    # The matrix is nearly of rank one, so each of its rows is a multiple of the vector.
    row_powers = tf.reduce_sum(linalg.inner(gram, gram), 2)
    return _strongest_row(gram, row_powers)[:, None]


def _aim(cascade: Cascade, manifold: Manifold, num_users: int, subchannel: int) -> Tensor:
    """The phases ``[K, groups]`` that co-phase each user's strongest mode on one subchannel."""
    cascade = cascade.dense(slice(subchannel, subchannel + 1))
    g = cascade.g[0]  # Real parts, then imaginary parts: [Ns, 2 Nt].
    _, u = cascade.matrices()
    u = tf.reshape(u[0], (num_users, -1, u.shape[-1]))
    d = tf.reshape(cascade.d[0], (num_users, -1, cascade.d.shape[-1]))

    # Each user listens on its strongest mode, and so becomes one row of U and of D.
    receivers = _dominant_receivers(u)
    u = matmul(receivers, u)[:, 0]
    d = matmul(receivers, d)[:, 0]
    u_real, u_imag = cascade.parts(u[None])
    reflected = cascade._replace(u_real=u_real, u_imag=u_imag, d=tf.zeros_like(d[None]))

    # The BS first points at the user's best cell; then surface and BS adapt to each other.
    cell_strengths = linalg.inner(u, u) * tf.cast(tf.reduce_sum(g * g, 1), tf.float64)
    best_cells = tf.cast(tf.gather(g, tf.argmax(cell_strengths, 1)), tf.float64)
    beams = tf.complex(*tf.split(best_cells, 2, 1))  # [K, Nt]
    one = tf.ones((), tf.complex128)
    for _ in range(_NUM_ADAPTATIONS):
        beams = linalg.normalized(beams[:, None])[:, 0]
        phases = manifold.project(reflected.pull_back(beams[None], per_row=True), one)
        beams = reflected.channel(phases)[0]

    # A common rotation of all phases makes the reflection add to the direct link.
    overlap = matmul(d[:, None], adjoint(beams[:, None]))[:, 0]
    return phases * linalg.complex_sign(overlap, one)


@compiled
def aimed_starts(
    cascade: Cascade, manifold: Manifold, num_users: int, subchannel: int
) -> tuple[Tensor, Tensor]:
    """Phases ``[K + 1, groups]`` aimed at each user and at all together, and their channels.

    Args:
        cascade: The channels.
        manifold: The allowed settings.
        num_users: K.
        subchannel: The one on which to aim.
    """
    aimed = _aim(cascade, manifold, num_users, subchannel)
    together = manifold.project(tf.reduce_sum(aimed, 0), np.complex128(1))
    phases = tf.concat([aimed, together[None]], 0)
    return phases, tf.map_fn(cascade.channel, phases)
