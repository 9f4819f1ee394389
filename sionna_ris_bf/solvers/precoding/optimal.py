"""The best precoders for a surface that is fixed, found in the dual uplink.

SCA crawls at high SNR, and a baseline that has not converged would flatter the surface.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.numerics.stages import in_stages
from sionna_ris_bf.solvers.precoding.stream_selection import StreamSelection, is_overloaded
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_uplink

MAX_ITERATIONS = 5000
TOLERANCE = 1e-9
# Enough to tell choices of streams apart.
ROUGHLY = Stop.recording(1e-5, MAX_ITERATIONS)
_FEW_USERS = 8
_MAX_MOVES = 3
_WORTH_MOVING = 1e-6


class UplinkVariables(NamedTuple):
    """Unconstrained real variables V for each subchannel's uplink precoders ``T = V / |V|``."""

    precoders: Tensor
    inverse_norm: Tensor

    @staticmethod
    def flatten(values: Tensor) -> Tensor:
        return tf.reshape(tf.stack([tf.math.real(values), tf.math.imag(values)]), (-1,))

    @staticmethod
    def start(uplink: np.ndarray) -> np.ndarray:
        """`flatten` in NumPy."""
        return np.concatenate([uplink.real, uplink.imag], axis=None)

    @classmethod
    def of(cls, x: Tensor, shape: tuple[int, ...]) -> "UplinkVariables":
        values = tf.complex(*tf.unstack(tf.reshape(x, (2, *shape))))
        inverse_norm = linalg.inverse_root(_total(linalg.inner(values, values)))
        return cls(linalg.times(values, inverse_norm), inverse_norm)

    def pull_back(self, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient with respect to the variables, and their rough inverse curvatures."""
        # The power constraint's multiplier, which also sets the curvature along the sphere.
        price = _total(linalg.inner(self.precoders, gradient))
        tangent = gradient - linalg.times(self.precoders, price)
        # A stream that is being switched off at high SNR is far stiffer than the others.
        pull, power = (
            tf.reduce_sum(linalg.inner(a, a), 2, keepdims=True) for a in (gradient, self.precoders)
        )
        stiffness = tf.abs(price) + tf.sqrt(pull / (power + linalg.TINY))
        scaling = 1 / (2 * stiffness * self.inverse_norm**2 + linalg.TINY)
        return (
            self.flatten(linalg.times(tangent, 2 * self.inverse_norm)),
            tf.reshape(tf.broadcast_to(scaling, (2, *gradient.shape)), (-1,)),
        )


def _total(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, (1, 2, 3), keepdims=True)


class UplinkAscent(NamedTuple):
    """An ascent, and the uplink precoders ``[N, K, Nr, Nd]`` at its best position."""

    ascent: Ascent
    uplink: Tensor


@compiled
def _ascend(
    gram: Tensor, objective: Objective, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    shape = now.uplink.shape

    def evaluate(x: Tensor) -> Evaluation:
        variables = UplinkVariables.of(x, shape)
        uplink = evaluate_uplink(gram, variables.precoders, objective)
        return Evaluation(x, uplink.value, *variables.pull_back(uplink.precoder_gradient))

    ascent, convergence = maximize(evaluate, now.ascent, stop)
    return UplinkAscent(ascent, UplinkVariables.of(ascent.x, shape).precoders), convergence


def refine_uplink(
    problem: Problem, channel: np.ndarray, start: np.ndarray, stop: Stop | None = None
) -> tuple[np.ndarray, Convergence]:
    """The nearest optimum of the uplink precoders."""
    stop = stop or Stop.recording(TOLERANCE, MAX_ITERATIONS)
    first = UplinkAscent(Ascent.at(UplinkVariables.start(start)), start)
    last, convergence = in_stages(
        _ascend, (channel @ adjoint(channel), problem.objective), stop, first
    )
    return last.uplink, convergence


def _best_of(
    problem: Problem, channel: np.ndarray, candidates: list[np.ndarray], stop: Stop | None
) -> tuple[np.ndarray, Convergence]:
    starts: list[np.ndarray] = []
    for candidate in candidates:
        if not any(np.abs(candidate - start).max() < 1e-6 for start in starts):
            starts.append(candidate)
    separable = len(starts) > 1 and len(channel) > 1 and not problem.fair
    ends = [refine_uplink(problem, channel, x, ROUGHLY if separable else stop) for x in starts]
    if not separable:
        return max(ends, key=lambda end: end[1].value)
    # A sum separates, so each subchannel may take its own winner.
    uplinks = np.stack([uplink for uplink, _ in ends])
    scores = duality.uplink_rates(channel, uplinks) @ problem.weights
    winners = uplinks[scores.argmax(0), np.arange(len(channel))]
    return refine_uplink(problem, channel, winners, stop)


def best_uplink(
    problem: Problem, channel: np.ndarray, stop: Stop | None = None, known: np.ndarray | None = None
) -> tuple[np.ndarray, Convergence]:
    """The best optimum from even power, from several choices of streams, and from ``known``."""
    channel = duality.compact(channel)
    selection = StreamSelection(problem, channel)
    starts = [duality.even_uplink(channel, problem.streams), selection.uplink()]
    starts += [] if known is None else [known]
    if not is_overloaded(problem, channel):
        return _best_of(problem, channel, starts, stop)
    strengths = np.log1p((np.abs(duality.by_user(channel, problem.num_users)) ** 2).sum((0, 2, 3)))
    for user in np.argsort(-problem.weights * strengths)[:_FEW_USERS]:
        starts += [selection.uplink(first=user), selection.uplink(last=user)]
    uplink, convergence = _best_of(problem, channel, starts, stop)
    # Among many users one stream is a small part of the rate, and the moves are many.
    for _ in range(_MAX_MOVES if problem.num_users <= _FEW_USERS else 0):
        alternative, refined = _best_of(
            problem, channel, [uplink, *selection.neighbours(uplink)], stop
        )
        gain = refined.value - convergence.value
        if gain > _WORTH_MOVING * convergence.value:
            uplink, convergence = alternative, refined
        if not gain > max(_WORTH_MOVING, 10 * (stop.tolerance if stop else 0)) * refined.value:
            break
    return uplink, convergence


def solve_precoders_only(
    problem: Problem, search: Search, phases: np.ndarray, channel: np.ndarray | None = None
) -> Optimum:
    """Optimise the precoders alone, for the channel of ``phases`` unless one is given."""
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    channel = problem.channel(phases) if channel is None else channel
    return problem.optimum_of_uplink(phases, channel, *best_uplink(problem, channel, stop))
