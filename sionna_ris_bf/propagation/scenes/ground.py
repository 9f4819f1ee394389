"""Where a scene ends, where its ground is, and whether a device is placed within it."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import free_distance, mesh_arrays
from sionna_ris_bf.type_aliases import Scene

# In metres, like the next four: heights this close are one level.
_STEP = 0.01
# The free height that a person needs.
_HEADROOM = 1.8
# A ceiling up to this high is that of a room.
_HIGHEST_ROOM = 6.0
# A scene must be larger than this to be a site, and not a single object.
_SMALLEST_SITE = 20.0
# How far beyond its bounds a device is outside the scene.
_EDGE = 1.0
# The random places at which the levels are sought.
_SAMPLES = 2048
# The most faces above one place that are followed.
_MOST_LAYERS = 24
# A ray that meets the seam of two triangles exactly can slip through, and round coordinates often
# lie on one.
_OFF_SEAM = np.array([7e-4, 3e-4])


def triangles_of(scene: Scene) -> np.ndarray:
    """The corners of all faces, ``[T, 3, 3]``."""
    meshes = (mesh_arrays(item.mi_mesh) for item in scene.objects.values())
    return np.concatenate([np.zeros((0, 3, 3)), *(points[faces] for points, faces in meshes)])


def area_vectors(triangles: np.ndarray) -> np.ndarray:
    """Each triangle's normal times its area, ``[T, 3]``. Exporters give it either sign."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def is_upright(triangles: np.ndarray) -> np.ndarray:
    """Whether each triangle is part of a vertical wall, ``[T]``."""
    areas = area_vectors(triangles)
    return np.abs(areas[:, 2]) < 0.05 * frames.length(areas)


def bounds_of(scene: Scene) -> np.ndarray:
    """The lowest and the highest corner of the scene, ``[2, 3]``; zeros for an empty one."""
    box = scene.mi_scene.bbox()
    return np.array([list(box.min), list(box.max)]) if scene.objects else np.zeros((2, 3))


