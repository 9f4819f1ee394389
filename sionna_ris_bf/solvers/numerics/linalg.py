"""Algebra on the small complex matrices, whose sizes are users' antennas and streams.

It is always in double precision: these matrices hold the SNR and the noise side by side.
"""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

# Below this inner size a product is cheaper as a loop that XLA fuses than as a library call.
_FUSED_PRODUCT = 8
_UNROLLED_INVERSE = 2
TINY = 1e-150


def adjoint(a: Tensor) -> Tensor:
    return tf.math.conj(tf.linalg.matrix_transpose(a))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    if a.shape[-1] <= _FUSED_PRODUCT:
        return tf.reduce_sum(a[..., :, :, None] * b[..., None, :, :], -2)
    left, right = (tf.concat([tf.math.real(x), tf.math.imag(x)], i) for x, i in ((a, -2), (b, -1)))
    return tf.complex(*complex_parts(tf.matmul(left, right)))


def quarters(matrices: Tensor) -> list[list[Tensor]]:
    return [tf.split(half, 2, -1) for half in tf.split(matrices, 2, -2)]


def complex_parts(product: Tensor) -> tuple[Tensor, Tensor]:
    """Of ``A B``, from the real product ``[Re A; Im A] [Re B, Im B]``, which is faster in XLA."""
    (a, b), (c, d) = quarters(product)
    return a - d, b + c


def times(a: Tensor, factor: Tensor) -> Tensor:
    """Complex ``a`` times a real ``factor``."""
    return tf.complex(tf.math.real(a) * factor, tf.math.imag(a) * factor)


def inner(a: Tensor, b: Tensor) -> Tensor:
    """``Re(conj(a) b)``, entry by entry."""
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


def unit_modulus(z: Tensor, fallback: Tensor) -> Tensor:
    """The projection ``z / |z|``, and ``fallback`` where z is zero."""
    power = inner(z, z)
    return tf.where(power > TINY, times(z, inverse_root(power)), fallback)


def phasor(angles: Tensor) -> Tensor:
    """``exp(j angles)`` to rounding. XLA's own sine and cosine take one number at a time."""
    half = angles / 2 - np.pi * tf.floor(angles / (2 * np.pi) + 0.5)
    # Lambert's continued fraction gives tan(half) as sine / cosine, up to a common factor.
    square, cosine, sine = half * half, 21.0, 1.0
    for odd in range(19, 0, -2):
        cosine, sine = odd * cosine - square * sine, cosine
    sine = half * sine
    # XLA keeps the result of a division, where it would repeat the rest at each use.
    norm = cosine * cosine + sine * sine
    return tf.complex((cosine * cosine - sine * sine) / norm, 2 * sine * cosine / norm)


def plus_identity(a: Tensor) -> Tensor:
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
    return tf.reshape(matmul(blocks, tf.reshape(a, (n, k, cols, -1))), (n, k * rows, -1))


def times_blocks(a: Tensor, blocks: Tensor) -> Tensor:
    """``a @ block_diagonal(blocks)``, likewise."""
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
    """``a`` with its ``k`` diagonal blocks set to zero."""
    _, rows, cols = a.shape
    on_diagonal = np.kron(np.eye(k), np.ones((rows // k, cols // k))) > 0
    return tf.where(on_diagonal, tf.zeros((), a.dtype), a)


def inverse(a: Tensor) -> tuple[Tensor, Tensor]:
    """The inverses and the log determinants of Hermitian positive definite matrices.

    XLA has no complex inverse on the CPU. This is Gauss-Jordan elimination, which needs no
    pivoting on such matrices.
    """
    size = a.shape[-1]
    index = np.arange(size, dtype=np.int32)
    zero, one = tf.zeros((), a.dtype), tf.ones((), a.dtype)

    def eliminate(i: Tensor, a: Tensor, pivots: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        here = tf.equal(index, i)
        row, column = _pick(a, i, -2), _pick(a, i, -1)
        pivot = tf.math.real(_pick(row, i, -1))
        row = times(tf.where(here, one, row), 1 / pivot)
        a = tf.where(here[:, None], row, tf.where(here, zero, a) - column * row)
        return i + 1, a, tf.where(here, pivot[..., 0], pivots)

    state = (0, a, tf.ones(a.shape[:-1], tf.float64))
    if size <= _UNROLLED_INVERSE:
        for _ in range(size):
            state = eliminate(*state)
    else:
        state = tf.while_loop(lambda i, *_: i < size, eliminate, state)
    return state[1], tf.reduce_sum(tf.math.log(state[2]), -1)


def _pick(a: Tensor, i: Tensor, axis: int) -> Tensor:
    """Index ``i`` of an axis, which is kept."""
    begin, size = [0] * len(a.shape), list(a.shape)
    begin[axis], size[axis] = i, 1
    return tf.slice(a, begin, size)
