"""The paper's empirical Lipschitz constants of the phase gradient in its two formulations."""

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.spgm import phase_gradient
from sionna_ris_bf.solvers.methods.spgm_reduced import reduced_gradient
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.precoding.sca import solve_precoders
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import TOLERANCE, Problem


@compiled
def _gradients(
    cascade: Cascade, objective: Objective, start: Tensor, samples: Tensor
) -> tuple[Tensor, Tensor]:
    """The gradients of P1 and of P2 at each of ``samples [n, groups]``, in that shape."""
    tolerance = tf.constant(TOLERANCE, tf.float64)
    precoding = solve_precoders(cascade.channel(samples[0]), start, objective, tolerance)
    precoded = cascade.precoded(precoding.precoders)

    def both(phases: Tensor) -> tuple[Tensor, Tensor]:
        channel = cascade.channel(phases)
        _, original = phase_gradient(precoded, objective, phases)
        _, reduced = reduced_gradient(cascade, objective, channel, precoding.coefficients)
        return original, reduced

    return tf.map_fn(both, samples, fn_output_signature=(tf.complex128, tf.complex128))


def _distances(rows: np.ndarray) -> np.ndarray:
    """From each row to the next."""
    return np.linalg.norm(np.diff(rows, axis=0), axis=1)


def lipschitz_estimates(problem: Problem, samples: np.ndarray) -> tuple[float, float]:
    """The largest ``|grad(a) - grad(b)| / |a - b|`` over consecutive ``samples [n, groups]``.

    The first is for P1, with W fixed; the second for P2, with F fixed. Both are fixed at
    Algorithm 1's solution for the first sample. Sampling gives lower bounds on the true constants.
    """
    channel = problem.channel(samples[0])
    start = duality.downlink_precoders(channel, duality.even_uplink(channel, problem.streams))
    original, reduced = _gradients(problem.cascade, problem.objective, start, samples)
    distances = _distances(samples)
    original_constant = float(np.max(_distances(original) / distances))
    reduced_constant = float(np.max(_distances(reduced) / distances))
    return original_constant, reduced_constant
