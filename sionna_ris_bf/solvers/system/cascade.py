"""The channel as a function of the phases: all the work that grows with the surface."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.links import FactoredLink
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
        theta_real, theta_imag = self.parts(self.to_cells(phases))
        # Scaling U's columns keeps the cost linear in Ns.
        scaled_real = self.u_real * theta_real - self.u_imag * theta_imag
        scaled_imag = self.u_real * theta_imag + self.u_imag * theta_real
        product = tf.matmul(tf.concat([scaled_real, scaled_imag], 1), self.g)
        real, imag = linalg.complex_parts(product)
        if self.right is not None:
            # So far it is the small core between the bases, which all subchannels share.
            left_core = tf.matmul(self.left, _real_form(real[0], imag[0]))
            left_core = tf.reshape(left_core, (*self.d.shape[:2], -1))
            real, imag = tf.split(tf.matmul(left_core, self.right), 2, -1)
        return self.d + _complex(real, imag)

    def pull_back(self, gradient: Tensor, *, per_row: bool = False) -> Tensor:
        """Turn a gradient with respect to H into one with respect to the phases, ``[groups]``.

        This is ``vec_d(U^H gradient G^H)`` of Theorem 3, without the Ns x Ns matrix. With
        ``per_row`` each row of a dense H has phases of its own, and the result is ``[M, groups]``.
        """
        real, imag = self.parts(gradient)
        if self.right is not None:
            real, imag = self._pull_back_to_core(real, imag)

        # gradient G^H, as one real product.
        stacked = tf.concat([tf.concat([real, imag], 2), tf.concat([imag, -real], 2)], 1)
        if self.g_transposed is None:
            product = tf.matmul(stacked, self.g, transpose_b=True)
        else:
            product = tf.matmul(stacked, self.g_transposed)
        real, imag = tf.split(product, 2, 1)

        # The diagonal of U^H times that is conj(U) times it, entry by entry, summed over the rows.
        terms_real = self.u_real * real + self.u_imag * imag
        terms_imag = self.u_real * imag - self.u_imag * real
        if not per_row:
            terms_real = tf.reshape(terms_real, (-1, terms_real.shape[-1]))
            terms_imag = tf.reshape(terms_imag, (-1, terms_imag.shape[-1]))
        return self.to_groups(_complex(_sum_rows(terms_real), _sum_rows(terms_imag)))

    def _pull_back_to_core(self, real: Tensor, imag: Tensor) -> tuple[Tensor, Tensor]:
        """The parts ``[1, rU, rG]`` of ``left^H gradient right^H``, summed over the subchannels."""
        inner = tf.matmul(tf.concat([real, imag], -1), self.right, transpose_b=True)
        inner = tf.reshape(inner, (-1, inner.shape[-1]))
        product = tf.matmul(self.left, inner, transpose_a=True)[None]
        (real_real, real_imag), (imag_real, imag_imag) = linalg.quarters(product)
        return real_real + imag_imag, real_imag - imag_real

    def precoded(self, precoders: Tensor) -> "Cascade":
        """The cascade whose channel is ``H W``. With W fixed, it is all a line search needs."""
        w = _real_form(*self.parts(precoders))
        d = linalg.matmul(self.d, precoders)
        if self.right is not None:
            return self._replace(right=tf.matmul(self.right, w), d=d)
        return self._replace(g=tf.matmul(self.g, w), d=d, g_transposed=None)

    def dense(self, subchannels: slice = slice(None)) -> "Cascade":
        """Some of the subchannels, with G and U multiplied out."""
        if self.right is None:
            g = self.g[subchannels]
            u_real = self.u_real[subchannels]
            u_imag = self.u_imag[subchannels]
        else:
            left = tf.reshape(self.left, (*self.d.shape[:2], -1))[subchannels]
            u_real, u_imag = tf.split(tf.matmul(left, _real_form(self.u_real, self.u_imag)), 2, -1)
            g = tf.matmul(self.g, self.right[subchannels])
        return Cascade(g, u_real, u_imag, self.d[subchannels], self.groups, self.num_groups)

    def matrices(self) -> tuple[Tensor, Tensor]:
        """G ``[N, Ns, Nt]`` and U ``[N, M, Ns]`` as complex tensors in double precision."""
        dense = self.dense()
        g = _complex(*tf.split(dense.g, 2, 2))
        u = _complex(dense.u_real, dense.u_imag)
        return g, u

    def parts(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Real and imaginary part in the working precision."""
        return tf.cast(tf.math.real(z), self.g.dtype), tf.cast(tf.math.imag(z), self.g.dtype)

    def to_cells(self, phases: Tensor) -> Tensor:
        """Give each cell its group's value."""
        if self.groups is None:
            return phases
        return tf.gather(phases, self.groups, axis=-1)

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
    """From two parts in the working precision to complex numbers in double precision."""
    return tf.complex(tf.cast(real, tf.float64), tf.cast(imag, tf.float64))


