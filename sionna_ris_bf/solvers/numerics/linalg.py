"""Algebra on the small complex matrices, whose sizes are users' antennas and streams.

It is always in double precision: these matrices hold the SNR and the noise side by side.
"""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

# Up to this inner size a product is cheaper as a loop that XLA fuses than as a library call.
_MAX_FUSED_INNER_SIZE = 8
# Up to this size an inverse is written out step by step. A larger one is a loop, so that its
# program does not grow with it.
_MAX_UNROLLED_INVERSE_SIZE = 2
# The last denominator of the continued fraction in `phasor`, which makes it exact to rounding.
_LAST_DENOMINATOR = 21
# Guards a division against zero. Its square and its inverse's square are still finite numbers.
TINY = 1e-150


def adjoint(a: Tensor) -> Tensor:
    """The conjugate transpose of each matrix."""
    return tf.math.conj(tf.linalg.matrix_transpose(a))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """The complex product ``a @ b``, in the form that XLA runs fastest at its size."""
    if a.shape[-1] <= _MAX_FUSED_INNER_SIZE:
        return tf.reduce_sum(a[..., :, :, None] * b[..., None, :, :], -2)
    left = tf.concat([tf.math.real(a), tf.math.imag(a)], -2)
    right = tf.concat([tf.math.real(b), tf.math.imag(b)], -1)
    return tf.complex(*complex_parts(tf.matmul(left, right)))


def quarters(matrices: Tensor) -> list[list[Tensor]]:
    """The four blocks ``[[a, b], [c, d]]`` of each matrix."""
    return [tf.split(half, 2, -1) for half in tf.split(matrices, 2, -2)]


def complex_parts(product: Tensor) -> tuple[Tensor, Tensor]:
    """The real and the imaginary part of ``A B``, from ``[Re A; Im A] [Re B, Im B]``.

    That one real product is faster in XLA than the complex one.
    """
    (real_real, real_imag), (imag_real, imag_imag) = quarters(product)
    return real_real - imag_imag, real_imag + imag_real


def times(a: Tensor, factor: Tensor) -> Tensor:
    """Complex ``a`` times a real ``factor``."""
    return tf.complex(tf.math.real(a) * factor, tf.math.imag(a) * factor)


def inner(a: Tensor, b: Tensor) -> Tensor:
    """``Re(conj(a) b)``, entry by entry. So ``inner(a, a)`` is ``|a|^2``."""
    return tf.math.real(a) * tf.math.real(b) + tf.math.imag(a) * tf.math.imag(b)


def trace_inner(a: Tensor, b: Tensor) -> Tensor:
    """``Re tr(a^H b)`` of each matrix, as ``[..., 1, 1]``."""
    return tf.reduce_sum(inner(a, b), (-2, -1), keepdims=True)


def inverse_root(x: Tensor) -> Tensor:
    """``1 / sqrt(x)``, kept finite so that normalising zero gives zero."""
    return tf.math.rsqrt(tf.maximum(x, tf.constant(TINY, x.dtype)))


def normalized(a: Tensor) -> Tensor:
    """Each matrix at unit Frobenius norm."""
    return times(a, inverse_root(trace_inner(a, a)))


def complex_sign(z: Tensor, fallback: Tensor) -> Tensor:
    """``z / |z|``, entry by entry, and ``fallback`` where z is zero."""
    power = inner(z, z)
    return tf.where(power > TINY, times(z, inverse_root(power)), fallback)


def phasor(angles: Tensor) -> Tensor:
    """``exp(j angles)`` to rounding. XLA's own sine and cosine take one number at a time.

    Lambert's continued fraction gives the tangent of half the angle,
    ``tan(x) = x / (1 - x^2 / (3 - x^2 / (5 - ...)))``, and the double-angle formulas the rest.
    """
    half = angles / 2 - np.pi * tf.floor(angles / (2 * np.pi) + 0.5)  # From -pi/2 to pi/2.
    square = half * half
    # These end as the cosine and the sine of `half`, up to a common factor.
    cosine = float(_LAST_DENOMINATOR)
    sine = 1.0
    for denominator in range(_LAST_DENOMINATOR - 2, 0, -2):
        next_cosine = denominator * cosine - square * sine
        sine = cosine
        cosine = next_cosine
    sine = half * sine
    # XLA keeps the result of a division, where it would repeat the rest at each use.
    norm = cosine * cosine + sine * sine
    return tf.complex((cosine * cosine - sine * sine) / norm, 2 * sine * cosine / norm)


