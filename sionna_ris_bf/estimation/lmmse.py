"""Patterns and an estimator from a prior, and the test of whether the pilots fit that prior."""

import numpy as np

from sionna_ris_bf.estimation.alternating import Alternating
from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.estimation.estimator import Estimate, Estimator, Pilots
from sionna_ris_bf.estimation.least_squares import LeastSquares, fewest_orthogonal_pilots
from sionna_ris_bf.estimation.linear import PRIOR_WEIGHT, Linear
from sionna_ris_bf.estimation.misfit import PowerRange
from sionna_ris_bf.estimation.patterns import eigenbeams
from sionna_ris_bf.estimation.prior import Prior

_MAX_TERMS = 1024


class Lmmse(Estimator):
    def __init__(
        self, controls: Controls, num_pilots: int, prior: Prior, rng: np.random.Generator
    ) -> None:
        cascade = prior.reflected.times(prior.incident, _MAX_TERMS)
        few_directions = Alternating.suits(prior)
        if not few_directions and num_pilots >= fewest_orthogonal_pilots(controls):
            self.patterns = LeastSquares(controls, num_pilots).patterns
        else:
            self.patterns = eigenbeams(cascade, controls, num_pilots, rng)
        self._hops = (
            Alternating(prior, self.patterns)
            if few_directions
            else Linear(cascade, self.patterns, controls)
        )
        self._direct_power, self._range = prior.direct_power, PowerRange(prior, self.patterns)

    def estimate(self, pilots: Pilots) -> Estimate:
        g, u, doubt = self._hops.hops(pilots)
        d = self._shrunk(self.direct(pilots, g, u), pilots)
        return Estimate(g, u, d, self._range.doubt(pilots) or doubt)

    def _shrunk(self, d: np.ndarray, pilots: Pilots) -> np.ndarray:
        """The LMMSE estimate from ``d [F, R, Nt]``, at each antenna's own likely power."""
        error, count = pilots.variance / len(self.patterns), d.shape[0] * d.shape[2]
        measured = np.mean(np.abs(d) ** 2, (0, 2))[:, None]
        weight = PRIOR_WEIGHT if self._direct_power else 0  # A prior may leave D out.
        power = (count * measured + weight * (self._direct_power + error)) / (count + weight)
        return d * np.maximum(1 - error / np.maximum(power, 1e-300), 0)
