"""Finding the wall that a surface is mounted on."""

import numpy as np

from sionna_ris_bf.model.types import Scene
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import free_distance

# In metres.
_FARTHEST_WALL, _STEP, _LONGEST_WALL, _FLATNESS, _CLEARANCE = 1.5, 0.05, 100.0, 0.03, 0.05
_HEADINGS = 720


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
    steps, ends = np.arange(0, _LONGEST_WALL, _STEP), []
    for direction in (-along, along):
        behind = free_distance(scene, origin + steps[:, None] * direction, inward)
        flat = np.abs(behind - gaps[nearest]) < _FLATNESS
        flat &= steps < free_distance(scene, origin, direction)
        ends.append(position + direction * _STEP * max(np.cumprod(flat).sum() - 1, 0))
    return np.array(sorted(ends, key=lambda end: end.round(1).tolist()))
