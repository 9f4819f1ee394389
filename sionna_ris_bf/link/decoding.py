"""Sionna's LDPC decoder, stopped for each block as soon as its CRC holds."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_ris_bf.model.backends import load_phy

phy = load_phy()

# The iterations between CRC checks. Their sum is 20, the default of Sionna's TBDecoder.
_STAGES = (2, 2, 2, 2, 2, 3, 3, 4)

_MESSAGES = tf.TensorSpec([None, None], tf.float32)
_NODES = tf.TensorSpec([None], tf.int32)


@tf.function(input_signature=[_MESSAGES, _NODES], autograph=False)
def _tanh_rule(messages: Any, nodes: Any) -> Any:
    """``2 atanh`` of the product of ``tanh(m / 2)`` over a check node's other edges."""
    # Punctured bits send exact zeros, which could not be divided out again.
    soft = tf.tanh(messages / 2) + 1e-12
    others = tf.math.divide_no_nan(tf.gather(tf.math.segment_prod(soft, nodes), nodes), soft)
    others = tf.clip_by_value(others, -1 + 1e-7, 1 - 1e-7)
    return tf.math.log((1 + others) / (1 - others))


@tf.function(input_signature=[_MESSAGES, _NODES, _MESSAGES], autograph=False)
def _sum_rule(messages: Any, nodes: Any, llrs: Any) -> Any:
    """The sum over a variable node's other edges and its channel LLR, and the whole sum."""
    totals = tf.math.segment_sum(messages, nodes) + llrs
    return tf.gather(totals, nodes) - messages, totals


# These two are Sionna's own sum-product updates in fewer passes over the edges, traced once for
# all codes. They need no clipping, since the tanh rule saturates at 16.7.
def _update_checks(messages: Any, _clipping: Any) -> Any:
    return messages.with_flat_values(_tanh_rule(*_flat(messages)))


def _update_variables(messages: Any, llrs: Any, _clipping: Any) -> Any:
    outgoing, totals = _sum_rule(*_flat(messages), llrs)
    return messages.with_flat_values(outgoing), totals


def _flat(messages: Any) -> tuple[Any, Any]:
    return messages.flat_values, tf.cast(messages.value_rowids(), tf.int32)


class EarlyStoppingDecoder:
    """Decodes one code block with its CRC. It runs eagerly, so a new code costs no tracing."""

    def __init__(self, ldpc_encoder: Any, crc_encoder: Any) -> None:
        self._ldpc = phy.fec.ldpc.LDPC5GDecoder(
            ldpc_encoder,
            cn_update=_update_checks,
            vn_update=_update_variables,
            return_state=True,
            precision="single",
        )
        self._crc = phy.fec.crc.CRCDecoder(crc_encoder, precision="single")
        self._num_bits = ldpc_encoder.k - crc_encoder.crc_length

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """The information bits ``[B, k]`` for the code blocks' LLRs ``[B, n]``."""
        decided = np.zeros((len(llrs), self._num_bits), bool)
        pending, messages = np.arange(len(llrs)), None
        for num_iter in _STAGES:
            block, messages = self._ldpc(llrs[pending], num_iter=num_iter, msg_v2c=messages)
            bits, valid = self._crc(block)
            decided[pending] = bits.numpy()
            failed = np.flatnonzero(~valid.numpy())
            if failed.size == 0:
                break
            if failed.size < pending.size:
                pending, messages = pending[failed], messages.numpy().take(failed, axis=1)
        return decided
