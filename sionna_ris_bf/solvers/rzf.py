"""Sionna's regularised zero forcing, as a baseline for the precoders."""

import numpy as np

from sionna_ris_bf.model.backends import load_phy
from sionna_ris_bf.solvers import duality
from sionna_ris_bf.solvers.loops import Progress
from sionna_ris_bf.solvers.problem import Outcome, Problem


def with_rzf(problem: Problem, outcome: Outcome) -> Outcome:
    """The same surface with RZF precoders: equal power for each stream, at the same total.

    A user with fewer streams than antennas is served on its strongest modes.
    """
    channel = problem.channel(outcome.phases)
    by_user = channel.reshape(problem.d.shape)
    rows = duality.adjoint(duality.strongest_modes(channel, problem.streams)) @ by_user
    if rows.shape == by_user.shape:
        rows = np.where((problem.streams.sum(1) == rows.shape[2])[:, None, None], by_user, rows)
    rows = rows.reshape(len(channel), -1, channel.shape[-1])
    served = np.abs(rows).sum(-1) > 0
    # Streams times noise over power minimises the mean squared error. Its floor keeps Sionna's
    # Cholesky factorisation alive on a rank-deficient channel at any SNR.
    alpha = np.maximum(served.sum(-1), 1 + 1e-14 * (np.abs(rows) ** 2).sum((-2, -1)))
    beams = load_phy().mimo.rzf_precoding_matrix(rows, alpha, precision="double").numpy()
    precoders = duality.unit_power(np.where(served[:, None, :], beams, 0), (-2, -1))
    progress = Progress(0, outcome.converged, np.zeros(0))
    measured = problem.outcome(outcome.phases, channel, precoders, progress)
    return measured._replace(history=np.array([measured.value]), states=outcome.states)
