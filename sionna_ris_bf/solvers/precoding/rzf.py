"""Sionna's regularised zero forcing, as a baseline for the precoders."""

import numpy as np

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.runtime.backends import load_phy, on_arrays
from sionna_ris_bf.solvers.numerics.loops import Convergence
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.problem import Optimum, Problem


def with_rzf(problem: Problem, optimum: Optimum) -> Optimum:
    """The same surface with RZF precoders: equal power for each stream, at the same total.

    A user with fewer streams than antennas is served on its strongest modes.
    """
    states = optimum.states
    channel = problem.channel(optimum.phases) if states is None else problem.channel_in(states)
    by_user = channel.reshape(problem.d.shape)
    rows = adjoint(duality.strongest_modes(channel, problem.streams)) @ by_user
    if rows.shape == by_user.shape:
        rows = np.where((problem.streams.sum(1) == rows.shape[2])[:, None, None], by_user, rows)
    rows = rows.reshape(len(channel), -1, channel.shape[-1])
    served = np.abs(rows).sum(-1) > 0
    # Streams times noise over power minimises the mean squared error. Its floor keeps Sionna's
    # Cholesky factorisation alive on a rank-deficient channel at any SNR.
    alpha = np.maximum(served.sum(-1), 1 + 1e-14 * (np.abs(rows) ** 2).sum((-2, -1)))
    beams = on_arrays(load_phy().mimo.rzf_precoding_matrix, rows, alpha, precision="double")
    precoders = duality.unit_power(np.where(served[:, None, :], beams, 0), (-2, -1))
    convergence = Convergence(0, optimum.converged, np.zeros(0))
    measured = problem.optimum(optimum.phases, channel, precoders, convergence)
    return measured._replace(history=np.array([measured.value]), states=optimum.states)
