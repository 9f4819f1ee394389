"""Sionna's regularised zero forcing, as a baseline for the precoders."""

import numpy as np

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.runtime.backends import load_phy, on_arrays
from sionna_ris_bf.solvers.numerics.loops import Convergence
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.problem import Optimum, Problem

# The least regularisation, as a share of the channel's power. It keeps Sionna's Cholesky
# factorisation alive on a rank-deficient channel at any SNR.
_MIN_REGULARISATION_SHARE = 1e-14


def _stream_channels(problem: Problem, channel: np.ndarray) -> np.ndarray:
    """The channel ``[N, K Nd, Nt]`` with one row for each stream, and zeros for an unused slot.

    A user with a stream for each antenna keeps its antennas' rows. One with fewer streams is served
    on its strongest modes.
    """
    by_antenna = channel.reshape(problem.d.shape)
    rows = adjoint(duality.strongest_modes(channel, problem.streams)) @ by_antenna
    if rows.shape == by_antenna.shape:
        uses_every_antenna = problem.streams.sum(1) == rows.shape[2]
        rows = np.where(uses_every_antenna[:, None, None], by_antenna, rows)
    return rows.reshape(len(channel), -1, channel.shape[-1])


def with_rzf(problem: Problem, optimum: Optimum) -> Optimum:
    """The same surface with RZF precoders: equal power for each stream, at the same total.

    The beams are the columns of ``H^H (H H^H + alpha I)^-1``.
    """
    if optimum.states is None:
        channel = problem.channel(optimum.phases)
    else:
        channel = problem.channel_in(optimum.states)
    rows = _stream_channels(problem, channel)
    is_served = np.abs(rows).sum(-1) > 0

    # Streams times noise over power, which are 1 here, minimises the mean squared error.
    floor = 1 + _MIN_REGULARISATION_SHARE * (np.abs(rows) ** 2).sum((-2, -1))
    alpha = np.maximum(is_served.sum(-1), floor)
    beams = on_arrays(load_phy().mimo.rzf_precoding_matrix, rows, alpha, precision="double")
    precoders = duality.unit_power(np.where(is_served[:, None, :], beams, 0), (-2, -1))

    convergence = Convergence(0, optimum.converged, np.zeros(0))
    measured = problem.optimum(optimum.phases, channel, precoders, convergence)
    return measured._replace(history=np.array([measured.value]), states=optimum.states)
