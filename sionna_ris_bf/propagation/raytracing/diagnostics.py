"""Saying by name why a traced link is weaker than its user expects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sionna_ris_bf.notices import Notice
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.wavefronts import centre_gains
from sionna_ris_bf.propagation.scenes.geometry import (
    free_distance,
    in_sight,
    is_free,
    is_in_wall,
    is_inside,
    transmitter_position,
)
from sionna_ris_bf.propagation.scenes.walls import mounting_advice
from sionna_ris_bf.propagation.surface import RIS
from sionna_ris_bf.propagation.surface_checks import surface_names, surface_notices
from sionna_ris_bf.type_aliases import Scene

STATION_SHUT_IN = "station-shut-in"
SURFACE_BURIED = "surface-buried"
SURFACE_FACES_AWAY = "surface-faces-away"
SURFACE_UNLIT = "surface-unlit"
USERS_UNREACHED = "users-unreached"
USERS_WITHOUT_SURFACE = "users-without-surface"

# In metres: how far in front of a surface on a wall its rays start, so that they clear the wall.
_STANDOFF = 0.02
# In metres: a surface up to this far behind a wall counts as mounted on it.
_FLUSH = 0.005
# In metres: a hidden surface with a wall this close in front of it is taken to be buried.
_BURIED = 0.3
# In metres from the origin. Beyond it, single precision is coarser than half a millimetre.
_FARTHEST = 8192.0
# The share of a surface's cells that must be dark for a notice.
_DARK_SHARE = 0.02
# How many of a link's strongest paths tell which cells are dark.
_STRONGEST_PATHS = 64
# The turns about its normal, in degrees, that a surface is tried with. The first is none.
_ROLLS_DEG = (0, 90, 45, -45)
# The power that a turn must gain for a notice: 10 dB.
_CROSS_POLAR_GAIN = 10


def standoff(scene: Scene, ris: RIS) -> float:
    """How far in front of the surface its rays must start to clear a wall that it lies on."""
    front = np.add(ris.position, _STANDOFF * ris.normal)
    gap = free_distance(scene, front, -ris.normal) - _STANDOFF
    return _STANDOFF if -_FLUSH < gap < _STANDOFF else 0.0


def findings(scene: Scene, paths: Paths) -> Iterator[Notice]:
    """A notice for each thing that looks wrong with the traced links, causes first."""
    surfaces = [hop.targets.ray_ends for hop in paths.incident]
    others = np.concatenate([*surfaces, paths.direct.targets.positions])
    yield from _far_from_origin(others)
    shut_in = station_fault(scene, others)
    if shut_in:
        yield shut_in
    yield from surface_notices(paths.surfaces, paths.frequency)
    if shut_in:  # All that follows would blame the surface and the users for it.
        return

    labels = [repr(name) for name in scene.receivers]
    has_sound_surface = False
    for name, incident, reflected in zip(
        surface_names(paths.surfaces), paths.incident, paths.reflected, strict=True
    ):
        fault = surface_fault(scene, incident, name)
        if fault:
            yield fault
        else:
            has_sound_surface = True
            yield from _dark_cells(name, labels, incident, reflected)
            yield from _cross_polarisation(name, labels, incident, reflected)

    users = np.arange(len(labels))
    has_direct_path = np.isin(users, paths.direct.target)
    has_surface_path = np.zeros(len(users), bool)
    for incident, reflected in zip(paths.incident, paths.reflected, strict=True):
        if len(incident):
            has_surface_path[reflected.target] = True
    unreached = users[~has_surface_path & ~has_direct_path]
    if len(unreached):
        yield _unreached(scene, paths, labels, unreached)
    only_direct = users[~has_surface_path & has_direct_path]
    # If every surface has a fault, that is the cause, and has been named.
    if len(only_direct) and has_sound_surface:
        yield _without_surface(paths, labels, only_direct)


def _far_from_origin(positions: np.ndarray) -> Iterator[Notice]:
    farthest = np.abs(positions).max()
    if farthest > _FARTHEST:
        yield Notice(
            "far-from-origin",
            f"The devices are up to {farthest / 1e3:,.0f} km from the origin, where the ray "
            "tracer's single precision rounds positions to "
            f"{1e3 * np.spacing(np.float32(farthest)):,.0f} mm: paths are lost and phases are "
            "wrong. Subtract one offset, such as the site's UTM coordinates, from the meshes and "
            "from all positions.",
        )


def _unreached(scene: Scene, paths: Paths, labels: list[str], users: np.ndarray) -> Notice:
    """One notice for all ``users``, who have no path at all."""
    positions = paths.direct.targets.positions
    walled_in = [labels[user] for user in users if not is_free(scene, positions[user])]
    lack = "no path from the base station, neither direct nor through a surface"
    cure = "raise max_depth or turn on diffraction."
    if len(users) == 1:
        inside = " It is inside a building or a wall." if walled_in else ""
        text = f"Receiver {labels[users[0]]} has {lack}, so its rate is zero.{inside} Move it, "
    else:
        listed = ", ".join(labels[user] for user in users)
        inside = f" Inside a building or a wall: {', '.join(walled_in)}." if walled_in else ""
        text = f"Receivers {listed} have {lack}, so their rates are zero.{inside} Move them, "
    return Notice(USERS_UNREACHED, text + cure)


def _without_surface(paths: Paths, labels: list[str], users: np.ndarray) -> Notice:
    """One notice for all ``users``, who have direct paths but none from a surface."""
    positions = paths.direct.targets.positions
    behind = []
    for user in users:
        if all(_height(hop.source, positions[user]) <= 0 for hop in paths.reflected):
            behind.append(labels[user])
    surface = "the surface" if len(paths.surfaces) == 1 else "any surface"
    if len(users) == 1:
        where = ", which it is behind" if behind else ""
        text = (
            f"Receiver {labels[users[0]]} has no path from {surface}{where}; only the base "
            "station serves it."
        )
    else:
        listed = ", ".join(labels[user] for user in users)
        text = f"Receivers {listed} have no path from {surface}; only the base station serves them."
        if behind:
            which = "it" if len(paths.surfaces) == 1 else "every surface"
            text += f" Behind {which}: {', '.join(behind)}."
    return Notice(USERS_WITHOUT_SURFACE, text)


def station_fault(scene: Scene, others: np.ndarray) -> Notice | None:
    """What shuts the base station off from the devices at ``others [N, 3]``, if anything."""
    station = transmitter_position(scene)[0]
    if in_sight(scene, station, others).any():
        return None

    def shut_in(place: str) -> Notice:
        text = f"The base station at {_coordinates(station)} is {place}. Move it into the open."
        return Notice(STATION_SHUT_IN, text, ("the base station",))

    # If most of the other devices are inside too, the link is meant to be indoors.
    if is_inside(scene, station) and is_inside(scene, others).mean() <= 0.5:
        return shut_in("inside a wall or a building, or under the ground")
    gap = free_distance(scene, station, others - station).max()
    if is_in_wall(scene, station) or gap < _BURIED / 3:
        return shut_in("inside or just behind a wall")
    return None


def surface_fault(scene: Scene, incident: Hop, name: str) -> Notice | None:
    """What keeps the base station from lighting the surface of that ``name``, if anything."""
    surface = incident.targets
    station = incident.source.positions[0]
    centre = surface.ray_ends[0]
    normal = surface.rotations[0, :, 0]

    def fault(code: str, predicate: str) -> Notice:
        text = f"{name.capitalize()} at {_coordinates(surface.positions[0])} {predicate}"
        return Notice(code, text, (name,))

    ahead = free_distance(scene, centre, normal)
    hidden = not in_sight(scene, centre, station)
    if hidden and not is_free(scene, centre):
        wall = f", {ahead:.2f} m behind the face in front of it" if np.isfinite(ahead) else ""
        way_out = _way_out(scene, centre)
        return fault(SURFACE_BURIED, f"is buried in a wall or a building{wall}. {way_out}")
    if _height(surface, station) <= 0:
        effect = "only echoes reach its front" if len(incident) else "it reflects nothing"
        return fault(
            SURFACE_FACES_AWAY,
            f"faces away from the base station, so {effect}. Its normal is local +x: "
            "turn it with orientation or look_at.",
        )
    if hidden and ahead < _BURIED:
        way_out = _way_out(scene, centre)
        return fault(SURFACE_BURIED, f"is buried {ahead:.2f} m behind a wall. {way_out}")
    if not len(incident):
        return fault(
            SURFACE_UNLIT,
            "has no path from the base station, so it reflects nothing. Move it, raise "
            "max_depth or turn on diffraction.",
        )
    if not in_sight(scene, centre, _corners(surface)).all():
        return fault(
            SURFACE_BURIED,
            "is partly buried in a wall or the ground, where its cells are dark. "
            "Move it, turn it along the wall or make it smaller.",
        )
    return None


def _dark_cells(name: str, users: list[str], incident: Hop, reflected: Hop) -> Iterator[Notice]:
    """Says for which devices a part of the surface lies in a shadow."""
    clauses = []
    receivers = [f"receiver {user}" for user in users]
    for hop, devices in ((incident, ["the base station"]), (reflected, receivers)):
        for target, share in _dark_shares(hop):
            if share >= _DARK_SHARE:
                clauses.append(f"{100 * share:.0f} % of its cells are dark for {devices[target]}")
    if clauses:
        yield Notice(
            "surface-partly-lit",
            f"Only a part of {name} is lit: {', '.join(clauses)}. The channels allow for that; "
            "move the surface to use all of it.",
            (name,),
        )


def _dark_shares(hop: Hop) -> Iterator[tuple[int, float]]:
    """Each target with a shaded path, and the share of cells below half the brightest's power."""
    shaded_targets = np.unique(hop.target[hop.shading_row >= 0])
    if not len(shaded_targets):
        return
    gains = centre_gains(hop)
    for target in shaded_targets:
        own_paths = np.flatnonzero(hop.target == target)
        strongest = own_paths[np.argsort(gains[own_paths])[-_STRONGEST_PATHS:]]
        factors = hop.cell_factors(strongest)
        if factors is not None:
            power = gains[strongest] @ np.abs(factors) ** 2
            yield target, float(np.mean(power < power.max() / 2))


