"""Users who move along straight lines, and are traced anew wherever they are."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from sionna_ris_bf.estimation.received import with_noise
from sionna_ris_bf.estimation.training import Training
from sionna_ris_bf.model.channels import Channels, changed
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.hardware import with_errors
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop
from sionna_ris_bf.studies.drops.training.schedule import Schedule

_INTERPOLATION_ERROR = 1e-3


def velocities(scenario: Scenario, number: int | None) -> np.ndarray:
    """Each user's velocity in a drop, in m/s, ``[K, 3]``."""
    keys, count = scenario.training, scenario.users.number
    assert keys
    rng = np.random.default_rng(seed_for(scenario.seed, "headings", number))
    degrees = keys.heading_deg or rng.uniform(0, 360, count)
    level = np.broadcast_to(keys.speed_m_s * np.exp(1j * np.radians(degrees)), count)
    return np.column_stack([level.real, level.imag, np.zeros(count)])


class Motion:
    """A drop over one period, which starts with the users at the drop's positions."""

    def __init__(self, scenario: Scenario, drop: Drop, source: ChannelSource) -> None:
        self._scenario, self._drop, self._source = scenario, drop, source
        self._velocities = velocities(scenario, drop.number)

    def _at(self, seconds: float, grid: np.ndarray) -> Channels:
        places = self._drop.positions + seconds * self._velocities
        channels = self._source.channels_at(places, [grid], 0, 0)[0][0]
        if self._drop.errors is not None:
            channels = with_errors(channels, self._drop.errors)
        return changed(channels, cells=self._drop.truth.cells)

    def sound(self, training: Training, schedule: Schedule, seed: int) -> np.ndarray:
        """The received pilots, each from where the users are at its time.

        A path's phase turns at most once in a wavelength, so a few Chebyshev nodes give them all.
        """
        turn, count = np.pi * schedule.wavelengths_per_s * schedule.training_s, 1
        while 2 * (turn / 2) ** count / math.factorial(count) > _INTERPOLATION_ERROR:
            count += 1
        nodes = chebyshev.chebpts1(count)
        middles = (2 * np.arange(training.num_pilots) + 1) / training.num_pilots - 1
        at_nodes, at_pilots = (chebyshev.chebvander(x, count - 1).T for x in (nodes, middles))
        grid = self._scenario.band.subband_frequencies
        received = np.zeros((training.num_pilots, *self._drop.subbands.D.shape), complex)
        for node, weights in zip(nodes, np.linalg.solve(at_nodes, at_pilots), strict=True):
            channels = self._at((node + 1) / 2 * schedule.training_s, grid)
            received += weights.reshape(-1, 1, 1, 1, 1) * training.sound(channels, 0)
        return with_noise(received, schedule.error_variance, np.random.default_rng(seed))

    def slots(self, schedule: Schedule) -> Iterator[tuple[Channels, Channels]]:
        """For evenly spread slots, the subbands at their pilot and the truth at mid-slot."""
        keys, band, source = self._scenario.training, self._scenario.band, self._source
        assert keys
        shares = (np.arange(keys.num_instants) + 0.5) / keys.num_instants
        times = schedule.training_s + shares * (schedule.period_s - schedule.training_s)
        last = self._drop.positions + times[-1] * self._velocities
        start, end = (
            geometry.is_free(source.scene, x, source.indoors) for x in (self._drop.positions, last)
        )
        if (start & ~end).any():
            warn(
                "A moving user ends the period inside a wall or a building; shorten "
                "training.period_s, or set training.heading_deg."
            )
        grid = self._drop.truth.frequencies
        assert grid is not None
        age = schedule.slot_s / 2 if schedule.pilot_s else 0.0
        for time in times:
            yield (
                self._at(time - age, band.subband_frequencies),
                self._at(time, grid),
            )
