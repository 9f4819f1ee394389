"""The paper's BLS1: Algorithm 2 with a plain projected gradient and Armijo's rule."""

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.methods.spgm import phase_gradient
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.loops import backtrack, opening_size
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import receive
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search


def prepare(cascade: Cascade, objective: Objective, tolerance: Tensor, start: Iterate) -> Iterate:
    """The memory is the last accepted step size."""
    return start._replace(memory=tf.zeros_like(start.value))


def step(cascade: Cascade, objective: Objective, tolerance: Tensor, now: Iterate) -> Iterate:
    precoding = solve_precoders(cascade.channel(now.phases), now.precoders, objective, tolerance)
    precoded = cascade.precoded(precoding.precoders)
    value, gradient = phase_gradient(precoded, objective, now.phases)

    def attempt(size: Tensor) -> tuple[tuple[Tensor, Tensor, Tensor], Tensor]:
        moved = linalg.unit_modulus(now.phases + linalg.times(gradient, size), now.phases)
        change = moved - now.phases
        model = tf.reduce_sum(linalg.inner(change, 2 * gradient - linalg.times(change, 1 / size)))
        reached = receive(precoded.channel(moved), objective).value
        return (moved, reached, size), reached >= value + model

    opening = opening_size(now.memory, linalg.inner(gradient, gradient))
    (phases, value, size), trials = backtrack(attempt, opening, (now.phases, value, now.memory))
    reached = now.advanced(phases, precoding.precoders, value, precoding.steps, trials)
    return reached._replace(memory=size)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
