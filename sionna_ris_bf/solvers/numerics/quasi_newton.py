"""Limited-memory BFGS ascent, as one flat loop with one evaluation in each pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics.compiling import OnDevice
from sionna_ris_bf.solvers.numerics.linalg import TINY
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, put, select

# How many pairs of a step and its change of gradient model the curvature: the customary number.
_NUM_PAIRS = 10
# Armijo's rule, with its customary constant: a step must gain this share of what its slope says.
_ARMIJO_SHARE = 1e-4
# A pair is stored only if the slope falls by this share along the step. One that shows no
# curvature would make the model indefinite.
_MIN_CURVATURE_SHARE = 1e-8
# A rejected step shrinks by a factor between these, so that a bad parabola can neither end the
# search nor hold it in place.
_MIN_SHRINK = 0.1
_MAX_SHRINK = 0.5
# Where the objective is convex the model learns nothing, so the step grows by this factor.
_CONVEX_GROWTH = 3
# One small gain proves little on a plateau, so convergence is judged on a running mean of the
# gains, in which the earlier ones have this weight.
_GAIN_SMOOTHING = 0.5
# An ascent whose next step promises less than this share of the tolerance has ended, even if no
# step was accepted: rounding would reject them all.
_NEGLIGIBLE_GAIN_SHARE = 1e-4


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

    Attributes:
        steps: S, ``[pairs, n]``.
        changes: Y, ``[pairs, n]``: by how much the gradient fell along each step.
        curvatures: The diagonal of R, ``[pairs]``.
        inverse: The inverse of R, in the order of the ring.
        scale: The factor on `Evaluation.scaling` that fits the latest pair.
        slot: Where in the ring the next pair goes.
    """

    steps: Tensor
    changes: Tensor
    curvatures: Tensor
    inverse: Tensor
    scale: Tensor
    slot: Tensor

    @classmethod
    def empty(cls, size: int) -> "_Memory":
        """No pairs yet, for ``size`` variables."""
        return cls(
            steps=tf.zeros((_NUM_PAIRS, size), tf.float64),
            changes=tf.zeros((_NUM_PAIRS, size), tf.float64),
            curvatures=tf.zeros((_NUM_PAIRS,), tf.float64),
            inverse=tf.zeros((_NUM_PAIRS, _NUM_PAIRS), tf.float64),
            scale=tf.ones((), tf.float64),
            slot=tf.constant(0),
        )

    def learn(self, step: Tensor, change: Tensor, scaling: Tensor, useful: Tensor) -> "_Memory":
        """Store a pair. One that is not ``useful`` gets no weight, and the next overwrites it."""
        zero = tf.zeros((), tf.float64)
        curvature = tf.where(useful, _dot(step, change), 1.0)
        step = tf.where(useful, step, zero)
        change = tf.where(useful, change, zero)

        # The oldest pair's row and column leave R's inverse, and the new pair's column enters.
        is_slot = tf.equal(np.arange(_NUM_PAIRS, dtype=np.int32), self.slot)
        kept = tf.where(is_slot | is_slot[:, None], zero, self.inverse)
        steps = put(self.steps, self.slot, step)
        column = (tf.cast(is_slot, tf.float64) - _apply(kept, _apply(steps, change))) / curvature
        return _Memory(
            steps=steps,
            changes=put(self.changes, self.slot, change),
            curvatures=tf.where(is_slot, curvature, self.curvatures),
            inverse=tf.where(is_slot & useful, column[:, None], kept),
            scale=tf.where(useful, curvature / (_dot(change, scaling * change) + TINY), self.scale),
            slot=(self.slot + tf.cast(useful, tf.int32)) % _NUM_PAIRS,
        )

    def direction(self, point: Evaluation) -> Tensor:
        """The quasi-Newton step from ``point``: the modelled inverse Hessian times the gradient."""
        first_loop = _apply(self.inverse, _apply(self.steps, point.gradient))
        scaled = self.scale * point.scaling * (point.gradient - _combine(first_loop, self.changes))
        residual = self.curvatures * first_loop - _apply(self.changes, scaled)
        second_loop = _combine(residual, self.inverse)
        return scaled + _combine(second_loop, self.steps)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return tf.tensordot(a, b, 1)


def _apply(rows: Tensor, vector: Tensor) -> Tensor:
    """``rows @ vector``."""
    return tf.linalg.matvec(rows, vector)


def _combine(weights: Tensor, rows: Tensor) -> Tensor:
    """``weights @ rows``."""
    return tf.linalg.matvec(rows, weights, transpose_a=True)


