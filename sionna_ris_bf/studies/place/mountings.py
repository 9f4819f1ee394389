"""The mountings that `place` tries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.walls import along_wall, nearest_wall
from sionna_ris_bf.propagation.surface import sides
from sionna_ris_bf.scenario.map_keys import Candidate, Wall
from sionna_ris_bf.studies.drops.sources import ChannelSource

_ALONG_OWN_WALL = 6


class Mounting(NamedTuple):
    """A place for the scenario's first surface: its centre in metres and its angles in degrees."""

    name: str
    position: np.ndarray
    orientation_deg: np.ndarray


def mountings(source: ChannelSource) -> list[Mounting]:
    """The scenario's own mounting, then its candidates, then those along its walls."""
    keys, ris = source.scenario.place, source.surfaces[0]
    own = Mounting("scenario", np.array(ris.position), np.degrees(ris.orientation))
    found = [own]
    for number, candidate in enumerate(keys.candidates, 1):
        position = np.array(candidate.position_m)
        name = candidate.name or f"candidate {number}"
        found.append(_mounting(source, candidate, Mounting(name, position, own.orientation_deg)))
    for number, wall in enumerate(keys.walls, 1):
        row = _along(wall, f"wall {number}", np.array(source.scenario.bs.position_m))
        found += [_mounting(source, wall, default) for default in row]
    return found if found[1:] else [own, *_along_own_wall(source, own)]


def _mounting(source: ChannelSource, keys: Candidate | Wall, default: Mounting) -> Mounting:
    """Turned as ``keys`` say, or else flush on a wall if the scenario's surface is."""
    if keys.look_at_m:
        angles = frames.orientation_towards("a mounting", default.position, None, keys.look_at_m)
        return default._replace(orientation_deg=np.degrees(angles))
    if keys.orientation_deg:
        return default._replace(orientation_deg=np.array(keys.orientation_deg))
    if source.scenario.ris[0].mount:
        pose = nearest_wall(source.scene, default.position)
        return Mounting(default.name, pose.position, np.degrees(pose.orientation))
    return default


def _along(wall: Wall, name: str, station: np.ndarray) -> Iterator[Mounting]:
    """From one end to the other, both included; a single one is in the middle."""
    start, line = np.array(wall.from_m), np.subtract(wall.to_m, wall.from_m)
    normal = np.cross(line, [0, 0, 1])
    normal = normal if normal @ (station - start) >= 0 else -normal
    facing = np.degrees([np.arctan2(normal[1] + 0.0, normal[0]), 0, 0])
    shares = np.linspace(0, 1, wall.count) if wall.count > 1 else np.array([0.5])
    for number, share in enumerate(shares, 1):
        yield Mounting(f"{name}.{number}", start + share * line, facing)


def _along_own_wall(source: ChannelSource, own: Mounting) -> list[Mounting]:
    ris, scenario = source.surfaces[0], source.scenario
    ends = along_wall(source.scene, own.position, ris.normal) if scenario.scene else None
    width = sides(ris, scenario.band.frequency_hz)[0]
    if ends is None or (length := frames.length(ends[1] - ends[0])) < 2 * width:
        raise InputError(
            "There is nothing to rank: the scenario lists no mountings, and the surface is on no "
            "wall with room for others. Add [[place.candidates]] with position_m, or "
            "[[place.walls]] with from_m and to_m"
        )
    # The middles of equal parts keep every surface clear of the wall's ends.
    count = min(_ALONG_OWN_WALL, int(length / width))
    positions = ends[0] + (np.arange(count)[:, None] + 0.5) / count * (ends[1] - ends[0])
    return [
        Mounting(f"wall {number}", position.round(3), own.orientation_deg)
        for number, position in enumerate(positions, 1)
    ]


def with_mounting(source: ChannelSource, mounting: Mounting) -> ChannelSource:
    """The source with its first surface moved, in the scene that is already loaded."""
    changes = {
        "ris.0.position_m": mounting.position,
        "ris.0.orientation_deg": mounting.orientation_deg,
        "ris.0.look_at_m": source.scenario.ris[0].look_at_m and None,
        "ris.0.mount": None,
    }
    moved = ChannelSource(source.scenario.replace(changes))
    if source.scenario.scene:
        moved.scene, moved.ground = source.scene, source.ground
        # A buried mounting must not change where the users are, nor who is blamed.
        moved.indoors, moved.station_fault = source.indoors, source.station_fault
    return moved
