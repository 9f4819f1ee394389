"""WMMSE precoders with majorisation-minimisation of the phases (Pan et al., 2020)."""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.loops import Stop, ascend
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.precoding.wmmse import Curvature, bisected, error_weights
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import receive, received_gradient
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search

MAX_PHASE_STEPS = 30
_POWER_STEPS = 4


class _Bound(NamedTuple):
    phases: Tensor
    value: Tensor
    gradient: Tensor


def prepare(cascade: Cascade, objective: Objective, tolerance: Tensor, start: Iterate) -> Iterate:
    """The memory is the curvature's leading eigenvector; a chirp is orthogonal to no beam."""
    angles = tf.range(cascade.num_groups, dtype=tf.float64) ** 2
    return start._replace(memory=linalg.phasor(angles))


def _leading_eigenpair(
    curvature: Curvature, cascade: Cascade, vector: Tensor
) -> tuple[Tensor, Tensor]:
    """Power iteration. The matrix changes little between outer iterations, so a few steps do."""

    def iterate(count: Tensor, vector: Tensor) -> tuple[Tensor, Tensor]:
        return count + 1, curvature.times(cascade, linalg.normalized(vector[None])[0])

    _, image = tf.while_loop(lambda count, _: count < _POWER_STEPS, iterate, (0, vector))
    value = tf.sqrt(tf.reduce_sum(linalg.inner(image, image)))
    return value, tf.where(value > 0, image, vector)


def step(cascade: Cascade, objective: Objective, tolerance: Tensor, now: Iterate) -> Iterate:
    channel = cascade.channel(now.phases)
    precoding = solve_precoders(channel, now.precoders, objective, tolerance, bisected)
    precoded = cascade.precoded(precoding.precoders)
    received = precoded.channel(now.phases)
    reception = receive(received, objective)
    curvature = Curvature.of(precoded, error_weights(reception)[0])
    largest, eigenvector = _leading_eigenpair(curvature, cascade, now.memory)
    gradient = precoded.pull_back(received_gradient(received, reception))

    def majorised(bound: _Bound) -> _Bound:
        # The target is (largest I - Xi) theta - conj(v), as the gradient is -Xi theta - conj(v).
        target = linalg.times(bound.phases, largest) + bound.gradient
        phases = linalg.unit_modulus(target, bound.phases)
        change = phases - now.phases
        slope = gradient - curvature.times(cascade, change)
        gain = tf.reduce_sum(linalg.inner(change, gradient + slope))
        return _Bound(phases, reception.value + gain, slope)

    start = _Bound(now.phases, reception.value, gradient)
    bound, convergence = ascend(
        majorised, start, Stop(tolerance / MAX_PHASE_STEPS, MAX_PHASE_STEPS)
    )
    value = receive(precoded.channel(bound.phases), objective).value
    counts = precoding.steps, convergence.iterations
    reached = now.advanced(bound.phases, precoding.precoders, value, *counts)
    return reached._replace(memory=eigenvector)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
