"""Orthogonal matching pursuit: each user's cascade as a few plane waves across the surface."""

import numpy as np
from scipy import linalg, special

from sionna_ris_bf.estimation.base import (
    Estimate,
    Estimator,
    PilotNeed,
    Pilots,
    TrainingTask,
    split_hops,
    station_directions,
)
from sionna_ris_bf.estimation.least_squares import scattered_patterns
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.model.matrices import adjoint

# The chance that noise alone passes for one more of a user's waves.
_FALSE_ALARM = 0.05
# The most waves for one user.
_MAX_WAVES = 128


class MatchingPursuit(Estimator):
    """A user's antennas, the base station's and the frequencies share one set of waves."""

    def __init__(self, task: TrainingTask) -> None:
        task.require_memory(task.hardware.num_elements)
        grids = task.grids
        self._hardware = task.hardware
        self._grids = grids
        rng = np.random.default_rng(task.seed)
        self.patterns = scattered_patterns(task.hardware, task.num_pilots, rng)
        self._starts = np.cumsum([0, *(grid.size for grid in grids)])
        parts = np.split(self.patterns - self.patterns.mean(0), self._starts[1:-1], axis=1)
        self._responses = np.hstack([g.responses(p) for g, p in zip(grids, parts, strict=True)])
        norms = np.linalg.norm(self._responses, axis=0)
        # A wave that the groups cancel leaves only rounding errors, which must not be scaled up.
        self._weights = (norms > 0.1 * norms.max()) / np.maximum(norms, 1e-100) ** 2

    @staticmethod
    def fewest_pilots(hardware: Hardware) -> PilotNeed:
        count = max(hardware.num_live_groups.bit_length(), 3)
        return PilotNeed(count, "fewer cannot single out one direction")

    def estimate(self, pilots: Pilots) -> Estimate:
        y = pilots.centred()
        directions = station_directions(y)
        y = (y @ adjoint(directions)).swapaxes(0, 1)
        waves = []
        gains = []
        for user in np.unique(pilots.users):
            own = y[:, :, pilots.users == user]
            chosen, found = self._pursue(own.reshape(len(y), -1))
            over_cells = np.stack([self._wave(index) for index in chosen], 1)
            waves.append(self._hardware.sum_live_groups(over_cells))
            gains.append(np.sqrt(pilots.variance) * found.reshape(-1, *own.shape[1:]))
        cascades = (
            np.hstack([np.tensordot(w, x[:, f], 1) for w, x in zip(waves, gains, strict=True)])
            for f in range(y.shape[1])
        )
        g, u = split_hops(cascades, self._hardware)
        g = g @ directions
        return Estimate(g, u, self.direct(pilots, g, u))

    def _pursue(self, y: np.ndarray) -> tuple[list[int], np.ndarray]:
        """The waves that stand above the unit noise of ``y [T, n]``, at least one, and gains."""
        threshold = special.gammainccinv(y.shape[1], _FALSE_ALARM / len(self._weights))
        # The same energies, at most T wide.
        residual = adjoint(np.asarray(np.linalg.qr(adjoint(y), mode="r")))
        matched = adjoint(residual) @ self._responses
        chosen: list[int] = []
        basis = np.zeros((len(y), 0), complex)
        while len(chosen) < min(len(y) // 2, _MAX_WAVES):
            scores = self._weights * np.sum(matched.real**2 + matched.imag**2, 0)
            if chosen and scores.max() < threshold:
                break
            response = self._responses[:, scores.argmax()]
            fresh = response - basis @ (adjoint(basis) @ response)
            if chosen and linalg.norm(fresh) < 1e-6 * linalg.norm(response):
                break
            chosen.append(int(scores.argmax()))
            fresh /= linalg.norm(fresh)
            matched -= np.outer(adjoint(residual) @ fresh, fresh.conj() @ self._responses)
            basis = np.column_stack([basis, fresh])
        return chosen, np.linalg.lstsq(self._responses[:, chosen], y, rcond=None)[0]

    def _wave(self, index: int) -> np.ndarray:
        """The wave of that index over all the surfaces' cells, ``[Ns]``."""
        firsts = np.cumsum([0, *(grid.num_waves for grid in self._grids)])
        which = np.searchsorted(firsts, index, side="right") - 1
        wave = np.zeros(self._starts[-1], complex)
        cells = slice(*self._starts[which : which + 2])
        wave[cells] = self._grids[which].wave(index - firsts[which])
        return wave