def _side_by_side(matrices: np.ndarray, scale: float, dtype: type) -> np.ndarray:
    """``scale`` times the real parts and then the imaginary parts, without a large temporary."""
    count = matrices.shape[-1]
    parts = np.empty((*matrices.shape[:-1], 2 * count), dtype)
    np.multiply(matrices.real, scale, out=parts[..., :count], casting="same_kind")
    np.multiply(matrices.imag, scale, out=parts[..., count:], casting="same_kind")
    return parts


def _largest_modulus(values: np.ndarray) -> float:
    """A divisor that brings ``values`` near 1. It is 1 if they are all zero."""
    return float(np.abs(values).max()) or 1.0


def dense_cascade(
    g: np.ndarray, g_scale: float, u: np.ndarray, d: np.ndarray, hardware: Hardware, dtype: type
) -> Cascade:
    """The cascade of ``d + u diag(theta) g / g_scale``.

    Args:
        g: ``[N, Ns, Nt]``.
        g_scale: Divides ``g`` while it is copied, which saves a second copy.
        u: ``[N, M, Ns]``.
        d: ``[N, M, Nt]``.
        hardware: Gives the groups.
        dtype: The real type of the working precision.
    """
    return Cascade(
        g=tf.constant(_side_by_side(g, 1 / g_scale, dtype)),
        u_real=tf.constant(u.real.astype(dtype)),
        u_imag=tf.constant(u.imag.astype(dtype)),
        d=tf.constant(d),
        groups=hardware.groups,
        num_groups=hardware.num_groups,
    )


def factored_cascade(
    g: FactoredLink,
    u: FactoredLink,
    d: np.ndarray,
    hardware: Hardware,
    dtype: type,
    *,
    uplink_only: bool,
) -> Cascade:
    """The cascade of factored links, for ``d [N, M, Nt]``.

    Each of its matrices but ``left`` is near 1, so that single precision can hold them.

    With ``uplink_only``, the base station's side shrinks to the span of the subchannel's rows.
    That keeps ``H H^H``, which is all that the dual uplink sees.
    """
    right = g.coefficients
    _, num_rows, num_tx_ant = d.shape
    if uplink_only and g.rank + num_rows < num_tx_ant:
        root = np.linalg.qr(adjoint(np.concatenate([d, right], 1)), mode="r")
        d, right = np.split(adjoint(np.asarray(root)), [num_rows], 1)

    u_scale = _largest_modulus(u.basis)
    g_scale = _largest_modulus(g.basis)
    right_scale = _largest_modulus(right)
    bases = dense_cascade(g.basis[None], g_scale, u.basis.T[None] / u_scale, d, hardware, dtype)
    left = _side_by_side(u.coefficients.reshape(-1, u.rank), u_scale * g_scale * right_scale, dtype)
    # The two halves of the `_real_form`.
    upper = _side_by_side(right, 1 / right_scale, dtype)
    lower = _side_by_side(1j * right, 1 / right_scale, dtype)
    real_right = np.concatenate([upper, lower], 1)
    return bases._replace(left=tf.constant(left), right=tf.constant(real_right))
