"""Algorithm 1: the precoders for a given channel, by successive convex approximation."""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, blocks_times, matmul, times_blocks
from sionna_ris_bf.solvers.numerics.loops import Stop, ascend, backtrack
from sionna_ris_bf.solvers.system.downlink import Reception, receive
from sionna_ris_bf.solvers.system.objective import Objective

MAX_STEPS = 200


class Minorant(NamedTuple):
    """The concave bound of Theorem 1, ready to be maximised for any multiplier mu.

    With ``C = blockdiag(sqrt(w) Y^-1 X)``, the paper's matrices are ``A~ = C Q^-1 C^H`` and
    ``B~ = C sqrt(w)``, so ``(mu I + A~ Hbar)^-1 B~ = C (mu Q + C^H Hbar C)^-1 Q sqrt(w)``. That
    inverse is of a Hermitian positive definite matrix, whatever the rank of H.
    """

    filters: Tensor  # The blocks of C
    coupling: Tensor  # C^H Hbar C
    gains: Tensor  # Q
    targets: Tensor  # The blocks of Q sqrt(w)
    multiplier: Tensor  # The paper's mu, tr(A~).

    @classmethod
    def around(cls, reception: Reception, gram: Tensor) -> "Minorant":
        roots = tf.sqrt(reception.weights)[..., None, None]
        blocks = linalg.times(reception.filters, roots)
        traces = linalg.inner(blocks, matmul(blocks, reception.errors))
        return cls(
            blocks,
            blocks_times(adjoint(blocks), times_blocks(gram, blocks)),
            linalg.block_diagonal(reception.gains),
            linalg.times(reception.gains, roots),
            tf.reduce_sum(traces, (1, 2, 3))[:, None, None],
        )

    def maximiser(self, multiplier: Tensor) -> Tensor:
        """F, ``[N, K Nr, K Nd]``."""
        regularised = self.coupling + linalg.times(self.gains, multiplier + linalg.TINY)
        return blocks_times(
            self.filters, times_blocks(linalg.inverse(regularised)[0], self.targets)
        )


def closed_form(minorant: Minorant, gram: Tensor) -> Tensor:
    """Theorem 1."""
    return minorant.maximiser(minorant.multiplier)


class Reduced(NamedTuple):
    """An iterate of Algorithm 1, scaled so that ``W = H^H F`` has unit power."""

    coefficients: Tensor  # F
    reception: Reception

    @property
    def value(self) -> Tensor:
        return self.reception.value


class Precoding(NamedTuple):
    """Precoders ``W [N, Nt, K Nd]``, their F, their objective, and the steps that found them."""

    precoders: Tensor
    coefficients: Tensor
    value: Tensor
    steps: Tensor


def solve_precoders(
    channel: Tensor,
    start: Tensor,
    objective: Objective,
    tolerance: Tensor,
    update: Callable[[Minorant, Tensor], Tensor] = closed_form,
) -> Precoding:
    """Improve the precoders ``start`` for ``channel [N, K Nr, Nt]`` until they converge.

    The first bound touches at ``start`` itself, not at the F that gave it on an earlier channel,
    so the result is never worse than ``start``. After that nothing depends on Nt.
    """
    gram = matmul(channel, adjoint(channel))

    def step(state: Reduced) -> Reduced:
        coefficients = update(Minorant.around(state.reception, gram), gram)
        received = matmul(gram, coefficients)
        scale = linalg.inverse_root(linalg.trace_inner(coefficients, received))
        reception = receive(linalg.times(received, scale), objective)
        return Reduced(linalg.times(coefficients, scale), reception)

    received = matmul(channel, start)
    reception = receive(received, objective)
    # From an optimal start rounding could reject the first step, and leave no F.
    reception = reception._replace(value=reception.value * (1 - 1e-10))
    first = Reduced(tf.zeros_like(received), reception)
    stop = Stop(tolerance, MAX_STEPS)
    if objective.fair:
        return _damped(step, channel, start, first, objective, stop)
    last, convergence = ascend(step, first, stop)
    moved = linalg.trace_inner(last.coefficients, last.coefficients) > 0
    precoders = linalg.normalized(matmul(adjoint(channel), last.coefficients))
    return Precoding(
        tf.where(moved, precoders, start), last.coefficients, last.value, convergence.iterations
    )


class _Blend(NamedTuple):
    precoders: Tensor
    reduced: Reduced

    @property
    def value(self) -> Tensor:
        return self.reduced.value


def _damped(
    step: Callable[[Reduced], Reduced],
    channel: Tensor,
    start: Tensor,
    first: Reduced,
    objective: Objective,
    stop: Stop,
) -> Precoding:
    """Algorithm 1 for an objective whose weights change with the rates.

    The bound then gives a direction of ascent but not a safe step, so the step is searched.
    """

    def damped_step(state: _Blend) -> _Blend:
        coefficients = step(state.reduced).coefficients
        change = matmul(adjoint(channel), coefficients) - state.precoders

        def attempt(size: Tensor) -> tuple[_Blend, Tensor]:
            precoders = linalg.normalized(state.precoders + linalg.times(change, size))
            reception = receive(matmul(channel, precoders), objective)
            return _Blend(
                precoders, Reduced(coefficients, reception)
            ), reception.value > state.value

        return backtrack(attempt, tf.constant(1.0, tf.float64), state)[0]

    last, convergence = ascend(damped_step, _Blend(start, first), stop)
    return Precoding(last.precoders, last.reduced.coefficients, last.value, convergence.iterations)
