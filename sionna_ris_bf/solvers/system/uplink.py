"""The dual uplink, whose MMSE receivers reach the downlink's rates at the same total power.

With uplink precoders ``T_k [Nr, Nd]`` of unit total power, ``B = stack(T_k^H H_k)`` and
``M = (I + B B^H)^-1``, user k's rate is ``-log det M_kk``. Nothing of size Nt is left to optimise.
"""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, blocks_times, matmul, times_blocks
from sionna_ris_bf.solvers.system.objective import Objective


class Uplink(NamedTuple):
    """The objective in nats, and its gradients with respect to T and to ``H H^H``.

    The gradient with respect to H is the latter times H.
    """

    value: Tensor
    precoder_gradient: Tensor
    gram_gradient: Tensor


def evaluate_uplink(gram: Tensor, precoders: Tensor, objective: Objective) -> Uplink:
    """Evaluate the channel with ``H H^H = gram`` and the uplink ``precoders [N, K, Nr, Nd]``."""
    count, users, antennas, streams = precoders.shape
    gram_t = times_blocks(gram, precoders)
    m, _ = linalg.inverse(linalg.plus_identity(blocks_times(adjoint(precoders), gram_t)))
    gains, log_errors = linalg.inverse(linalg.diagonal_blocks(m, users))
    value, weights = objective(-log_errors)
    s = matmul(times_blocks(m, linalg.times(gains, weights[..., None, None])), m)
    own_rows = tf.reshape(gram_t, (count, users, antennas, -1))
    return Uplink(
        value,
        matmul(own_rows, adjoint(tf.reshape(s, (count, users, streams, -1)))),
        times_blocks(blocks_times(precoders, s), adjoint(precoders)),
    )


def evaluate_channel(
    channel: Tensor, precoders: Tensor, objective: Objective
) -> tuple[Uplink, Tensor]:
    """`evaluate_uplink` for ``channel [N, K Nr, Nt]``, and the gradient with respect to that."""
    uplink = evaluate_uplink(matmul(channel, adjoint(channel)), precoders, objective)
    return uplink, matmul(uplink.gram_gradient, channel)