def plus_identity(a: Tensor) -> Tensor:
    """``a + I``."""
    return a + np.eye(a.shape[-1], dtype=complex)


def block_diagonal(blocks: Tensor) -> Tensor:
    """``[N, K, r, c]`` as the matrices ``[N, K r, K c]``."""
    n, k, rows, cols = blocks.shape
    on_diagonal = np.eye(k, dtype=bool)[:, None, :, None]
    spread = tf.where(on_diagonal, blocks[:, :, :, None, :], tf.zeros((), blocks.dtype))
    return tf.reshape(spread, (n, k * rows, k * cols))


def blocks_times(blocks: Tensor, a: Tensor) -> Tensor:
    """``block_diagonal(blocks) @ a``, without the products with zero."""
    n, k, rows, cols = blocks.shape
    product = matmul(blocks, tf.reshape(a, (n, k, cols, -1)))
    return tf.reshape(product, (n, k * rows, -1))


def times_blocks(a: Tensor, blocks: Tensor) -> Tensor:
    """``a @ block_diagonal(blocks)``, without the products with zero."""
    n, k, rows, cols = blocks.shape
    product = matmul(tf.reshape(a, (n, -1, k, 1, rows)), blocks[:, None])
    return tf.reshape(product, (n, -1, k * cols))


def diagonal_blocks(a: Tensor, k: int) -> Tensor:
    """The ``k`` diagonal blocks ``[N, K, r, c]`` of the matrices ``[N, K r, K c]``."""
    n, rows, cols = a.shape
    on_diagonal = np.eye(k, dtype=bool)[:, None, :, None]
    split = tf.reshape(a, (n, k, rows // k, k, cols // k))
    return tf.reduce_sum(tf.where(on_diagonal, split, tf.zeros((), a.dtype)), 3)


def off_diagonal_blocks(a: Tensor, k: int) -> Tensor:
    """The matrices ``[N, K r, K c]`` with their ``k`` diagonal blocks set to zero."""
    _, rows, cols = a.shape
    on_diagonal = np.kron(np.eye(k), np.ones((rows // k, cols // k))) > 0
    return tf.where(on_diagonal, tf.zeros((), a.dtype), a)


def inverse(a: Tensor) -> tuple[Tensor, Tensor]:
    """The inverses and the log determinants of Hermitian positive definite matrices.

    XLA has no complex inverse on the CPU. This is Gauss-Jordan elimination in place, which needs
    no pivoting on such matrices. The determinant is the product of the pivots.
    """
    size = a.shape[-1]
    indices = np.arange(size, dtype=np.int32)
    zero = tf.zeros((), a.dtype)
    one = tf.ones((), a.dtype)

    def eliminate(i: Tensor, a: Tensor, pivots: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        is_pivot = tf.equal(indices, i)
        row = _pick(a, i, -2)
        column = _pick(a, i, -1)
        pivot = tf.math.real(_pick(row, i, -1))
        row = times(tf.where(is_pivot, one, row), 1 / pivot)
        other_rows = tf.where(is_pivot, zero, a) - column * row
        a = tf.where(is_pivot[:, None], row, other_rows)
        return i + 1, a, tf.where(is_pivot, pivot[..., 0], pivots)

    state = (0, a, tf.ones(a.shape[:-1], tf.float64))
    if size <= _MAX_UNROLLED_INVERSE_SIZE:
        for _ in range(size):
            state = eliminate(*state)
    else:
        state = tf.while_loop(lambda i, *_: i < size, eliminate, state)
    _, inverses, pivots = state
    return inverses, tf.reduce_sum(tf.math.log(pivots), -1)


def _pick(a: Tensor, i: Tensor, axis: int) -> Tensor:
    """Index ``i`` of an axis, which is kept."""
    begin = [0] * len(a.shape)
    begin[axis] = i
    size = list(a.shape)
    size[axis] = 1
    return tf.slice(a, begin, size)
