"""The parts of the weighted MMSE form that the two published baselines share."""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.precoding.sca import Minorant
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import Reception

# The lowest multiplier that is tried, as a share of the highest. Below it lies rounding.
_MULTIPLIER_RANGE = 1e-14
# Halving that range's logarithm so often finds the multiplier to two parts in a million.
_NUM_BISECTIONS = 24


def error_weights(reception: Reception) -> tuple[Tensor, Tensor]:
    """Z and V of the bound ``2 Re tr(V^H E) - tr(E^H Z E)`` on the objective, for ``E = H W``.

    Both are block diagonal: Z is ``[N, K Nr, K Nr]``, and V is ``[N, K Nr, K Nd]``.
    """
    filters = reception.filters
    z = matmul(matmul(filters, reception.errors), adjoint(filters))
    return reception.weighted(z), reception.weighted(filters)


def bisected(minorant: Minorant, gram: Tensor) -> Tensor:
    """WMMSE's update of F: the multiplier mu is found by bisection on the power."""

    def power(coefficients: Tensor) -> Tensor:
        return linalg.trace_inner(coefficients, matmul(gram, coefficients))

    def halve(count: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        middle = tf.sqrt(low * high)
        over_budget = power(minorant.maximiser(middle)) > 1
        return count + 1, tf.where(over_budget, middle, low), tf.where(over_budget, high, middle)

    # |W| is at most |H^H V| / mu, and the weights are at most 1.
    high = tf.sqrt(tf.abs(power(linalg.block_diagonal(minorant.filters))))
    bracket = (0, _MULTIPLIER_RANGE * high, high)
    _, _, high = tf.while_loop(lambda count, *_: count < _NUM_BISECTIONS, halve, bracket)
    return minorant.maximiser(high)


class Curvature(NamedTuple):
    """The Ns x Ns matrix ``(U^H Z U) * (G W W^H G^H)^T`` of the bound as a function of theta.

    The product is entry by entry, and is summed over the subchannels. It is held as its real and
    imaginary part, in the working precision.
    """

    real: Tensor
    imag: Tensor

    @classmethod
    def of(cls, precoded: Cascade, z: Tensor) -> "Curvature":
        """For the cascade of ``H W``, and the Z of `error_weights`."""
        gw, u = precoded.matrices()
        zu = matmul(z, u)
        beams = tf.linalg.matrix_transpose(gw)

        def adjoint_product(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
            """The real and the imaginary part of ``a^H b``."""
            stacked_a = tf.concat(precoded.parts(a), 0)
            b_real, b_imag = precoded.parts(b)
            real = tf.matmul(stacked_a, tf.concat([b_real, b_imag], 0), transpose_a=True)
            imag = tf.matmul(stacked_a, tf.concat([b_imag, -b_real], 0), transpose_a=True)
            return real, imag

        def add_subchannel(total: Curvature, index: Tensor) -> Curvature:
            users_real, users_imag = adjoint_product(u[index], zu[index])
            beams_real, beams_imag = adjoint_product(beams[index], beams[index])
            real = total.real + users_real * beams_real - users_imag * beams_imag
            imag = total.imag + users_real * beams_imag + users_imag * beams_real
            return cls(real, imag)

        num_subchannels, _, num_cells = u.shape
        zero = tf.zeros((num_cells, num_cells), precoded.g.dtype)
        return tf.foldl(add_subchannel, tf.range(num_subchannels), cls(zero, zero))

    def times(self, cascade: Cascade, phases: Tensor) -> Tensor:
        """The matrix times a vector with one entry for each group."""
        real, imag = cascade.parts(cascade.to_cells(phases))
        product = tf.complex(
            tf.linalg.matvec(self.real, real) - tf.linalg.matvec(self.imag, imag),
            tf.linalg.matvec(self.real, imag) + tf.linalg.matvec(self.imag, real),
        )
        return cascade.to_groups(tf.cast(product, tf.complex128))
