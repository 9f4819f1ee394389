"""The loops that the methods are made of: an ascent, a step search, and the stages of an ascent."""

import math
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.runtime.progress import report
from sionna_ris_bf.solvers.numerics.compiling import signature
from sionna_ris_bf.solvers.numerics.linalg import inverse_root

# The paper's eta: the factor by which a step search shortens a step that it rejects.
_STEP_SHRINK = 0.5
# After this many trials a step search gives up: on dark cells, or in rounding, no step gains.
_MAX_TRIALS = 40
# A step search opens at this multiple of the last accepted size, so that steps can grow again.
_STEP_GROWTH = 2
# The most that a search's first step moves any entry: more than the unit circle is wide.
_LONGEST_MOVE = 4

# How long a stage of an ascent should take, which is how long Ctrl-C may have to wait.
_SECONDS_PER_STAGE = 1.0
# The length of a program's first stage, whose pace is still unknown, and of the shortest.
_MIN_STAGE_ITERATIONS = 10
# The length of the longest stage. It sizes the buffer for the history, which XLA needs fixed.
_MAX_STAGE_ITERATIONS = 4096

# The iterations that filled a stage when a program last ran, so that a small solve is one stage.
_stage_lengths: dict[Hashable, int] = {}


class HasValue(Protocol):
    """A point of an ascent: a tuple of tensors that knows its objective."""

    @property
    def value(self) -> Tensor: ...


State = TypeVar("State")
Point = TypeVar("Point", bound=HasValue)


class Stop(NamedTuple):
    """When an ascent ends.

    Attributes:
        tolerance: The gain of one iteration, in nats, at or below which it has converged.
        limit: The most iterations.
        capacity: The length of the history's buffer; 0 keeps none.
    """

    tolerance: Tensor
    limit: Tensor
    capacity: int = 0

    @classmethod
    def recording(cls, tolerance: float, limit: int) -> "Stop":
        """A rule for `in_stages`, with room for the history of one stage.

        Its numbers are NumPy's, which a compiled function takes as data: new ones compile nothing.
        """
        return cls(np.float64(tolerance), np.int32(limit), _MAX_STAGE_ITERATIONS)

    def threshold(self, value: Tensor) -> Tensor:
        """The smallest gain that counts, where the objective is ``value``."""
        return self.tolerance * gain_scale(value)


def gain_scale(value: Tensor) -> Tensor:
    """Makes the paper's absolute thresholds relative below 1 nat, or low SNR would stop at once."""
    return tf.minimum(tf.abs(value), 1.0)


class Convergence(NamedTuple):
    """How an ascent went.

    Attributes:
        iterations: How many it has taken.
        converged: Whether it has met its tolerance.
        history: A buffer with the objective after each iteration, valid up to ``iterations``.
    """

    iterations: Tensor
    converged: Tensor
    history: Tensor

    @classmethod
    def start(cls, stop: Stop) -> "Convergence":
        """Before the first iteration."""
        return cls(tf.constant(0), tf.constant(False), tf.zeros(stop.capacity, tf.float64))

    @property
    def values(self) -> np.ndarray:
        """The history of a finished ascent."""
        return self.history[: self.iterations]

    @property
    def value(self) -> float:
        """The objective at the end of a finished ascent."""
        return self.values[-1]

    def running(self, stop: Stop) -> Tensor:
        """Whether the ascent goes on."""
        return ~self.converged & (self.iterations < stop.limit)

    def after(self, value: Tensor, converged: Tensor) -> "Convergence":
        """One iteration later, which has reached ``value``."""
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


def ascend(step: Callable[[Point], Point], start: Point, stop: Stop) -> tuple[Point, Convergence]:
    """Repeat ``step`` until the point's ``value`` stops rising.

    A step that loses, which only rounding can cause, is discarded: the value never falls.
    """

    def iterate(point: Point, convergence: Convergence) -> tuple[Point, Convergence]:
        stepped = step(point)
        gain = stepped.value - point.value
        point = select(gain >= 0, stepped, point)
        # Negated, so that a gain of NaN ends the loop too.
        converged = ~(gain > stop.threshold(point.value))
        return point, convergence.after(point.value, converged)

    def running(_: Point, convergence: Convergence) -> Tensor:
        return convergence.running(stop)

    return tf.while_loop(running, iterate, (start, Convergence.start(stop)))


def backtrack(
    attempt: Callable[[Tensor], tuple[State, Tensor]], size: Tensor, fallback: State
) -> tuple[State, Tensor]:
    """Halve a step until it is accepted. Returns its result, or ``fallback``, and the trials.

    Args:
        attempt: Takes a step size, and returns the result and whether it is good enough.
        size: The first step size.
        fallback: The result if no step is accepted.
    """

    def searching(size: Tensor, trials: Tensor, accepted: Tensor, result: State) -> Tensor:
        return ~accepted & (trials < _MAX_TRIALS)

    def trial(
        size: Tensor, trials: Tensor, accepted: Tensor, result: State
    ) -> tuple[Tensor, Tensor, Tensor, State]:
        result, accepted = attempt(size)
        return size * _STEP_SHRINK, trials + 1, accepted, result

    first = (size, tf.constant(0), tf.constant(False), fallback)
    _, trials, accepted, result = tf.while_loop(searching, trial, first)
    return select(accepted, result, fallback), trials


def opening_size(last: Tensor, squared_gradient: Tensor) -> Tensor:
    """The first size to try along an unscaled gradient: twice the ``last`` accepted one.

    It never moves an entry by more than `_LONGEST_MOVE`, which is also how a search without a last
    size (0) begins. A fixed first size would make a method look slow only because its gradient is
    small.
    """
    longest = _LONGEST_MOVE * inverse_root(tf.reduce_max(squared_gradient))
    return tf.where(last > 0, tf.minimum(_STEP_GROWTH * last, longest), longest)


def in_stages(
    program: Callable[..., tuple[State, Convergence]],
    arguments: tuple[object, ...],
    stop: Stop,
    state: State,
) -> tuple[State, Convergence]:
    """Call ``program(*arguments, stop, state)`` on its own result until the ascent has ended.

    XLA's loops can be neither watched nor stopped, so a compiled ascent runs about a second at a
    time. Between two stages the solve reports its progress, and ends if it was interrupted. A stage
    takes up the whole state of the one before, so the result does not depend on where they end.
    """
    key = (program, signature(arguments))
    histories = []
    done = 0
    while True:
        length = _stage_lengths.get(key, _MIN_STAGE_ITERATIONS)
        length = min(length, stop.capacity, stop.limit - done)
        began = time.perf_counter()
        state, stage = program(*arguments, stop._replace(limit=np.int32(length)), state)
        per_second = stage.iterations / (time.perf_counter() - began)
        _stage_lengths[key] = max(int(_SECONDS_PER_STAGE * per_second), _MIN_STAGE_ITERATIONS)
        histories.append(stage.values)
        done += int(stage.iterations)
        if stage.converged or done >= stop.limit:
            return state, Convergence(done, stage.converged, np.concatenate(histories))
        report(f"iteration {done:,}, {stage.value / math.log(2):.4f} bit/s/Hz")
