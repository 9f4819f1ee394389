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
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search

BETA = 1e-7


def phase_gradient(
    precoded: Cascade, objective: Objective, phases: Tensor
) -> tuple[Tensor, Tensor]:
    """R(theta) with the precoders fixed, and its gradient (Theorem 3)."""
    received = precoded.channel(phases)
    reception = receive(received, objective)
    return reception.value, precoded.pull_back(received_gradient(received, reception))


def scaled_step(
    rate: Callable[[Tensor], Tensor], phases: Tensor, value: Tensor, gradient: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The scaled projected gradient step with the paper's line search.

    Returns the new phases, their value and the number of trials.
    """
    direction = linalg.unit_modulus(gradient, tf.zeros_like(gradient))

    def attempt(size: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        moved = linalg.unit_modulus(phases + linalg.times(direction, size), phases)
        distance = tf.reduce_mean(linalg.inner(moved - phases, moved - phases))
        reached = rate(moved)
        return (moved, reached), reached >= value + BETA / 2 * gain_scale(value) * distance

    # Beyond 1e3 every step is the same one, and halving 1 / R would use up the trials.
    (phases, value), trials = backtrack(attempt, 1 / tf.maximum(value, 1e-3), (phases, value))
    return phases, value, trials


def step(cascade: Cascade, objective: Objective, tolerance: Tensor, now: Iterate) -> Iterate:
    precoding = solve_precoders(cascade.channel(now.phases), now.precoders, objective, tolerance)
    precoded = cascade.precoded(precoding.precoders)
    value, gradient = phase_gradient(precoded, objective, now.phases)
    phases, value, trials = scaled_step(
        lambda moved: receive(precoded.channel(moved), objective).value, now.phases, value, gradient
    )
    return now.advanced(phases, precoding.precoders, value, precoding.steps, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step)
