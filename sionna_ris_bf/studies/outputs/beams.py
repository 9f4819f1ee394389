"""The beams that a solution makes a drop's surfaces send, for the reports."""

import math

import numpy as np

from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.model.solution import Solution, precoders_for
from sionna_ris_bf.model.units import to_db
from sionna_ris_bf.propagation import beam_pattern, frames
from sionna_ris_bf.propagation.surface import cell_slices
from sionna_ris_bf.report.beams import BeamPattern
from sionna_ris_bf.studies.drops.sources import Drop

# Elements times angles times frequencies: under a second of work.
_MOST_WAVES = 1e7
# More rows than this add nothing to the picture of a beam across the band.
_MOST_FREQUENCIES = 33


def setting_of(drop: Drop, solution: Solution) -> Setting:
    """What the drop's surfaces really reflect, with their cells' response and errors."""
    channels = drop.subbands
    setting = Setting.of(
        solution,
        cells=channels.cells,
        carrier=channels.carrier_frequency,
        num_elements=channels.num_elements,
    )
    return setting.with_phase_errors(drop.phase_errors)


def beam_patterns(drop: Drop, solution: Solution) -> list[BeamPattern]:
    """Each lit surface's pattern under the solution's precoders, for a traced drop."""
    patterns = [_pattern(drop, solution, index) for index in range(len(drop.source.surfaces))]
    return [pattern for pattern in patterns if pattern is not None]


def _pattern(drop: Drop, solution: Solution, index: int) -> BeamPattern | None:
    """The pattern of the surface with that index, or None if it reflects nothing."""
    site = drop.source
    ris = site.surfaces[index]
    carrier = site.scenario.band.frequency_hz
    frequencies = drop.subbands.frequencies
    assert frequencies is not None

    angles = beam_pattern.pattern_angles(ris, carrier)
    affordable = int(_MOST_WAVES // (ris.num_elements * len(angles)))
    subbands = _evenly_spread(len(frequencies), min(max(affordable, 1), _MOST_FREQUENCIES))
    offsets = frequencies[subbands]
    weights = _radiated_waves(drop, solution, subbands, cell_slices(site.surfaces)[index])
    middle = int(np.argmin(np.abs(offsets)))
    if not weights[middle].any():
        return None

    far = beam_pattern.far_field(ris, weights[middle], carrier, offsets[middle], angles)
    peak_row = int(np.argmax(far.max(axis=1)))
    distance = float(np.median(frames.length(drop.positions - ris.position)))
    directions = beam_pattern.direction(angles, angles[peak_row])
    near = beam_pattern.gain_towards(ris, weights, carrier, offsets, directions, distance)
    devices = np.array([site.scenario.bs.position_m, *drop.positions])
    device_angles = np.degrees(beam_pattern.local_angles(ris, devices))
    return BeamPattern(
        surface=index + 1,
        method=solution.method,
        angles=np.degrees(angles),
        far=to_db(far),
        peak_row=peak_row,
        distance=distance,
        hertz=carrier + offsets,
        middle=middle,
        near=to_db(near),
        station=device_angles[0],
        users=device_angles[1:],
    )


def _radiated_waves(
    drop: Drop, solution: Solution, subbands: np.ndarray, cells: slice
) -> np.ndarray:
    """What ``cells`` reflect of each stream, ``[F, streams, cells]``, per unit power taken in."""
    channels = drop.subbands
    assert channels.frequencies is not None
    precoders = precoders_for(solution, channels)
    streams = [np.concatenate(precoders[subband], axis=-1) for subband in subbands]
    incident = np.asarray(channels.incident[subbands].of_cells(cells)) @ streams
    taken_in = np.linalg.norm(incident, axis=(1, 2), keepdims=True)
    unit_incident = incident.swapaxes(1, 2) / np.maximum(taken_in, np.finfo(float).tiny)
    coefficients = setting_of(drop, solution).at(channels.frequencies[subbands])
    return unit_incident * coefficients[:, None, cells]


def _evenly_spread(count: int, most: int) -> np.ndarray:
    """The indices of up to ``most`` evenly spaced ones of ``count``, around the middle."""
    stride = math.ceil(count / most)
    left_over = (count - 1) % stride
    return np.arange(left_over // 2, count, stride)
