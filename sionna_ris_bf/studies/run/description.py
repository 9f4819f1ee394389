"""A scenario in words, to print beside its figures."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model.units import watts_to_dbm
from sionna_ris_bf.propagation.scenes.walls import Pose
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.report.style import channel_model_style
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.surface_keys import Surface
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.training.schedule import schedule_of


def measured_on(scenario: Scenario, drop: Drop) -> str:
    """What the rates are measured on, and what the optimiser knew."""
    keys = scenario.optimizer
    frequencies = drop.truth.frequencies
    text = "Rates and the link are measured on the true channels"
    if frequencies is None:
        text += ", which are flat over the band."
    elif len(frequencies) == 1:
        text += " at the carrier, which stands for the whole band."
    else:
        text += (
            f" at {len(frequencies)} frequencies across the band; the precoders are optimised "
            f"at {scenario.band.num_subbands}."
        )
    if keys.csi_error_db is not None:
        text += f" The optimiser sees estimates with an error of {keys.csi_error_db:g} dB."
    if keys.shared_over:
        others = "estimates" if keys.shared_over == "csi-errors" else "drops of users"
        text += f" The phases are optimised on {keys.num_realizations} other {others}."
    if scenario.training:
        text += f" {_training_in_words(scenario)}"
    return text


def _training_in_words(scenario: Scenario) -> str:
    keys = scenario.training
    assert keys
    period_ms = 1e3 * keys.period_s
    if keys.sends_pilots:
        schedule = schedule_of(scenario)
        how_often = " in each slot" if keys.moving else ""
        text = (
            f"Every {period_ms:g} ms θ is set from {schedule.num_pilots} pilots at "
            f"{keys.power_dbm:g} dBm ({keys.method}), and the precoders from "
            f"{keys.num_precoder_pilots} more{how_often}. These take "
            f"{100 * (1 - schedule.data_share):.3g} % of the time, which the rates and the "
            "throughput are charged for."
        )
    else:
        text = (
            f"The channels are known perfectly and at no cost; θ is renewed every {period_ms:g} ms."
        )
    if keys.moving:
        text += (
            f" Users move at up to {max(keys.speed_m_s):g} m/s, and each figure is the mean over "
            f"{keys.num_instants} instants of the period."
        )
    return text


def facts(scenario: Scenario, surfaces: Sequence[RIS]) -> dict[str, str]:
    """The lines at the head of the report, by their topics."""
    band = scenario.band
    users = scenario.users
    lines = {
        "Channels": _channels_in_words(scenario),
        "Band": f"{band.bandwidth_hz / 1e6:g} MHz at {band.frequency_hz / 1e9:g} GHz",
        "Base station": _station_in_words(scenario),
    }
    for number, (keys, placed) in enumerate(zip(scenario.ris, surfaces, strict=True), 1):
        topic = f"Surface {number}" if len(surfaces) > 1 else "Surface"
        lines[topic] = _surface_in_words(keys, placed)
    lines["Users"] = (
        f"{users.number}; antennas: {_distinct(users.num_antennas)}; polarisation "
        f"{users.polarization}; noise: {_distinct(watts_to_dbm(scenario.noise_power))} dBm"
    )
    lines["Objective"] = f"{scenario.optimizer.objective}; {scenario.optimizer.precoder} precoders"
    return lines


def _distinct(values: ArrayLike) -> str:
    return ", ".join(dict.fromkeys(f"{value:.4g}" for value in np.ravel(values)))


def _channels_in_words(scenario: Scenario) -> str:
    text = channel_model_style(scenario.channel_model).label
    if scenario.scene:
        text += f", in {scenario.scene.name or os.path.basename(str(scenario.scene.file))}"
    if not scenario.has_direct_link:
        text += ", without the direct link"
    return text


def _station_in_words(scenario: Scenario) -> str:
    bs = scenario.bs
    text = (
        f"{bs.num_rows} × {bs.num_cols} antennas, polarisation {bs.polarization}, "
        f"{bs.power_dbm:g} dBm"
    )
    if bs.evm:
        text += f", EVM {bs.evm_percent:g} %"
    return text


def _surface_in_words(keys: Surface, placed: RIS) -> str:
    features = [f"{keys.num_rows} × {keys.num_cols} cells, polarisation {keys.polarization}"]
    if placed.pitch:
        height_mm, width_mm = np.multiply(placed.pitch, 1e3)
        features.append(f"each {height_mm:g} × {width_mm:g} mm")
    features.append(_states_in_words(keys))
    if keys.phase_error_deg:
        features.append(f"phase errors of {keys.phase_error_deg:g}° rms")
    if keys.group_size:
        features.append("groups of {} × {}".format(*keys.group_size))
    if keys.dead_cells or keys.dead_fraction:
        features.append("some cells dead")
    if keys.mount:
        pose = Pose(np.array(placed.position), placed.normal)
        features.append(f"mounted at {' and '.join(pose.lines())}")
    return ", ".join(features)


def _states_in_words(keys: Surface) -> str:
    if keys.num_bits:
        return f"{keys.num_bits}-bit phases"
    if not keys.num_states:
        return "continuous phases"
    origin = "tabulated" if keys.states or keys.cell_file else "modelled"
    text = f"{keys.num_states} {origin} states"
    if keys.is_dispersive:
        text += " that vary with frequency"
    return text
