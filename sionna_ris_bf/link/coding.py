"""Blocks of bits to QAM symbols and back: NR transport blocks, or no code at all."""

import threading
from functools import cache
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.link.decoding import EarlyStoppingDecoder
from sionna_ris_bf.link.modulation import demodulate, modulate
from sionna_ris_bf.model.link_result import MAX_MCS, MODULATIONS
from sionna_ris_bf.runtime.backends import accepted, load_phy, on_arrays
from sionna_ris_bf.runtime.backends.tensors import as_array

phy = load_phy()

# Every block has this many symbols, whatever the rank. So an MCS has one code, built once, and
# even the highest fits in one LDPC code block.
SYMBOLS_PER_BLOCK = 1024

_LOWEST_CODE_RATE = 1 / 5  # Of Sionna's LDPC encoder.
_RNTI = _CELL_ID = 1


class McsTable(NamedTuple):
    """NR's PDSCH table 2 for blocks of `SYMBOLS_PER_BLOCK` symbols, indexed by MCS."""

    bits_per_symbol: np.ndarray
    code_rate: np.ndarray
    block_size: np.ndarray
    size_with_crc: np.ndarray


@cache
def mcs_table() -> McsTable:
    decode = phy.nr.utils.decode_mcs_index
    size_of = phy.nr.utils.calculate_tb_size
    order, rate = on_arrays(decode, np.arange(MAX_MCS + 1), 2, is_pusch=False)
    single = accepted(size_of, precision="single")
    sizes = on_arrays(size_of, order, rate, num_coded_bits=order * SYMBOLS_PER_BLOCK, **single)
    return McsTable(order, rate, *sizes[:2])


@cache
def _scrambling_sequence() -> np.ndarray:
    """The PDSCH's sequence. Run eagerly, Sionna's scrambler would generate it on every call."""
    length = SYMBOLS_PER_BLOCK * max(MODULATIONS.values())
    return phy.nr.utils.generate_prng_seq(length, _RNTI * 2**15 + _CELL_ID).astype(bool)


class Uncoded:
    """Bits sent as they are, and decided one by one."""

    def __init__(self, bits_per_symbol: int) -> None:
        self.bits_per_symbol = bits_per_symbol
        self.block_size = bits_per_symbol * SYMBOLS_PER_BLOCK

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Bits ``[B, block_size]`` to symbols ``[B, SYMBOLS_PER_BLOCK]``."""
        return modulate(bits, self.bits_per_symbol)

    def decode(self, symbols: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        """Unbiased estimates of the symbols, and their SINR, to bits."""
        return demodulate(symbols, sinr, self.bits_per_symbol) > 0


class TransportBlock:
    """An NR PDSCH transport block: CRC, LDPC, rate matching, interleaving, scrambling and QAM."""

    def __init__(self, mcs: int) -> None:
        order, rate, size, size_with_crc = (column[mcs].item() for column in mcs_table())
        self.bits_per_symbol = order
        self.block_size = size
        num_sent = order * SYMBOLS_PER_BLOCK
        # MCS 0 and 1 are below the encoder's lowest rate. As in NR, their bits are then repeated.
        self._num_coded = min(num_sent, int(size_with_crc / _LOWEST_CODE_RATE))
        self._repetition = np.arange(num_sent) % self._num_coded
        self._scrambling = _scrambling_sequence()[:num_sent]
        self._encoder = phy.nr.TBEncoder(
            size,
            self._num_coded,
            rate,
            order,
            channel_type="PDSCH",
            use_scrambler=False,
            precision="single",
        )
        self._deinterleaving = as_array(self._encoder.output_perm_inv)
        self._decoder = EarlyStoppingDecoder(
            self._encoder.ldpc_encoder, self._encoder.tb_crc_encoder.crc_degree
        )

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Bits ``[B, block_size]`` to symbols ``[B, SYMBOLS_PER_BLOCK]``."""
        coded = on_arrays(self._encoder, bits.astype(np.float32)).astype(bool)
        return modulate(coded[:, self._repetition] ^ self._scrambling, self.bits_per_symbol)

    def decode(self, symbols: np.ndarray, sinr: np.ndarray) -> np.ndarray:
        """Unbiased estimates of the symbols, and their SINR, to bits."""
        llrs = demodulate(symbols, sinr, self.bits_per_symbol)
        llrs = np.where(self._scrambling, -llrs, llrs)
        combined, repeated = np.split(llrs, [self._num_coded], axis=1)
        combined[:, : repeated.shape[1]] += repeated
        return self._decoder(combined[:, self._deinterleaving])


Code = Uncoded | TransportBlock

_cached_block = cache(TransportBlock)
_building = threading.Lock()


def transport_block(mcs: int) -> TransportBlock:
    """The one code of that MCS, also when several threads ask at once."""
    with _building:
        return _cached_block(mcs)
