"""Algebra on stacks of complex NumPy matrices."""

import numpy as np


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def whitening(interference: np.ndarray, noise: np.ndarray | float = 1.0) -> np.ndarray:
    """``T`` with ``T (B B^H + diag(noise)) T^H = I``, for interference B ``[..., Nr, S]``.

    QR never squares the interference, so the noise survives beside it at any SNR.
    """
    rows = interference.shape[:-1]
    floor = np.sqrt(np.broadcast_to(noise, rows))[..., None] * np.eye(rows[-1])
    root = np.linalg.qr(adjoint(np.concatenate([interference, floor], -1)), mode="r")
    return np.linalg.inv(adjoint(np.asarray(root)))
