"""A codebook of beams, of which the best is kept."""

import numpy as np

from sionna_ris_bf.estimation.controls import Controls
from sionna_ris_bf.estimation.estimator import Estimate, Estimator, Pilots


class BeamSweep(Estimator):
    """Its estimate is a channel whose optimum is the best beam, where it equals that beam's pilot.

    Away from that beam the estimate only loses gain along one direction at the base station.
    Precoders could have caused the same loss with less power, so no other theta does better,
    whatever the weights, the objective or the SNR.
    """

    def __init__(self, controls: Controls, cascades: np.ndarray) -> None:
        self._controls, self._aims = controls, controls.sum_groups(cascades).T
        self.patterns = controls.realise(self._aims.conj())

    def estimate(self, pilots: Pilots) -> Estimate:
        power = np.mean(np.abs(pilots.received) ** 2, (0, 3)) / pilots.variance
        by_user = [power[:, pilots.users == user].mean(1) for user in np.unique(pilots.users)]
        # The pilots hold the noise, so each term is about log(1 + SNR).
        best = np.log(np.maximum(by_user, 1e-9)).sum(0).argmax()
        h, rest = pilots.received[:, best], pilots.received.mean(1)

        direction = np.linalg.svd(h - rest, full_matrices=False)[2][:, :1]
        along, usual = (np.sum(x * direction.conj(), -1, keepdims=True) for x in (h, rest))
        kept = np.sqrt(np.sum(np.abs(usual) ** 2) / max(np.sum(np.abs(along) ** 2), 1e-300))
        reflected = np.clip(1 - kept, 0.25, 0.75) * along

        phasors = self._controls.to_cells(np.exp(1j * np.angle(self._aims[best : best + 1])))[0]
        u = reflected * phasors / (phasors @ self.patterns[best])
        g = np.repeat(direction, len(phasors), 1)
        return Estimate(g, u, h - reflected * direction)
