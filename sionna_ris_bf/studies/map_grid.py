"""The points of a coverage map."""

import numpy as np

from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes import geometry
from sionna_ris_bf.propagation.scenes.outline import outline_of
from sionna_ris_bf.report.scene import TopView, surroundings
from sionna_ris_bf.studies.drops.sources import ChannelSource


def map_points(source: ChannelSource) -> tuple[np.ndarray, np.ndarray]:
    """The map's points ``[N, 3]``, x fastest, and whether a receiver can be at each."""
    scenario, users = source.scenario, source.positions()
    keys = scenario.coverage
    devices = np.array([scenario.bs.position_m, *(ris.position for ris in source.surfaces), *users])
    spans = np.reshape(surroundings(TopView(bs=devices[0], users=devices)), (2, 2))
    # Beyond the scene there is no ground to reflect, so values there would mislead.
    for span, (low, high), own in zip(
        spans, outline_of(source.scene).bounds.T, devices.T, strict=False
    ):
        if low <= own.min() and own.max() <= high and low < high:
            span[:] = np.clip(span, low, high)
    (left, right), (bottom, top) = keys.x_m or spans[0], keys.y_m or spans[1]
    x = np.linspace(left, right, keys.num_points[0])
    y = np.linspace(bottom, top, keys.num_points[-1])
    height = np.sort(users[:, 2])[len(users) // 2] if keys.height_m is None else keys.height_m
    points = np.stack(np.broadcast_arrays(x, y[:, None], height), axis=-1).reshape(-1, 3)
    free = geometry.is_free(source.scene, points)
    for centre in devices[: -len(users)]:  # The field has no value at its own source.
        free &= frames.length(points - centre) > SPEED_OF_LIGHT / scenario.band.frequency_hz
    if not free.any():
        raise InputError(
            f"Every point of the map, at a height of {height:g} m, is inside a building or under "
            "the ground; check coverage.x_m, coverage.y_m and coverage.height_m"
        )
    return points, free
