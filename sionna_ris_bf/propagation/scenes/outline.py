"""A scene from above."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import is_indoor, transmitter_position
from sionna_ris_bf.propagation.scenes.ground import Ground, is_upright, triangles_of
from sionna_ris_bf.type_aliases import Scene


class Outline(NamedTuple):
    """A scene from above, in metres.

    Attributes:
        polygons: The triangles of roofs and other raised faces, lowest first, ``[T, 3, 2]``.
        heights: How far each is above the ground, ``[T]``.
        walls: The lines along which upright faces stand, ``[W, 2, 2]``.
    """

    polygons: np.ndarray
    heights: np.ndarray
    walls: np.ndarray


def outline_of(scene: Scene, cut_height: float | None = None) -> Outline:
    """The scene from above, without its ground.

    Faces above ``cut_height`` are left out, so that rooms show their walls. By default a scene
    whose base station is under a ceiling is cut at the base station, and any other not at all.
    """
    triangles = triangles_of(scene)
    ground = Ground(scene)
    if cut_height is None:
        cut_height = transmitter_position(scene)[0, 2] if is_indoor(scene) else np.inf
    triangles = triangles[triangles[:, :, 2].min(axis=1) < cut_height]
    sides = np.roll(triangles, -1, axis=1) - triangles
    upright = is_upright(triangles)
    longest = np.argmax(frames.length(sides[upright, :, :2]), axis=1)[:, None]
    walls = np.take_along_axis(
        triangles[upright, :, :2], ((longest + np.arange(2)) % 3)[..., None], 1
    )
    centres = triangles.mean(axis=1)
    heights = centres[:, 2] - np.nan_to_num(ground.height(centres), nan=ground.bounds[0, 2])
    raised = np.flatnonzero(~upright & (heights > 0.2))
    raised = raised[np.argsort(heights[raised], kind="stable")]
    return Outline(triangles[raised, :, :2], heights[raised], np.unique(walls, axis=0))
