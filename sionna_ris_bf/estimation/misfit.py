"""Whether pilots could have come from channels like the prior's."""

import math

import numpy as np

from sionna_ris_bf.estimation.base import Pilots
from sionna_ris_bf.estimation.prior import Prior
from sionna_ris_bf.model.matrices import adjoint

# The range of powers is taken over at most so many of the prior's rows of U,
_MAX_SAMPLES = 256
# under so many of the patterns,
_MAX_PATTERNS = 128
# and coherently along so many of G's strongest directions.
_DIRECTIONS = 4
# Fewer samples than this say too little about the range of powers.
_FEWEST_SAMPLES = 32
# The factor by which that range is widened downwards; upwards it is the square.
_MARGIN = 4.0
# A deviation counts only beyond this many of the noise's standard errors.
_STANDARD_ERRORS = 4.0
# The share of the signal's energy that a fit may leave unexplained.
_MOST_UNEXPLAINED = 0.25


class PowerRange:
    """How strong the surface's part of the pilots is for the prior's own users.

    Patterns that are aimed at the wrong place leave the real users far below that range.
    """

    def __init__(self, prior: Prior, patterns: np.ndarray) -> None:
        stride = math.ceil(len(patterns) / _MAX_PATTERNS)
        centred = (patterns - patterns.mean(0))[::stride]
        powers = np.concatenate([_powers(centred, g, u) for g, u in prior.samples(_MAX_SAMPLES)])
        self._usual = np.median(powers)
        self._least = 0.0
        self._most = np.inf
        if len(powers) >= _FEWEST_SAMPLES:
            self._least = np.quantile(powers, 0.02) / _MARGIN
            self._most = powers.max() * _MARGIN**2
        self._has_shadows = prior.has_shadows

    def misfit(self, pilots: Pilots) -> str | None:
        """A sentence if some user's pilots are outside the range by more than noise explains."""
        y = pilots.centred()
        weak = []
        for user in np.unique(pilots.users):
            own = y[:, :, pilots.users == user]
            noise = 1 - 1 / own.shape[1]
            power = pilots.variance * (np.mean(np.abs(own) ** 2) - noise)
            error = _STANDARD_ERRORS * pilots.variance / np.sqrt(own.size)
            if power - error > self._most:
                excess = 10 * np.log10(power / self._usual)
                return f"they vary {excess:.0f} dB more with the pattern than for the prior's users"
            if power + error < self._least:
                weak.append(str(user + 1))
        # Where the prior has users whom the surface cannot reach, one more is no surprise.
        if weak and not self._has_shadows:
            users = "user" if len(weak) == 1 else "users"
            return (
                f"the patterns reach {users} {', '.join(weak)} far more weakly than the prior's "
                "users"
            )
        return None


def unexplained(residual: float, energy: float, count: int) -> str | None:
    """A sentence if a fit leaves much of ``count`` pilots' energy, in units of the noise."""
    excess = residual - count - _STANDARD_ERRORS * np.sqrt(count)
    if excess > max(_MOST_UNEXPLAINED * (energy - count), 0.25 * count):
        return "no channel of its kind explains them"
    return None


def _powers(centred: np.ndarray, g: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The mean power of ``u diag(pattern) G`` for each row of ``u [n, Ns]``.

    Beyond G's strongest directions, the cells are taken to add without coherence.
    """
    strong = g @ np.linalg.eigh(adjoint(g) @ g)[1][:, -_DIRECTIONS:]
    coherent = sum(np.mean(np.abs((u * wave) @ centred.T) ** 2, 1) for wave in strong.T)
    rest = np.sum(np.abs(g) ** 2, 1) - np.sum(np.abs(strong) ** 2, 1)
    return (coherent + np.abs(u) ** 2 @ (rest * np.mean(np.abs(centred) ** 2, 0))) / g.shape[1]
