"""Algebra on complex NumPy matrices: on stacks of small ones, and on tall ones block by block."""

from collections.abc import Iterator

import numpy as np

# The bytes of one complex number in double precision, for estimates of memory.
COMPLEX_BYTES = 16
# The values in one block of a tall matrix. At 16 MB, its temporary copies need no memory check.
_VALUES_PER_BLOCK = 2**20


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def whitening(interference: np.ndarray, noise: np.ndarray | float = 1.0) -> np.ndarray:
    """``T`` with ``T (B B^H + diag(noise)) T^H = I``, for interference B ``[..., Nr, S]``.

    QR never squares the interference, so the noise survives beside it at any SNR.
    """
    rows = interference.shape[:-1]
    noise_root = np.sqrt(np.broadcast_to(noise, rows))[..., None] * np.eye(rows[-1])
    disturbance = np.concatenate([interference, noise_root], -1)
    root = np.linalg.qr(adjoint(disturbance), mode="r")
    return np.linalg.inv(adjoint(np.asarray(root)))


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of ``count`` rows, each of few enough rows of ``width`` values to copy freely."""
    rows_per_block = max(_VALUES_PER_BLOCK // max(width, 1), 1)
    for first in range(0, count, rows_per_block):
        yield slice(first, first + rows_per_block)


def gram(basis: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """``basis^H diag(weights) basis`` in double precision, ``[r, r]``.

    Args:
        basis: ``[Ns, r]``.
        weights: ``[Ns]``, none of them negative; by default all are 1.
    """
    rank = basis.shape[1]
    total = np.zeros((2 * rank, 2 * rank))
    for cells in blocks(*basis.shape):
        # Real and imaginary parts alternate in the columns of this view. A real matrix times its
        # own transpose takes half the work of a complex product.
        part = np.array(basis[cells], complex, order="C").view(float)
        if weights is not None:
            part *= np.sqrt(weights[cells, None])
        total += part.T @ part
    real = total[::2, ::2] + total[1::2, 1::2]
    imaginary = total[::2, 1::2] - total[1::2, ::2]
    return real + 1j * imaginary
