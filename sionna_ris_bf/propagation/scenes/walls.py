"""Finding the wall that a surface is mounted on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import free_distance, is_free, transmitter_position
from sionna_ris_bf.propagation.scenes.ground import area_vectors, triangles_of
from sionna_ris_bf.type_aliases import Scene

# In metres, like the next four: a wall further behind a surface is not its own.
_FARTHEST_WALL = 1.5
# The step in which a wall is followed,
_STEP = 0.05
# and how far to either side.
_LONGEST_WALL = 100.0
# How far a flat wall may depart from its plane.
_FLATNESS = 0.03
# How far in front of a wall the probing rays start.
_CLEARANCE = 0.05
_HEADINGS = 720
# A surface hangs this far off its wall, so that a position rounded to millimetres is never inside.
GAP = 0.001
# A face that looks up more steeply than this sine is a floor or a roof.
_STEEPEST = 0.7
_FACES_TRIED = 256


class Pose(NamedTuple):
    """A centre ``[3]`` in metres, and the unit vector ``[3]`` that a surface there faces."""

    position: np.ndarray
    normal: np.ndarray

    @property
    def orientation(self) -> np.ndarray:
        """Sionna's three angles in radians, with the rows level."""
        return frames.orientation_towards("a wall", np.zeros(3), None, self.normal.round(9) + 0.0)

    def lines(self) -> list[str]:
        """The two lines of a scenario that put a surface there."""
        return [
            f"position_m = {(self.position.round(3) + 0.0).tolist()}",
            f"orientation_deg = {(np.degrees(self.orientation).round(2) + 0.0).tolist()}",
        ]


def nearest_wall(scene: Scene, point: np.ndarray) -> Pose:
    """Flush on the wall or ceiling nearest to ``point``, facing the side on which it lies.

    A point on the wall itself takes the side that is in the open, or else the base station's.
    """
    for sides, height in _faces_by_distance(scene, point):
        if height < GAP / 2:
            sides = _open_side_first(scene, sides)
        if sides[0].normal[2] < _STEEPEST:
            return sides[0]
    raise InputError(
        f"The scene has no wall or ceiling to mount a surface on, near {point.tolist()}; give the "
        "surface an orientation in place of mounting it"
    )


def mounting_advice(scene: Scene, point: np.ndarray) -> str:
    """A sentence with the nearest place in the open for a surface buried at ``point``, or ""."""
    tried = zip(range(_FACES_TRIED), _faces_by_distance(scene, point), strict=False)
    walls = [sides for _, (sides, _) in tried if abs(sides[0].normal[2]) < _STEEPEST]
    if not walls:
        return ""
    outside = is_free(scene, [[_in_front(pose) for pose in sides] for sides in walls]).any(axis=1)
    if not outside.any():
        return ""
    pose = _open_side_first(scene, walls[int(np.argmax(outside))])[0]
    radians = (pose.orientation.round(4) + 0.0).tolist()
    return (
        f" To put it flush on the nearest wall, use {' and '.join(pose.lines())} "
        f"(in Python, orientation={radians})."
    )


def is_backed(scene: Scene, points: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Whether a flat wall lies just behind each of ``points [..., 3]``, which face ``normal``."""
    behind = free_distance(scene, points + _CLEARANCE * normal, -normal)
    return np.abs(behind - _CLEARANCE) < _FLATNESS


def _in_front(pose: Pose) -> np.ndarray:
    return pose.position + _CLEARANCE * pose.normal


def _open_side_first(scene: Scene, sides: list[Pose]) -> list[Pose]:
    stations = transmitter_position(scene)

    def merit(pose: Pose) -> tuple[bool, bool]:
        lit = ((stations - pose.position) @ pose.normal > 0).any()
        return bool(is_free(scene, _in_front(pose))), bool(lit)

    return sorted(sides, key=merit, reverse=True)


def _faces_by_distance(scene: Scene, point: np.ndarray) -> Iterator[tuple[list[Pose], float]]:
    """Each face's spot nearest to ``point``, and how far ``point`` is from the face's plane.

    The spot comes as a pose on either side of the face, that of ``point`` first.
    """
    from trimesh.triangles import closest_point

    triangles = triangles_of(scene)
    areas = area_vectors(triangles)
    solid = frames.length(areas) > 1e-9
    if not solid.any():
        return
    triangles = triangles[solid]
    normals = frames.unit(areas[solid])
    spots = closest_point(triangles, np.tile(point, (len(triangles), 1)))
    heights = frames.dot(point - spots, normals)
    # Of the faces that meet at the nearest edge, the point is most squarely in front of one.
    for index in np.argsort(frames.length(point - spots) - 1e-4 * np.abs(heights), kind="stable"):
        normal = normals[index] * (1 if heights[index] >= 0 else -1)
        sides = [Pose(spots[index] + GAP * facing, facing) for facing in (normal, -normal)]
        yield sides, abs(heights[index])


def along_wall(scene: Scene, position: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
    """The ends ``[2, 3]`` of the level line through ``position`` along the flat wall behind it.

    None if no upright wall is close behind a surface that faces ``normal``.
    """
    origin = position + _CLEARANCE * normal
    angles = np.linspace(0, 2 * np.pi, _HEADINGS, endpoint=False)
    headings = np.stack([np.cos(angles), np.sin(angles), np.zeros(_HEADINGS)], axis=-1)
    gaps = np.where(headings @ normal < 0, free_distance(scene, origin, headings), np.inf)
    nearest = int(np.argmin(gaps))
    if gaps[nearest] > _FARTHEST_WALL:
        return None
    # Two hits far apart give the wall's direction much more exactly than the nearest heading does.
    sides = headings[(nearest + np.array([-1, 1]) * _HEADINGS // 8) % _HEADINGS]
    hits = free_distance(scene, origin, sides)[:, None]
    if not np.isfinite(hits).all():
        return None
    along = frames.unit(np.subtract(*(hits * sides)))
    inward = np.cross([0, 0, 1], along)
    inward *= np.sign(inward @ headings[nearest])
    steps = np.arange(0, _LONGEST_WALL, _STEP)
    ends = []
    for direction in (-along, along):
        behind = free_distance(scene, origin + steps[:, None] * direction, inward)
        flat = np.abs(behind - gaps[nearest]) < _FLATNESS
        flat &= steps < free_distance(scene, origin, direction)
        ends.append(position + direction * _STEP * max(np.cumprod(flat).sum() - 1, 0))
    return np.array(sorted(ends, key=lambda end: end.round(1).tolist()))
