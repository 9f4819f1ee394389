"""A scene from above."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.types import Scene
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import is_indoor, mesh_arrays, transmitter_position


class Outline(NamedTuple):
    """A scene from above, in metres.

    Attributes:
        polygons: The triangles of roofs and other raised faces, lowest first, ``[T, 3, 2]``.
        heights: The highest point of each, ``[T]``.
        walls: The lines along which upright faces stand, ``[W, 2, 2]``.
        bounds: The lowest and the highest corner of the scene, ``[2, 3]``.
    """

    polygons: np.ndarray
    heights: np.ndarray
    walls: np.ndarray
    bounds: np.ndarray


def outline_of(scene: Scene, cut_height: float | None = None) -> Outline:
    """The scene from above, without its ground.

    Faces above ``cut_height`` are left out, so that rooms show their walls. By default a scene
    whose base station is under a ceiling is cut at the base station, and any other not at all.
    """
    meshes = [mesh_arrays(item.mi_mesh) for item in scene.objects.values()]
    triangles = np.concatenate([np.zeros((0, 3, 3)), *(points[faces] for points, faces in meshes)])
    corners = triangles.reshape(-1, 3) if len(triangles) else np.zeros((1, 3))
    bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
    if cut_height is None:
        cut_height = transmitter_position(scene)[0, 2] if is_indoor(scene) else np.inf
    triangles = triangles[triangles[:, :, 2].min(axis=1) < cut_height]
    sides = np.roll(triangles, -1, axis=1) - triangles
    upright = np.abs(frames.unit(np.cross(sides[:, 0], sides[:, 1]))[:, 2]) < 0.05
    longest = np.argmax(frames.length(sides[upright, :, :2]), axis=1)[:, None]
    walls = np.take_along_axis(
        triangles[upright, :, :2], ((longest + np.arange(2)) % 3)[..., None], 1
    )
    heights = triangles[:, :, 2].max(axis=1)
    raised = np.flatnonzero(~upright & (heights > bounds[0, 2] + 0.2))
    raised = raised[np.argsort(heights[raised], kind="stable")]
    return Outline(triangles[raised, :, :2], heights[raised], np.unique(walls, axis=0), bounds)
