"""Our method: L-BFGS on the phase angles and the dual uplink's precoders together."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.starts import aimed_starts
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.numerics.stages import in_stages
from sionna_ris_bf.solvers.precoding.optimal import UplinkAscent, UplinkVariables, best_uplink
from sionna_ris_bf.solvers.precoding.stream_selection import (
    StreamSelection,
    initial_rates,
    is_overloaded,
)
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_uplink

MAX_ITERATIONS = 5000
TOLERANCE = 1e-5
_MAX_ASCENTS = 4
_WORTH_RESELECTING = 5e-4


def evaluate(
    cascade: Cascade, objective: Objective, shape: tuple[int, ...], x: Tensor
) -> Evaluation:
    """The objective at ``x``: the angles, then the flattened uplink precoders of that shape."""
    angles, variables = x[: cascade.num_groups], UplinkVariables.of(x[cascade.num_groups :], shape)
    phases = linalg.phasor(angles)
    uplink = evaluate_uplink(cascade.channel(phases), variables.precoders, objective)
    gradient = cascade.pull_back(uplink.channel_gradient)
    angle_gradient = 2 * tf.math.imag(gradient * tf.math.conj(phases))
    # A cell's own curvature is 2 |gradient| at its best angle: the idea of the paper's scaling.
    pull = tf.sqrt(linalg.inner(gradient, gradient))
    angle_scaling = 1 / (pull + tf.reduce_mean(pull) + 1e-12 * uplink.value + linalg.TINY)
    precoder_gradient, precoder_scaling = variables.pull_back(uplink.precoder_gradient)
    return Evaluation(
        x,
        uplink.value,
        tf.concat([angle_gradient, precoder_gradient], 0),
        tf.concat([angle_scaling, precoder_scaling], 0),
    )


@compiled
def _ascend(
    cascade: Cascade, objective: Objective, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    shape = tuple(now.uplink.shape)
    ascent, convergence = maximize(partial(evaluate, cascade, objective, shape), now.ascent, stop)
    uplink = UplinkVariables.of(ascent.x[cascade.num_groups :], shape).precoders
    return UplinkAscent(ascent, uplink), convergence


def _starts(problem: Problem, search: Search) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Phases, their channel and their initial rate: the user's, the aimed, then random ones."""

    def rated(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        channel = problem.channel(phases)
        return phases, channel, initial_rates(problem, channel[None])[0]

    if search.start is not None:
        yield rated(search.start)
    aimed, channels = aimed_starts(
        problem.cascade_for_search, problem.num_users, problem.central_subchannel
    )
    scores = initial_rates(problem, channels)
    yield from ((aimed[i], channels[i], scores[i]) for i in np.argsort(-scores, kind="stable"))
    yield from map(rated, search.random_phases(problem.num_groups, search.num_starts or 0))


def _ascend_and_reselect(
    problem: Problem, stop: Stop, phases: np.ndarray, uplink: np.ndarray
) -> Optimum:
    """Ascend; on an overloaded channel, go on if another selection of streams does better."""
    history = np.zeros(0)
    for _ in range(_MAX_ASCENTS):
        left = stop._replace(limit=np.int32(stop.limit - len(history)))
        start = Ascent.at(np.concatenate([np.angle(phases), UplinkVariables.start(uplink)]))
        arguments = problem.cascade_for_search, problem.objective
        last, convergence = in_stages(_ascend, arguments, left, UplinkAscent(start, uplink))
        angles, uplink = last.ascent.x[: problem.num_groups], last.uplink
        phases, history = np.exp(1j * angles), np.append(history, convergence.values)
        channel = problem.channel(phases)
        if len(history) == stop.limit or not is_overloaded(problem, channel):
            break
        alternative, reselected = best_uplink(problem, channel, known=uplink)
        if not reselected.value > (1 + _WORTH_RESELECTING) * convergence.value:
            break
        uplink = alternative
    whole = Convergence(len(history), convergence.converged, history)
    return problem.optimum_of_uplink(phases, channel, uplink, whole)


def _finish(
    problem: Problem, stop: Stop, phases: np.ndarray, channel: np.ndarray, initial_rate: float
) -> Optimum:
    """Ascend from even power, and from a selection of streams only if that began higher.

    Streams that are chosen while theta is far from set end about 1 % lower on traced channels.
    """
    end = _ascend_and_reselect(problem, stop, phases, duality.even_uplink(channel, problem.streams))
    if not end.converged or end.value >= initial_rate:
        return end
    other = _ascend_and_reselect(problem, stop, phases, StreamSelection(problem, channel).uplink())
    return max(end, other, key=lambda optimum: optimum.value)


def solve(problem: Problem, search: Search) -> Optimum:
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    starts = islice(_starts(problem, search), search.num_starts or 1)
    return max((_finish(problem, stop, *start) for start in starts), key=lambda end: end.value)
