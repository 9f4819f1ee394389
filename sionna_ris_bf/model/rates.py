"""The system model's two equations, for NumPy arrays and, differentiably, for tensors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.checks import finite_array, finite_number, noise_powers
from sionna_ris_bf.model.matrices import whitening
from sionna_ris_bf.runtime.backends.tensors import Library, library_of
from sionna_ris_bf.type_aliases import Tensor


def _as_tensors(library: Library, *values: ArrayLike | Tensor) -> list[Tensor]:
    """The values as complex tensors, in double precision if a tensor among them is."""
    dtype = "complex128" if any(map(library.is_double, values)) else "complex64"
    return [library.tensor(value, dtype) for value in values]


def _require_equal(what: str, first: int | None, second: int | None, layout: str) -> None:
    """Refuse two sizes that differ. In a graph a size may be unknown, which is None."""
    if first is not None and second is not None and first != second:
        raise InputError(f"The numbers of {what} differ: {first} and {second}; expected {layout}")


def composite(
    G: ArrayLike | Tensor, U: ArrayLike | Tensor, D: ArrayLike | Tensor, theta: ArrayLike | Tensor
) -> np.ndarray | Tensor:
    """The channel that each user sees, ``D + U diag(theta) G``, as ``[..., K, Nr, Nt]``.

    If an argument is a tensor of TensorFlow or PyTorch, so is the result, and gradients flow to
    every argument.

    Args:
        G: BS to surface, ``[..., Ns, Nt]``.
        U: Surface to users, ``[..., K, Nr, Ns]``.
        D: BS to users, ``[..., K, Nr, Nt]``.
        theta: Reflection coefficients, ``[..., Ns]``.
    """
    library = library_of(G, U, D, theta)
    if library:
        g, u, d, coefficients = _as_tensors(library, G, U, D, theta)
    else:
        g, u, d, coefficients = map(np.asarray, (G, U, D, theta))
    layout = "G [..., Ns, Nt], U [..., K, Nr, Ns], D [..., K, Nr, Nt] and theta [..., Ns]"
    if len(g.shape) < 2 or len(u.shape) < 3 or len(d.shape) < 3 or len(coefficients.shape) < 1:
        raise InputError(f"An argument has too few axes; expected {layout}")
    _require_equal("cells in G and theta", g.shape[-2], coefficients.shape[-1], layout)
    _require_equal("cells in G and U", g.shape[-2], u.shape[-1], layout)
    _require_equal("antennas in G and D", g.shape[-1], d.shape[-1], layout)
    _require_equal("users in U and D", u.shape[-3], d.shape[-3], layout)
    _require_equal("user antennas in U and D", u.shape[-2], d.shape[-2], layout)
    # Scaling U's columns keeps the cost linear in Ns.
    return d + (u * coefficients[..., None, None, :]) @ g[..., None, :, :]


def user_rates(
    H: ArrayLike | Tensor,
    precoders: ArrayLike | Tensor,
    noise_power: ArrayLike | Tensor,
    *,
    evm: float = 0.0,
) -> np.ndarray | Tensor:
    """Each user's achievable rate in bit/s/Hz, ``[..., K]``, with interference treated as noise.

    That is ``log2 det(I + C_k^-1 H_k W_k W_k^H H_k^H)``, where C_k is the covariance of the noise
    and of all other users' streams at user k.

    If ``H`` or ``precoders`` is a tensor of TensorFlow or PyTorch, so is the result, and it is
    differentiable.

    Args:
        H: Composite channels, ``[..., K, Nr, Nt]``.
        precoders: ``[..., K, Nt, Nd]``, whose squared norm is the transmit power in watts.
        noise_power: Watts at each receive antenna: one number, or ``[K]``.
        evm: The transmitter's rms error vector magnitude, as a fraction. Each of its antennas adds
            independent noise of ``evm**2`` times that antenna's own signal power.
    """
    evm = checked_evm(evm)
    library = library_of(H, precoders)
    if library:
        h, w = _as_tensors(library, H, precoders)
    else:
        h = finite_array("H", H, complex)
        w = finite_array("precoders", precoders, complex)
    layout = "H [..., K, Nr, Nt] and precoders [..., K, Nt, Nd]"
    if len(h.shape) < 3 or len(w.shape) < 3:
        raise InputError(f"An argument has too few axes; expected {layout}")
    _require_equal("users", h.shape[-3], w.shape[-3], layout)
    _require_equal("base station antennas", h.shape[-1], w.shape[-2], layout)
    if library:
        return _tensor_rates(library, h, w, noise_power, evm)
    return _array_rates(h, w, noise_powers(noise_power, h.shape[-3]), evm)


def checked_evm(evm: object) -> float:
    """An rms error vector magnitude, as a fraction."""
    value = finite_number("evm", evm)
    if not 0 <= value < 1:
        raise InputError(f"evm is {value:g}, but it is a fraction from 0 up to 1: 0.035 is 3.5 %")
    return value


def distortion(h: np.ndarray, w: np.ndarray, evm: float) -> np.ndarray:
    """How each antenna's distortion, as a stream of unit power, arrives: ``[..., K, Nr, Nt]``."""
    antenna_powers = (np.abs(w) ** 2).sum((-3, -1))
    amplitudes = evm * np.sqrt(antenna_powers)
    return h * amplitudes[..., None, None, :]


