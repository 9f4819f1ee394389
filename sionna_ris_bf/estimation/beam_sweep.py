"""A codebook of beams, of which the best is kept."""

import numpy as np

from sionna_ris_bf.estimation.base import Estimate, Estimator, Pilots, TrainingTask, random_phasors
from sionna_ris_bf.estimation.prior import Prior
from sionna_ris_bf.model.matrices import adjoint

# The most rows of the prior's U that are clustered.
_MAX_SAMPLES = 2048
# Rounds of k-means, after its seeding.
_CLUSTER_ROUNDS = 5
# A centre keeps this share of its last value, so that one without samples does not become zero.
_CENTRE_INERTIA = 1e-3
# The least and the most of the best beam's pilot that the estimate ascribes to the surface.
_SURFACE_SHARES = (0.25, 0.75)


class BeamSweep(Estimator):
    """Its estimate is a channel whose optimum is the best beam, where it equals that beam's pilot.

    Away from that beam the estimate only loses gain along one direction at the base station.
    Precoders could have caused the same loss with less power, so no other theta does better,
    whatever the weights, the objective or the SNR.
    """

    def __init__(self, task: TrainingTask) -> None:
        task.require_memory(task.hardware.num_elements)
        if task.prior is None:
            # All the surfaces sweep their sectors at once.
            cascades = np.concatenate([grid.sweep(task.num_pilots) for grid in task.grids])
        else:
            rng = np.random.default_rng(task.seed)
            cascades = _focused_beams(Prior(task.prior, task.seed), task.num_pilots, rng)
        self._hardware = task.hardware
        self._aims = task.hardware.sum_live_groups(cascades).T
        self.patterns = task.hardware.patterns_along(self._aims.conj())

    def estimate(self, pilots: Pilots) -> Estimate:
        power = np.mean(np.abs(pilots.received) ** 2, (0, 3)) / pilots.variance
        by_user = [power[:, pilots.users == user].mean(1) for user in np.unique(pilots.users)]
        # The pilots hold the noise, so each term is about log(1 + SNR).
        best = np.log(np.maximum(by_user, 1e-9)).sum(0).argmax()
        h = pilots.received[:, best]
        mean = pilots.received.mean(1)

        # The direction at the base station in which the best beam differs most from the mean.
        direction = np.linalg.svd(h - mean, full_matrices=False)[2][:, :1]
        h_along = np.sum(h * direction.conj(), -1, keepdims=True)
        mean_along = np.sum(mean * direction.conj(), -1, keepdims=True)
        h_energy = max(np.sum(np.abs(h_along) ** 2), 1e-300)
        direct_share = np.sqrt(np.sum(np.abs(mean_along) ** 2) / h_energy)
        reflected = np.clip(1 - direct_share, *_SURFACE_SHARES) * h_along

        aim = np.exp(1j * np.angle(self._aims[best : best + 1]))
        phasors = self._hardware.spread_live_groups(aim)[0]
        u = reflected * phasors / (phasors @ self.patterns[best])
        g = np.repeat(direction, len(phasors), 1)
        return Estimate(g, u, h - reflected * direction)


def _focused_beams(prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    """Cascades ``[Ns, T]`` to aim at: the centres of clusters of the prior's samples.

    The samples carry their own wavefronts, so the beams focus in the near field as well.
    """
    samples = np.vstack([u * _strongest_wave(g) for g, u in prior.samples(_MAX_SAMPLES)])
    samples /= np.maximum(np.linalg.norm(samples, axis=1, keepdims=True), 1e-300)
    samples = samples.astype(np.complex64)

    # The seeding of k-means++: a sample is likelier to be chosen the less any centre resembles it.
    resemblance = np.zeros(len(samples))
    chosen = []
    for _ in range(min(count, len(samples))):
        odds = np.maximum(1 - resemblance, 0) ** 2 + 1e-12
        chosen.append(rng.choice(len(samples), p=odds / odds.sum()))
        resemblance = np.maximum(resemblance, np.abs(samples @ samples[chosen[-1]].conj()) ** 2)

    centres = samples[chosen].T
    for _ in range(_CLUSTER_ROUNDS):
        match = samples.conj() @ centres
        is_nearest = np.abs(match) == np.abs(match).max(1, keepdims=True)
        centres = samples.T @ (match * is_nearest) + _CENTRE_INERTIA * centres
        centres /= np.linalg.norm(centres, axis=0)
    # A beam's common phase decides how it adds to the direct link, so spare pilots vary that.
    return centres[:, np.arange(count) % len(chosen)] * random_phasors(count, rng)


def _strongest_wave(g: np.ndarray) -> np.ndarray:
    """What reaches the cells, ``[Ns]``, from the base station's best beam towards them."""
    return g @ np.linalg.eigh(adjoint(g) @ g)[1][:, -1]