def _cross_polarisation(
    name: str, users: list[str], incident: Hop, reflected: Hop
) -> Iterator[Notice]:
    """Says for whom the same surface, turned about its normal, would give ten times the power."""
    cells = incident.targets
    if cells.num_polarizations > 1:
        return
    gains = np.empty((len(_ROLLS_DEG), len(users)))
    for index, roll in enumerate(np.radians(_ROLLS_DEG)):
        rolled = replace(cells, rotations=cells.rotations @ frames.rotation_matrix([0, 0, roll]))
        taken_in = centre_gains(replace(incident, targets=rolled)).sum()
        sent_on = centre_gains(replace(reflected, source=rolled))
        gains[index] = taken_in * np.bincount(reflected.target, sent_on, len(users))
    crossed = np.flatnonzero(gains.max(axis=0) > _CROSS_POLAR_GAIN * gains[0])
    if len(crossed):
        best_roll = _ROLLS_DEG[gains[:, crossed].sum(axis=1).argmax()]
        yield Notice(
            "surface-cross-polarised",
            f"{name.capitalize()} is cross-polarised for the link to receiver "
            f"{', '.join(users[k] for k in crossed)}, which costs more than 10 dB. Turn it "
            f"by {best_roll}° about its normal (the orientation's third angle), or give it "
            "polarization='VH'.",
            (name,),
        )


def _coordinates(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:g}' for x in point)})"


def _way_out(scene: Scene, centre: np.ndarray) -> str:
    return f"Move it into the open.{mounting_advice(scene, centre)}"


def _height(surface: Antennas, points: np.ndarray) -> np.ndarray:
    """How far points are in front of the surface's plane."""
    return (points - surface.positions[0]) @ surface.rotations[0, :, 0]


def _corners(surface: Antennas) -> np.ndarray:
    """The corner cells, as far in front of the surface as its rays start, ``[4, 3]``."""
    local = surface.offsets.max(axis=0) * [[0, 1, 1], [0, 1, -1], [0, -1, 1], [0, -1, -1]]
    return surface.ray_ends + local @ surface.rotations[0].T
