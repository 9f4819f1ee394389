"""Algorithm 1: the precoders for a given channel, by successive convex approximation.

The best precoders have the form ``W = H^H F``. The iteration is on the small matrix F, and sees the
channel only as the paper's ``Hbar = H H^H``, which the code calls ``gram``.
"""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.linalg import adjoint, blocks_times, matmul, times_blocks
from sionna_ris_bf.solvers.numerics.loops import Stop, ascend, backtrack
from sionna_ris_bf.solvers.system.downlink import Reception, receive
from sionna_ris_bf.solvers.system.objective import Objective

# The paper gives Algorithm 1 no end. It crawls at high SNR, and the next outer iteration goes on.
_MAX_STEPS = 200
# The start's value is lowered by this share. From an optimal start rounding could otherwise reject
# the first step, and leave no F.
_START_HANDICAP = 1e-10


class Minorant(NamedTuple):
    """The concave bound of Theorem 1, ready to be maximised for any multiplier mu.

    With ``C = blockdiag(sqrt(w) Y^-1 X)``, the paper's matrices are ``A~ = C Q^-1 C^H`` and
    ``B~ = C sqrt(w)``, so ``(mu I + A~ Hbar)^-1 B~ = C (mu Q + C^H Hbar C)^-1 Q sqrt(w)``. That
    inverse is of a Hermitian positive definite matrix, whatever the rank of H.

    Attributes:
        filters: The blocks of C, ``[N, K, Nr, Nd]``.
        coupling: ``C^H Hbar C``, ``[N, K Nd, K Nd]``.
        gains: Q, ``[N, K Nd, K Nd]``.
        targets: The blocks of ``Q sqrt(w)``, ``[N, K, Nd, Nd]``.
        multiplier: The paper's mu, ``tr(A~)``, ``[N, 1, 1]``.
    """

    filters: Tensor
    coupling: Tensor
    gains: Tensor
    targets: Tensor
    multiplier: Tensor

    @classmethod
    def around(cls, reception: Reception, gram: Tensor) -> "Minorant":
        """The bound that touches the objective at the precoders which gave ``reception``."""
        root_weights = tf.sqrt(reception.weights)[..., None, None]
        filters = linalg.times(reception.filters, root_weights)
        trace_terms = linalg.inner(filters, matmul(filters, reception.errors))
        return cls(
            filters=filters,
            coupling=blocks_times(adjoint(filters), times_blocks(gram, filters)),
            gains=linalg.block_diagonal(reception.gains),
            targets=linalg.times(reception.gains, root_weights),
            multiplier=tf.reduce_sum(trace_terms, (1, 2, 3))[:, None, None],
        )

    def maximiser(self, multiplier: Tensor) -> Tensor:
        """The F, ``[N, K Nr, K Nd]``, at which the bound less ``multiplier`` times power peaks."""
        regularised = self.coupling + linalg.times(self.gains, multiplier + linalg.TINY)
        inverse, _ = linalg.inverse(regularised)
        return blocks_times(self.filters, times_blocks(inverse, self.targets))


def closed_form(minorant: Minorant, gram: Tensor) -> Tensor:
    """Theorem 1's update of F, whose multiplier needs no search."""
    return minorant.maximiser(minorant.multiplier)


class Reduced(NamedTuple):
    """An iterate of Algorithm 1.

    Attributes:
        coefficients: F, ``[N, K Nr, K Nd]``, scaled so that ``W = H^H F`` has unit power.
        reception: What the users make of it.
    """

    coefficients: Tensor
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
    """Improve the precoders ``start`` for ``channel`` until they converge.

    The first bound touches at ``start`` itself, not at the F that gave it on an earlier channel,
    so the result is never worse than ``start``. After that nothing depends on Nt.

    Args:
        channel: H, ``[N, K Nr, Nt]``.
        start: W, ``[N, Nt, K Nd]``, each subchannel at unit power.
        objective: What is maximised.
        tolerance: The gain of a step, in nats, at which they have converged.
        update: Gives the next F from a bound and ``H H^H``.
    """
    gram = matmul(channel, adjoint(channel))

    def step(now: Reduced) -> Reduced:
        coefficients = update(Minorant.around(now.reception, gram), gram)
        received = matmul(gram, coefficients)
        to_unit_power = linalg.inverse_root(linalg.trace_inner(coefficients, received))
        reception = receive(linalg.times(received, to_unit_power), objective)
        return Reduced(linalg.times(coefficients, to_unit_power), reception)

    received = matmul(channel, start)
    reception = receive(received, objective)
    reception = reception._replace(value=reception.value * (1 - _START_HANDICAP))
    first = Reduced(tf.zeros_like(received), reception)
    stop = Stop(tolerance, _MAX_STEPS)
    if objective.fair:
        return _solve_damped(step, channel, start, first, objective, stop)

    last, convergence = ascend(step, first, stop)
    has_moved = linalg.trace_inner(last.coefficients, last.coefficients) > 0
    precoders = linalg.normalized(matmul(adjoint(channel), last.coefficients))
    precoders = tf.where(has_moved, precoders, start)
    return Precoding(precoders, last.coefficients, last.value, convergence.iterations)


class _Damped(NamedTuple):
    """An iterate of `_solve_damped`. Its precoders lie part of the way to ``H^H F``."""

    precoders: Tensor
    reduced: Reduced

    @property
    def value(self) -> Tensor:
        return self.reduced.value


def _solve_damped(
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

    def damped_step(now: _Damped) -> _Damped:
        coefficients = step(now.reduced).coefficients
        full_step = matmul(adjoint(channel), coefficients) - now.precoders

        def attempt(size: Tensor) -> tuple[_Damped, Tensor]:
            precoders = linalg.normalized(now.precoders + linalg.times(full_step, size))
            reception = receive(matmul(channel, precoders), objective)
            reached = _Damped(precoders, Reduced(coefficients, reception))
            return reached, reception.value > now.value

        reached, _ = backtrack(attempt, tf.constant(1.0, tf.float64), now)
        return reached

    last, convergence = ascend(damped_step, _Damped(start, first), stop)
    return Precoding(last.precoders, last.reduced.coefficients, last.value, convergence.iterations)
