"""Our method: L-BFGS on the phase angles and the dual uplink's precoders together."""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers import duality, linalg
from sionna_ris_bf.solvers.cascade import Cascade
from sionna_ris_bf.solvers.compiling import compiled
from sionna_ris_bf.solvers.loops import Progress, Stop
from sionna_ris_bf.solvers.objective import Objective
from sionna_ris_bf.solvers.precoders import UplinkVariables
from sionna_ris_bf.solvers.problem import Outcome, Problem, Search
from sionna_ris_bf.solvers.quasi_newton import Point, maximize
from sionna_ris_bf.solvers.starts import aimed_starts
from sionna_ris_bf.solvers.uplink import evaluate_uplink

MAX_ITERATIONS = 5000
TOLERANCE = 1e-5


def evaluate(cascade: Cascade, objective: Objective, shape: tuple[int, ...], x: Tensor) -> Point:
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
    return Point(
        x,
        uplink.value,
        tf.concat([angle_gradient, precoder_gradient], 0),
        tf.concat([angle_scaling, precoder_scaling], 0),
    )


@compiled
def _climb(
    cascade: Cascade, objective: Objective, stop: Stop, angles: Tensor, uplink: Tensor
) -> tuple[Tensor, Tensor, Progress]:
    shape = tuple(uplink.shape)
    start = tf.concat([angles, UplinkVariables.flatten(uplink)], 0)
    x, progress = maximize(lambda x: evaluate(cascade, objective, shape, x), start, stop)
    count = cascade.num_groups
    return x[:count], UplinkVariables.of(x[count:], shape).precoders, progress


def _ranked_starts(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    """The aimed phases with their uplink precoders, the most promising first."""
    phases, channels = aimed_starts(problem.cascade, problem.num_users, problem.central_slice)
    uplinks = duality.even_uplink(channels, problem.streams)
    scores = [
        problem.objective.of_array(rates) for rates in duality.uplink_rates(channels, uplinks)
    ]
    return [(phases[i], uplinks[i]) for i in np.argsort(np.negative(scores), kind="stable")]


def solve(problem: Problem, search: Search) -> Outcome:
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    count = search.num_starts or 1

    def plain(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return phases, duality.even_uplink(problem.channel(phases), problem.streams)

    def climb(phases: np.ndarray, uplink: np.ndarray) -> tuple[np.ndarray, np.ndarray, Progress]:
        return _climb(problem.cascade, problem.objective, stop, np.angle(phases), uplink)

    starts = [] if search.start is None else [plain(search.start)]
    if len(starts) < count:
        starts += _ranked_starts(problem)
    starts += map(plain, search.random_phases(problem.num_groups, max(count - len(starts), 0)))
    ends = [climb(*start) for start in starts[:count]]
    angles, uplink, progress = max(ends, key=lambda end: end[2].value)
    return problem.outcome_of_uplink(np.exp(1j * angles), uplink, progress)
