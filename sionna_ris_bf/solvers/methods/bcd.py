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
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import receive
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search

_SUFFICIENT_RISE = 0.4


class _Momentum(NamedTuple):
    earlier_precoders: Tensor
    nesterov: Tensor
    size: Tensor


def prepare(cascade: Cascade, objective: Objective, tolerance: Tensor, start: Iterate) -> Iterate:
    """Start from WMMSE precoders."""
    channel = cascade.channel(start.phases)
    precoding = solve_precoders(channel, start.precoders, objective, tolerance, bisected)
    memory = _Momentum(precoding.precoders, tf.ones_like(start.value), tf.zeros_like(start.value))
    return start._replace(precoders=precoding.precoders, value=precoding.value, memory=memory)


def angle_gradient(precoded: Cascade, objective: Objective, phases: Tensor) -> Tensor:
    """The derivative of the quadratic form with respect to each phase angle."""
    z, v = error_weights(receive(precoded.channel(phases), objective))
    linear = precoded.pull_back(v - matmul(z, precoded.d))
    gradient = linear - Curvature.of(precoded, z).times(precoded, phases)
    return 2 * tf.math.imag(gradient * tf.math.conj(phases))


def _prox_linear(channel: Tensor, objective: Objective, current: Tensor, ahead: Tensor) -> Tensor:
    """One gradient step on the precoders, from the extrapolated point ``ahead``."""
    z, v = error_weights(receive(matmul(channel, current), objective))
    a = matmul(adjoint(channel), matmul(z, channel))
    lipschitz = 2 * tf.sqrt(linalg.trace_inner(a, a))
    slope = 2 * (matmul(adjoint(channel), v) - matmul(a, ahead))
    return linalg.normalized(linalg.times(ahead, lipschitz) + slope)


def step(cascade: Cascade, objective: Objective, tolerance: Tensor, now: Iterate) -> Iterate:
    gradient = angle_gradient(cascade.precoded(now.precoders), objective, now.phases)
    opening = opening_size(now.memory.size, gradient**2)
    nesterov = (1 + tf.sqrt(1 + 4 * now.memory.nesterov**2)) / 2
    momentum = linalg.times(
        now.precoders - now.memory.earlier_precoders, (now.memory.nesterov - 1) / nesterov
    )

    def attempt(size: Tensor) -> tuple[Iterate, Tensor]:
        # If shorter phase steps do not help, the extrapolation is at fault: restart it.
        extrapolate = size > opening / 10
        ahead = tf.where(extrapolate, now.precoders + momentum, now.precoders)
        phases = now.phases * linalg.phasor(size * gradient)
        channel = cascade.channel(phases)
        precoders = _prox_linear(channel, objective, now.precoders, ahead)
        value = receive(matmul(channel, precoders), objective).value
        memory = _Momentum(now.precoders, tf.where(extrapolate, nesterov, 1.0), size)
        reached = now._replace(phases=phases, precoders=precoders, value=value, memory=memory)
        return reached, value >= now.value + _SUFFICIENT_RISE * size * tf.reduce_sum(gradient**2)

    reached, trials = backtrack(attempt, opening, now)
    return reached.advanced(reached.phases, reached.precoders, reached.value, trials, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step, prepare)
