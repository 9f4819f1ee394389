"""Limited-memory BFGS ascent, as one flat loop with one evaluation in each pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics.compiling import OnDevice
from sionna_ris_bf.solvers.numerics.linalg import TINY
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, put, select

MEMORY = 10
_ARMIJO = 1e-4
# One small gain proves little on a plateau, so convergence is judged on a running mean.
_SMOOTHING = 0.5


class Evaluation(NamedTuple):
    """A position, its value and gradient, and a rough inverse curvature for each coordinate."""

    x: Tensor
    value: Tensor
    gradient: Tensor
    scaling: Tensor


class _Memory(NamedTuple):
    """The latest steps S and gradient changes Y, in a ring.

    The two-loop recursion is a pair of triangular solves with ``R = triu(S Y^T)``. Keeping R's
    inverse up to date turns it into a few matrix-vector products (Byrd, Nocedal and Schnabel).
    """

    steps: Tensor
    changes: Tensor
    curvatures: Tensor
    inverse: Tensor
    scale: Tensor
    slot: Tensor

    @classmethod
    def empty(cls, size: int) -> "_Memory":
        shapes = ((MEMORY, size), (MEMORY, size), (MEMORY,), (MEMORY, MEMORY))
        steps, changes, curvatures, inverse = (tf.zeros(shape, tf.float64) for shape in shapes)
        return cls(steps, changes, curvatures, inverse, tf.ones((), tf.float64), tf.constant(0))

    def learn(self, step: Tensor, change: Tensor, scaling: Tensor, useful: Tensor) -> "_Memory":
        """Store a pair. One that is not ``useful`` gets no weight, and the next overwrites it."""
        curvature = tf.where(useful, _dot(step, change), 1.0)
        step, change = (tf.where(useful, v, tf.zeros((), tf.float64)) for v in (step, change))
        here = tf.equal(np.arange(MEMORY, dtype=np.int32), self.slot)
        kept = tf.where(here | here[:, None], tf.zeros((), tf.float64), self.inverse)
        steps = put(self.steps, self.slot, step)
        column = (tf.cast(here, tf.float64) - _apply(kept, _apply(steps, change))) / curvature
        return _Memory(
            steps,
            put(self.changes, self.slot, change),
            tf.where(here, curvature, self.curvatures),
            tf.where(here & useful, column[:, None], kept),
            tf.where(useful, curvature / (_dot(change, scaling * change) + TINY), self.scale),
            (self.slot + tf.cast(useful, tf.int32)) % MEMORY,
        )

    def direction(self, point: Evaluation) -> Tensor:
        first = _apply(self.inverse, _apply(self.steps, point.gradient))
        scaled = self.scale * point.scaling * (point.gradient - _combine(first, self.changes))
        second = _combine(self.curvatures * first - _apply(self.changes, scaled), self.inverse)
        return scaled + _combine(second, self.steps)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return tf.tensordot(a, b, 1)


def _apply(rows: Tensor, vector: Tensor) -> Tensor:
    return tf.linalg.matvec(rows, vector)


def _combine(weights: Tensor, rows: Tensor) -> Tensor:
    return tf.linalg.matvec(rows, weights, transpose_a=True)


class _State(NamedTuple):
    best: Evaluation
    memory: _Memory
    trial: Tensor
    size: Tensor
    pace: Tensor


class Ascent(NamedTuple):
    """Where an ascent stands.

    Attributes:
        x: The best position so far.
        packed: All that it needs to go on, as one vector, since each argument of a compiled call
            costs about as much as a small problem's iteration. All zeros before the first step.
    """

    x: Tensor
    packed: OnDevice

    @classmethod
    def at(cls, x: np.ndarray) -> "Ascent":
        """An ascent that starts from ``x [n]``."""
        vectors, scalars = 2 * MEMORY + 4, MEMORY + MEMORY**2 + 5
        return cls(x, OnDevice(np.zeros(vectors * len(x) + scalars)))


def _pack(state: _State) -> OnDevice:
    parts = [tf.reshape(tf.cast(part, tf.float64), (-1,)) for part in tf.nest.flatten(state)]
    return OnDevice(tf.concat(parts, 0))


def _unpack(packed: OnDevice, like: _State) -> _State:
    models = tf.nest.flatten(like)
    parts = tf.split(packed.tensor, [model.shape.num_elements() for model in models])
    pairs = zip(parts, models, strict=True)
    return tf.nest.pack_sequence_as(
        like, [tf.cast(tf.reshape(part, model.shape), model.dtype) for part, model in pairs]
    )


def maximize(
    evaluate: Callable[[Tensor], Evaluation], ascent: Ascent, stop: Stop
) -> tuple[Ascent, Convergence]:
    """Go on with an ascent. An iteration is one evaluation, whether its step is kept or not."""

    def iterate(now: _State, convergence: Convergence) -> tuple[_State, Convergence]:
        first = fresh & tf.equal(convergence.iterations, 0)
        reached = evaluate(now.trial)
        step = reached.x - now.best.x
        gain, predicted = reached.value - now.best.value, _dot(step, now.best.gradient)
        accepted = ~first & (gain >= _ARMIJO * tf.abs(predicted))
        best = select(first | accepted, reached, now.best)
        change = now.best.gradient - reached.gradient
        concave = _dot(step, change) > 1e-8 * tf.abs(predicted)
        memory = now.memory.learn(step, change, best.scaling, accepted & concave)
        direction = memory.direction(best)

        # After a failure, go to the top of the parabola; where the ground is convex, stride out.
        top = tf.where(gain < predicted, predicted / (2 * (predicted - gain)), 0.1)
        shorter = now.size * tf.clip_by_value(top, 0.1, 0.5)
        longer = tf.where(concave, tf.ones_like(now.size), 3 * now.size)
        size = tf.where(first, now.size, tf.where(accepted, longer, shorter))

        pace = tf.where(accepted, _SMOOTHING * now.pace + (1 - _SMOOTHING) * gain, now.pace)
        threshold = stop.threshold(best.value)
        ahead = size * _dot(direction, best.gradient)
        converged = (accepted & (tf.maximum(pace, ahead) <= threshold)) | ~(
            tf.abs(ahead) > 1e-4 * threshold
        )
        state = _State(best, memory, best.x + size * direction, size, pace)
        return state, convergence.after(best.value, converged)

    start, zero = tf.convert_to_tensor(ascent.x), tf.zeros((), tf.float64)
    nowhere = Evaluation(start, zero, tf.zeros_like(start), tf.zeros_like(start))
    initial = _State(nowhere, _Memory.empty(start.shape[0]), start, zero + 1, zero)
    resumed = _unpack(ascent.packed, initial)
    fresh = tf.equal(resumed.size, 0)
    last, convergence = tf.while_loop(
        lambda _, convergence: convergence.running(stop),
        iterate,
        (select(fresh, initial, resumed), Convergence.start(stop)),
    )
    return Ascent(last.best.x, _pack(last)), convergence
