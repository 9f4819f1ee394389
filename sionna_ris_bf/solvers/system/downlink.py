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
    """Evaluate the paper's ``R_k = log det(I + X_k^H Y_k^-1 X_k)`` at unit noise.

    Args:
        received: ``E = H W``, ``[N, K Nr, K Nd]``. X_k is its k-th diagonal block. The other blocks
            of those rows are the interference L_k, and ``Y_k = I + L_k L_k^H``.
        objective: What is made of the rates.
    """
    num_subchannels, num_rows, num_streams = received.shape
    num_users = objective.num_users
    signal = linalg.diagonal_blocks(received, num_users)
    interference = linalg.off_diagonal_blocks(received, num_users)
    by_user = (num_subchannels, num_users, num_rows // num_users, num_streams)
    interference = tf.reshape(interference, by_user)
    covariance = linalg.plus_identity(matmul(interference, adjoint(interference)))
    inverse_covariance, _ = linalg.inverse(covariance)
    filters = matmul(inverse_covariance, signal)
    gains = linalg.plus_identity(matmul(adjoint(signal), filters))
    errors, rates = linalg.inverse(gains)
    value, weights = objective(rates)
    return Reception(value, weights, filters, gains, errors)


def received_gradient(received: Tensor, reception: Reception) -> Tensor:
    """The objective's gradient with respect to E: the part of Theorem 3 between U^H and (G W)^H.

    The theorem's two terms nearly cancel at high SNR; this is their difference in closed form,
    ``blockdiag(w Y^-1 X Q^-1) (I - offdiag(blockdiag(Y^-1 X)^H E))``, ``[N, K Nr, K Nd]``.
    """
    num_users = reception.weights.shape[1]
    filtered = matmul(adjoint(linalg.block_diagonal(reception.filters)), received)
    own_minus_leaked = linalg.plus_identity(-linalg.off_diagonal_blocks(filtered, num_users))
    mmse_receivers = matmul(reception.filters, reception.errors)
    return matmul(reception.weighted(mmse_receivers), own_minus_leaked)
