"""Saying by name why a traced link is weaker than its user expects."""

from collections.abc import Iterator

import numpy as np

from sionna_ris_bf.model.types import Scene
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.scenes.geometry import free_distance, is_free
from sionna_ris_bf.propagation.surface import RIS

# In metres. A surface up to `_FLUSH` behind a wall counts as mounted on it.
_STANDOFF, _FLUSH, _BURIED = 0.02, 0.005, 0.3


def standoff(scene: Scene, ris: RIS) -> float:
    """How far in front of the surface its rays must start to clear a wall that it lies on."""
    front = np.add(ris.position, _STANDOFF * ris.normal)
    gap = free_distance(scene, front, -ris.normal) - _STANDOFF
    return _STANDOFF if -_FLUSH < gap < _STANDOFF else 0.0


def findings(scene: Scene, paths: Paths) -> Iterator[str]:
    """One sentence or two for each thing that is doubtful about the traced links."""
    several = len(paths.surfaces) > 1
    names = [f"surface {i + 1}" if several else "the surface" for i in range(len(paths.surfaces))]
    faults = [surface_fault(scene, hop) for hop in paths.incident]
    for name, fault in zip(names, faults, strict=True):
        if fault:
            yield f"{name.capitalize()} {fault}"

    users = paths.direct.targets
    served = np.zeros(len(users), bool)
    for incident, reflected in zip(paths.incident, paths.reflected, strict=True):
        served[reflected.target if len(incident) else []] = True
    for user, name in enumerate(scene.receivers):
        position = users.positions[user]
        if not served[user] and user not in paths.direct.target:
            inside = "" if is_free(scene, position) else " It is inside a building or a wall."
            yield (
                f"Receiver {name!r} has no path from the base station, neither direct nor through "
                f"a surface, so its rate is zero.{inside} Move it, raise max_depth or turn on "
                "diffraction."
            )
        elif not served[user] and not all(faults):
            behind = all(_height(hop.source, position) <= 0 for hop in paths.reflected)
            yield (
                f"Receiver {name!r} has no path from {'any' if several else 'the'} surface"
                f"{', which it is behind' if behind else ''}; only the base station serves it."
            )

    ends = ["the base station", *(f"receiver {name!r}" for name in scene.receivers)]
    points = np.concatenate([paths.direct.source.positions, users.positions])
    for name, fault, hop in zip(names, faults, paths.incident, strict=True):
        shaded = np.flatnonzero(_partly_seen(scene, hop.targets, points))
        if len(shaded) and not fault:
            yield (
                f"Only a part of {name} is in sight of {', '.join(ends[i] for i in shaded)}, but "
                "all cells get the paths of its centre. Move it, or split it into smaller surfaces."
            )


def surface_fault(scene: Scene, incident: Hop) -> str:
    """What keeps the base station from lighting the surface, as the rest of a sentence."""
    surface, station = incident.targets, incident.source.positions[0]
    centre, normal = surface.ray_ends[0], surface.rotations[0, :, 0]
    where = f"at ({', '.join(f'{x:g}' for x in surface.positions[0])})"
    ahead = free_distance(scene, centre, normal)
    hidden = not _in_sight(scene, centre, station)
    if hidden and not is_free(scene, centre):
        wall = f", {ahead:.2f} m behind the face in front of it" if np.isfinite(ahead) else ""
        return f"{where} is buried in a wall or a building{wall}. Move it into the open."
    if _height(surface, station) <= 0:
        left = "only echoes reach its front" if len(incident) else "it reflects nothing"
        return (
            f"{where} faces away from the base station, so {left}. Its normal is local +x: "
            "turn it with orientation or look_at."
        )
    if hidden and ahead < _BURIED:
        return f"{where} is buried {ahead:.2f} m behind a wall. Move it into the open."
    if not len(incident):
        return (
            f"{where} has no path from the base station, so it reflects nothing. Move it, raise "
            "max_depth or turn on diffraction."
        )
    if not _in_sight(scene, centre, _corners(surface)).all():
        return (
            f"{where} is partly buried in a wall or the ground, but all its cells count as free. "
            "Move it, turn it along the wall or make it smaller."
        )
    return ""


def _height(surface: Antennas, points: np.ndarray) -> np.ndarray:
    """How far points are in front of the surface's plane."""
    return (points - surface.positions[0]) @ surface.rotations[0, :, 0]


def _corners(surface: Antennas) -> np.ndarray:
    """The corner cells, as far in front of the surface as its rays start, ``[4, 3]``."""
    local = surface.offsets.max(axis=0) * [[0, 1, 1], [0, 1, -1], [0, -1, 1], [0, -1, -1]]
    return surface.ray_ends + local @ surface.rotations[0].T


def _in_sight(scene: Scene, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return free_distance(scene, starts, ends - starts) >= frames.length(ends - starts) - 1e-3


def _partly_seen(scene: Scene, surface: Antennas, points: np.ndarray) -> np.ndarray:
    spots = np.concatenate([surface.ray_ends, _corners(surface)])
    seen = _in_sight(scene, spots, points[:, None])
    return seen.any(axis=1) & ~seen.all(axis=1) & (_height(surface, points) > 0)
