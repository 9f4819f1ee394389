"""The points of a coverage map."""

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.report.scene import TopView, surroundings
from sionna_ris_bf.scenario.devices import Heights
from sionna_ris_bf.studies.drops.sources import ChannelSource

_LEVEL = 0.1  # In metres.


def map_points(source: ChannelSource) -> tuple[np.ndarray, np.ndarray, str]:
    """The map's points ``[N, 3]``, x fastest, which can hold a receiver, and their height."""
    scenario, users = source.scenario, source.positions()
    keys = scenario.coverage
    devices = np.array([scenario.bs.position_m, *(ris.position for ris in source.surfaces), *users])
    spans = np.reshape(surroundings(TopView(bs=devices[0], users=devices)), (2, 2))
    # Beyond the scene there is no ground to reflect, so values there would mislead.
    for span, (low, high), own in zip(spans, source.ground.bounds.T, devices.T, strict=False):
        if low <= own.min() and own.max() <= high and low < high:
            span[:] = np.clip(span, low, high)
    (left, right), (bottom, top) = keys.x_m or spans[0], keys.y_m or spans[1]
    x = np.linspace(left, right, keys.num_points[0])
    y = np.linspace(bottom, top, keys.num_points[-1])
    places = np.stack(np.broadcast_arrays(x, y[:, None]), axis=-1).reshape(-1, 2)
    given = keys.height_m is not None or keys.height_above_ground_m
    heights = keys if given else _users_height(source, users, places)
    chosen = given or keys.x_m or keys.y_m
    # By default the map only leaves the scene for a device, which has its own warning.
    for doubt in source.area_doubts(places, heights, "coverage") if chosen else ():
        warn(doubt)
    points, free = source.raised(places, heights, "coverage")
    for centre in devices[: -len(users)]:  # The field has no value at its own source.
        free &= frames.length(points - centre) > SPEED_OF_LIGHT / scenario.band.frequency_hz
    if not free.any():
        raise InputError(
            "Every point of the map is inside a building or under the ground; check coverage.x_m, "
            "coverage.y_m and coverage.height_m, or give coverage.height_above_ground_m"
        )
    if heights.height_above_ground_m:
        return points, free, f"{heights.height_above_ground_m:g} m above the ground"
    return points, free, f"at z = {heights.height_m:g} m"


def _users_height(source: ChannelSource, users: np.ndarray, places: np.ndarray) -> Heights:
    """The users' median height: above the ground if that is uneven, and otherwise as their z."""
    beneath = source.ground.open_points(places)[:, 2]
    above = np.sort(users[:, 2] - source.ground.height(users))[len(users) // 2]
    if len(beneath) and np.ptp(beneath) > _LEVEL and above > _LEVEL:
        return Heights(height_above_ground_m=round(float(above), 3))
    return Heights(height_m=float(np.sort(users[:, 2])[len(users) // 2]))
