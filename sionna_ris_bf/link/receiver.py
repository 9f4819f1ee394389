"""One user's side of the downlink: blocks go out among everybody's streams, and are decoded."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sionna_ris_bf.link.band import place_symbols
from sionna_ris_bf.link.coding import SYMBOLS_PER_BLOCK, Code
from sionna_ris_bf.link.modulation import constellation
from sionna_ris_bf.link.pilots import PilotEstimator, unit_noise
from sionna_ris_bf.link.streams import lmmse_sinr, split
from sionna_ris_bf.model.matrices import whitening
from sionna_ris_bf.runtime.backends import load_phy, on_arrays
from sionna_ris_bf.runtime.threads import stop_if_abandoned

phy = load_phy()

_MAX_BLOCKS_AT_ONCE = 64
_MAX_GAINS_AT_ONCE = 2**22
_DATA_PER_PILOTS = 12 * 12


@dataclass(frozen=True)
class Tally:
    """What a user's blocks showed.

    Attributes:
        bit_errors: In each block, ``[B]``.
        sinr: Measured on each stream's equalised symbols, ``[Nd]``.
    """

    bit_errors: np.ndarray
    sinr: np.ndarray


@cache
def _ofdm_channel() -> Any:
    return phy.channel.ApplyOFDMChannel(precision="double")


def _propagate(symbols: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Send every stream's symbols ``[B, E, S]`` over gains ``[E, Nr, S]``; gives ``[B, E, Nr]``."""
    grid = symbols.transpose(0, 2, 1)[:, None, :, None]
    response = gains.transpose(1, 2, 0)[None, None, :, None, :, None]
    return on_arrays(_ofdm_channel(), grid, response)[:, 0, :, 0].swapaxes(1, 2)


def lmmse_filter(
    gains: np.ndarray, user: int, disturbance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unbiased filter ``[..., Nd, Nr]`` for gains ``[..., Nr, K, Nd]``, and its SINR.

    It is that of Sionna's ``LMMSEEqualizer``, which would compute it again for every symbol.
    """
    own, others = split(gains, user)
    whiten = whitening(others, disturbance[:, None])
    own = whiten @ own
    biased = on_arrays(phy.mimo.lmmse_matrix, own, precision="double")
    gain = np.maximum(np.einsum("...dr,...rd->...d", biased, own).real, np.finfo(float).tiny)
    return biased / gain[..., None] @ whiten, gain / np.maximum(1 - gain, np.finfo(float).eps)


class Receiver:
    """A user with an LMMSE receiver.

    Args:
        gains: From every user's streams to this user, over the noise, ``[F, Nr, K, Nd]``.
        user: Its index.
        on_air: Which streams are sent at all, ``[K, Nd]``.
        blocks: The resource blocks in which it estimates the channel, or None for perfect CSI.
    """

    def __init__(
        self, gains: np.ndarray, user: int, on_air: np.ndarray, blocks: np.ndarray | None
    ) -> None:
        self._gains = gains
        self._user = user
        self._on_air = on_air
        self._estimator = None
        self._disturbance = np.ones(len(gains))
        if blocks is not None and gains.any():
            self._estimator = PilotEstimator(gains[..., on_air], blocks)
            self._disturbance = self._estimator.disturbance

    def expected_sinr(self) -> np.ndarray:
        """``[F, Nd]``, with the estimation error counted as noise."""
        return lmmse_sinr(self._gains, self._user, self._disturbance[:, None])

    def run(
        self,
        code: Code,
        used: np.ndarray,
        modulations: list[int],
        num_blocks: int,
        rng: np.random.Generator,
    ) -> Tally:
        """Send random blocks on the ``used`` streams ``[F, Nd]`` and count the errors.

        ``modulations`` holds each user's bits per symbol.
        """
        elements, taken = place_symbols(used, SYMBOLS_PER_BLOCK)
        stream_of = np.nonzero(taken)[1]
        at_once = _MAX_GAINS_AT_ONCE // (len(elements) * self._gains[0].size)
        at_once = int(np.clip(at_once, 1, _MAX_BLOCKS_AT_ONCE))
        bit_errors = []
        # Each stream's energy of the symbols, and of their errors.
        energies = np.zeros((2, used.shape[1]))
        for start in range(0, num_blocks, at_once):
            stop_if_abandoned()
            count = min(at_once, num_blocks - start)
            bits = rng.integers(2, size=(count, code.block_size), dtype=bool)
            sent = code.encode(bits)
            received = self.receive(sent, elements, taken, modulations, rng)
            estimates, sinr = self.equalize(received, elements, taken, rng)
            bit_errors.append(np.sum(code.decode(estimates, sinr) != bits, 1))
            # Weighted by the SINR, the error has the same power on every frequency, so that the
            # ratio is the mean SINR and no deep fade swamps it.
            for energy, signal in zip(energies, (sent, estimates - sent), strict=True):
                np.add.at(energy, stream_of, np.sum(sinr * np.abs(signal) ** 2, 0))
        measured = energies[0] / np.where(energies[1] > 0, energies[1], np.inf)
        return Tally(np.concatenate(bit_errors), measured)

    def receive(
        self,
        sent: np.ndarray,
        elements: np.ndarray,
        taken: np.ndarray,
        modulations: list[int],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The antennas' signals ``[B, E, Nr]``, while all other streams carry random symbols."""
        shape = (len(sent), *taken.shape)
        symbols = np.stack([rng.choice(constellation(q), shape) for q in modulations], 2)
        symbols[:, :, self._user][:, taken] = sent
        signal = _propagate(symbols[..., self._on_air], self._gains[elements][..., self._on_air])
        return signal + unit_noise(signal.shape, rng)

    def equalize(
        self,
        received: np.ndarray,
        elements: np.ndarray,
        taken: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates of the blocks' symbols ``[B, N]``, and the SINR expected of each."""
        # Also on a flat channel, one set of pilots serves no more data than a resource block holds.
        slots = np.zeros(len(elements), int)
        if self._estimator is not None:
            slots = np.arange(len(elements)) // _DATA_PER_PILOTS
        (frequencies, slots), filter_of = np.unique([elements, slots], axis=1, return_inverse=True)
        gains = self._gains[None, frequencies]
        if self._estimator is not None:
            estimates = self._estimator.estimate(frequencies, slots, len(received), rng)
            gains = np.zeros((len(received), *gains.shape[1:]), complex)
            gains[..., self._on_air] = estimates
        filters, sinr = lmmse_filter(gains, self._user, self._disturbance[frequencies])
        element, stream = np.nonzero(taken)
        place = (slice(None), filter_of.ravel()[element], stream)
        return np.sum(filters[place] * received[:, element], -1), sinr[place]
