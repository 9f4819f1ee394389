"""How the frequencies of `Channels` stand for the subcarriers of the whole band."""

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.notices import Notice, warn

SUBCARRIERS_PER_RESOURCE_BLOCK = 12
_WIDEST_SPACING = 120e3
_GUARD_SHARE = 0.1


def require_fitting_grid(frequencies: np.ndarray | None, bandwidth: float) -> None:
    """Refuse frequencies outside the band, and warn if they cannot stand for equal shares of it."""
    if frequencies is None:
        return
    grid = f"The channels' frequencies run from {frequencies.min():g} to {frequencies.max():g} Hz"
    if np.abs(frequencies).max() > bandwidth / 2 * (1 + 1e-6):
        raise InputError(
            f"{grid}, but a bandwidth of {bandwidth:g} Hz holds only offsets from the carrier "
            f"within ±{bandwidth / 2:g} Hz; give the bandwidth in Hz, and frequencies around 0"
        )
    count = len(frequencies)
    centres = (np.arange(count) + 0.5) / count - 0.5
    if np.abs(np.sort(frequencies) / bandwidth - centres).max() > 0.5 / count + _GUARD_SHARE:
        text = (
            f"{grid} and do not cover the bandwidth of {bandwidth:g} Hz evenly, but each stands "
            "for an equal share of it in the throughput; spread them over the whole band"
        )
        warn(Notice("uneven-frequencies", text, ("frequencies",)))


def resource_blocks(count: int, bandwidth: float, spacing: float | None) -> np.ndarray:
    """The frequency whose channel each subcarrier of each resource block has, ``[R, 12]``.

    The ``count`` frequencies are in rising order, and each belongs to one block. One whose share of
    the band is as wide as a block fills a block alone, which is then flat.
    """
    share = bandwidth / count
    spacing = min(share, _WIDEST_SPACING) if spacing is None else spacing
    size = SUBCARRIERS_PER_RESOURCE_BLOCK
    per_block = int(np.clip(round(size * spacing / share), 1, min(size, count)))
    within = np.arange(size) * per_block // size
    return np.minimum(np.arange(0, count, per_block)[:, None] + within, count - 1)


def place_symbols(used: np.ndarray, num_symbols: int) -> tuple[np.ndarray, np.ndarray]:
    """Spread a block's symbols evenly over a user's part of the band.

    Args:
        used: Which of the user's streams carry data on which frequency, ``[F, Nd]``.
        num_symbols: The block's length.

    Returns:
        The frequency of each resource element ``[E]``, and which of its streams take a symbol of
        the block ``[E, Nd]``.
    """
    frequencies = np.flatnonzero(used.any(1))
    count = num_symbols * len(frequencies) // int(used.sum())
    while True:
        evenly = (2 * np.arange(count) + 1) * len(frequencies) // (2 * count)
        elements = frequencies[evenly]
        if used[elements].sum() >= num_symbols:
            break
        count += 1
    # A fixed interleaver, so that a fade does not hit a run of neighbouring code bits.
    elements = np.random.default_rng(0).permutation(elements)
    taken = used[elements]
    return elements, taken & (taken.cumsum().reshape(taken.shape) <= num_symbols)
