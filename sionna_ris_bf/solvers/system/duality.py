"""The dual uplink, whose MMSE receivers reach the downlink's rates at the same total power.

With uplink precoders ``T_k [Nr, Nd]`` of unit total power, ``B = stack(T_k^H H_k)`` and
``M = (I + B B^H)^-1``, user k's rate is ``-log det M_kk``. Nothing of size Nt is left to optimise.

The rates and their gradients are in TensorFlow, for the compiled ascents. The ways into the uplink
and back run once for a solve, in NumPy.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import blocks_times, matmul, times_blocks
from sionna_ris_bf.solvers.system.objective import Objective

# The share of the power below which a stream is taken as switched off.
_SWITCHED_OFF_SHARE = 1e-12
# Added to the error of a stream slot that is not in use. True errors are at most 1, so such a slot
# mixes with no other, and stays last among the eigenvectors.
_UNUSED_SLOT_ERROR = 2.0


class Uplink(NamedTuple):
    """The objective of the dual uplink, and its gradients.

    Attributes:
        value: The objective in nats.
        precoder_gradient: With respect to T, ``[N, K, Nr, Nd]``.
        gram_gradient: With respect to ``H H^H``, ``[N, K Nr, K Nr]``. Times H, it is that with
            respect to H.
    """

    value: Tensor
    precoder_gradient: Tensor
    gram_gradient: Tensor


def evaluate_uplink(gram: Tensor, precoders: Tensor, objective: Objective) -> Uplink:
    """Evaluate the channel with ``H H^H = gram`` and the uplink ``precoders [N, K, Nr, Nd]``.

    With ``T = blockdiag(T_k)``, ``B B^H`` is ``T^H gram T``, and the objective's gradient with
    respect to it is ``S = M blockdiag(w_k M_kk^-1) M``.
    """
    num_subchannels, num_users, num_rx_ant, num_streams = precoders.shape
    gram_t = times_blocks(gram, precoders)
    m, _ = linalg.inverse(linalg.plus_identity(blocks_times(linalg.adjoint(precoders), gram_t)))
    gains, log_errors = linalg.inverse(linalg.diagonal_blocks(m, num_users))
    value, weights = objective(-log_errors)
    s = matmul(times_blocks(m, linalg.times(gains, weights[..., None, None])), m)

    # T's gradient is the block diagonal of gram T S, which needs only each user's own rows.
    gram_t_rows = tf.reshape(gram_t, (num_subchannels, num_users, num_rx_ant, -1))
    s_rows = tf.reshape(s, (num_subchannels, num_users, num_streams, -1))
    precoder_gradient = matmul(gram_t_rows, linalg.adjoint(s_rows))
    gram_gradient = times_blocks(blocks_times(precoders, s), linalg.adjoint(precoders))
    return Uplink(value, precoder_gradient, gram_gradient)


def evaluate_channel(
    channel: Tensor, precoders: Tensor, objective: Objective
) -> tuple[Uplink, Tensor]:
    """`evaluate_uplink` for ``channel [N, K Nr, Nt]``, and the gradient with respect to that."""
    uplink = evaluate_uplink(matmul(channel, linalg.adjoint(channel)), precoders, objective)
    return uplink, matmul(uplink.gram_gradient, channel)


def unit_power(a: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """``a`` at unit norm over ``axes``; zero stays zero."""
    norm = np.sqrt((a.real**2 + a.imag**2).sum(axes, keepdims=True))
    return a / np.where(norm > 0, norm, 1)


def by_user(channel: np.ndarray, num_users: int) -> np.ndarray:
    """``[..., K Nr, Nt]`` as ``[..., K, Nr, Nt]``."""
    return channel.reshape(*channel.shape[:-2], num_users, -1, channel.shape[-1])


def compact(channel: np.ndarray) -> np.ndarray:
    """A channel with no more columns than rows and the same ``H H^H``: all that the uplink sees."""
    if channel.shape[-1] <= channel.shape[-2]:
        return channel
    return adjoint(np.asarray(np.linalg.qr(adjoint(channel), mode="r")))


def strongest_modes(channel: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Each user's leading left singular vectors ``[..., K, Nr, Nd]``, for ``streams [K, Nd]``.

    A slot that the user may not use has zeros.
    """
    h = by_user(channel, len(streams))
    modes = np.linalg.eigh(h @ adjoint(h)).eigenvectors[..., ::-1]
    return modes[..., : streams.shape[1]] * streams[:, None, :]


def even_uplink(channel: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Uplink precoders ``[..., K, Nr, Nd]`` with equal power on each user's strongest modes."""
    return unit_power(strongest_modes(channel, streams), (-3, -2, -1))


def _error_blocks(b: np.ndarray) -> np.ndarray:
    """The blocks ``M_kk``, ``[..., K, Nd, Nd]``, for ``b [..., K, Nd, Nt]``."""
    *leading, num_users, num_streams, num_tx_ant = b.shape
    size = num_users * num_streams
    stacked = b.reshape(*leading, size, num_tx_ant)
    # The triangular factor of [B^H; I] keeps the identity at any SNR, which B B^H + I does not.
    # The lower rows of Q are that factor's inverse.
    identity = np.broadcast_to(np.eye(size), (*leading, size, size))
    q = np.linalg.qr(np.concatenate([adjoint(stacked), identity], -2)).Q
    root = by_user(q[..., num_tx_ant:, :], num_users)
    return root @ adjoint(root)


def uplink_rates(channel: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    """The users' rates in nats, ``[..., K]``, for uplink precoders ``[..., K, Nr, Nd]``."""
    b = adjoint(uplink) @ by_user(channel, uplink.shape[-3])
    return -np.linalg.slogdet(_error_blocks(b)).logabsdet


def downlink_precoders(channel: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    """The precoders ``[N, Nt, K Nd]`` of unit power that reach at least the uplink's rates.

    Their directions are the uplink's MMSE receivers, ``B^H (I + B B^H)^-1``. Their powers give
    each stream the SINR that it has in the uplink.

    Args:
        channel: ``[N, K Nr, Nt]``.
        uplink: ``[N, K, Nr, Nd]``, of unit power.
    """
    num_subchannels, num_users, _, num_streams = uplink.shape
    h = by_user(channel, num_users)

    # Duality holds stream by stream, once each user's streams are uncorrelated after the receiver.
    is_used = np.any(uplink, -2)
    unused_last = _UNUSED_SLOT_ERROR * np.eye(num_streams) * ~is_used[..., None]
    errors = _error_blocks(adjoint(uplink) @ h)
    uplink = uplink @ np.linalg.eigh(errors + unused_last).eigenvectors
    uplink_powers = (np.abs(uplink) ** 2).sum(-2).reshape(num_subchannels, -1)

    b = (adjoint(uplink) @ h).reshape(num_subchannels, num_users * num_streams, -1)
    left, singular, right = np.linalg.svd(b, full_matrices=False)
    beams = adjoint((left * (singular / (1 + singular**2))[:, None, :]) @ right)
    is_on = (uplink_powers > _SWITCHED_OFF_SHARE) & np.any(b, -1)
    beams = unit_power(beams * is_on[:, None, :], -2)

    # Equal SINRs in both directions are linear equations in the downlink's powers.
    identity = np.eye(num_users * num_streams)
    leakage = np.abs(b @ beams) ** 2 * (1 - identity)
    balance = identity * (1 + leakage.sum(-2, keepdims=True)) - leakage
    powers = np.linalg.solve(balance, uplink_powers[..., None])[..., 0]
    return unit_power(beams * np.sqrt(np.maximum(powers, 0))[:, None, :], (-2, -1))
