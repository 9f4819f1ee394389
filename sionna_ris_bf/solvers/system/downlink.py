"""The downlink's rates and their derivatives, from what the users receive, ``E = H W``."""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.system.objective import Objective


class Reception(NamedTuple):
    """Each user's view of ``E [N, K Nr, K Nd]``, with signal X_k and disturbance covariance Y_k.

    Attributes:
        value: The objective in nats.
        weights: The objective's derivatives with respect to the rates, ``[N, K]``.
        filters: ``Y^-1 X``, the adjoint of the paper's B-hat, ``[N, K, Nr, Nd]``.
        gains: ``Q = I + X^H Y^-1 X``, whose log determinant is the rate, ``[N, K, Nd, Nd]``.
        errors: ``Q^-1``, the covariance of the MMSE receiver's error.
    """

    value: Tensor
    weights: Tensor
    filters: Tensor
    gains: Tensor
    errors: Tensor

    def weighted(self, blocks: Tensor) -> Tensor:
        """The block-diagonal matrix of each user's block times the user's weight."""
        return linalg.block_diagonal(linalg.times(blocks, self.weights[..., None, None]))


def receive(received: Tensor, objective: Objective) -> Reception:
    """Evaluate the paper's R_k at unit noise."""
    subchannels, rows, streams = received.shape
    users = objective.num_users
    signal = linalg.diagonal_blocks(received, users)
    leaked = linalg.off_diagonal_blocks(received, users)
    leaked = tf.reshape(leaked, (subchannels, users, rows // users, streams))
    whitener, _ = linalg.inverse(linalg.plus_identity(matmul(leaked, adjoint(leaked))))
    filters = matmul(whitener, signal)
    gains = linalg.plus_identity(matmul(adjoint(signal), filters))
    errors, rates = linalg.inverse(gains)
    return Reception(*objective(rates), filters, gains, errors)


def received_gradient(received: Tensor, reception: Reception) -> Tensor:
    """The objective's gradient with respect to E: the part of Theorem 3 between U^H and (G W)^H.

    The theorem's two terms nearly cancel at high SNR; this is their difference in closed form.
    """
    users = reception.weights.shape[1]
    filtered = matmul(adjoint(linalg.block_diagonal(reception.filters)), received)
    own_minus_leaked = linalg.plus_identity(-linalg.off_diagonal_blocks(filtered, users))
    return matmul(reception.weighted(matmul(reception.filters, reception.errors)), own_minus_leaked)
