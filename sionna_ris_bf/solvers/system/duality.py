"""Into the dual uplink and back. Each runs once for a solve, in NumPy."""

import numpy as np

from sionna_ris_bf.model.matrices import adjoint

# The share of the power below which a stream is taken as switched off.
_OFF = 1e-12


def unit_power(a: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """``a`` at unit norm over ``axes``; zero stays zero."""
    norm = np.sqrt((a.real**2 + a.imag**2).sum(axes, keepdims=True))
    return a / np.where(norm > 0, norm, 1)


def by_user(channel: np.ndarray, users: int) -> np.ndarray:
    return channel.reshape(*channel.shape[:-2], users, -1, channel.shape[-1])


def compact(channel: np.ndarray) -> np.ndarray:
    """A channel with no more columns than rows and the same ``H H^H``: all that the uplink sees."""
    if channel.shape[-1] <= channel.shape[-2]:
        return channel
    return adjoint(np.asarray(np.linalg.qr(adjoint(channel), mode="r")))


def strongest_modes(channel: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Each user's leading left singular vectors ``[..., K, Nr, Nd]``, for ``streams [K, Nd]``."""
    h = by_user(channel, len(streams))
    modes = np.linalg.eigh(h @ adjoint(h)).eigenvectors[..., ::-1]
    return modes[..., : streams.shape[1]] * streams[:, None, :]


def even_uplink(channel: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Uplink precoders with equal power on each user's strongest modes."""
    return unit_power(strongest_modes(channel, streams), (-3, -2, -1))


def _error_blocks(b: np.ndarray) -> np.ndarray:
    """The diagonal blocks of ``(I + B B^H)^-1``, for ``b [..., K, Nd, Nt]``."""
    *leading, users, streams, antennas = b.shape
    stacked = b.reshape(*leading, users * streams, antennas)
    # The triangular factor of [B^H; I] keeps the identity at any SNR, which B B^H + I does not.
    eye = np.broadcast_to(np.eye(users * streams), (*leading, users * streams, users * streams))
    q = np.linalg.qr(np.concatenate([adjoint(stacked), eye], -2)).Q
    root = by_user(q[..., antennas:, :], users)
    return root @ adjoint(root)


def uplink_rates(channel: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    """The users' rates in nats, ``[..., K]``."""
    b = adjoint(uplink) @ by_user(channel, uplink.shape[-3])
    return -np.linalg.slogdet(_error_blocks(b)).logabsdet


def downlink_precoders(channel: np.ndarray, uplink: np.ndarray) -> np.ndarray:
    """The precoders ``[N, Nt, K Nd]`` of unit power that reach at least the uplink's rates.

    Args:
        channel: ``[N, K Nr, Nt]``.
        uplink: ``[N, K, Nr, Nd]``, of unit power.
    """
    subchannels, users, _, streams = uplink.shape
    h = by_user(channel, users)
    # Duality holds stream by stream, once each user's streams are uncorrelated after the receiver.
    used = np.any(uplink, -2)
    unused_last = 2.0 * np.eye(streams) * ~used[..., None]
    uplink = uplink @ np.linalg.eigh(_error_blocks(adjoint(uplink) @ h) + unused_last).eigenvectors
    powers = (np.abs(uplink) ** 2).sum(-2).reshape(subchannels, -1)
    b = (adjoint(uplink) @ h).reshape(subchannels, users * streams, -1)
    left, singular, right = np.linalg.svd(b, full_matrices=False)
    beams = adjoint((left * (singular / (1 + singular**2))[:, None, :]) @ right)
    beams = unit_power(beams * ((powers > _OFF) & np.any(b, -1))[:, None, :], -2)
    eye = np.eye(users * streams)
    leakage = np.abs(b @ beams) ** 2 * (1 - eye)
    balance = eye * (1 + leakage.sum(-2, keepdims=True)) - leakage
    powers = np.linalg.solve(balance, powers[..., None])[..., 0]
    return unit_power(beams * np.sqrt(np.maximum(powers, 0))[:, None, :], (-2, -1))
