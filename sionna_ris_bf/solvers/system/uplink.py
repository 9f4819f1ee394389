"""The dual uplink, whose MMSE receivers reach the downlink's rates at the same total power.

With uplink precoders ``T_k [Nr, Nd]`` of unit total power, ``B = stack(T_k^H H_k)`` and
``M = (I + B B^H)^-1``, user k's rate is ``-log det M_kk``. Nothing of size Nt is left to optimise.
"""

from typing import NamedTuple

from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.system.objective import Objective


class Uplink(NamedTuple):
    """The objective in nats, the rates ``[N, K]``, and the gradients with respect to T and H."""

    value: Tensor
    rates: Tensor
    precoder_gradient: Tensor
    channel_gradient: Tensor


def evaluate_uplink(channel: Tensor, precoders: Tensor, objective: Objective) -> Uplink:
    """Evaluate ``channel [N, K Nr, Nt]`` with the uplink ``precoders [N, K, Nr, Nd]``."""
    users = objective.num_users
    t = linalg.block_diagonal(precoders)
    gram_t = matmul(matmul(channel, adjoint(channel)), t)
    m, _ = linalg.inverse(linalg.plus_identity(matmul(adjoint(t), gram_t)))
    gains, log_errors = linalg.inverse(linalg.diagonal_blocks(m, users))
    value, weights = objective(-log_errors)
    s = matmul(matmul(m, linalg.block_diagonal(linalg.times(gains, weights[..., None, None]))), m)
    return Uplink(
        value,
        -log_errors,
        linalg.diagonal_blocks(matmul(gram_t, s), users),
        matmul(matmul(matmul(t, s), adjoint(t)), channel),
    )