def _array_rates(h: np.ndarray, w: np.ndarray, noise: np.ndarray, evm: float) -> np.ndarray:
    """The sum of ``log2(1 + s**2)`` over the singular values s of each whitened ``H_k W_k``.

    No covariance is formed, so the rates stay exact under any interference.
    """
    num_users, num_rx = h.shape[-3:-1]
    h = h / np.sqrt(noise)[:, None, None]
    # What user k receives of user j's streams, [..., k, j, Nr, Nd].
    received = h[..., :, None, :, :] @ w[..., None, :, :, :]
    is_other_user = 1 - np.eye(num_users)
    leaked = received * is_other_user[:, :, None, None]
    # All streams side by side, [..., k, Nr, K Nd].
    interference = leaked.swapaxes(-3, -2).reshape(*leaked.shape[:-3], num_rx, -1)
    if evm:
        interference = np.concatenate([interference, distortion(h, w, evm)], axis=-1)
    amplitudes = np.linalg.svd(whitening(interference) @ (h @ w), compute_uv=False)
    return np.log1p(amplitudes**2).sum(-1) / np.log(2)


def _tensor_rates(ops: Library, h: Tensor, w: Tensor, noise_power: Tensor, evm: float) -> Tensor:
    """``log2 det(C + S) - log2 det(C)``, for the covariances of the signal, S, and all else, C."""
    wants_double = ops.is_double(h)
    # The covariances square the SNR, which single precision could not hold beside the noise.
    h = ops.tensor(h, "complex128")
    w = ops.tensor(w, "complex128")
    if library_of(noise_power):
        library_of(h, noise_power)  # Refuses a tensor of the other library.
    else:
        # In a graph, the number of users may be unknown.
        noise_power = noise_powers(noise_power, h.shape[-3] or np.size(noise_power))
    inverse_amplitudes = ops.tensor(noise_power, "float64") ** -0.5
    h = h * ops.tensor(inverse_amplitudes, "complex128")[..., None, None]

    # What user k receives of user j's streams, [..., k, j, Nr, Nd].
    received = h[..., :, None, :, :] @ w[..., None, :, :, :]
    covariances = received @ ops.adjoint(received)
    is_other_user = 1 - ops.eye(h, -3)[:, :, None, None]
    noise = ops.eye(h, -2)
    if evm:
        rows = w[..., None, :]
        distortion_powers = evm**2 * ops.sum(rows @ ops.adjoint(rows), (-4, -2, -1))
        noise = noise + (h * distortion_powers[..., None, None, :]) @ ops.adjoint(h)
    with_signal = noise + ops.sum(covariances, -3)
    without_signal = noise + ops.sum(covariances * is_other_user, -3)

    # The gradient of tf.linalg.logdet does not compile with XLA; that of Cholesky does.
    both = ops.module.stack([with_signal, without_signal])
    roots = ops.real_diagonal(ops.module.linalg.cholesky(both))
    rates = 2 * ops.sum(ops.log(roots[0] / roots[1]), -1) / math.log(2)
    if wants_double:
        return rates
    return ops.tensor(rates, "float32")
