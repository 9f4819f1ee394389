"""The parts of the weighted MMSE form that the two published baselines share."""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.precoding.sca import Minorant
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import Reception

_BISECTIONS = 24
_MULTIPLIER_RANGE = 1e-14


def error_weights(reception: Reception) -> tuple[Tensor, Tensor]:
    """Z and V of the bound ``2 Re tr(V^H E) - tr(E^H Z E)`` on the objective, for ``E = H W``."""
    filters = reception.filters
    z = matmul(matmul(filters, reception.errors), adjoint(filters))
    return reception.weighted(z), reception.weighted(filters)


def bisected(minorant: Minorant, gram: Tensor) -> Tensor:
    """WMMSE's precoder update: the multiplier mu is found by bisection on the power."""

    def power(coefficients: Tensor) -> Tensor:
        return linalg.trace_inner(coefficients, matmul(gram, coefficients))

    def halve(count: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        middle = tf.sqrt(low * high)
        over = power(minorant.maximiser(middle)) > 1
        return count + 1, tf.where(over, middle, low), tf.where(over, high, middle)

    # |W| is at most |H^H V| / mu, and the weights are at most 1.
    high = tf.sqrt(tf.abs(power(linalg.block_diagonal(minorant.filters))))
    bracket = (0, _MULTIPLIER_RANGE * high, high)
    _, _, high = tf.while_loop(lambda count, *_: count < _BISECTIONS, halve, bracket)
    return minorant.maximiser(high)


class Curvature(NamedTuple):
    """The Ns x Ns matrix ``(U^H Z U) * (G W W^H G^H)^T`` of the bound as a function of theta."""

    real: Tensor
    imag: Tensor

    @classmethod
    def of(cls, precoded: Cascade, z: Tensor) -> "Curvature":
        gw, u = precoded.matrices()
        zu, beams = matmul(z, u), tf.linalg.matrix_transpose(gw)

        def adjoint_product(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
            left, (real, imag) = tf.concat(precoded.parts(a), 0), precoded.parts(b)
            return (
                tf.matmul(left, tf.concat([real, imag], 0), transpose_a=True),
                tf.matmul(left, tf.concat([imag, -real], 0), transpose_a=True),
            )

        def add_subchannel(total: Curvature, index: Tensor) -> Curvature:
            a, b = adjoint_product(u[index], zu[index])
            c, d = adjoint_product(beams[index], beams[index])
            return cls(total.real + a * c - b * d, total.imag + a * d + b * c)

        zero = tf.zeros((u.shape[2], u.shape[2]), precoded.g.dtype)
        return tf.foldl(add_subchannel, tf.range(u.shape[0]), cls(zero, zero))

    def times(self, cascade: Cascade, phases: Tensor) -> Tensor:
        """The matrix times a vector with one entry for each group."""
        real, imag = cascade.parts(cascade.to_cells(phases))
        product = tf.complex(
            tf.linalg.matvec(self.real, real) - tf.linalg.matvec(self.imag, imag),
            tf.linalg.matvec(self.real, imag) + tf.linalg.matvec(self.imag, real),
        )
        return cascade.to_groups(tf.cast(product, tf.complex128))
