"""Places for a base station, a surface and users in an unknown scene, from lines of sight alone."""

from typing import NamedTuple

import numpy as np

from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.scenes.geometry import free_distance, in_sight
from sionna_ris_bf.propagation.scenes.ground import Ground, area_vectors, is_upright, triangles_of
from sionna_ris_bf.propagation.scenes.walls import GAP, Pose, is_backed
from sionna_ris_bf.type_aliases import Scene

_UP = np.array([0.0, 0.0, 1.0])
# The random places that the search starts from.
_PLACES = 6000
# Of those, the most that are tried for users,
_USERS = 2500
# and for the base station.
_STATIONS = 400
# The most spots on walls that are tried for the surface.
_SPOTS = 160
# The base stations that are tried with each spot.
_PER_SPOT = 10
# The most users in a layout.
_USERS_KEPT = 16
# In metres: half the side of the searched square.
_REACH = 160.0
# In metres: the diagonal of a scene that needs no shorter distances.
_FULL_SIZE = 100.0
# A cell's gain falls towards its plane, so no device is at a flatter cosine than this.
_FLATTEST = 0.35
_COMPASS = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(8) * np.pi / 4 + 0.1])


class Layout(NamedTuple):
    """A surface on a wall, and a base station and users that it sees.

    Attributes:
        station: ``[3]``.
        surface: Flush on its wall.
        users: Places to choose from, ``[N, 3]``.
        user_height: Their height above the ground.
        hidden: Whether they are out of the base station's sight.
        gains: For each user, the product over both hops of cosine / distance², ``[N]``.
    """

    station: np.ndarray
    surface: Pose
    users: np.ndarray
    user_height: float
    hidden: bool
    gains: np.ndarray


