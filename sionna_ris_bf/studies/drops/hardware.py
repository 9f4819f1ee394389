"""From a scenario's hardware keys to a `Hardware`, and to channels through real cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.cell_layout import Cells, checked_cells
from sionna_ris_bf.model.channels import Channels, repeated
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.propagation.surface import RIS, cell_indices, wired_groups
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.surface_keys import Surface
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.site import surfaces


def hardware_of(scenario: Scenario) -> Hardware:
    """The scenario's surfaces as they are built. Dead cells are the same in every drop."""
    layouts = surfaces(scenario)
    dead = [
        _dead_elements(keys, layout, seed_for(scenario.seed, "dead-cells", part=index))
        for index, (keys, layout) in enumerate(zip(scenario.ris, layouts, strict=True))
    ]
    # The surfaces without a `Cell` all have the same states, as reading the scenario has checked.
    plain = next((keys for keys in scenario.ris if not keys.has_cell), scenario.ris[0])
    return Hardware.checked(
        scenario.num_elements,
        cells=_cells(scenario),
        carrier=scenario.band.frequency_hz,
        wiring=wired_groups(layouts),
        num_bits=plain.num_bits,
        states=_listed_states(plain),
        groups=_group_labels(scenario, layouts),
        dead=np.concatenate(dead),
        phase_noise=[(np.radians(keys.phase_error_deg or 0), keys.size) for keys in scenario.ris],
    )


def _cells(scenario: Scenario) -> Cells | None:
    band = scenario.band
    pairs = [(keys.cell(band.frequency_hz, band.bandwidth_hz), keys.size) for keys in scenario.ris]
    return checked_cells(pairs, scenario.num_elements)


def _listed_states(keys: Surface) -> np.ndarray | None:
    if not keys.states:
        return None
    return np.array([size * np.exp(1j * np.radians(phase)) for size, phase in keys.states])


def _group_labels(scenario: Scenario, layouts: list[RIS]) -> np.ndarray | None:
    """A label for each element, or None if every element is driven on its own."""
    labels = []
    num_groups = 0
    for keys, layout in zip(scenario.ris, layouts, strict=True):
        rows, cols = np.minimum(keys.group_size or 1, (keys.num_rows, keys.num_cols))
        labels.append(num_groups + layout.tiles(rows, cols))
        num_groups = labels[-1].max() + 1
    if num_groups == scenario.num_elements:
        return None
    return np.concatenate(labels)


def _dead_elements(keys: Surface, layout: RIS, seed: int) -> np.ndarray:
    """For each element of one surface, whether its cell is listed as dead or drawn to be."""
    dead = np.zeros((keys.num_cols, keys.num_rows), bool)
    shuffled = np.random.default_rng(seed).permutation(dead.size)
    dead.flat[shuffled[: round(keys.dead_fraction * dead.size)]] = True
    for row, col in keys.dead_cells:
        dead[col, row] = True
    rows, cols = cell_indices(layout)
    return np.tile(dead[cols, rows], layout.num_polarizations)


class FixedSetting(NamedTuple):
    """What a method that holds theta is given.

    Attributes:
        theta: ``[Ns]``.
        absent: The elements that ``fixed_states_file`` marks as dead, ``[Ns]``.
    """

    theta: np.ndarray
    absent: np.ndarray


def fixed_setting(scenario: Scenario) -> FixedSetting:
    """Each surface's ``fixed_states_file``, or else ``optimizer.fixed_phase_deg`` everywhere."""
    theta = []
    absent = []
    for keys, layout in zip(scenario.ris, surfaces(scenario), strict=True):
        if keys.fixed_states is None:
            states = np.zeros(layout.num_elements, int)
            table = np.exp(1j * np.radians([scenario.optimizer.fixed_phase_deg]))
        else:
            states = layout.from_grid(keys.fixed_states)
            table = _states_at_carrier(scenario, keys)
        theta.append(table[states])
        absent.append(states < 0)
    return FixedSetting(np.concatenate(theta), np.concatenate(absent))


def _states_at_carrier(scenario: Scenario, keys: Surface) -> np.ndarray:
    band = scenario.band
    own = Hardware.checked(
        1,
        cells=keys.cell(band.frequency_hz, band.bandwidth_hz),
        carrier=band.frequency_hz,
        num_bits=keys.num_bits,
        states=_listed_states(keys),
    )
    assert own.states is not None
    return own.states


def with_cells(scenario: Scenario, ideal: Channels, grid: np.ndarray) -> Channels:
    """Channels on ``grid`` with the scenario's cells in place of ideal ones.

    Flat channels get the grid's frequencies if the cells' response varies across it.
    """
    cells = _cells(scenario)
    if cells is None:
        return ideal
    if ideal.frequencies is None and not scenario.is_flat:
        ideal = repeated(ideal, len(grid), grid)
    return replace(ideal, cells=cells, carrier_frequency=scenario.band.frequency_hz)


def draw_phase_errors(scenario: Scenario, number: int | None) -> np.ndarray | None:
    """Each element's factor in a drop, ``[Ns]``, or None if no surface has phase errors."""
    parts = range(len(scenario.ris))
    seeds = [seed_for(scenario.seed, "phase-errors", number, part) for part in parts]
    return hardware_of(scenario).draw_phase_errors(seeds)
