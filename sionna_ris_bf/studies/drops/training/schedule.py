"""How long the pilots take, and how noisy they are."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sionna_ris_bf.estimation.estimators import PilotCountError, checked_count
from sionna_ris_bf.model.link_result import SLOT_DURATION, SYMBOLS_PER_SLOT
from sionna_ris_bf.model.units import SPEED_OF_LIGHT, dbm_to_watts
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.hardware import hardware_of

# Pilots during which a user moves farther than this measure no one channel, and following them
# would take ever more traces.
_MOST_WAVELENGTHS = 12
# A subband that is a whole number of subcarriers wide must not lose one to rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Schedule:
    """A period: the pilots for theta, and then data, with the pilots for the precoders.

    Attributes:
        num_pilots: Those for theta.
        num_precoder_pilots: Those that are averaged for each set of precoders.
        error_variance: Of a pilot's noise in each entry of H.
        pilot_s: How long a pilot lasts.
        slot_s: How long a slot lasts.
        period_s: How often theta is renewed.
        moving: Whether the precoders are renewed in each slot, not once in a period.
        wavelengths_per_s: The speed of the fastest user.
    """

    num_pilots: int
    num_precoder_pilots: int
    error_variance: float
    pilot_s: float
    slot_s: float
    period_s: float
    moving: bool
    wavelengths_per_s: float

    @property
    def training_s(self) -> float:
        """How long the pilots for theta last."""
        return self.num_pilots * self.pilot_s

    @property
    def precoding_s(self) -> float:
        """How long the pilots for one set of precoders last."""
        return self.num_precoder_pilots * self.pilot_s

    @property
    def data_share(self) -> float:
        """The share of the time that is left for data."""
        after_training = 1 - self.training_s / self.period_s
        if self.moving:
            return max(after_training, 0) * (1 - self.precoding_s / self.slot_s)
        return after_training - self.precoding_s / self.period_s


def schedule_of(scenario: Scenario) -> Schedule:
    """The schedule of a scenario with ``[training]``, or a `PilotCountError`."""
    keys = scenario.training
    assert keys
    band = scenario.band
    users = scenario.users
    subband_hz = band.bandwidth_hz
    if not scenario.is_flat:
        subband_hz /= band.num_subbands
    spacing_hz = min(keys.subcarrier_spacing_hz, subband_hz)
    without_pilots = Schedule(
        num_pilots=0,
        num_precoder_pilots=1,
        error_variance=0.0,
        pilot_s=0.0,
        slot_s=SLOT_DURATION / spacing_hz,
        period_s=keys.period_s,
        moving=keys.moving,
        wavelengths_per_s=max(keys.speed_m_s) * band.frequency_hz / SPEED_OF_LIGHT,
    )
    if not keys.sends_pilots:
        return without_pilots

    # All the users' antennas need orthogonal sequences within a subband.
    subcarriers = math.floor(subband_hz / spacing_hz + _ROUNDING)
    antennas = np.broadcast_to(users.num_antennas, users.number).sum() * users.num_polarizations
    symbols = math.ceil(antennas / subcarriers)
    energy = dbm_to_watts(keys.power_dbm) / scenario.num_rx_ant * subcarriers * symbols
    schedule = replace(
        without_pilots,
        num_pilots=checked_count(keys.method, keys.num_pilots, hardware_of(scenario)),
        num_precoder_pilots=keys.num_precoder_pilots,
        error_variance=float(scenario.noise_power.max() / energy),
        pilot_s=symbols * without_pilots.slot_s / SYMBOLS_PER_SLOT,
    )
    _require_time_for_data(schedule)
    return schedule


def _require_time_for_data(schedule: Schedule) -> None:
    pilots = f"{schedule.num_pilots} pilots take {1e3 * schedule.training_s:.3g} ms"
    if schedule.moving and schedule.precoding_s >= schedule.slot_s:
        raise PilotCountError(
            "The precoders' pilots fill a slot; lower training.num_precoder_pilots, or give each "
            "subband more subcarriers for the users' antennas by lowering band.num_subbands",
            "pilots-fill-slot",
        )
    if schedule.data_share <= 0:
        raise PilotCountError(
            f"{pilots}, which leaves none of training.period_s ({1e3 * schedule.period_s:.3g} ms) "
            "for data; lengthen the period, or use fewer pilots",
            "pilots-fill-period",
        )
    moved = schedule.wavelengths_per_s * schedule.training_s
    if moved > _MOST_WAVELENGTHS:
        raise PilotCountError(
            f"{pilots}, in which a user moves {moved:.0f} wavelengths, so they would not measure "
            "one channel; use fewer pilots, or lower training.speed_m_s",
            "pilots-outlast-channel",
        )
