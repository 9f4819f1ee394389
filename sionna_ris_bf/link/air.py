"""What a user's antennas receive."""

from functools import cache
from typing import Any

import numpy as np

from sionna_ris_bf.runtime.backends import load_phy, on_arrays

phy = load_phy()


@cache
def _ofdm_channel() -> Any:
    return phy.channel.ApplyOFDMChannel(precision="double")


def propagate(symbols: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Send every stream's symbols ``[B, E, S]`` over gains ``[E, Nr, S]``; gives ``[B, E, Nr]``."""
    grid = symbols.transpose(0, 2, 1)[:, None, :, None]
    response = gains.transpose(1, 2, 0)[None, None, :, None, :, None]
    return on_arrays(_ofdm_channel(), grid, response)[:, 0, :, 0].swapaxes(1, 2)


def noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Complex Gaussian noise of power 1. Sionna's own would draw from its global generator."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)
