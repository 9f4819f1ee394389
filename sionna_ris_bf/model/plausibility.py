"""Noticing channels whose scale does not fit the power and noise given with them."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.units import to_db, watts_to_dbm
from sionna_ris_bf.notices import Notice, warn

# Even with every cell in phase, a best user below this SNR has next to no rate.
_LOWEST_SNR_DB = -20.0
# No receiver works at more than this.
_HIGHEST_SNR_DB = 80.0
# Two links of unit-variance fading give 0 dB; a metre of free space at 1 GHz already takes 32.
_LOWEST_GAIN_WITHOUT_PATH_LOSS_DB = -20.0
# Thermal noise over 10 GHz with a noise figure of 20 dB is still below this.
_HIGHEST_PHYSICAL_NOISE_DBM = -50.0


def warn_if_implausible(channels: Channels, power: float, noise_power: ArrayLike) -> None:
    """Warn if the implied SNR suggests that path loss or noise was counted twice or not at all.

    The SNR is the best user's with all the power, ideal beamforming and every cell in phase: an
    upper bound, as the median over the realisations and frequencies.
    """
    power = checks.positive_number("power", power, checks.WATTS_HINT)
    noise = checks.noise_powers(noise_power, channels.num_users)
    g, u, d = _sample_of_links(channels)
    # The amplitude that each cell gives each user, [..., K, Ns].
    through_cell = np.linalg.norm(u, axis=-2) * np.linalg.norm(g, axis=-1)[..., None, :]
    highest_gains = (np.linalg.norm(d, axis=(-2, -1)) + through_cell.sum(-1)) ** 2
    if not highest_gains.any():
        warn(Notice("no-signal", "No signal reaches any user, so every rate is zero"))
        return

    best_snrs = (highest_gains * power / noise).max(-1)
    snr_db = -np.inf
    if best_snrs.any():
        snr_db = to_db(np.median(best_snrs[best_snrs > 0]))
    # A gain per antenna pair and cell, which does not depend on how G and U share their scale.
    cell_gain = np.mean(through_cell**2) / (channels.num_rx_ant * channels.num_tx_ant)
    direct_gain = np.mean(np.abs(channels.D) ** 2)
    gain_db = to_db(max(direct_gain, cell_gain))
    noise_dbm = watts_to_dbm(noise.min())

    cause = _likely_cause(snr_db, gain_db, noise_dbm)
    if cause is not None:
        text = (
            f"With {watts_to_dbm(power):.0f} dBm of power and {noise_dbm:.0f} dBm of noise, the "
            f"best user's SNR is up to {snr_db:.0f} dB (mean channel gain {gain_db:.0f} dB), "
            f"which is implausible. {cause}"
        )
        warn(Notice("implausible-snr", text))


def _sample_of_links(channels: Channels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """G, U and D as arrays; of factored channels, only those at the middle frequency."""
    g = channels.incident
    u = channels.reflected
    if g.rank is None or channels.frequencies is None:
        return np.asarray(g), np.asarray(u), channels.D
    # One frequency tells the scale, and all of them might not fit in memory.
    realisations = (slice(None),) * len(channels.batch_shape)
    middle: tuple[slice | int, ...] = (*realisations, len(channels.frequencies) // 2)
    return np.asarray(g[middle]), np.asarray(u[middle]), channels.D[middle]


def _likely_cause(snr_db: float, gain_db: float, noise_dbm: float) -> str | None:
    """The slip that would explain these levels, or None if they are plausible."""
    lacks_path_loss = gain_db > _LOWEST_GAIN_WITHOUT_PATH_LOSS_DB
    noise_is_physical = noise_dbm < _HIGHEST_PHYSICAL_NOISE_DBM
    if snr_db > _HIGHEST_SNR_DB or (lacks_path_loss and noise_is_physical):
        return (
            "If the channels lack path loss, multiply it in. If they are already divided by the "
            "noise, give a noise power of 1 W (30 dBm)"
        )
    if snr_db >= _LOWEST_SNR_DB:
        return None
    if noise_is_physical:
        return (
            "Path loss may be counted twice, or applied as a power gain where the amplitude "
            "(its square root) belongs"
        )
    return (
        "Channels with path loss need the receiver's real noise power, about -87 dBm "
        "(2e-12 W) for 100 MHz"
    )
