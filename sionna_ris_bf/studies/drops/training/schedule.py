"""How long the pilots take, and how noisy they are."""

import math
from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.estimation.controls import Controls, common_cell
from sionna_ris_bf.estimation.counts import PilotCountError, checked_count
from sionna_ris_bf.model.link_result import SLOT_DURATION, SYMBOLS_PER_SLOT
from sionna_ris_bf.model.units import SPEED_OF_LIGHT, dbm_to_watts
from sionna_ris_bf.propagation.surface import cells_of
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.training_keys import PERFECT
from sionna_ris_bf.studies.drops.site import surfaces
from sionna_ris_bf.types import Keywords

HARDWARE = ("num_bits", "states", "groups", "dead")
_MOST_WAVELENGTHS = 12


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
        rest = 1 - self.training_s / self.period_s
        if self.moving:
            return max(rest, 0) * (1 - self.precoding_s / self.slot_s)
        return rest - self.precoding_s / self.period_s


def hardware_of(scenario: Scenario, options: Keywords) -> Keywords:
    """The surfaces' limits as `Training` takes them, from `optimize`'s arguments."""
    hardware = {name: options[name] for name in HARDWARE}
    cell = common_cell(cells_of(surfaces(scenario)), scenario.band.frequency_hz)
    return hardware | ({"states": cell} if cell else {})


def schedule_of(scenario: Scenario, options: Keywords) -> Schedule:
    """The scenario's schedule, or a `PilotCountError`. ``options`` are `optimize`'s."""
    keys, band, users = scenario.training, scenario.band, scenario.users
    assert keys
    width = band.bandwidth_hz / (1 if scenario.is_flat else band.num_subbands)
    spacing = min(keys.subcarrier_spacing_hz, width)
    slot, speed = SLOT_DURATION / spacing, max(keys.speed_m_s) * band.frequency_hz / SPEED_OF_LIGHT
    if keys.method == PERFECT:
        return Schedule(0, 1, 0.0, 0.0, slot, keys.period_s, keys.moving, speed)

    # All the users' antennas need orthogonal sequences within a subband.
    subcarriers = math.floor(width / spacing + 1e-9)
    antennas = np.broadcast_to(users.num_antennas, users.number).sum() * users.num_polarizations
    symbols = math.ceil(antennas / subcarriers)
    energy = dbm_to_watts(keys.power_dbm) / scenario.num_rx_ant * subcarriers * symbols
    controls = Controls.checked(scenario.num_elements, None, **hardware_of(scenario, options))
    schedule = Schedule(
        checked_count(keys.method, keys.num_pilots, controls),
        keys.num_precoder_pilots,
        float(scenario.noise_power.max() / energy),
        symbols * slot / SYMBOLS_PER_SLOT,
        slot,
        keys.period_s,
        keys.moving,
        speed,
    )
    _require_time_for_data(schedule)
    return schedule


def _require_time_for_data(schedule: Schedule) -> None:
    pilots = f"{schedule.num_pilots} pilots take {1e3 * schedule.training_s:.3g} ms"
    if schedule.moving and schedule.precoding_s >= schedule.slot_s:
        raise PilotCountError(
            "The precoders' pilots fill a slot; lower training.num_precoder_pilots, or give each "
            "subband more subcarriers for the users' antennas by lowering band.num_subbands"
        )
    if schedule.data_share <= 0:
        raise PilotCountError(
            f"{pilots}, which leaves none of training.period_s ({1e3 * schedule.period_s:.3g} ms) "
            "for data; lengthen the period, or use fewer pilots"
        )
    if (moved := schedule.wavelengths_per_s * schedule.training_s) > _MOST_WAVELENGTHS:
        raise PilotCountError(
            f"{pilots}, in which a user moves {moved:.0f} wavelengths, so they would not measure "
            "one channel; use fewer pilots, or lower training.speed_m_s"
        )
