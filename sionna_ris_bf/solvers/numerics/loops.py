"""The two loops that every alternating method is made of: an ascent and a step search."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics.linalg import inverse_root

State = TypeVar("State")

SHRINK = 0.5  # The paper's eta.
MAX_TRIALS = 40


class Stop(NamedTuple):
    """When an ascent ends.

    Attributes:
        tolerance: The gain of one iteration, in nats, at or below which it has converged.
        limit: The most iterations.
        capacity: The length of the history's buffer; 0 keeps none.
    """

    tolerance: Any
    limit: Any
    capacity: int = 0

    @classmethod
    def recording(cls, tolerance: float, limit: int) -> "Stop":
        """A rule for `in_stages`, with room for the history of one stage."""
        return cls(np.float64(tolerance), np.int32(limit), 4096)

    def threshold(self, value: Tensor) -> Tensor:
        """The smallest gain that counts."""
        return self.tolerance * gain_scale(value)


def gain_scale(value: Tensor) -> Tensor:
    """Makes the paper's absolute thresholds relative below 1 nat, or low SNR would stop at once."""
    return tf.minimum(tf.abs(value), 1.0)


class Convergence(NamedTuple):
    """How an ascent went. The history is valid up to ``iterations``."""

    iterations: Tensor
    converged: Tensor
    history: Tensor

    @classmethod
    def start(cls, stop: Stop) -> "Convergence":
        return cls(tf.constant(0), tf.constant(False), tf.zeros(stop.capacity, tf.float64))

    @property
    def values(self) -> Any:
        """The history of a finished ascent."""
        return self.history[: self.iterations]

    @property
    def value(self) -> Any:
        return self.values[-1]

    def running(self, stop: Stop) -> Tensor:
        return ~self.converged & (self.iterations < stop.limit)

    def after(self, value: Tensor, converged: Tensor) -> "Convergence":
        history = self.history
        if history.shape[0]:
            history = put(history, self.iterations, value)
        return Convergence(self.iterations + 1, converged, history)


def put(rows: Tensor, index: Tensor, row: Tensor) -> Tensor:
    """``rows`` with one replaced; in place, once compiled."""
    return tf.tensor_scatter_nd_update(rows, tf.reshape(index, (1, 1)), row[None])


def select(condition: Tensor, first: State, second: State) -> State:
    """``first if condition else second``, for tuples of tensors."""
    return tf.nest.map_structure(lambda a, b: tf.where(condition, a, b), first, second)


def ascend(step: Callable[[Any], Any], state: State, stop: Stop) -> tuple[State, Convergence]:
    """Repeat ``step`` until the state's ``value`` stops rising.

    A step that loses, which only rounding can cause, is discarded: the value never falls.
    """

    def iterate(state: Any, convergence: Convergence) -> tuple[Any, Convergence]:
        stepped = step(state)
        gain = stepped.value - state.value
        state = select(gain >= 0, stepped, state)
        return state, convergence.after(state.value, ~(gain > stop.threshold(state.value)))

    return tf.while_loop(lambda _, p: p.running(stop), iterate, (state, Convergence.start(stop)))


def backtrack(
    attempt: Callable[[Tensor], tuple[State, Tensor]], size: Tensor, fallback: State
) -> tuple[State, Tensor]:
    """Halve a step until it is accepted. Returns its result, or ``fallback``, and the trials.

    Args:
        attempt: Takes a step size, and returns the result and whether it is good enough.
        size: The first step size.
        fallback: The result if no step is accepted.
    """

    def trial(size: Tensor, count: Tensor, _: Tensor, result: State) -> tuple[Any, ...]:
        result, accepted = attempt(size)
        return size * SHRINK, count + 1, accepted, result

    _, trials, accepted, result = tf.while_loop(
        lambda _, count, accepted, __: ~accepted & (count < MAX_TRIALS),
        trial,
        (size, tf.constant(0), tf.constant(False), fallback),
    )
    return select(accepted, result, fallback), trials


def opening_size(last: Tensor, squared_gradient: Tensor) -> Tensor:
    """The first size to try along an unscaled gradient: twice the ``last`` accepted one.

    It never moves an entry by more than 4, which is also how a search without a last size (0)
    begins. A fixed first size would make a method look slow only because its gradient is small.
    """
    longest = 4 * inverse_root(tf.reduce_max(squared_gradient))
    return tf.where(last > 0, tf.minimum(2 * last, longest), longest)
