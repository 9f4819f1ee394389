"""Questions about a scene's geometry, answered by casting rays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.runtime.backends import load_rt
from sionna_ris_bf.type_aliases import Scene

_THICKEST_WALL = 0.5
# A ray that meets the seam of two triangles exactly can slip through, and round coordinates often
# lie under one. So no direction is round.
_UP = np.array([0.0007, 0.0003, 1.0])
_TURNS = np.arange(64) * np.pi / 32 + 0.0123
_AROUND = np.stack([np.cos(_TURNS), np.sin(_TURNS), np.full(64, 1e-4)], axis=-1)
_TILTS = np.repeat([0.002, 0.02, 0.1, 0.3, 0.6, 1.0], 4)[:, None]
_UPWARDS = _UP + _TILTS * _AROUND[np.arange(len(_TILTS)) * 17 % 64]
_POINTS_AT_ONCE = 4096


def mesh_arrays(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """A Mitsuba mesh's points ``[V, 3]`` and the indices of its triangles ``[T, 3]``."""
    points = mesh.vertex_positions_buffer()
    faces = mesh.faces_buffer()
    return points.numpy().reshape(-1, 3), faces.numpy().reshape(-1, 3)


def first_hit(
    scene: Scene, origins: ArrayLike, directions: ArrayLike, *, normals: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """How far rays get ``[...]``, or infinity, and the normals ``[..., 3]`` of the faces they hit.

    The arguments broadcast. Without ``normals`` those are zero, and it is quicker.
    """
    load_rt()
    import drjit as dr
    import mitsuba as mi

    pair = np.broadcast_arrays(np.asarray(origins), frames.unit(np.asarray(directions, float)))
    shape = pair[0].shape
    normal = np.broadcast_to(0.0, shape)
    if not scene.objects or not pair[0].size:
        return np.full(shape[:-1], np.inf), normal
    start, heading = (np.ascontiguousarray(x.reshape(-1, 3).T, np.float32) for x in pair)
    ray = mi.Ray3f(mi.Point3f(start), mi.Vector3f(heading))
    dr.make_opaque(ray)
    if normals:
        hit = scene.mi_scene.ray_intersect(ray, mi.RayFlags.Minimal, False)
        dr.eval(hit.t, hit.n)
        normal = np.array(hit.n, dtype=float).T.reshape(shape)
    else:
        hit = scene.mi_scene.ray_intersect_preliminary(ray)
    return np.array(hit.t, dtype=float).reshape(shape[:-1]), normal


def free_distance(scene: Scene, origins: ArrayLike, directions: ArrayLike) -> np.ndarray:
    """How far rays get before they hit something, or infinity; the arguments broadcast."""
    return first_hit(scene, origins, directions, normals=False)[0]


def in_sight(scene: Scene, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether nothing stands between points ``[..., 3]``; the arguments broadcast."""
    return free_distance(scene, starts, ends - starts) >= frames.length(ends - starts) - 1e-3


def is_inside(scene: Scene, points: ArrayLike) -> np.ndarray:
    """Whether each of ``points [..., 3]`` is in a room, a building, a wall or the ground."""
    points = checks.finite_array("points", points)
    flat = points.reshape(-1, 3)
    inside = _is_covered(scene, flat, _UPWARDS)
    for some in np.array_split(np.flatnonzero(inside), 1 + inside.sum() // _POINTS_AT_ONCE):
        inside[some] = ~_is_covered(scene, flat[some], -_UPWARDS) | _is_walled(scene, flat[some])
    return inside.reshape(points.shape[:-1])


def is_in_wall(scene: Scene, points: np.ndarray) -> np.ndarray:
    """Whether each of ``points [..., 3]`` lies between the two faces of a wall."""
    axes = _AROUND[:32:4]
    spans = free_distance(scene, points[..., None, None, :], [axes, -axes]).sum(axis=-2)
    # Across a corner it is narrow too, but in fewer than half of all directions.
    narrow = spans < 2 * _THICKEST_WALL
    return (np.count_nonzero(narrow, axis=-1) > len(axes) / 2) & (spans.min(-1) < _THICKEST_WALL)


def is_indoor(scene: Scene) -> bool:
    """Whether the scene's base station is in a room."""
    return bool(is_inside(scene, transmitter_position(scene)).any())


def is_free(scene: Scene, points: ArrayLike, indoors: bool | None = None) -> np.ndarray:
    """Whether a user can be at each of ``points [..., 3]``.

    Outdoors those are the points that are inside nothing. Indoors, which by default means that the
    base station is, they are the points between a floor and a ceiling that are not in a wall.
    """
    points = checks.finite_array("points", points)
    if not (is_indoor(scene) if indoors is None else indoors):
        return ~is_inside(scene, points)
    steep = _UPWARDS[:8]
    between = _is_covered(scene, points, steep) & _is_covered(scene, points, -steep)
    return between & ~is_in_wall(scene, points)


def transmitter_position(scene: Scene) -> np.ndarray:
    """The first transmitter's position as ``[1, 3]``, or ``[0, 3]`` if there is none."""
    positions = [frames.vector("position", tx.position) for tx in scene.transmitters.values()]
    return np.reshape(positions[:1], (-1, 3))


def _is_covered(scene: Scene, points: np.ndarray, fan: np.ndarray) -> np.ndarray:
    """Whether a fair share of a steep fan of rays ends on a roof or floor. Walls have no vote."""
    distance, normal = first_hit(scene, points[..., None, :], fan)
    escaped = np.isinf(distance)
    stopped = ~escaped & (np.abs(normal[..., 2]) > 0.1)
    return 3 * stopped.sum(axis=-1) > escaped.sum(axis=-1)


def _is_walled(scene: Scene, points: np.ndarray) -> np.ndarray:
    """Whether walls close the space under the roof above each of ``points [N, 3]``.

    A way out is a level ray that leaves the roof before it meets a wall. A mesh that lacks a wall
    or has a window has some too, but only a canopy or a bridge is open on half of all sides, or
    on two opposite ones, or shows the outer faces of the walls round it.
    """
    distance, normal = first_hit(scene, points[:, None], _AROUND)
    reach = np.where(np.isinf(distance), 0, np.maximum(0.9 * distance, distance - 0.3))
    stops = (
        points[:, None, None] + (reach[..., None] * [1 / 3, 2 / 3, 1])[..., None] * _AROUND[:, None]
    )
    sky = np.isinf(free_distance(scene, stops, _UP))
    out = np.isinf(distance) | sky[..., 2] | (sky[..., 0] & sky[..., 1])
    share = out.mean(axis=1)
    through = np.sum(out[:, :32] & out[:, 32:], axis=1)
    outer_faces = np.all(out | (frames.dot(normal, _AROUND) < 0), axis=1)
    return ~((share >= 0.5) | (through > 1) | (outer_faces & ((share >= 0.15) | (through > 0))))
