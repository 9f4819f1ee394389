"""The beams that a solution makes a drop's surfaces send, for the reports."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sionna_ris_bf.model.channels import NO_RIS, held
from sionna_ris_bf.model.solution import Solution, precoders_for
from sionna_ris_bf.model.units import to_db
from sionna_ris_bf.propagation import beam_pattern, frames
from sionna_ris_bf.propagation.setting import Setting
from sionna_ris_bf.propagation.surface import cell_slices
from sionna_ris_bf.report.beams import BeamPattern
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import Drop

# Elements times angles times frequencies: under a second of work.
_MOST_WAVES = 1e7
_MOST_FREQUENCIES = 33


def setting_of(site: Site, drop: Drop, solution: Solution) -> Setting:
    """What the drop's surfaces really reflect, with their cells' response and errors."""
    setting = Setting.of(site.surfaces, site.scenario.band.frequency_hz, solution)
    return setting if drop.errors is None else replace(setting, errors=drop.errors)


def beam_patterns(site: Site, drop: Drop, solution: Solution) -> list[BeamPattern]:
    """Each lit surface's pattern under the solution's precoders, for a traced drop."""
    return list(_patterns(site, drop, solution))


def hardware_beams(site: Site, drop: Drop, solutions: Mapping[str, Solution]) -> list[BeamPattern]:
    """For a run with real hardware, the patterns of its fixed table or else of its best method."""
    surfaces, methods = site.scenario.ris, [name for name in solutions if name != NO_RIS]
    fixed = any(ris.fixed_states_file for ris in surfaces)
    if not (drop.paths and methods and (fixed or any(r.has_cell or r.pitch_m for r in surfaces))):
        return []
    best = max(
        methods, key=lambda name: (fixed and name == "fixed", solutions[name].weighted_sum_rate)
    )
    return beam_patterns(site, drop, solutions[best])


def _patterns(site: Site, drop: Drop, solution: Solution) -> Iterator[BeamPattern]:
    channels, carrier = drop.subbands, site.scenario.band.frequency_hz
    assert channels.frequencies is not None
    precoders, setting = precoders_for(solution, channels), setting_of(site, drop, solution)
    for number, (ris, cells) in enumerate(
        zip(site.surfaces, cell_slices(site.surfaces), strict=True), 1
    ):
        angles = beam_pattern.pattern_angles(ris, carrier)
        affordable = int(
            np.clip(_MOST_WAVES // (ris.num_elements * len(angles)), 1, _MOST_FREQUENCIES)
        )
        chosen = _spread(len(channels.frequencies), affordable)
        offsets = channels.frequencies[chosen]
        streams = [np.concatenate(precoders[index], axis=-1) for index in chosen]
        incident = np.asarray(held(channels, "G")[chosen])[:, cells] @ streams
        taken_in = np.linalg.norm(incident, axis=(1, 2), keepdims=True)
        weights = incident.swapaxes(1, 2) / np.maximum(taken_in, 1e-300)
        weights *= setting.at(offsets)[:, None, cells]
        middle = int(np.argmin(np.abs(offsets)))
        if not weights[middle].any():
            continue
        far = beam_pattern.far_field(ris, weights[middle], carrier, offsets[middle], angles)
        row = int(np.argmax(far.max(axis=1)))
        distance = float(np.median(frames.length(drop.positions - ris.position)))
        rays = beam_pattern.direction(angles, angles[row])
        near = beam_pattern.gain_towards(ris, weights, carrier, offsets, rays, distance)
        ends = np.array([site.scenario.bs.position_m, *drop.positions])
        seen = np.degrees(beam_pattern.local_angles(ris, ends))
        yield BeamPattern(
            number,
            solution.method,
            np.degrees(angles),
            to_db(far),
            row,
            distance,
            carrier + offsets,
            middle,
            to_db(near),
            seen[0],
            seen[1:],
        )


def _spread(count: int, most: int) -> np.ndarray:
    """The indices of up to ``most`` evenly spaced ones of ``count``, around the middle."""
    step = -(-count // most)
    return np.arange((count - 1) % step // 2, count, step)
