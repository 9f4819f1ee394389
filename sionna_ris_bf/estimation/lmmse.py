"""Patterns and an estimator from a prior, and the test of whether the pilots fit that prior."""

import numpy as np

from sionna_ris_bf.estimation.alternating import Alternating
from sionna_ris_bf.estimation.base import Estimate, Estimator, Pilots, TrainingTask, random_phasors
from sionna_ris_bf.estimation.least_squares import LeastSquares, scattered_patterns
from sionna_ris_bf.estimation.linear import PRIOR_WEIGHT, Linear
from sionna_ris_bf.estimation.misfit import PowerRange
from sionna_ris_bf.estimation.prior import Covariance, Prior, principal_components
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.matrices import adjoint

# The products of U's and G's directions that the cascade's covariance keeps. The rest is its floor.
_MAX_TERMS = 1024
# A floor below this share of the cascade's power gets no pilots of its own.
_NEGLIGIBLE_FLOOR = 0.01


class Lmmse(Estimator):
    """Beams along the prior's directions, and `Alternating` or `Linear` to estimate the hops."""

    def __init__(self, task: TrainingTask) -> None:
        assert task.prior is not None
        hardware = task.hardware
        # `Linear` also holds matrices [T, T].
        task.require_memory(hardware.num_elements + task.num_pilots)
        prior = Prior(task.prior, task.seed)
        cascade = prior.reflected.times(prior.incident, _MAX_TERMS)
        has_few_directions = Alternating.suits(prior)
        has_pilot_for_each = task.num_pilots >= LeastSquares.fewest_pilots(hardware).num_pilots
        if has_pilot_for_each and not has_few_directions:
            self.patterns = LeastSquares(task).patterns
        else:
            rng = np.random.default_rng(task.seed)
            self.patterns = _eigenbeams(cascade, hardware, task.num_pilots, rng)

        self._hops: Alternating | Linear
        if has_few_directions:
            self._hops = Alternating(prior, self.patterns)
        else:
            self._hops = Linear(cascade, self.patterns, hardware)
        self._direct_power = prior.direct_power
        self._power_range = PowerRange(prior, self.patterns)

    def estimate(self, pilots: Pilots) -> Estimate:
        g, u, misfit = self._hops.hops(pilots)
        d = self._shrunk(self.direct(pilots, g, u), pilots)
        return Estimate(g, u, d, self._power_range.misfit(pilots) or misfit)

    def _shrunk(self, d: np.ndarray, pilots: Pilots) -> np.ndarray:
        """The LMMSE estimate from ``d [F, R, Nt]``, at each antenna's own likely power."""
        error = pilots.variance / len(self.patterns)
        count = d.shape[0] * d.shape[2]
        measured = np.mean(np.abs(d) ** 2, (0, 2))[:, None]
        weight = PRIOR_WEIGHT if self._direct_power else 0  # A prior may leave D out.
        power = (count * measured + weight * (self._direct_power + error)) / (count + weight)
        return d * np.maximum(1 - error / np.maximum(power, 1e-300), 0)


def _eigenbeams(
    cascade: Covariance, hardware: Hardware, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Beams that span the cascade's leading eigenvectors, and scattered patterns for its floor.

    Each beam is a random mixture of them, which serves more pilots than eigenvectors too, and
    varies the common phase, by which the surface is told from the direct link.
    """
    factor = hardware.sum_live_groups(cascade.factor)
    if not factor.any():
        return scattered_patterns(hardware, count, rng)
    vectors, values = principal_components(factor, count + count // 2, rng)
    is_strong = values > cascade.floor * hardware.members.nnz / hardware.num_live_groups
    rank = int(is_strong.sum())
    if rank == 0:
        return scattered_patterns(hardware, count, rng)

    num_beams = count
    if cascade.floor >= _NEGLIGIBLE_FLOOR * cascade.power:
        num_beams = min(count, 2 * rank)
    tall = random_phasors((max(rank, num_beams), min(rank, num_beams)), rng)
    mixtures = np.linalg.qr(tall)[0]
    if rank < num_beams:
        mixtures = mixtures.T
    targets = (vectors[:, is_strong] * values[is_strong] ** 0.25) @ mixtures
    aimed = hardware.patterns_along(adjoint(targets))
    return np.concatenate([aimed, scattered_patterns(hardware, count - num_beams, rng)])