class Ground:
    """What people stand on in a scene: its terrain, or the floor of its rooms.

    No file marks it, so it is found among the layers that span the scene, which are the faces that
    nearly every vertical line meets. Outdoors it is the highest of them, on which the walls stand;
    those below are a slab's underside or a base plate. Indoors it is a layer with headroom.

    Args:
        scene: A Sionna scene.
        storey_height: A height in the storey that is meant; by default the lowest is.

    Attributes:
        bounds: As `bounds_of` gives them.
        exists: False for a scene of loose objects, such as a lone wall.
        room_height: From the floor to the ceiling in metres, or None outdoors.
        samples: Random points of the ground, ``[N, 3]``; outdoors, those under the open sky.
    """

    def __init__(self, scene: Scene, storey_height: float = -np.inf) -> None:
        self._scene = scene
        self.bounds = bounds_of(scene)
        self.exists = False
        self._layer = 0
        self.samples = np.zeros((0, 3))
        self.room_height: float | None = None
        rng = np.random.default_rng(0)
        places = rng.uniform(self.bounds[0, :2], self.bounds[1, :2], (_SAMPLES, 2))
        levels = self._levels(places)
        hit = np.isfinite(levels[:, 0])
        if not hit.any():
            return
        count = int(np.quantile(np.isfinite(levels[hit]).sum(axis=1), 0.05, method="lower"))
        heights = np.nanmedian(levels[:, :count], axis=0)
        self._layer = count - 1
        walls_stand = self._share_of_walls_above(heights[-1], rng)
        rooms = np.flatnonzero(np.diff(heights) >= _HEADROOM)
        if walls_stand > 0.1 or (not len(rooms) and heights[-1] < self.bounds[0, 2] + _HEADROOM):
            self.exists = True
        elif len(rooms) and (np.diff(heights).max() <= _HIGHEST_ROOM or hit.mean() > 0.9):
            self._layer = max(rooms[heights[rooms] < storey_height], default=rooms[0])
            self.exists = True
            self.room_height = float(np.diff(heights)[self._layer])
        if self.exists:
            self.samples = self._open(places, levels)

    def height(self, places: ArrayLike) -> np.ndarray:
        """The ground's z at ``places [..., 2 or 3]``, or NaN where there is none."""
        places = np.asarray(places, float)[..., :2]
        if not self.exists:
            return np.full(places.shape[:-1], np.nan)
        levels = self._levels(places.reshape(-1, 2), self._layer + 1)
        return levels[:, self._layer].reshape(places.shape[:-1])

    def open_points(self, places: np.ndarray) -> np.ndarray:
        """The ground ``[M, 3]`` at those of ``places [N, 2]`` that are not within a building."""
        return self._open(places, self._levels(places)) if self.exists else np.zeros((0, 3))

    def is_beyond(self, points: np.ndarray) -> np.ndarray:
        """Whether each of ``points [N, 3]`` is so far to the side that the scene misses it.

        A site ends where its ground does. Devices stand around a room or a loose object as a
        matter of course, so these reach as far again as they are large.
        """
        low, high = self.bounds
        gaps = frames.length(points[:, :2] - np.clip(points[:, :2], low[:2], high[:2]))
        if self.is_site:
            return gaps > _EDGE
        far = (gaps > frames.length(high - low)) & bool(self._scene.objects)
        return far if self.room_height else far & far.all()

    @property
    def is_site(self) -> bool:
        """Whether the ground is outdoors, and more than a small plate."""
        size = frames.length(np.diff(self.bounds[:, :2], axis=0)[0])
        return self.exists and not self.room_height and bool(size > _SMALLEST_SITE)

    @property
    def extent(self) -> str:
        """The bounds seen from above, in words."""
        (left, front, _), (right, back, _) = self.bounds.round(1) + 0.0
        return f"x from {left:g} to {right:g} m and y from {front:g} to {back:g} m"

    def _open(self, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
        floor = levels[:, self._layer]
        above = levels[:, self._layer + 1]
        roomy = above - floor >= _HEADROOM if self.room_height else np.isnan(above)
        return np.column_stack([places, floor])[np.isfinite(floor) & roomy]

    def _levels(self, places: np.ndarray, most: int = _MOST_LAYERS) -> np.ndarray:
        """The heights at which vertical lines meet faces, from below, ``[N, most + 1]``."""
        low, high = self.bounds
        moved = places + _OFF_SEAM
        # The scene's very edge, to which a map is clipped, still has ground.
        inner = np.clip(moved, low[:2] + 2 * _OFF_SEAM, high[:2] - 2 * _OFF_SEAM)
        moved = np.where(np.abs(inner - moved) < _STEP, inner, moved)
        levels = np.full((len(places), most + 1), np.nan)
        start = np.full(len(places), low[2] - 1)
        for layer in range(most):
            reached = start + free_distance(self._scene, np.column_stack([moved, start]), [0, 0, 1])
            met = np.isfinite(reached)
            if not met.any():
                break
            levels[met, layer] = reached[met]
            start = np.where(met, reached + _STEP, high[2] + 1)
        return levels

    def _share_of_walls_above(self, typical: float, rng: np.random.Generator) -> float:
        """By area, above the present layer; ``typical`` is its height beyond its edge."""
        triangles = triangles_of(self._scene)
        walls = triangles[is_upright(triangles)]
        if not len(walls):
            return 1.0 if self._layer == 0 else 0.0
        areas = frames.length(area_vectors(walls))
        centres = rng.choice(walls.mean(axis=1), _SAMPLES, p=areas / areas.sum())
        beneath = self._levels(centres[:, :2], self._layer + 1)[:, self._layer]
        return float(np.mean(centres[:, 2] > np.nan_to_num(beneath, nan=typical) + 0.3))


def misplaced(ground: Ground, devices: Mapping[str, ArrayLike]) -> Iterator[Notice]:
    """One notice for all the devices outside the scene, and one for all under its ground.

    ``devices`` holds each position by the name that a sentence uses for it.
    """
    names = list(devices)
    points = np.array(list(devices.values()), float)
    outside = [names[index] for index in np.flatnonzero(ground.is_beyond(points))]
    if outside:
        yield Notice(
            "outside-scene",
            f"Outside the scene, which spans {ground.extent}: {', '.join(outside)}. There is no "
            "ground and no building there, so the channels are nearly those of free space. The "
            "command sionna-ris-bf inspect shows the scene's coordinates.",
        )

    heights = ground.height(points)
    clauses = []
    for index in np.flatnonzero((heights > points[:, 2] + _STEP) & ground.is_site):
        depth = heights[index] - points[index, 2]
        level = heights[index].round(2) + 0.0  # Adding zero turns -0 into 0.
        clauses.append(
            f"{names[index]} is {depth:.2f} m below the ground, which is at z = {level:g} m there"
        )
    if clauses:
        sentence = "; ".join(clauses)
        cure = "Raise it." if len(clauses) == 1 else "Raise them."
        yield Notice("below-ground", f"{sentence[0].upper()}{sentence[1:]}. {cure}")


def placement_findings(scene: Scene, surfaces: Mapping[str, ArrayLike]) -> Iterator[Notice]:
    """`misplaced` for a scene's own transmitter and receivers, and for the surfaces' centres."""
    radios = dict(zip(["the base station"], scene.transmitters.values(), strict=False))
    radios |= {f"receiver {name!r}": rx for name, rx in scene.receivers.items()}
    devices = {name: frames.vector(name, radio.position) for name, radio in radios.items()}
    devices |= {name: np.asarray(centre) for name, centre in surfaces.items()}
    points = np.array(list(devices.values()))
    low, high = bounds_of(scene)
    all_within = ((low <= points) & (points <= high))[:, :2].all()
    # Finding the ground takes longer than tracing a small scene. It is needed only if a device is
    # outside, or has something above it.
    if not all_within or np.isfinite(free_distance(scene, points, [*_OFF_SEAM, 1])).any():
        yield from misplaced(Ground(scene), devices)
