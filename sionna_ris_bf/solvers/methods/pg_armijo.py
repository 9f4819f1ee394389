"""The paper's BLS1: Algorithm 2 with a plain projected gradient and Armijo's rule."""

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.methods.spgm import phase_gradient
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.loops import backtrack, opening_size
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.system.downlink import receive
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem


def prepare(problem: TensorProblem, tolerance: Tensor, start: Iterate) -> Iterate:
    """The memory is the last accepted step size, which is 0 before the first step."""
    return start._replace(memory=(tf.zeros_like(start.value),))


def step(problem: TensorProblem, tolerance: Tensor, now: Iterate) -> Iterate:
    """One iteration: the precoders to convergence, then ``project(theta + alpha gradient)``.

    Armijo's rule accepts a change d that gains ``2 Re(d^H gradient) - |d|^2 / alpha``.
    """
    cascade, manifold, objective = problem
    (last_size,) = now.memory
    precoding = solve_precoders(cascade.channel(now.phases), now.precoders, objective, tolerance)
    precoded = cascade.precoded(precoding.precoders)
    value, gradient = phase_gradient(precoded, objective, now.phases)

    def attempt(size: Tensor) -> tuple[tuple[Tensor, Tensor, Tensor], Tensor]:
        moved = manifold.project(now.phases + linalg.times(gradient, size), now.phases)
        change = moved - now.phases
        slope = 2 * gradient - linalg.times(change, 1 / size)
        required_gain = tf.reduce_sum(linalg.inner(change, slope))
        reached = receive(precoded.channel(moved), objective).value
        return (moved, reached, size), reached >= value + required_gain

    first_size = opening_size(last_size, linalg.inner(gradient, gradient))
    unmoved = (now.phases, value, last_size)
    (phases, new_value, size), trials = backtrack(attempt, first_size, unmoved)
    reached = now.advanced(phases, precoding.precoders, new_value, precoding.steps, trials)
    return reached._replace(memory=(size,))


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
