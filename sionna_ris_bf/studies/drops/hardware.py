"""What a scenario says of its surfaces' cells, in the terms of channels and of `optimize`."""

import numpy as np

from sionna_ris_bf.model.channels import Channels, changed, held, links_of
from sionna_ris_bf.model.phase_errors import draw_errors, turned
from sionna_ris_bf.propagation.surface import cell_indices, cells_of
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.surface_keys import Surface
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.site import surfaces
from sionna_ris_bf.types import Keywords


def hardware_options(scenario: Scenario) -> Keywords:
    """The surfaces' limits as keyword arguments for `optimize`. Dead cells are so in every drop."""
    labels, dead, taken = [], [], 0
    for index, (keys, surface) in enumerate(zip(scenario.ris, surfaces(scenario), strict=True)):
        rows, cols = np.minimum(keys.group_size or 1, (keys.num_rows, keys.num_cols))
        labels.append(taken + surface.tiles(rows, cols))
        taken = labels[-1].max() + 1
        row, col = cell_indices(surface)
        broken = np.zeros((keys.num_cols, keys.num_rows), bool)
        rng = np.random.default_rng(seed_for(scenario.seed, "dead-cells", part=index))
        broken.flat[rng.permutation(broken.size)[: round(keys.dead_fraction * broken.size)]] = True
        for dead_row, dead_col in keys.dead_cells:
            broken[dead_col, dead_row] = True
        dead.append(np.tile(broken[col, row], surface.num_polarizations))
    # A surface's `Cell` comes with the channels; all the others share their states.
    plain = next((keys for keys in scenario.ris if not keys.has_cell), scenario.ris[0])
    return {
        "num_bits": plain.num_bits,
        "states": _flat_states(plain) if plain.states else None,
        "groups": np.concatenate(labels) if taken < scenario.num_elements else None,
        "dead": np.concatenate(dead) if any(map(np.any, dead)) else None,
    }


def _flat_states(keys: Surface) -> np.ndarray:
    if keys.num_bits:
        return np.exp(2j * np.pi * np.arange(2**keys.num_bits) / 2**keys.num_bits)
    return np.array([size * np.exp(1j * np.radians(phase)) for size, phase in keys.states or ()])


def fixed_options(scenario: Scenario, dead: np.ndarray | None) -> Keywords:
    """``theta`` and ``dead`` for the method ``"fixed"``, given the cells that are dead anyway."""
    theta, absent = [], []
    for keys, surface in zip(scenario.ris, surfaces(scenario), strict=True):
        states = np.zeros(surface.num_elements, int)
        table = np.exp(1j * np.radians([scenario.optimizer.fixed_phase_deg]))
        if keys.fixed_states is not None:
            states, cell = surface.from_grid(keys.fixed_states), surface.cell
            table = cell.at(scenario.band.frequency_hz)[:, 0] if cell else _flat_states(keys)
        theta.append(table[states])
        absent.append(states < 0)
    dead = np.concatenate(absent) | (False if dead is None else dead)
    return {"theta": np.concatenate(theta), "dead": dead if dead.any() else None}


def phase_errors(scenario: Scenario, number: int | None) -> np.ndarray | None:
    """Each element's factor in a drop, ``[Ns]``, or None if no surface has phase errors."""
    if not any(keys.phase_error_deg for keys in scenario.ris):
        return None
    errors = []
    for index, (keys, surface) in enumerate(zip(scenario.ris, surfaces(scenario), strict=True)):
        seed = seed_for(scenario.seed, "phase-errors", number, index)
        rms = np.radians(keys.phase_error_deg or 0)
        errors.append(draw_errors(rms, surface.tiles(1, 1), (), seed))
    return np.concatenate(errors)


def with_errors(channels: Channels, errors: np.ndarray | None) -> Channels:
    """The channels through cells with these `phase_errors`."""
    return channels if errors is None else changed(channels, U=turned(held(channels, "U"), errors))


def with_cells(scenario: Scenario, flat: Channels, grids: list[np.ndarray]) -> list[Channels]:
    """Flat channels with the scenario's cells: on each grid if these vary, else one for all."""
    cells = {"cells": cells_of(surfaces(scenario)), "carrier_frequency": scenario.band.frequency_hz}
    if not any(keys.is_dispersive for keys in scenario.ris):
        return [changed(flat, **cells) if cells["cells"] else flat]
    links = links_of(flat).items()
    return [
        changed(
            flat,
            **{name: np.broadcast_to(link, (len(grid), *link.shape)) for name, link in links},
            frequencies=grid,
            **cells,
        )
        for grid in grids
    ]
