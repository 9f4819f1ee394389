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
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem

# The most MM steps in an outer iteration, a number that the paper leaves open. They share its
# tolerance.
_MAX_PHASE_STEPS = 30
# Steps of power iteration in an outer iteration. The matrix changes little from one to the next,
# so a few do.
_NUM_POWER_STEPS = 4


class _OnBound(NamedTuple):
    """Phases, with the value and the gradient that WMMSE's quadratic bound has there."""

    phases: Tensor
    value: Tensor
    gradient: Tensor


def prepare(problem: TensorProblem, tolerance: Tensor, start: Iterate) -> Iterate:
    """The memory is the curvature's leading eigenvector.

    It starts as a chirp, which is orthogonal to no beam.
    """
    angles = tf.range(problem.cascade.num_groups, dtype=tf.float64) ** 2
    return start._replace(memory=(linalg.phasor(angles),))


def _leading_eigenpair(
    curvature: Curvature, cascade: Cascade, guess: Tensor
) -> tuple[Tensor, Tensor]:
    """The largest eigenvalue and its vector, by power iteration from a ``guess`` of the vector."""

    def iterate(count: Tensor, vector: Tensor) -> tuple[Tensor, Tensor]:
        unit_vector = linalg.normalized(vector[None])[0]
        return count + 1, curvature.times(cascade, unit_vector)

    _, image = tf.while_loop(lambda count, _: count < _NUM_POWER_STEPS, iterate, (0, guess))
    eigenvalue = tf.sqrt(tf.reduce_sum(linalg.inner(image, image)))
    return eigenvalue, tf.where(eigenvalue > 0, image, guess)


def step(problem: TensorProblem, tolerance: Tensor, now: Iterate) -> Iterate:
    """One iteration: WMMSE precoders to convergence, then MM steps on their quadratic bound."""
    cascade, manifold, objective = problem
    (last_eigenvector,) = now.memory
    channel = cascade.channel(now.phases)
    precoding = solve_precoders(channel, now.precoders, objective, tolerance, bisected)
    precoded = cascade.precoded(precoding.precoders)
    received = precoded.channel(now.phases)
    reception = receive(received, objective)
    z, _ = error_weights(reception)
    curvature = Curvature.of(precoded, z)
    largest, eigenvector = _leading_eigenpair(curvature, cascade, last_eigenvector)
    gradient = precoded.pull_back(received_gradient(received, reception))

    def mm_step(point: _OnBound) -> _OnBound:
        # The target is (largest I - Xi) theta - conj(v), as the gradient is -Xi theta - conj(v).
        target = linalg.times(point.phases, largest) + point.gradient
        phases = manifold.project(target, point.phases)
        change = phases - now.phases
        new_gradient = gradient - curvature.times(cascade, change)
        gain = tf.reduce_sum(linalg.inner(change, gradient + new_gradient))
        return _OnBound(phases, reception.value + gain, new_gradient)

    start = _OnBound(now.phases, reception.value, gradient)
    stop = Stop(tolerance / _MAX_PHASE_STEPS, _MAX_PHASE_STEPS)
    last, convergence = ascend(mm_step, start, stop)
    value = receive(precoded.channel(last.phases), objective).value
    reached = now.advanced(
        last.phases, precoding.precoders, value, precoding.steps, convergence.iterations
    )
    return reached._replace(memory=(eigenvector,))


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
