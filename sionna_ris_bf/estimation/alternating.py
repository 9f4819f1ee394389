"""LMMSE steps for U and for G in turn, where the site confines G to a few directions.

With ``U = P A^T`` and ``G = B Q``, where A and B are the prior's factors, pilot t is
``P C_t Q`` plus noise, with the small core ``C_t = A^T diag(theta_t) B``. P and Q have independent
Gaussian entries. Each step allows for the other's uncertainty (variational Bayes), which keeps
noise out of the directions that the pilots barely reach.
"""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.estimation.base import Pilots, station_directions
from sionna_ris_bf.estimation.misfit import unexplained
from sionna_ris_bf.estimation.prior import Prior
from sionna_ris_bf.model.matrices import adjoint

# The most directions of G, which are the columns of B.
_MAX_DIRECTIONS = 16
# The most entries of a core, since their Gram matrix is held whole.
_MAX_UNKNOWNS = 4096
# The most rounds of the two steps.
_MAX_ROUNDS = 40
# A direction of U whose pilots lie this far below the noise is left at zero.
_UNSEEN = 0.03
# The rounds end when the residual changes by less than this share.
_TOLERANCE = 1e-3
# The first round takes this share of the pilots' energy for noise, as Q is still a guess.
_FIRST_RESIDUAL = 0.03


class _Fit(NamedTuple):
    """``p [F, I, R]`` is P transposed, ``q [F, J, M]`` is Q, and ``residual [F]`` their error."""

    p: np.ndarray
    q: np.ndarray
    residual: np.ndarray


class Alternating:
    """The estimator for one prior and one set of patterns ``[T, Ns]``."""

    def __init__(self, prior: Prior, patterns: np.ndarray) -> None:
        centred = patterns - patterns.mean(0)
        self._b = prior.incident.factor[:, :_MAX_DIRECTIONS]
        # Of U's white part, this is what the pilots see through G's strongest direction.
        seen = np.linalg.qr(adjoint(centred * self._b[:, 0]))[0]
        a = np.concatenate([prior.reflected.factor, np.sqrt(prior.reflected.floor) * seen], 1)
        cores = np.stack([(centred * column) @ a for column in self._b.T], 1)
        _, values, rotation = np.linalg.svd(cores.reshape(-1, a.shape[1]), full_matrices=False)
        rotation = adjoint(rotation[: _MAX_UNKNOWNS // self._b.shape[1]])
        self._a = a @ rotation
        self._cores = cores @ rotation
        self._strengths = values**2

    @staticmethod
    def suits(prior: Prior) -> bool:
        """Whether a few directions hold all of G."""
        g = prior.incident
        few = min(_MAX_DIRECTIONS, len(g.factor) // 4)
        return g.floor < 0.005 * g.power and g.powers[:few].sum() > 0.97 * g.power

    def hops(self, pilots: Pilots) -> tuple[np.ndarray, np.ndarray, str | None]:
        """``g [F, Ns, Nt]``, ``u [F, R, Ns]``, and a sentence if they fit the pilots badly."""
        y = pilots.centred()
        directions = station_directions(y)
        gain = y.shape[-1] / pilots.variance
        rank = max(np.count_nonzero(gain * self._strengths > _UNSEEN), 1)
        y = y @ adjoint(directions)
        fit = _alternate(np.sqrt(gain) * self._cores[..., :rank], y)
        misfit = unexplained(fit.residual.sum(), np.sum(np.abs(y) ** 2), y[:, 1:].size)
        g = self._b @ (np.sqrt(directions.shape[1]) * fit.q @ directions)
        return g, fit.p.swapaxes(1, 2) @ self._a[:, :rank].T, misfit


def _alternate(cores: np.ndarray, y: np.ndarray) -> _Fit:
    """Fit ``y [F, T, R, M]``, whose noise has unit variance, with the ``cores [T, J, I]``."""
    (f, t, r, m) = y.shape
    (j, i) = cores.shape[1:]
    flat = cores.reshape(t, -1)
    # Both steps read these sums over the pilots, so that a round costs nothing that grows with T.
    gram = (adjoint(flat) @ flat).reshape(j, i, j, i).swapaxes(1, 2).reshape(j * j, i * i)
    matched = (adjoint(flat) @ y.reshape(f, t, -1)).reshape(f, j, i, r, m)
    matched = matched.transpose(0, 2, 3, 1, 4).reshape(f, i * r, j * m)
    energy = np.sum(np.abs(y) ** 2, (1, 2, 3))
    count = (t - 1) * r * m

    q = np.zeros((f, j, m), complex)
    q[:, 0, 0] = 1
    q_moment = q.conj() @ q.swapaxes(1, 2)
    q_variances = np.full((m, j), 1 / m)
    residual = _FIRST_RESIDUAL * energy
    for _ in range(_MAX_ROUNDS):
        # What the prior cannot describe counts as noise, and is not forced into the estimate.
        noise = np.maximum(residual / count, 1)[:, None, None]
        normal = (q_moment.reshape(f, -1) @ gram).reshape(f, i, i)
        spread = np.linalg.inv(normal / noise + np.eye(i))
        p = spread @ (matched @ q.conj().reshape(f, -1, 1)).reshape(f, i, r) / noise
        p_moment = p.conj() @ p.swapaxes(1, 2) + r * spread.conj()

        normal = (p_moment.reshape(f, -1) @ gram.T).reshape(f, j, j)
        target = (p.conj().reshape(f, 1, -1) @ matched).reshape(f, j, m)
        spread = np.linalg.inv((normal / noise)[:, None] + np.eye(j) / q_variances[:, None])
        q = np.einsum("fmjk,fkm->fjm", spread, target) / noise
        q_moment = q.conj() @ q.swapaxes(1, 2) + spread.sum(1).conj()
        # A path leaves the base station in one direction at all frequencies, which so share this.
        learned = np.sum(np.abs(q) ** 2, 0).T + np.einsum("fmjj->mj", spread).real
        q_variances = (learned + 1 / m) / (f + 1)

        explained = 2 * np.sum(q.conj() * target, (1, 2)) - np.sum(q_moment * normal, (1, 2))
        before = residual
        residual = energy - explained.real
        if np.abs(before - residual).sum() < _TOLERANCE * max(residual.sum(), f * count):
            break
    return _Fit(p, q, residual)
