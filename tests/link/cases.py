"""Channels and hand-made solutions for the link's tests."""

import numpy as np

from sionna_ris_bf import Channels, Solution

BANDWIDTH = 100e6
DATA_SHARE = 12 / 15


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def centres(count, bandwidth=BANDWIDTH):
    return ((np.arange(count) + 0.5) / count - 0.5) * bandwidth


def direct(h, frequencies=None):
    """Channels whose composite is ``h``, half of it through a surface of Nt cells at theta = 1."""
    h = np.asarray(h, complex)
    g = np.broadcast_to(np.eye(h.shape[-1]), (*h.shape[:-3], h.shape[-1], h.shape[-1]))
    return Channels(g, h / 2, h / 2, frequencies)


def solution_with(channels, precoders, noise):
    theta = np.ones((*channels.batch_shape, channels.num_elements), complex)
    precoders = np.asarray(precoders, complex)
    num_users = channels.num_users
    return Solution(
        theta=theta,
        precoders=precoders,
        rates=channels.rates(theta, precoders, noise),
        history=np.zeros((*channels.batch_shape, 1)),
        iterations=np.ones(channels.batch_shape, int),
        converged=np.ones(channels.batch_shape, bool),
        power=float(np.sum(np.abs(precoders) ** 2) / np.prod(channels.batch_shape)) or 1.0,
        noise_power=np.broadcast_to(noise, num_users).astype(float),
        weights=np.full(num_users, 1 / num_users),
        method="fixed",
        frequencies=channels.frequencies,
    )


def zero_forcing(channels, noise, regularisation=0.0):
    """One stream for each antenna, with a total power of 1 W."""
    h = channels.composite(np.ones(channels.num_elements))
    *leading, num_users, num_rx, num_tx = h.shape
    stacked = h.reshape(*leading, -1, num_tx)
    adjoint = stacked.conj().swapaxes(-1, -2)
    w = adjoint @ np.linalg.pinv(stacked @ adjoint + regularisation * np.eye(num_users * num_rx))
    count = 1 if channels.frequencies is None else len(channels.frequencies)
    w = w / np.linalg.norm(w, axis=(-2, -1), keepdims=True) / np.sqrt(count)
    w = w.reshape(*leading, num_tx, num_users, num_rx).swapaxes(-3, -2)
    return solution_with(channels, w, noise)


def parallel(snr_db):
    """One user whose streams do not couple, at physical magnitudes, with these SNRs ``[Nd]``."""
    snr = 10 ** (np.atleast_1d(snr_db) / 10)
    channels = direct(np.diag(np.sqrt(snr * len(snr) * 1e-13))[None])
    return channels, solution_with(channels, np.eye(len(snr))[None] / len(snr) ** 0.5, 1e-13)


def multipath(seed, frequencies, shape, delays):
    """Rayleigh taps of equal power at ``delays``, as ``[F, *shape]`` with unit mean power."""
    phases = np.exp(-2j * np.pi * np.outer(frequencies, delays))
    return np.tensordot(phases, gaussian(seed, len(delays), *shape), 1) / np.sqrt(len(delays))