class _State(NamedTuple):
    """All that one pass of the loop hands to the next.

    Attributes:
        best: The highest point so far.
        memory: The model of the curvature.
        trial: The position to evaluate next.
        step_size: The multiple of the quasi-Newton step that leads there; never 0.
        mean_gain: The running mean of the accepted steps' gains.
    """

    best: Evaluation
    memory: _Memory
    trial: Tensor
    step_size: Tensor
    mean_gain: Tensor

    @classmethod
    def before_the_start(cls, x: Tensor) -> "_State":
        """The state whose first trial is ``x`` itself."""
        zero = tf.zeros((), tf.float64)
        unknown = Evaluation(x, zero, tf.zeros_like(x), tf.zeros_like(x))
        return cls(unknown, _Memory.empty(x.shape[0]), x, zero + 1, zero)


def _packed_size(num_variables: int) -> int:
    """How many numbers a `_State` holds."""
    evaluation = 3 * num_variables + 1
    memory = 2 * _NUM_PAIRS * num_variables + _NUM_PAIRS + _NUM_PAIRS**2 + 2
    return evaluation + memory + num_variables + 2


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
        return cls(x, OnDevice(np.zeros(_packed_size(len(x)))))


def _pack(state: _State) -> OnDevice:
    parts = [tf.reshape(tf.cast(part, tf.float64), (-1,)) for part in tf.nest.flatten(state)]
    return OnDevice(tf.concat(parts, 0))


def _unpack(packed: OnDevice, like: _State) -> _State:
    """The state that `_pack` was given, whose shapes and types are those of ``like``."""
    models = tf.nest.flatten(like)
    sizes = [model.shape.num_elements() for model in models]
    parts = []
    for part, model in zip(tf.split(packed.tensor, sizes), models, strict=True):
        parts.append(tf.cast(tf.reshape(part, model.shape), model.dtype))
    return tf.nest.pack_sequence_as(like, parts)


def _iterate(now: _State, reached: Evaluation, first: Tensor, stop: Stop) -> tuple[_State, Tensor]:
    """Judge the trial that has ``reached`` a point, and choose the next one.

    Returns the next state, and whether the ascent has converged. The ``first`` trial is the start
    itself, which is no step.
    """
    step = reached.x - now.best.x
    gain = reached.value - now.best.value
    predicted_gain = _dot(step, now.best.gradient)
    accepted = ~first & (gain >= _ARMIJO_SHARE * tf.abs(predicted_gain))
    best = select(first | accepted, reached, now.best)

    change = now.best.gradient - reached.gradient
    concave = _dot(step, change) > _MIN_CURVATURE_SHARE * tf.abs(predicted_gain)
    memory = now.memory.learn(step, change, best.scaling, accepted & concave)
    direction = memory.direction(best)

    # After a failure, go to the top of the parabola through the two values with the known slope.
    top = predicted_gain / (2 * (predicted_gain - gain))
    shrink = tf.where(gain < predicted_gain, top, _MIN_SHRINK)
    after_failure = now.step_size * tf.clip_by_value(shrink, _MIN_SHRINK, _MAX_SHRINK)
    after_success = tf.where(concave, tf.ones_like(now.step_size), _CONVEX_GROWTH * now.step_size)
    step_size = tf.where(first, now.step_size, tf.where(accepted, after_success, after_failure))

    smoothed = _GAIN_SMOOTHING * now.mean_gain + (1 - _GAIN_SMOOTHING) * gain
    mean_gain = tf.where(accepted, smoothed, now.mean_gain)
    threshold = stop.threshold(best.value)
    gain_ahead = step_size * _dot(direction, best.gradient)
    settled = accepted & (tf.maximum(mean_gain, gain_ahead) <= threshold)
    # Negated, so that NaN ends the loop too.
    stuck = ~(tf.abs(gain_ahead) > _NEGLIGIBLE_GAIN_SHARE * threshold)

    trial = best.x + step_size * direction
    return _State(best, memory, trial, step_size, mean_gain), settled | stuck


def maximize(
    evaluate: Callable[[Tensor], Evaluation], ascent: Ascent, stop: Stop
) -> tuple[Ascent, Convergence]:
    """Go on with an ascent. An iteration is one evaluation, whether its step is kept or not."""
    initial = _State.before_the_start(tf.convert_to_tensor(ascent.x))
    resumed = _unpack(ascent.packed, initial)
    is_new = tf.equal(resumed.step_size, 0)

    def running(_: _State, convergence: Convergence) -> Tensor:
        return convergence.running(stop)

    def iterate(now: _State, convergence: Convergence) -> tuple[_State, Convergence]:
        first = is_new & tf.equal(convergence.iterations, 0)
        state, converged = _iterate(now, evaluate(now.trial), first, stop)
        return state, convergence.after(state.best.value, converged)

    start = select(is_new, initial, resumed)
    last, convergence = tf.while_loop(running, iterate, (start, Convergence.start(stop)))
    return Ascent(last.best.x, _pack(last)), convergence
