"""The system model's two equations, for NumPy arrays and, differentiably, for tensors."""

import math

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.checks import finite_array, finite_number, noise_powers
from sionna_ris_bf.model.matrices import whitening
from sionna_ris_bf.runtime.backends.tensors import Library, library_of
from sionna_ris_bf.types import Numbers, Tensor


def _as_tensors(library: Library, *values: Numbers) -> list[Tensor]:
    """The values as complex tensors, in double precision if a tensor among them is."""
    dtype = "complex128" if any(map(library.is_double, values)) else "complex64"
    return [library.tensor(value, dtype) for value in values]


def _require_equal(what: str, first: int | None, second: int | None, layout: str) -> None:
    if first is not None and second is not None and first != second:
        raise InputError(f"The numbers of {what} differ: {first} and {second}; expected {layout}")


def composite(G: Numbers, U: Numbers, D: Numbers, theta: Numbers) -> Numbers:
    """The channel that each user sees, ``D + U diag(theta) G``, as ``[..., K, Nr, Nt]``.

    If an argument is a tensor of TensorFlow or PyTorch, so is the result, and gradients flow to
    every argument.

    Args:
        G: BS to surface, ``[..., Ns, Nt]``.
        U: Surface to users, ``[..., K, Nr, Ns]``.
        D: BS to users, ``[..., K, Nr, Nt]``.
        theta: Reflection coefficients, ``[..., Ns]``.
    """
    if library := library_of(G, U, D, theta):
        G, U, D, theta = _as_tensors(library, G, U, D, theta)
    else:
        G, U, D, theta = (np.asarray(value) for value in (G, U, D, theta))
    layout = "G [..., Ns, Nt], U [..., K, Nr, Ns], D [..., K, Nr, Nt] and theta [..., Ns]"
    if any(len(x.shape) < rank for x, rank in ((G, 2), (U, 3), (D, 3), (theta, 1))):
        raise InputError(f"An argument has too few axes; expected {layout}")
    _require_equal("cells in G and theta", G.shape[-2], theta.shape[-1], layout)
    _require_equal("cells in G and U", G.shape[-2], U.shape[-1], layout)
    _require_equal("antennas in G and D", G.shape[-1], D.shape[-1], layout)
    _require_equal("users in U and D", U.shape[-3], D.shape[-3], layout)
    _require_equal("user antennas in U and D", U.shape[-2], D.shape[-2], layout)
    # Scaling U's columns keeps the cost linear in Ns.
    return D + (U * theta[..., None, None, :]) @ G[..., None, :, :]


def user_rates(
    H: Numbers, precoders: Numbers, noise_power: Numbers, *, evm: float = 0.0
) -> Numbers:
    """Each user's achievable rate in bit/s/Hz, ``[..., K]``, with interference treated as noise.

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
    if library := library_of(H, precoders):
        H, precoders = _as_tensors(library, H, precoders)
    else:
        H, precoders = finite_array("H", H, complex), finite_array("precoders", precoders, complex)
    layout = "H [..., K, Nr, Nt] and precoders [..., K, Nt, Nd]"
    if min(len(H.shape), len(precoders.shape)) < 3:
        raise InputError(f"An argument has too few axes; expected {layout}")
    _require_equal("users", H.shape[-3], precoders.shape[-3], layout)
    _require_equal("base station antennas", H.shape[-1], precoders.shape[-2], layout)
    if library:
        return _tensor_rates(library, H, precoders, noise_power, evm)
    return _array_rates(H, precoders, noise_powers(noise_power, H.shape[-3]), evm)


def checked_evm(evm: object) -> float:
    """An rms error vector magnitude, as a fraction."""
    if not 0 <= (value := finite_number("evm", evm)) < 1:
        raise InputError(f"evm is {value:g}, but it is a fraction from 0 up to 1: 0.035 is 3.5 %")
    return value


def distortion(h: np.ndarray, w: np.ndarray, evm: float) -> np.ndarray:
    """How each antenna's distortion, as a stream of unit power, arrives: ``[..., K, Nr, Nt]``."""
    return h * (evm * np.sqrt((np.abs(w) ** 2).sum((-3, -1))))[..., None, None, :]


def _array_rates(h: np.ndarray, w: np.ndarray, noise: np.ndarray, evm: float) -> np.ndarray:
    num_users, num_rx = h.shape[-3:-1]
    h = h / np.sqrt(noise)[:, None, None]
    received = h[..., :, None, :, :] @ w[..., None, :, :, :]  # [..., k, j, Nr, Nd]
    leaked = received * (1 - np.eye(num_users))[:, :, None, None]
    leaked = leaked.swapaxes(-3, -2).reshape(*leaked.shape[:-3], num_rx, -1)
    if evm:
        leaked = np.concatenate([leaked, distortion(h, w, evm)], axis=-1)
    gains = np.linalg.svd(whitening(leaked) @ (h @ w), compute_uv=False)
    return np.log1p(gains**2).sum(-1) / np.log(2)


def _tensor_rates(ops: Library, h: Tensor, w: Tensor, noise_power: Numbers, evm: float) -> Tensor:
    double = ops.is_double(h)
    # The covariances square the SNR, which single precision could not hold beside the noise.
    h, w = ops.tensor(h, "complex128"), ops.tensor(w, "complex128")
    if not (library_of(noise_power) and library_of(h, noise_power)):
        noise_power = noise_powers(noise_power, h.shape[-3] or np.size(noise_power))
    h = h * ops.tensor(ops.tensor(noise_power, "float64") ** -0.5, "complex128")[..., None, None]
    received = h[..., :, None, :, :] @ w[..., None, :, :, :]
    covariances = received @ ops.adjoint(received)
    others = 1 - ops.eye(h, -3)[:, :, None, None]
    floor = ops.eye(h, -2)
    if evm:
        rows = w[..., None, :]
        powers = evm**2 * ops.sum(rows @ ops.adjoint(rows), (-4, -2, -1))
        floor = floor + (h * powers[..., None, None, :]) @ ops.adjoint(h)
    both = [floor + ops.sum(covariances, -3), floor + ops.sum(covariances * others, -3)]
    # The gradient of tf.linalg.logdet does not compile with XLA; that of Cholesky does.
    roots = ops.real_diagonal(ops.module.linalg.cholesky(ops.module.stack(both)))
    rates = 2 * ops.sum(ops.log(roots[0] / roots[1]), -1) / math.log(2)
    return rates if double else ops.tensor(rates, "float32")
