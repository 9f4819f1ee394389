"""The channel as a function of the phases: all the work that grows with the surface."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.factors import Factors
from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.solvers.numerics import linalg


class Cascade(NamedTuple):
    """``H = D + U diag(theta) G`` for N subchannels (frequencies, realisations) that share theta.

    The M rows are all the users' antennas, scaled so that power and noise are 1. The variables,
    ``phases``, are one complex number for each group.

    Factored channels have one ``u`` and one ``g``, their bases, for all subchannels, and
    ``H = D + left (u diag(theta) g) right``.

    Matrices are held as real arrays in the working precision, since one real matrix product is
    several times faster in XLA than a complex one.

    Attributes:
        g: ``[N, Ns, 2 Nt]`` or ``[1, Ns, 2 rG]``, real parts then imaginary parts.
        u_real: ``[N, M, Ns]`` or ``[1, rU, Ns]``.
        u_imag: Likewise.
        d: ``[N, M, Nt]``, complex.
        groups: Each cell's group, ``[Ns]``, or None if every cell has its own phase.
        num_groups: The number of variables.
        g_transposed: Without it, `pull_back` transposes ``g`` at every call.
        left: ``[N M, 2 rU]``, real parts then imaginary parts; None for dense channels.
        right: ``[N, 2 rG, 2 Nt]``, in `_real_form`; None for dense channels.
    """

    g: Tensor
    u_real: Tensor
    u_imag: Tensor
    d: Tensor
    groups: Tensor | None
    num_groups: int
    g_transposed: Tensor | None = None
    left: Tensor | None = None
    right: Tensor | None = None

    def for_loop(self) -> "Cascade":
        """With G's transpose, made once before a loop that pulls gradients back through G."""
        return self._replace(g_transposed=tf.linalg.matrix_transpose(self.g))

    def channel(self, phases: Tensor) -> Tensor:
        """H, ``[N, M, Nt]``. If dense, ``phases`` may also be ``[M, groups]``: one for each row."""
        real, imag = self.parts(self.to_cells(phases))
        rows = [self.u_real * real - self.u_imag * imag, self.u_real * imag + self.u_imag * real]
        real, imag = linalg.complex_parts(tf.matmul(tf.concat(rows, 1), self.g))
        if self.right is not None:
            inner = tf.matmul(self.left, _real_form(real[0], imag[0]))
            outer = tf.matmul(tf.reshape(inner, (*self.d.shape[:2], -1)), self.right)
            real, imag = tf.split(outer, 2, -1)
        return self.d + _complex(real, imag)

    def pull_back(self, gradient: Tensor, *, per_row: bool = False) -> Tensor:
        """Turn a gradient with respect to H into one with respect to the phases.

        This is ``vec_d(U^H gradient G^H)`` of Theorem 3, without the Ns x Ns matrix.
        """
        real, imag = self.parts(gradient)
        if self.right is not None:
            inner = tf.matmul(tf.concat([real, imag], -1), self.right, transpose_b=True)
            inner = tf.reshape(inner, (-1, inner.shape[-1]))
            (a, b), (c, d) = linalg.quarters(tf.matmul(self.left, inner, transpose_a=True)[None])
            real, imag = a + d, b - c
        stacked = tf.concat([tf.concat([real, imag], 2), tf.concat([imag, -real], 2)], 1)
        if self.g_transposed is None:
            product = tf.matmul(stacked, self.g, transpose_b=True)
        else:
            product = tf.matmul(stacked, self.g_transposed)
        real, imag = tf.split(product, 2, 1)
        terms = self.u_real * real + self.u_imag * imag, self.u_real * imag - self.u_imag * real
        rows = (x if per_row else tf.reshape(x, (-1, x.shape[-1])) for x in terms)
        cells = _complex(*map(_sum_rows, rows))
        return self.to_groups(cells)

    def precoded(self, precoders: Tensor) -> "Cascade":
        """The cascade whose channel is ``H W``. With W fixed, it is all a line search needs."""
        w, d = _real_form(*self.parts(precoders)), linalg.matmul(self.d, precoders)
        if self.right is not None:
            return self._replace(right=tf.matmul(self.right, w), d=d)
        return self._replace(g=tf.matmul(self.g, w), d=d, g_transposed=None)

    def dense(self, subchannels: slice = slice(None)) -> "Cascade":
        """Some of the subchannels, with G and U multiplied out."""
        d = self.d[subchannels]
        if self.right is None:
            links = (link[subchannels] for link in (self.g, self.u_real, self.u_imag))
            return Cascade(*links, d, self.groups, self.num_groups)  # type: ignore[call-arg]
        left = tf.reshape(self.left, (*self.d.shape[:2], -1))[subchannels]
        u_real, u_imag = tf.split(tf.matmul(left, _real_form(self.u_real, self.u_imag)), 2, -1)
        g = tf.matmul(self.g, self.right[subchannels])
        return Cascade(g, u_real, u_imag, d, self.groups, self.num_groups)

    def matrices(self) -> tuple[Tensor, Tensor]:
        """G and U as complex tensors in double precision."""
        dense = self.dense()
        return _complex(*tf.split(dense.g, 2, 2)), _complex(dense.u_real, dense.u_imag)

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


