"""The mountings that `place` tries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.walls import along_wall, nearest_wall
from sionna_ris_bf.propagation.surface import sides
from sionna_ris_bf.scenario.study_keys import Candidate, Wall
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.drops.sources import ChannelSource, SourcePool

# Enough to show how the rate varies along a wall. Each costs a whole set of drops.
_MOUNTINGS_ALONG_OWN_WALL = 6
_UP = (0, 0, 1)


class Mounting(NamedTuple):
    """A place for the scenario's first surface: its centre in metres and its angles in degrees."""

    name: str
    position: np.ndarray
    orientation_deg: np.ndarray


def mountings(site: Site) -> list[Mounting]:
    """The scenario's own mounting, then its candidates, then those along its walls."""
    keys = site.scenario.place
    ris = site.surfaces[0]
    own = Mounting("scenario", np.array(ris.position), np.degrees(ris.orientation))
    if not keys.candidates and not keys.walls:
        return [own, *_along_own_wall(site, own)]

    found = [own]
    for number, candidate in enumerate(keys.candidates, 1):
        name = candidate.name or f"candidate {number}"
        default = Mounting(name, np.array(candidate.position_m), own.orientation_deg)
        found.append(_oriented(site, candidate, default))
    station = np.array(site.scenario.bs.position_m)
    for number, wall in enumerate(keys.walls, 1):
        for default in _along(wall, f"wall {number}", station):
            found.append(_oriented(site, wall, default))
    return found


def _oriented(site: Site, keys: Candidate | Wall, default: Mounting) -> Mounting:
    """Facing as ``keys`` say, or else flush on a wall if the scenario's surface is."""
    if keys.look_at_m:
        angles = frames.orientation_towards("a mounting", default.position, None, keys.look_at_m)
        return default._replace(orientation_deg=np.degrees(angles))
    if keys.orientation_deg:
        return default._replace(orientation_deg=np.array(keys.orientation_deg))
    if site.scenario.ris[0].mount:
        pose = nearest_wall(site.scene, default.position)
        return Mounting(default.name, pose.position, np.degrees(pose.orientation))
    return default


def _along(wall: Wall, name: str, station: np.ndarray) -> Iterator[Mounting]:
    """From one end to the other, both included; a single one is in the middle."""
    start = np.array(wall.from_m)
    line = np.subtract(wall.to_m, wall.from_m)
    normal = np.cross(line, _UP)
    if normal @ (station - start) < 0:
        normal = -normal
    yaw = np.arctan2(normal[1] + 0.0, normal[0])  # Adding 0 turns -0 into 0, and so -180 into 180.
    shares = np.linspace(0, 1, wall.count) if wall.count > 1 else np.array([0.5])
    for number, share in enumerate(shares, 1):
        yield Mounting(f"{name}.{number}", start + share * line, np.degrees([yaw, 0, 0]))


def _along_own_wall(site: Site, own: Mounting) -> list[Mounting]:
    ris = site.surfaces[0]
    width = sides(ris, site.scenario.band.frequency_hz)[0]
    ends = None
    if site.scenario.scene:
        ends = along_wall(site.scene, own.position, ris.normal)
    room = 0 if ends is None else int(frames.length(ends[1] - ends[0]) / width)
    if ends is None or room < 2:
        raise InputError(
            "There is nothing to rank: the scenario lists no mountings, and the surface is on no "
            "wall with room for others. Add [[place.candidates]] with position_m, or "
            "[[place.walls]] with from_m and to_m"
        )
    count = min(_MOUNTINGS_ALONG_OWN_WALL, room)
    # The middles of equal parts keep every surface clear of the wall's ends.
    shares = (np.arange(count) + 0.5) / count
    positions = ends[0] + shares[:, None] * (ends[1] - ends[0])
    return [
        Mounting(f"wall {number}", position.round(3), own.orientation_deg)
        for number, position in enumerate(positions, 1)
    ]


def with_mounting(site: Site, mounting: Mounting) -> ChannelSource:
    """The site's source with its first surface moved, in the scene that is already loaded."""
    changes = {
        "ris.0.position_m": mounting.position,
        "ris.0.orientation_deg": mounting.orientation_deg,
        "ris.0.look_at_m": None,
        "ris.0.mount": None,
    }
    site.scenes.forget_rays()  # Those of the last mounting, so that memory does not grow.
    moved = ChannelSource(site.scenario.replace(changes), SourcePool(site.scenes))
    if site.scenario.scene:
        # A buried mounting must not change where the users are, nor who is blamed.
        moved.ground = site.ground
        moved.indoors = site.indoors
        moved.station_fault = site.station_fault
    return moved
