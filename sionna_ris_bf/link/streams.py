"""From a solution's precoders to streams that a linear receiver can tell apart.

Gains are ``H_k W_j`` for every user k and every user j's streams, ``[F, K, Nr, K, Nd]``, in units
of the noise's amplitude at user k. The base station's antennas never appear again.
"""

from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.model.matrices import adjoint, whitening
from sionna_ris_bf.model.rates import distortion

# A stream counts as absent below this SINR, or below this share of its user's best stream's.
_NO_SIGNAL = 1e-15
_NO_CHANNEL = 1e-9
# Interference this far below the noise changes nothing.
_INAUDIBLE = 1e-4
# An optimiser leaves a trace of power on what it switches off. Both bounds must hold, since
# a near user may need very little power, and a powered stream may be in a fade.
_TRACE_OF_POWER = 1e-3
_USELESS_SINR = 0.05


def split(gains: np.ndarray, user: int) -> tuple[np.ndarray, np.ndarray]:
    """Part a user's gains ``[..., Nr, K, Nd]`` into its own streams' and all the others'."""
    others = np.delete(gains, user, axis=-2)
    return gains[..., user, :], others.reshape(*others.shape[:-2], -1)


def _whitened(gains: np.ndarray, user: int, noise: np.ndarray | float = 1.0) -> np.ndarray:
    own, others = split(gains, user)
    return whitening(others, noise) @ own


def lmmse_sinr(gains: np.ndarray, user: int, noise: np.ndarray | float = 1.0) -> np.ndarray:
    """The SINR ``[F, Nd]`` of a user's streams after LMMSE, from its gains ``[F, Nr, K, Nd]``."""
    own = _whitened(gains, user, noise)
    separated = [
        whitening(np.delete(own, stream, -1)) @ own[..., stream, None]
        for stream in range(own.shape[-1])
    ]
    return np.sum(np.abs(np.concatenate(separated, -1)) ** 2, -2)


@dataclass(frozen=True)
class Streams:
    """Every user's streams, the strongest first.

    Attributes:
        gains: ``[F, K, Nr, K, Nd]``.
        sinr: With perfect CSI, ``[F, K, Nd]``.
        powered: Whether the solution means the stream to carry something, ``[F, K, Nd]``.
    """

    gains: np.ndarray
    sinr: np.ndarray
    powered: np.ndarray


def _gains(h: np.ndarray, precoders: np.ndarray, evm: float) -> np.ndarray:
    """The gains behind a filter that makes the sum of noise and distortion white, of power 1.

    Both are Gaussian, so that loses nothing. The filter is the Hermitian one, which is smooth in
    frequency, as the pilots need.
    """
    if evm:
        noise = np.broadcast_to(np.eye(h.shape[-2]), (*h.shape[:-1], h.shape[-2]))
        both = np.concatenate([distortion(h, precoders, evm), noise], -1)
        axes, sizes, _ = np.linalg.svd(both, full_matrices=False)
        # Rows of zeros are antennas that a user lacks, and rounding must not fill them.
        h = (axes / sizes[..., None, :]) @ (adjoint(axes) @ h) * h.any(-1, keepdims=True)
    return np.einsum("fkrt,fjtd->fkrjd", h, precoders, optimize=True)


def form_streams(
    h: np.ndarray,
    precoders: np.ndarray,
    groups: np.ndarray,
    rank: np.ndarray | None,
    evm: float = 0.0,
) -> Streams:
    """Turn each user's precoder by the eigenvectors of ``W^H H^H C^-1 H W``.

    That changes neither the rates nor the interference, but lets a linear receiver reach the rates.

    Args:
        h: Composite channels over the noise's amplitude, ``[F, K, Nr, Nt]``.
        precoders: ``[F, K, Nt, Nd]``.
        groups: The precoding group of each frequency, ``[F]``. A group shares one rotation, since
            pilots cannot be interpolated across a jump.
        rank: If given, each user's weaker streams beyond this many are not sent, ``[K]``.
        evm: The transmitter's. Its distortion then counts as part of the noise.
    """
    num_users = precoders.shape[1]
    num_streams = precoders.shape[3]
    gains = _gains(h, precoders, evm)
    own = np.stack([_whitened(gains[:, k], k) for k in range(num_users)], 1)
    grams = np.zeros((groups.max() + 1, num_users, num_streams, num_streams), complex)
    np.add.at(grams, groups, adjoint(own) @ own)
    rotation = np.linalg.eigh(grams)[1][groups, ..., ::-1]
    if rank is not None:
        rotation = rotation * (np.arange(num_streams) < rank[:, None])[:, None]
    sent = precoders @ rotation
    gains = _gains(h, sent, evm)

    sinr = np.stack([lmmse_sinr(gains[:, k], k) for k in range(num_users)], 1)
    power = np.sum(np.abs(sent) ** 2, -2)
    off = (power < _TRACE_OF_POWER * power.max((1, 2), keepdims=True)) & (sinr < _USELESS_SINR)
    powered = ~off & (sinr > np.maximum(_NO_SIGNAL, _NO_CHANNEL * sinr.max(-1, keepdims=True)))
    # A stream that is off everywhere and that nobody can hear must not take up pilots.
    audible = np.sum(np.abs(gains) ** 2, 2).max((0, 1)) > _INAUDIBLE
    return Streams(gains * (powered.any(0) | audible), sinr, powered)
