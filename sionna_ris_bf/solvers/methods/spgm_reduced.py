"""The paper's BLS2: Algorithm 2 with the phase step taken in the reduced problem P2."""

from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.alternating import Iterate, alternate
from sionna_ris_bf.solvers.methods.spgm import scaled_step
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, matmul
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.downlink import receive, received_gradient
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search


def _precoders(channel: Tensor, coefficients: Tensor) -> Tensor:
    return linalg.normalized(matmul(adjoint(channel), coefficients))


def reduced_gradient(
    cascade: Cascade, objective: Objective, channel: Tensor, coefficients: Tensor
) -> tuple[Tensor, Tensor]:
    """The objective with F fixed, so that ``W = H^H F / |H^H F|`` moves too, and its gradient.

    The paper derives the gradient for one antenna a user; this chain rule holds for any number.
    """
    unscaled = matmul(adjoint(channel), coefficients)
    scale = linalg.inverse_root(linalg.trace_inner(unscaled, unscaled))
    precoders = linalg.times(unscaled, scale)
    received = matmul(channel, precoders)
    reception = receive(received, objective)
    by_received = received_gradient(received, reception)
    by_precoders = matmul(adjoint(channel), by_received)
    tangent = by_precoders - linalg.times(precoders, linalg.trace_inner(precoders, by_precoders))
    by_channel = matmul(by_received, adjoint(precoders)) + matmul(
        coefficients, adjoint(linalg.times(tangent, scale))
    )
    return reception.value, cascade.pull_back(by_channel)


def step(cascade: Cascade, objective: Objective, tolerance: Tensor, now: Iterate) -> Iterate:
    channel = cascade.channel(now.phases)
    precoding = solve_precoders(channel, now.precoders, objective, tolerance)

    def rate(phases: Tensor) -> Tensor:
        moved = cascade.channel(phases)
        return receive(matmul(moved, _precoders(moved, precoding.coefficients)), objective).value

    value, gradient = reduced_gradient(cascade, objective, channel, precoding.coefficients)
    phases, value, trials = scaled_step(rate, now.phases, value, gradient)
    precoders = _precoders(cascade.channel(phases), precoding.coefficients)
    return now.advanced(phases, precoders, value, precoding.steps, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step)