def _real_form(real: Tensor, imag: Tensor) -> Tensor:
    """The real matrix that acts on rows ``[real, imaginary]`` as the complex one does."""
    return tf.concat([tf.concat([real, imag], -1), tf.concat([-imag, real], -1)], -2)


def _sum_rows(rows: Tensor) -> Tensor:
    """Over the first axis. Adding halves is twice as fast in XLA as a reduction across memory."""
    while rows.shape[0] % 2 == 0:
        rows = tf.add(*tf.split(rows, 2))
    return tf.reduce_sum(rows, 0)


def _complex(real: Tensor, imag: Tensor) -> Tensor:
    return tf.complex(tf.cast(real, tf.float64), tf.cast(imag, tf.float64))


def _side_by_side(matrices: np.ndarray, scale: float, dtype: type) -> np.ndarray:
    """``scale`` times the real parts and then the imaginary parts, without a large temporary."""
    count = matrices.shape[-1]
    parts = np.empty((*matrices.shape[:-1], 2 * count), dtype)
    np.multiply(matrices.real, scale, out=parts[..., :count], casting="same_kind")
    np.multiply(matrices.imag, scale, out=parts[..., count:], casting="same_kind")
    return parts


def dense_tensors(
    g: np.ndarray, u: np.ndarray, d: np.ndarray, scale: float, dtype: type
) -> dict[str, Tensor]:
    """A `Cascade`'s matrices, for ``u [N, M, Ns]`` times ``scale`` and a ``g`` of that size."""
    arrays = {"g": _side_by_side(g, 1 / scale, dtype), "d": d}
    arrays |= {"u_real": u.real.astype(dtype), "u_imag": u.imag.astype(dtype)}
    return {name: tf.constant(array) for name, array in arrays.items()}


def factored_tensors(
    g: Factors, u: Factors, d: np.ndarray, dtype: type, *, uplink_only: bool
) -> dict[str, Tensor]:
    """A `Cascade`'s matrices, each but ``left`` near 1 so that single precision can hold them.

    With ``uplink_only``, the base station's side shrinks to the span of the subchannel's rows.
    That keeps ``H H^H``, which is all that the dual uplink sees.
    """
    right, rows = g.coefficients, d.shape[1]
    if uplink_only and g.rank + rows < d.shape[2]:
        root = np.linalg.qr(adjoint(np.concatenate([d, right], 1)), mode="r")
        d, right = np.split(adjoint(np.asarray(root)), [rows], 1)
    a, b, c = (float(np.abs(x).max()) or 1.0 for x in (u.basis, g.basis, right))
    tensors = dense_tensors(g.basis[None], u.basis.T[None] / a, d, b, dtype)
    left = _side_by_side(u.coefficients.reshape(-1, u.rank), a * b * c, dtype)
    right = np.concatenate([_side_by_side(x, 1 / c, dtype) for x in (right, 1j * right)], 1)
    return tensors | {"left": tf.constant(left), "right": tf.constant(right)}
