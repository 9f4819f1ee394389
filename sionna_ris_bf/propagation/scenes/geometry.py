"""Questions about a scene's geometry, answered by casting rays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks
from sionna_ris_bf.model.backends import load_rt
from sionna_ris_bf.model.types import Scene
from sionna_ris_bf.propagation import frames

_THICKEST_WALL = 0.5

# A ray that meets the seam of two triangles exactly can slip through, and round coordinates often
# lie under one. So "up" leans a little.
_UP = (0.0007, 0.0003, 1.0)


def free_distance(scene: Scene, origins: ArrayLike, directions: ArrayLike) -> np.ndarray:
    """How far rays get before they hit something, or infinity; the arguments broadcast."""
    load_rt()
    import drjit as dr
    import mitsuba as mi

    pair = np.broadcast_arrays(np.asarray(origins), frames.unit(np.asarray(directions, float)))
    if not scene.objects or not pair[0].size:
        return np.full(pair[0].shape[:-1], np.inf)
    start, heading = (np.ascontiguousarray(x.reshape(-1, 3).T, np.float32) for x in pair)
    ray = mi.Ray3f(mi.Point3f(start), mi.Vector3f(heading))
    dr.make_opaque(ray)
    distance = scene.mi_scene.ray_intersect_preliminary(ray).t
    return np.array(distance, dtype=float).reshape(pair[0].shape[:-1])


def is_indoor(scene: Scene) -> bool:
    """Whether the scene's base station is under a ceiling."""
    return bool(np.isfinite(free_distance(scene, transmitter_position(scene), _UP)).any())


def is_free(scene: Scene, points: ArrayLike) -> np.ndarray:
    """Whether a user can be at each of ``points [..., 3]``.

    With a base station in the open, those are the points under the open sky. With one under a
    ceiling, they are the points between a floor and a ceiling that are not inside a wall.
    """
    points = checks.finite_array("points", points)
    if not is_indoor(scene):
        return np.isinf(free_distance(scene, points, _UP))
    axes = np.array([_UP, [1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0]])
    spans = free_distance(scene, points[..., None, None, :], [axes, -axes]).sum(axis=-2)
    # A corner is narrow along one diagonal too, but along neither axis.
    in_wall = np.count_nonzero(spans[..., 1:] < _THICKEST_WALL, axis=-1) >= 2
    return np.isfinite(spans[..., 0]) & ~in_wall


def transmitter_position(scene: Scene) -> np.ndarray:
    """The first transmitter's position as ``[1, 3]``, or ``[0, 3]`` if there is none."""
    positions = [frames.vector("position", tx.position) for tx in scene.transmitters.values()]
    return np.reshape(positions[:1], (-1, 3))


def mesh_arrays(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """A Mitsuba mesh's points ``[V, 3]`` and the indices of its triangles ``[T, 3]``."""
    points, faces = mesh.vertex_positions_buffer(), mesh.faces_buffer()
    return points.numpy().reshape(-1, 3), faces.numpy().reshape(-1, 3)
