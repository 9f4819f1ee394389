"""Block coordinate descent on the fractional-programming form (Guo et al., 2020).

For single-antenna users their ``|beta|^2`` and ``sqrt(alpha) beta`` are the Z and V of
`error_weights`, and their Q is the conjugate of `Curvature`, as their phases are of ours.
"""

from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.numerics.loops import backtrack, opening_size
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.precoding.wmmse import Curvature, bisected, error_weights
from sionna_ris_bf.solvers.system.downlink import receive
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem

# Armijo's rule: a step must gain this share of what its slope says. Below a half, the best step
# on a parabola passes.
_ARMIJO_SHARE = 0.4
# If a phase step that is this many times shorter than the first still fails, the extrapolation of
# the precoders is at fault, and is restarted.
_RESTART_SHRINKAGE = 10


class _Momentum(NamedTuple):
    """What an iteration remembers.

    Attributes:
        earlier_precoders: Those of the iteration before.
        nesterov: Nesterov's sequence t, which is 1 after a restart.
        size: The last accepted step size of the phases, or 0.
    """

    earlier_precoders: Tensor
    nesterov: Tensor
    size: Tensor


def prepare(problem: TensorProblem, tolerance: Tensor, start: Iterate) -> Iterate:
    """Start from WMMSE precoders, without momentum."""
    channel = problem.cascade.channel(start.phases)
    precoding = solve_precoders(channel, start.precoders, problem.objective, tolerance, bisected)
    memory = _Momentum(precoding.precoders, tf.ones_like(start.value), tf.zeros_like(start.value))
    return start._replace(precoders=precoding.precoders, value=precoding.value, memory=memory)


def angle_gradient(problem: TensorProblem, precoders: Tensor, phases: Tensor) -> Tensor:
    """The derivative of the quadratic form with respect to each phase angle, ``[groups]``."""
    precoded = problem.cascade.precoded(precoders)
    z, v = error_weights(receive(precoded.channel(phases), problem.objective))
    linear_term = precoded.pull_back(v - matmul(z, precoded.d))
    gradient = linear_term - Curvature.of(precoded, z).times(precoded, phases)
    return problem.manifold.pull_back(phases, gradient)


def _prox_linear(channel: Tensor, objective: Objective, current: Tensor, ahead: Tensor) -> Tensor:
    """One gradient step on the precoders, from the extrapolated point ``ahead``.

    It ascends the bound that touches at ``current``, with a size of 1 over the bound's Lipschitz
    constant. The result is scaled to unit power, so the point is multiplied by that instead.
    """
    z, v = error_weights(receive(matmul(channel, current), objective))
    curvature = matmul(adjoint(channel), matmul(z, channel))
    lipschitz = 2 * tf.sqrt(linalg.trace_inner(curvature, curvature))
    slope = 2 * (matmul(adjoint(channel), v) - matmul(curvature, ahead))
    return linalg.normalized(linalg.times(ahead, lipschitz) + slope)


def step(problem: TensorProblem, tolerance: Tensor, now: Iterate) -> Iterate:
    """One iteration: a gradient step of the angles, whose every trial also moves the precoders."""
    cascade, manifold, objective = problem
    memory = _Momentum(*now.memory)
    gradient = angle_gradient(problem, now.precoders, now.phases)
    first_size = opening_size(memory.size, gradient**2)
    nesterov = (1 + tf.sqrt(1 + 4 * memory.nesterov**2)) / 2
    last_change = now.precoders - memory.earlier_precoders
    momentum = linalg.times(last_change, (memory.nesterov - 1) / nesterov)

    def attempt(size: Tensor) -> tuple[Iterate, Tensor]:
        extrapolate = size > first_size / _RESTART_SHRINKAGE
        ahead = tf.where(extrapolate, now.precoders + momentum, now.precoders)
        phases = manifold.retract(now.phases, size * gradient)
        channel = cascade.channel(phases)
        precoders = _prox_linear(channel, objective, now.precoders, ahead)
        value = receive(matmul(channel, precoders), objective).value
        next_memory = _Momentum(now.precoders, tf.where(extrapolate, nesterov, 1.0), size)
        reached = now._replace(phases=phases, precoders=precoders, value=value, memory=next_memory)
        required = now.value + _ARMIJO_SHARE * size * tf.reduce_sum(gradient**2)
        return reached, value >= required

    reached, trials = backtrack(attempt, first_size, now)
    return reached.advanced(reached.phases, reached.precoders, reached.value, trials, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
