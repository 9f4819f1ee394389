"""Noticing channels whose scale does not fit the power and noise given with them."""

import warnings
from typing import Any

import numpy as np

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels, held
from sionna_ris_bf.model.factors import Factors
from sionna_ris_bf.model.units import to_db, watts_to_dbm
from sionna_ris_bf.notices import RisWarning

_LOWEST_SNR_DB = -20.0
_HIGHEST_SNR_DB = 80.0
# Two links of unit-variance fading give 0 dB; a metre of free space at 1 GHz already takes 32.
_LOWEST_GAIN_WITHOUT_PATH_LOSS_DB = -20.0
# Thermal noise over 10 GHz with a noise figure of 20 dB is still below this.
_HIGHEST_PHYSICAL_NOISE_DBM = -50.0


def warn_if_implausible(channels: Channels, power: float, noise_power: Any) -> None:
    """Warn if the implied SNR suggests that path loss or noise was counted twice or not at all.

    The SNR is the best user's with all the power, ideal beamforming and every cell in phase: an
    upper bound, as the median over the realisations and frequencies.
    """
    power = checks.positive_number("power", power, checks.WATTS_HINT)
    noise = checks.noise_powers(noise_power, channels.num_users)
    g, u, d = (held(channels, name) for name in "GUD")
    if isinstance(g, Factors) and channels.frequencies is not None:
        # One frequency tells the scale, and all of them might not fit in memory.
        middle = (*np.s_[:,] * len(channels.batch_shape), len(channels.frequencies) // 2)
        g, u, d = g[middle], u[middle], d[middle]
    cells = np.linalg.norm(u, axis=-2) * np.linalg.norm(g, axis=-1)[..., None, :]
    bound = (np.linalg.norm(d, axis=(-2, -1)) + cells.sum(-1)) ** 2
    if not bound.any():
        warnings.warn("No signal reaches any user, so every rate is zero", RisWarning, stacklevel=2)
        return
    best = (bound * power / noise).max(-1)
    snr_db = to_db(np.median(best[best > 0]) if best.any() else 0.0)
    # A gain per antenna pair and cell, which does not depend on how G and U share their scale.
    gain_db = to_db(max(np.mean(np.abs(channels.D) ** 2), np.mean(cells**2) / _pairs(channels)))
    noise_dbm = watts_to_dbm(noise.min())
    normalised = gain_db > _LOWEST_GAIN_WITHOUT_PATH_LOSS_DB
    physical_noise = noise_dbm < _HIGHEST_PHYSICAL_NOISE_DBM
    if snr_db > _HIGHEST_SNR_DB or (normalised and physical_noise):
        cause = (
            "If the channels lack path loss, multiply it in. If they are already divided by the "
            "noise, give a noise power of 1 W (30 dBm)"
        )
    elif snr_db < _LOWEST_SNR_DB and not physical_noise:
        cause = (
            "Channels with path loss need the receiver's real noise power, about -87 dBm "
            "(2e-12 W) for 100 MHz"
        )
    elif snr_db < _LOWEST_SNR_DB:
        cause = (
            "Path loss may be counted twice, or applied as a power gain where the amplitude "
            "(its square root) belongs"
        )
    else:
        return
    warnings.warn(
        f"With {watts_to_dbm(power):.0f} dBm of power and {noise_dbm:.0f} dBm of noise, the best "
        f"user's SNR is up to {snr_db:.0f} dB (mean channel gain {gain_db:.0f} dB), which is "
        f"implausible. {cause}",
        RisWarning,
        stacklevel=2,
    )


def _pairs(channels: Channels) -> int:
    return channels.num_rx_ant * channels.num_tx_ant
