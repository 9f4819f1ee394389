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
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem


def _precoders(channel: Tensor, coefficients: Tensor) -> Tensor:
    """``W = H^H F / |H^H F|``."""
    return linalg.normalized(matmul(adjoint(channel), coefficients))


def reduced_gradient(
    cascade: Cascade, objective: Objective, channel: Tensor, coefficients: Tensor
) -> tuple[Tensor, Tensor]:
    """The objective with F fixed, so that ``W = H^H F / |H^H F|`` moves too, and its gradient.

    The paper derives the gradient for one antenna a user; this chain rule holds for any number.

    Args:
        cascade: The channels.
        objective: What is maximised.
        channel: H at the present phases, ``[N, K Nr, Nt]``.
        coefficients: F, ``[N, K Nr, K Nd]``.
    """
    unscaled = matmul(adjoint(channel), coefficients)
    to_unit_power = linalg.inverse_root(linalg.trace_inner(unscaled, unscaled))
    precoders = linalg.times(unscaled, to_unit_power)
    received = matmul(channel, precoders)
    reception = receive(received, objective)

    # Each `by_x` is the gradient with respect to x. H acts twice: in E = H W, and inside W.
    by_received = received_gradient(received, reception)
    by_precoders = matmul(adjoint(channel), by_received)
    tangent = by_precoders - linalg.times(precoders, linalg.trace_inner(precoders, by_precoders))
    directly = matmul(by_received, adjoint(precoders))
    through_precoders = matmul(coefficients, adjoint(linalg.times(tangent, to_unit_power)))
    return reception.value, cascade.pull_back(directly + through_precoders)


def step(problem: TensorProblem, tolerance: Tensor, now: Iterate) -> Iterate:
    """One iteration: F to convergence, then one step of the phases, which W follows."""
    cascade, manifold, objective = problem
    channel = cascade.channel(now.phases)
    precoding = solve_precoders(channel, now.precoders, objective, tolerance)

    def rate(phases: Tensor) -> Tensor:
        moved_channel = cascade.channel(phases)
        precoders = _precoders(moved_channel, precoding.coefficients)
        return receive(matmul(moved_channel, precoders), objective).value

    value, gradient = reduced_gradient(cascade, objective, channel, precoding.coefficients)
    phases, value, trials = scaled_step(manifold, rate, now.phases, value, gradient)
    precoders = _precoders(cascade.channel(phases), precoding.coefficients)
    return now.advanced(phases, precoders, value, precoding.steps, trials)


def solve(problem: Problem, search: Search) -> Optimum:
    return alternate(problem, search, step)
