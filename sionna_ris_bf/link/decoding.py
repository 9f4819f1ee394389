"""Sionna's LDPC decoder, stopped for each block as soon as its CRC holds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sionna_ris_bf.runtime.backends import adapter, load_phy, on_arrays
from sionna_ris_bf.type_aliases import Tensor

phy = load_phy()

# The iterations between CRC checks. Their sum is 20, the default of Sionna's TBDecoder.
_STAGES = (3, 2, 2, 2, 3, 4, 4)


class EarlyStoppingDecoder:
    """Decodes one code block with its CRC. One small graph serves every batch size and stage."""

    def __init__(self, ldpc_encoder: Any, crc_degree: str) -> None:
        # A shared CRC encoder would rebuild its matrix inside our graph, and keep that tensor.
        crc_encoder = phy.fec.crc.CRCEncoder(crc_degree, precision="single")
        self._crc = phy.fec.crc.CRCDecoder(crc_encoder, precision="single")
        self._num_bits = ldpc_encoder.k - crc_encoder.crc_length
        # Sionna 1 takes only plain functions, and no bound methods.
        rules = {
            "cn_update": lambda *arguments: adapter().update_checks(*arguments),
            "vn_update": lambda *arguments: adapter().update_variables(*arguments),
        }
        try:
            self._build(ldpc_encoder, rules)
        except (AttributeError, TypeError):  # Sionna's own rules are slower, and decide alike.
            self._build(ldpc_encoder, {})

    def _build(self, encoder: Any, rules: Mapping[str, Callable[..., Tensor]]) -> None:
        """Build, trace and try everything now, since threads share it from its first use."""
        self._ldpc = phy.fec.ldpc.LDPC5GDecoder(
            encoder, return_state=True, precision="single", **rules
        )
        llrs = np.zeros((1, encoder.n), np.float32)
        _, messages = on_arrays(self._ldpc, llrs, num_iter=0)
        self._blocks_axis = messages.shape.index(1)
        self._resume = adapter().compiled(
            self._iterate, ([None, encoder.n], "float32"), ([None, None], "float32"), ([], "int32")
        )
        on_arrays(self._resume, llrs, messages, np.array(1, np.int32))

    def _iterate(
        self, llrs: Tensor, messages: Tensor, num_iter: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        block, messages = self._ldpc.call(llrs, num_iter=num_iter, msg_v2c=messages)
        return *self._crc.call(block), messages

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """The information bits ``[B, k]`` for the code blocks' LLRs ``[B, n]``."""
        decided = np.zeros((len(llrs), self._num_bits), bool)
        pending = np.arange(len(llrs))
        library = adapter().library
        _, messages = self._ldpc(library.tensor(llrs), num_iter=0)
        for num_iter in _STAGES:
            arguments = llrs[pending], messages, np.int32(num_iter)
            bits, valid, messages = self._resume(*map(library.tensor, arguments))
            decided[pending] = library.array(bits)
            failed = np.flatnonzero(~library.array(valid))
            if failed.size == 0:
                break
            if failed.size < pending.size:
                pending = pending[failed]
                messages = library.array(messages).take(failed, self._blocks_axis)
        return decided
