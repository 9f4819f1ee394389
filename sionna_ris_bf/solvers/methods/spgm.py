"""The paper's method, Algorithm 2: SCA precoders and a scaled projected gradient step."""

from collections.abc import Callable

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.loops import backtrack, gain_scale
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import receive, received_gradient
from sionna_ris_bf.solvers.system.manifolds import Manifold
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem

# The paper's beta: the gain in nats that its line search asks for a squared distance moved.
_BETA = 1e-7
# The first step size is 1 / R, with R in nats taken as at least this. Beyond a size of 1,000 every
# step is the same one, and halving it would use up the trials.
_MIN_RATE_FOR_STEP_SIZE = 1e-3


def phase_gradient(
    precoded: Cascade, objective: Objective, phases: Tensor
) -> tuple[Tensor, Tensor]:
    """R(theta) with the precoders fixed, and its gradient ``[groups]`` (Theorem 3)."""
    received = precoded.channel(phases)
    reception = receive(received, objective)
    return reception.value, precoded.pull_back(received_gradient(received, reception))


def scaled_step(
    manifold: Manifold,
    rate: Callable[[Tensor], Tensor],
    phases: Tensor,
    value: Tensor,
    gradient: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """The scaled projected gradient step with the paper's line search.

    The step is ``project(theta + alpha Xi gradient)`` with ``Xi = 1 / |gradient|``. Its size alpha
    is halved until R gains ``beta / 2`` times the mean squared distance moved.

    Args:
        manifold: The allowed settings.
        rate: R as a function of the phases.
        phases: Where the step begins.
        value: R there.
        gradient: R's gradient there.

    Returns:
        The new phases, their value and the number of trials.
    """
    # A cell without a gradient stays where it is.
    direction = linalg.complex_sign(gradient, tf.zeros_like(gradient))

    def attempt(size: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        moved = manifold.project(phases + linalg.times(direction, size), phases)
        change = moved - phases
        squared_distance = tf.reduce_mean(linalg.inner(change, change))
        reached = rate(moved)
        required = value + _BETA / 2 * gain_scale(value) * squared_distance
        return (moved, reached), reached >= required

    first_size = 1 / tf.maximum(value, _MIN_RATE_FOR_STEP_SIZE)
    (new_phases, new_value), trials = backtrack(attempt, first_size, (phases, value))
    return new_phases, new_value, trials


def step(problem: TensorProblem, tolerance: Tensor, now: Iterate) -> Iterate:
    """One iteration of Algorithm 2: the precoders to convergence, then one step of the phases."""
    cascade, manifold, objective = problem
    precoding = solve_precoders(cascade.channel(now.phases), now.precoders, objective, tolerance)
    precoded = cascade.precoded(precoding.precoders)

    def rate(phases: Tensor) -> Tensor:
        return receive(precoded.channel(phases), objective).value

    value, gradient = phase_gradient(precoded, objective, now.phases)
    phases, value, trials = scaled_step(manifold, rate, now.phases, value, gradient)
    return now.advanced(phases, precoding.precoders, value, precoding.steps, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step)
