"""Sionna's Gray-mapped QAM, and how much information it carries."""

from functools import cache
from typing import Any

import numpy as np

from sionna_ris_bf.runtime.backends import load_phy, on_arrays
from sionna_ris_bf.runtime.backends.tensors import as_array

phy = load_phy()

# Beyond these, a symbol tells nothing or everything, and single precision would overflow.
_SINR_RANGE = (1e-12, 1e12)
_TABLE_DB = np.arange(-30.0, 40.1, 0.25)


@cache
def _mapper(bits_per_symbol: int) -> Any:
    return phy.mapping.Mapper("qam", bits_per_symbol, precision="double")


@cache
def _axis_demapper(bits_per_symbol: int) -> Any:
    return phy.mapping.Demapper("app", "pam", bits_per_symbol // 2, precision="single")


def constellation(bits_per_symbol: int) -> np.ndarray:
    """The points, whose mean power is 1."""
    return as_array(_mapper(bits_per_symbol).constellation.points)


def modulate(bits: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """Map bits ``[..., N * bits_per_symbol]`` to symbols ``[..., N]``."""
    return on_arrays(_mapper(bits_per_symbol), bits)


def demodulate(symbols: np.ndarray, sinr: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """Exact LLRs ``log P(1)/P(0)``, ``[B, N * bits_per_symbol]``, of unbiased estimates ``[B, N]``.

    A square QAM is two PAMs, with the even bits on I and the odd bits on Q. Demapping them apart
    visits 2 x 16 points instead of 256.
    """
    axes = np.sqrt(2) * np.stack([symbols.real, symbols.imag])
    variance = np.asarray(2 / np.clip(sinr, *_SINR_RANGE), np.float32)
    llrs = on_arrays(_axis_demapper(bits_per_symbol), axes.astype(np.complex64), variance)
    return np.moveaxis(llrs, 0, -1).reshape(len(symbols), -1)


@cache
def _information_table(bits_per_symbol: int) -> np.ndarray:
    """The sum of each bit's mutual information at `_TABLE_DB`, by Gauss-Hermite quadrature."""
    num_bits = bits_per_symbol // 2
    levels = phy.mapping.pam(num_bits, precision="double").real
    labels = np.arange(len(levels))[:, None] >> np.arange(num_bits) & 1
    same_bit = labels[:, None] == labels  # [sent, candidate, bit]
    noise, weights = np.polynomial.hermite_e.hermegauss(40)
    amplitude = 10 ** (_TABLE_DB[:, None, None, None] / 20)
    distance = amplitude * (levels[:, None, None] - levels) + noise[:, None]
    likelihood = np.exp(-(distance**2) / 2)  # [SNR, sent, noise, candidate]
    uncertainty = np.log2(likelihood.sum(-1, keepdims=True) / (likelihood @ same_bit)).sum(-1)
    return 2 * (num_bits - uncertainty.mean(1) @ weights / weights.sum())


def information(sinr: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """The bits a symbol that an ideal binary code could carry at ``sinr``: the BICM capacity."""
    sinr_db = 10 * np.log10(np.clip(sinr, *_SINR_RANGE))
    return np.interp(sinr_db, _TABLE_DB, _information_table(bits_per_symbol), left=0)


def sinr_for(bits: float, bits_per_symbol: int) -> float:
    """The inverse of `information`."""
    return 10 ** (np.interp(bits, _information_table(bits_per_symbol), _TABLE_DB) / 10)