def layouts(scene: Scene, ground: Ground, surface_side: float) -> list[Layout]:
    """The best layout of each of many spots on walls; those with hidden users first, by gain.

    ``surface_side`` is the width and the height of the surface, in metres.
    """
    triangles = triangles_of(scene)
    walls = triangles[is_upright(triangles)]
    if not len(walls):
        return []
    rng = np.random.default_rng(0)
    areas = frames.length(area_vectors(walls))
    typical = rng.choice(walls, 512, p=areas / areas.sum())
    floors = np.nan_to_num(ground.height(typical.mean(axis=1)), nan=ground.bounds[0, 2])
    tall = ground.room_height or float(np.median(typical[:, :, 2].max(axis=1) - floors))
    user = round(min(1.5, 0.4 * tall), 2)
    mast = min(10, 0.8 * tall)
    scale = min(1.0, frames.length(ground.bounds[1] - ground.bounds[0]) / _FULL_SIZE)

    places = _open_places(scene, ground, np.median(typical.mean(axis=1), axis=0), rng)
    users = _clear(scene, places + user * _UP, max(1.5 * scale, 0.4))[:_USERS].round(2)
    stations = _clear(scene, places[::-1] + mast * _UP, max(2 * scale, 0.4))[:_STATIONS].round(2)
    poses = _wall_spots(scene, places + min(5, 0.6 * tall) * _UP, surface_side, rng)
    nearest = max(8 * scale, 2 * surface_side)
    if not (poses and len(users) and len(stations)):
        return []
    to_users = _hop_gains(scene, poses, users, surface_side, nearest)
    to_stations = _hop_gains(scene, poses, stations, surface_side, 1.5 * nearest)
    pairs = [
        (spot, station)
        for spot, gains in enumerate(to_stations)
        for station in rng.permutation(_strongest(gains)[: 6 * _PER_SPOT])[:_PER_SPOT]
    ]
    spots, feeding = np.reshape(pairs, (-1, 2)).T.astype(int)
    unseen = to_users[spots] > 0
    pair, target = np.nonzero(unseen)
    unseen[pair, target] = ~in_sight(scene, stations[feeding[pair]], users[target])
    found: dict[int, list[Layout]] = {}
    for spot, index, shadow in zip(spots, feeding, unseen, strict=True):
        station = stations[index]
        hidden = bool(shadow.sum() >= 4)
        wanted = shadow if hidden else frames.length(users - station) > nearest
        kept = _strongest(to_users[spot] * wanted)[: 3 * _USERS_KEPT]
        kept = kept[:: -(-len(kept) // _USERS_KEPT) or 1]
        if len(kept) >= 2:
            gains = to_stations[spot, index] * to_users[spot, kept]
            layout = Layout(station, poses[spot], users[kept], user, hidden, gains)
            found.setdefault(spot, []).append(layout)
    return sorted((min(options, key=_rank) for options in found.values()), key=_rank)


def _strongest(gains: np.ndarray) -> np.ndarray:
    """The indices of the gains that are not zero, the strongest first."""
    return np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]


def _rank(layout: Layout) -> tuple[bool, float]:
    return not layout.hidden, -float(np.median(layout.gains))


def _open_places(
    scene: Scene, ground: Ground, centre: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Random points ``[N, 3]`` on the open ground, or at the foot of a scene without one."""
    low, high = ground.bounds
    margin = 0 if ground.exists else frames.length(high - low) / 2
    low = np.maximum(low - margin, centre - _REACH)
    high = np.minimum(high + margin, centre + _REACH)
    places = rng.uniform(low[:2], high[:2], (_PLACES, 2))
    if ground.exists:
        return ground.open_points(places)
    points = np.column_stack([places, np.full(_PLACES, ground.bounds[0, 2])])
    return points[np.isinf(free_distance(scene, points - _UP, _UP))]


def _clear(scene: Scene, points: np.ndarray, clearance: float) -> np.ndarray:
    """Those of ``points [N, 3]`` that have no wall nearer than ``clearance``."""
    return points[(free_distance(scene, points[:, None], _COMPASS) > clearance).all(axis=1)]


def _wall_spots(
    scene: Scene, origins: np.ndarray, side: float, rng: np.random.Generator
) -> list[Pose]:
    """Where level rays from ``origins [N, 3]`` meet a wall with a flat part for the surface."""
    yaws = rng.uniform(0, 2 * np.pi, len(origins))
    headings = np.column_stack([np.cos(yaws), np.sin(yaws), np.zeros(len(yaws))])
    # Three parallel rays around each give the wall's plane.
    square = np.array([[0, 0], [1, -1], [-1, -1], [0, 1]]) * side / 2
    axes = np.stack([np.cross(_UP, headings), np.broadcast_to(_UP, headings.shape)], axis=1)
    starts = origins[:, None] + square @ axes
    distances = free_distance(scene, starts, headings[:, None])
    met = np.isfinite(distances).all(axis=1)
    hits = starts[met] + distances[met, :, None] * headings[met, None]
    normals = frames.unit(area_vectors(hits[:, 1:]))
    normals *= -np.sign(frames.dot(normals, headings[met]))[:, None]
    across = frames.unit(np.cross(_UP, normals))
    grid = np.stack(np.meshgrid(*[[-1, 0, 1]] * 2), axis=-1).reshape(-1, 2) * (side / 2 + 0.2)
    outline = hits[:, :1] + grid @ np.stack([across, np.cross(normals, across)], axis=1)
    usable = is_backed(scene, outline, normals[:, None]).all(axis=1) & (np.abs(normals[:, 2]) < 0.3)
    spots = zip(hits[usable, 0], normals[usable], strict=True)
    return [Pose(point + GAP * normal, normal) for point, normal in spots][:_SPOTS]


def _hop_gains(
    scene: Scene, poses: list[Pose], points: np.ndarray, side: float, nearest: float
) -> np.ndarray:
    """Cosine / distance² ``[S, N]`` to ``points [N, 3]``; 0 unless all of the surface sees one."""
    centres, normals = (np.array(part) for part in zip(*poses, strict=True))
    offsets = points - centres[:, None]
    distances = frames.length(offsets)
    cosines = frames.dot(offsets, normals[:, None]) / distances
    spot, point = np.nonzero((cosines > _FLATTEST) & (distances > nearest))
    rim = np.array([[0.05, y, z] for y in (-side, side) for z in (-side / 2, side / 2)])
    rims = np.array([p.position + rim @ frames.rotation_matrix(p.orientation).T for p in poses])
    for corner in range(len(rim)):
        seen = in_sight(scene, rims[spot, corner], points[point])
        spot = spot[seen]
        point = point[seen]
    gains = np.zeros_like(distances)
    gains[spot, point] = cosines[spot, point] / distances[spot, point] ** 2
    return gains
