"""Sionna's LDPC decoder, stopped for each block as soon as its CRC holds."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_ris_bf.model.backends import load_phy
from sionna_ris_bf.model.types import Tensor

phy = load_phy()

# The iterations between CRC checks. Their sum is 20, the default of Sionna's TBDecoder.
_STAGES = (3, 2, 2, 2, 3, 4, 4)

_MATRIX = tf.TensorSpec([None, None], tf.float32)


def _update_checks(messages: Tensor, _clipping: Tensor) -> Tensor:
    """The sum-product rule, ``2 atanh`` of the product of ``tanh(m / 2)`` over the other edges.

    It equals Sionna's own, in a third of the passes over the edges.
    """
    nodes = messages.value_rowids()
    # Punctured bits send exact zeros, which could not be divided out of the product again.
    own = tf.tanh(0.5 * messages.flat_values) + 1e-12
    # Just below 1, the factor keeps the logarithm within 16, so that nothing needs clipping.
    product = tf.gather((1 - 2**-22) * tf.math.segment_prod(own, nodes), nodes)
    return messages.with_flat_values(tf.math.log((own + product) / (own - product)))


def _update_variables(messages: Tensor, llrs: Tensor, _clipping: Tensor) -> tuple[Tensor, Tensor]:
    """The sum of a node's channel LLR and its other edges, and the whole sum."""
    nodes = messages.value_rowids()
    totals = tf.math.segment_sum(messages.flat_values, nodes) + llrs
    return messages.with_flat_values(tf.gather(totals, nodes) - messages.flat_values), totals


class EarlyStoppingDecoder:
    """Decodes one code block with its CRC. One small graph serves every batch size and stage."""

    def __init__(self, ldpc_encoder: Any, crc_degree: str) -> None:
        self._ldpc = phy.fec.ldpc.LDPC5GDecoder(
            ldpc_encoder,
            cn_update=_update_checks,
            vn_update=_update_variables,
            return_state=True,
            precision="single",
        )
        # A shared CRC encoder would rebuild its matrix inside our graph, and keep that tensor.
        crc_encoder = phy.fec.crc.CRCEncoder(crc_degree, precision="single")
        self._crc = phy.fec.crc.CRCDecoder(crc_encoder, precision="single")
        self._num_bits = ldpc_encoder.k - crc_encoder.crc_length
        llrs = tf.TensorSpec([None, ldpc_encoder.n], tf.float32)
        signature = [llrs, _MATRIX, tf.TensorSpec([], tf.int32)]
        # Built and traced here, since threads share the decoder from its first use.
        self._ldpc(np.zeros((1, ldpc_encoder.n), np.float32), num_iter=0)
        self._resume = tf.function(self._iterate, autograph=False).get_concrete_function(*signature)

    def _iterate(
        self, llrs: Tensor, messages: Tensor, num_iter: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        block, messages = self._ldpc.call(llrs, num_iter=num_iter, msg_v2c=messages)
        return *self._crc.call(block), messages

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """The information bits ``[B, k]`` for the code blocks' LLRs ``[B, n]``."""
        decided = np.zeros((len(llrs), self._num_bits), bool)
        pending = np.arange(len(llrs))
        _, messages = self._ldpc(llrs, num_iter=0)
        for num_iter in _STAGES:
            bits, valid, messages = self._resume(
                tf.constant(llrs[pending]), tf.convert_to_tensor(messages), tf.constant(num_iter)
            )
            decided[pending] = bits.numpy()
            failed = np.flatnonzero(~valid.numpy())
            if failed.size == 0:
                break
            if failed.size < pending.size:
                pending, messages = pending[failed], np.asarray(messages).take(failed, axis=1)
        return decided
