"""The points of a coverage map."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import warn_of_each
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.report.scene import TopView, surroundings
from sionna_ris_bf.scenario.devices import Heights
from sionna_ris_bf.studies.drops.site import Site

# Ground that varies by no more than these metres, about a kerb, counts as level.
_LEVEL_METRES = 0.1


class MapGrid(NamedTuple):
    """Where a map is computed.

    Attributes:
        points: ``[N, 3]``, with x running fastest.
        free: Whether each can hold a receiver, ``[N]``.
        height: Their height in words.
    """

    points: np.ndarray
    free: np.ndarray
    height: str


def map_points(site: Site) -> MapGrid:
    """The grid of ``[coverage]``; by default the devices' surroundings, at the users' height."""
    scenario = site.scenario
    keys = scenario.coverage
    users = site.positions()
    radiators = np.array([scenario.bs.position_m, *(ris.position for ris in site.surfaces)])

    default_x, default_y = _default_spans(site, np.concatenate([radiators, users]))
    x = np.linspace(*(keys.x_m or default_x), keys.num_points[0])
    y = np.linspace(*(keys.y_m or default_y), keys.num_points[-1])
    places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    has_own_height = keys.height_m is not None or keys.height_above_ground_m is not None
    heights = keys if has_own_height else _users_height(site, users, places)
    # By default the map only leaves the scene for a device, which has its own warning.
    if has_own_height or keys.x_m or keys.y_m:
        warn_of_each(site.area_notices(places, heights, "coverage"))
    points, free = site.raised(places, heights, "coverage")
    wavelength = SPEED_OF_LIGHT / scenario.band.frequency_hz
    for centre in radiators:  # The field has no value at its own source.
        free &= frames.length(points - centre) > wavelength
    if not free.any():
        raise InputError(
            "Every point of the map is inside a building or under the ground; check coverage.x_m, "
            "coverage.y_m and coverage.height_m, or give coverage.height_above_ground_m"
        )
    if heights.height_above_ground_m:
        return MapGrid(points, free, f"{heights.height_above_ground_m:g} m above the ground")
    return MapGrid(points, free, f"at z = {heights.height_m:g} m")


def _default_spans(site: Site, devices: np.ndarray) -> list[tuple[float, float]]:
    """The bounds along x and along y of the surroundings of ``devices [N, 3]``.

    Beyond the scene there is no ground to reflect, so values there would mislead. The map
    therefore ends with the scene, unless a device lies outside.
    """
    extent = surroundings(TopView(bs=devices[0], users=devices))
    spans = []
    for axis, span in enumerate(np.reshape(extent, (2, 2))):
        low, high = site.ground.bounds[:, axis]
        holds_the_devices = low <= devices[:, axis].min() and devices[:, axis].max() <= high
        if holds_the_devices and low < high:
            span = np.clip(span, low, high)
        spans.append((span[0], span[1]))
    return spans


def _users_height(site: Site, users: np.ndarray, places: np.ndarray) -> Heights:
    """The users' median height: above the ground if that is uneven, and otherwise as their z."""
    middle = len(users) // 2
    ground_heights = site.ground.open_points(places)[:, 2]
    is_uneven = len(ground_heights) > 0 and np.ptp(ground_heights) > _LEVEL_METRES
    above_ground = np.sort(users[:, 2] - site.ground.height(users))[middle]
    if is_uneven and above_ground > _LEVEL_METRES:
        return Heights(height_above_ground_m=round(float(above_ground), 3))
    return Heights(height_m=float(np.sort(users[:, 2])[middle]))
