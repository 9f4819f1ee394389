"""Link adaptation: which streams carry a user's data on which frequencies, and at which MCS."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sionna_ris_bf.link.coding import SYMBOLS_PER_BLOCK, mcs_table
from sionna_ris_bf.link.modulation import information, sinr_for

# On a Gaussian channel, half the blocks fail this far above the BICM capacity, at every MCS.
_GAP_DB = 0.85
# Aiming below the target lets most first choices pass their trial.
_AIM = 1 / 3
# A weaker stream adds errors and next to no information.
_WEAKEST_SINR = 0.15
_BACK_OFFS_DB = (0.0, 0.3, 0.6, 1.0, 1.5, 2.2, 3.0, 4.5, 6.0, 9.0, 12.0, 18.0)


@dataclass(frozen=True)
class Grant:
    """What a user is sent.

    Attributes:
        mcs: The MCS, or -1 without a code.
        used: Which streams carry data on which frequency, ``[F, Nd]``.
    """

    mcs: int
    used: np.ndarray


def required_information(bler: float, back_off_db: float = 0.0) -> np.ndarray:
    """For each MCS, the mean mutual information of a symbol at which the BLER falls to ``bler``."""
    table = mcs_table()
    # The waterfall is close to a normal distribution in dB, and steeper at higher code rates.
    spread_db = 0.4 - 0.33 * table.code_rate
    margins = 10 ** ((_GAP_DB - ndtri(bler) * spread_db + back_off_db) / 10)
    rows = zip(table.bits_per_symbol, table.size_with_crc / SYMBOLS_PER_BLOCK, margins, strict=True)
    return np.array([information(sinr_for(bits, q) * margin, q) for q, bits, margin in rows])


def grants(sinr: np.ndarray, bler_target: float, used: np.ndarray | None) -> Iterator[Grant]:
    """The grant of the highest predicted rate, then ever slower and safer ones.

    For each MCS, the user takes its best (frequency, stream) pairs for as long as their mean
    mutual information suffices. On a flat channel that is the choice of the rank.

    Args:
        sinr: ``[F, Nd]``.
        bler_target: The BLER to stay below.
        used: If given, every grant uses exactly these pairs, ``[F, Nd]``.
    """
    table = mcs_table()
    usable = np.flatnonzero(sinr > _WEAKEST_SINR if used is None else used)
    if usable.size == 0:
        return
    best_first = usable[np.argsort(-sinr.flat[usable], kind="stable")]
    running_means = {
        q: information(sinr.flat[best_first], q).cumsum() / np.arange(1, len(usable) + 1)
        for q in set(table.bits_per_symbol)
    }
    means = np.stack([running_means[q] for q in table.bits_per_symbol])  # [MCS, pairs taken]
    last_rate = np.inf
    for back_off_db in _BACK_OFFS_DB:
        counts = np.sum(means >= required_information(_AIM * bler_target, back_off_db)[:, None], 1)
        if used is not None:
            counts *= counts == len(usable)
        rates = counts * table.block_size
        mcs = int(np.argmax(rates))
        if 0 < rates[mcs] < last_rate:
            last_rate = rates[mcs]
            taken = np.zeros(sinr.shape, bool)
            taken.flat[best_first[: counts[mcs]]] = True
            yield Grant(mcs, taken)


def first_confirmed(
    candidates: Iterator[Grant],
    count_block_errors: Callable[[Grant, int], int],
    bler_target: float,
    num_blocks: int,
) -> Grant | None:
    """The first candidate whose decoded trial blocks meet the target, if any does."""
    # Enough blocks to expect three errors at the target, unless that outweighs the measurement.
    trial_size = max(30, min(int(np.ceil(3 / bler_target)), num_blocks))
    for grant in candidates:
        if count_block_errors(grant, trial_size) <= bler_target * trial_size:
            return grant
    return None
