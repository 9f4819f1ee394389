"""The channel as a function of the phases: all the work that grows with the surface."""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg


class Cascade(NamedTuple):
    """``H = D + U diag(theta) G`` for N subchannels (frequencies, realisations) that share theta.

    The M rows are all the users' antennas, scaled so that power and noise are 1. G and U are held
    as real arrays in the working precision, since one real matrix product is several times faster
    in XLA than a complex one. The variables, ``phases``, are one complex number for each group.

    Attributes:
        g: ``[N, Ns, 2 Nt]``, real parts then imaginary parts.
        u_real: ``[N, M, Ns]``.
        u_imag: ``[N, M, Ns]``.
        d: ``[N, M, Nt]``, complex.
        groups: Each cell's group, ``[Ns]``, or None if every cell has its own phase.
        num_groups: The number of variables.
        g_transposed: ``[N, 2 Nt, Ns]``. Without it, `pull_back` transposes G at every call.
    """

    g: Tensor
    u_real: Tensor
    u_imag: Tensor
    d: Tensor
    groups: Tensor | None
    num_groups: int
    g_transposed: Tensor | None = None

    def channel(self, phases: Tensor) -> Tensor:
        """H, ``[N, M, Nt]``. ``phases`` may also be ``[M, groups]``: one setting for each row."""
        real, imag = self.parts(self.to_cells(phases))
        rows = [self.u_real * real - self.u_imag * imag, self.u_real * imag + self.u_imag * real]
        product = tf.cast(tf.matmul(tf.concat(rows, 1), self.g), tf.float64)
        m, nt = self.d.shape[1:]
        return self.d + tf.complex(
            product[:, :m, :nt] - product[:, m:, nt:], product[:, :m, nt:] + product[:, m:, :nt]
        )

    def pull_back(self, gradient: Tensor, *, per_row: bool = False) -> Tensor:
        """Turn a gradient with respect to H into one with respect to the phases.

        This is ``vec_d(U^H gradient G^H)`` of Theorem 3, without the Ns x Ns matrix.
        """
        real, imag = self.parts(gradient)
        stacked = tf.concat([tf.concat([real, imag], 2), tf.concat([imag, -real], 2)], 1)
        if self.g_transposed is None:
            product = tf.matmul(stacked, self.g, transpose_b=True)
        else:
            product = tf.matmul(stacked, self.g_transposed)
        real, imag = tf.split(product, 2, 1)
        axes = 0 if per_row else (0, 1)
        cells = tf.complex(
            tf.cast(tf.reduce_sum(self.u_real * real + self.u_imag * imag, axes), tf.float64),
            tf.cast(tf.reduce_sum(self.u_real * imag - self.u_imag * real, axes), tf.float64),
        )
        return self.to_groups(cells)

    def precoded(self, precoders: Tensor) -> "Cascade":
        """The cascade whose channel is ``H W``. With W fixed, it is all a line search needs."""
        real, imag = self.parts(precoders)
        stacked = tf.concat([tf.concat([real, imag], 2), tf.concat([-imag, real], 2)], 1)
        g, d = tf.matmul(self.g, stacked), linalg.matmul(self.d, precoders)
        return self._replace(g=g, d=d, g_transposed=None)

    def matrices(self) -> tuple[Tensor, Tensor]:
        """G and U as complex tensors in double precision."""
        g = tf.complex(*tf.split(tf.cast(self.g, tf.float64), 2, 2))
        return g, tf.cast(tf.complex(self.u_real, self.u_imag), tf.complex128)

    def parts(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Real and imaginary part in the working precision."""
        return tf.cast(tf.math.real(z), self.g.dtype), tf.cast(tf.math.imag(z), self.g.dtype)

    def to_cells(self, phases: Tensor) -> Tensor:
        """Give each cell its group's value."""
        return phases if self.groups is None else tf.gather(phases, self.groups, axis=-1)

    def to_groups(self, cells: Tensor) -> Tensor:
        """Sum over the cells of each group."""
        if self.groups is None:
            return cells
        sums = tf.math.unsorted_segment_sum(tf.transpose(cells), self.groups, self.num_groups)
        return tf.transpose(sums)
