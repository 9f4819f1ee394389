"""Users who move along straight lines, and are traced anew wherever they are."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sionna_ris_bf.estimation.received import with_noise
from sionna_ris_bf.estimation.training import Training
from sionna_ris_bf.model.channels import Channels, with_cell_factors
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.hardware import with_cells
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.training.schedule import Schedule

# The error in a pilot, relative to its size, that interpolating between traces may make: -60 dB.
_INTERPOLATION_ERROR = 1e-3


class Slot(NamedTuple):
    """The subbands when the precoders' pilots are sent, and the true channels under the data."""

    sounded: Channels
    true: Channels


def velocities(scenario: Scenario, number: int | None) -> np.ndarray:
    """Each user's velocity in a drop, in m/s, ``[K, 3]``. Headings are random unless given."""
    keys = scenario.training
    assert keys
    count = scenario.users.number
    rng = np.random.default_rng(seed_for(scenario.seed, "headings", number))
    headings_deg = keys.heading_deg or rng.uniform(0, 360, count)
    in_plane = np.broadcast_to(keys.speed_m_s * np.exp(1j * np.radians(headings_deg)), count)
    return np.column_stack([in_plane.real, in_plane.imag, np.zeros(count)])


def _num_nodes(schedule: Schedule) -> int:
    """How many Chebyshev nodes follow every path through the training.

    A path's phase turns at most once in a wavelength. On the interval from -1 to 1 it is then
    ``exp(j w x)``, which n nodes interpolate to within ``2 (w / 2)**n / n!``.
    """
    w = np.pi * schedule.wavelengths_per_s * schedule.training_s
    count = 1
    while 2 * (w / 2) ** count / math.factorial(count) > _INTERPOLATION_ERROR:
        count += 1
    return count


class Motion:
    """A drop over one period, which starts with the users at the drop's positions."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario = scenario
        self._drop = drop
        self._velocities = velocities(scenario, drop.number)

    def _positions_at(self, seconds: float) -> np.ndarray:
        return self._drop.positions + seconds * self._velocities

    def _channels_at(self, seconds: float, grid: np.ndarray) -> Channels:
        (ideal,) = self._drop.source.new_draw(self._positions_at(seconds)).on(grid)
        return with_cell_factors(with_cells(self._scenario, ideal, grid), self._drop.phase_errors)

    def sound(self, training: Training, schedule: Schedule, seed: int) -> np.ndarray:
        """The received pilots, each from where the users are at its time.

        The users are traced at a few Chebyshev nodes, and the pilots are interpolated from those.
        """
        count = _num_nodes(schedule)
        # Times run from -1 at the training's start to 1 at its end.
        nodes = chebyshev.chebpts1(count)
        pilot_times = (2 * np.arange(training.num_pilots) + 1) / training.num_pilots - 1
        at_nodes = chebyshev.chebvander(nodes, count - 1).T
        at_pilots = chebyshev.chebvander(pilot_times, count - 1).T
        weights_by_node = np.linalg.solve(at_nodes, at_pilots)

        centres = self._scenario.band.subband_frequencies
        received = np.zeros((training.num_pilots, *self._drop.subbands.D.shape), complex)
        for node, weights in zip(nodes, weights_by_node, strict=True):
            channels = self._channels_at((node + 1) / 2 * schedule.training_s, centres)
            received += weights.reshape(-1, 1, 1, 1, 1) * training.sound(channels, 0)
        return with_noise(received, schedule.error_variance, np.random.default_rng(seed))

    def slots(self, schedule: Schedule) -> Iterator[Slot]:
        """Slots that are spread evenly over the time for data. Each is measured at its middle."""
        keys = self._scenario.training
        assert keys
        shares = (np.arange(keys.num_instants) + 0.5) / keys.num_instants
        times = schedule.training_s + shares * (schedule.period_s - schedule.training_s)
        self._warn_of_walls(times[-1])

        band = self._scenario.band
        # A slot's pilots are sent at its start. Perfect knowledge has no age.
        pilot_age = schedule.slot_s / 2 if schedule.pilot_s else 0.0
        for time in times:
            sounded = self._channels_at(time - pilot_age, band.subband_frequencies)
            yield Slot(sounded, self._channels_at(time, band.grid(self._drop.points)))

    def _warn_of_walls(self, seconds: float) -> None:
        site = self._drop.source
        free_at_start = geometry.is_free(site.scene, self._drop.positions, site.indoors)
        free_at_end = geometry.is_free(site.scene, self._positions_at(seconds), site.indoors)
        if (free_at_start & ~free_at_end).any():
            text = (
                "A moving user ends the period inside a wall or a building; shorten "
                "training.period_s, or set training.heading_deg."
            )
            warn(Notice("user-walks-into-wall", text))
