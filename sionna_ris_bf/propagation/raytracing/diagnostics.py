"""Saying by name why a traced link is weaker than its user expects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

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
from sionna_ris_bf.propagation.surface_doubts import surface_doubts, surface_names
from sionna_ris_bf.types import Scene

# In metres. A surface up to `_FLUSH` behind a wall counts as mounted on it.
_STANDOFF, _FLUSH, _BURIED = 0.02, 0.005, 0.3
# Beyond it, single precision is coarser than half a millimetre.
_FARTHEST = 8192.0
_DARK, _STRONGEST = 0.02, 64
_ROLLS, _CROSSED = (0, 90, 45, -45), 10


def standoff(scene: Scene, ris: RIS) -> float:
    """How far in front of the surface its rays must start to clear a wall that it lies on."""
    front = np.add(ris.position, _STANDOFF * ris.normal)
    gap = free_distance(scene, front, -ris.normal) - _STANDOFF
    return _STANDOFF if -_FLUSH < gap < _STANDOFF else 0.0


def findings(scene: Scene, paths: Paths) -> Iterator[str]:
    """One sentence or two for each thing that is doubtful about the traced links, causes first."""
    users = paths.direct.targets.positions
    others = np.concatenate([*(hop.targets.ray_ends for hop in paths.incident), users])
    if (farthest := np.abs(others).max()) > _FARTHEST:
        yield (
            f"The devices are up to {farthest / 1e3:,.0f} km from the origin, where the ray "
            "tracer's single precision rounds positions to "
            f"{1e3 * np.spacing(np.float32(farthest)):,.0f} mm: paths are lost and phases are "
            "wrong. Subtract one offset, such as the site's UTM coordinates, from the meshes and "
            "from all positions."
        )
    misplaced = station_fault(scene, others)
    if misplaced:
        yield misplaced
    yield from surface_doubts(paths.surfaces, paths.frequency)
    if misplaced:  # All that follows would blame the surface and the users for it.
        return
    names, labels = surface_names(paths.surfaces), [repr(name) for name in scene.receivers]
    faults = [surface_fault(scene, hop) for hop in paths.incident]
    for name, fault, incident, reflected in zip(
        names, faults, paths.incident, paths.reflected, strict=True
    ):
        if fault:
            yield f"{name.capitalize()} {fault}"
        else:
            yield from _dark_cells(name, labels, incident, reflected)
            yield from _cross_polarisation(name, labels, incident, reflected)
    served = np.zeros(len(users), bool)
    for incident, reflected in zip(paths.incident, paths.reflected, strict=True):
        served[reflected.target if len(incident) else []] = True
    for user, (label, position) in enumerate(zip(labels, users, strict=True)):
        if not served[user] and user not in paths.direct.target:
            inside = "" if is_free(scene, position) else " It is inside a building or a wall."
            yield (
                f"Receiver {label} has no path from the base station, neither direct nor through "
                f"a surface, so its rate is zero.{inside} Move it, raise max_depth or turn on "
                "diffraction."
            )
        elif not served[user] and not all(faults):
            behind = all(_height(hop.source, position) <= 0 for hop in paths.reflected)
            yield (
                f"Receiver {label} has no path from {'any' if names[1:] else 'the'} surface"
                f"{', which it is behind' if behind else ''}; only the base station serves it."
            )


def station_fault(scene: Scene, others: np.ndarray) -> str:
    """What shuts the base station off from the devices at ``others [N, 3]``, or nothing."""
    station = transmitter_position(scene)[0]
    if in_sight(scene, station, others).any():
        return ""
    where = f"The base station at ({', '.join(f'{x:g}' for x in station)}) is"
    if is_inside(scene, station) and is_inside(scene, others).mean() <= 0.5:
        return f"{where} inside a wall or a building, or under the ground. Move it into the open."
    gap = free_distance(scene, station, others - station).max()
    if is_in_wall(scene, station) or gap < _BURIED / 3:
        return f"{where} inside or just behind a wall. Move it into the open."
    return ""


def _dark_cells(name: str, users: list[str], incident: Hop, reflected: Hop) -> Iterator[str]:
    """Says what share of the cells gets less than half the power of the brightest one."""
    shares = []
    for hop, ends in (
        (incident, ["the base station"]),
        (reflected, [f"receiver {u}" for u in users]),
    ):
        partly = np.unique(hop.target[hop.shading_row >= 0])
        gains = centre_gains(hop) if len(partly) else np.zeros(0)
        for target in partly:
            mine = np.flatnonzero(hop.target == target)
            mine = mine[np.argsort(gains[mine])[-_STRONGEST:]]
            if (factors := hop.cell_factors(mine)) is not None:
                power = gains[mine] @ np.abs(factors) ** 2
                if (dark := np.mean(power < power.max() / 2)) >= _DARK:
                    shares.append(f"{100 * dark:.0f} % of its cells are dark for {ends[target]}")
    if shares:
        yield (
            f"Only a part of {name} is lit: {', '.join(shares)}. The channels allow for that; "
            "move the surface to use all of it."
        )


def _cross_polarisation(
    name: str, users: list[str], incident: Hop, reflected: Hop
) -> Iterator[str]:
    """Says for whom the same surface, turned about its normal, would give ten times the power."""
    cells = incident.targets
    if cells.num_polarizations > 1:
        return
    gains = []
    for roll in np.radians(_ROLLS):
        turned = replace(cells, rotations=cells.rotations @ frames.rotation_matrix([0, 0, roll]))
        onward = centre_gains(replace(reflected, source=turned))
        taken = centre_gains(replace(incident, targets=turned)).sum()
        gains.append(taken * np.bincount(reflected.target, onward, len(users)))
    crossed = np.flatnonzero(np.max(gains, axis=0) > _CROSSED * gains[0])
    if len(crossed):
        roll = _ROLLS[np.array(gains)[:, crossed].sum(axis=1).argmax()]
        yield (
            f"{name.capitalize()} is cross-polarised for the link to receiver "
            f"{', '.join(users[k] for k in crossed)}, which costs more than 10 dB. Turn it "
            f"by {roll}° about its normal (the orientation's third angle), or give it "
            "polarization='VH'."
        )


def surface_fault(scene: Scene, incident: Hop) -> str:
    """What keeps the base station from lighting the surface, as the rest of a sentence."""
    surface, station = incident.targets, incident.source.positions[0]
    centre, normal = surface.ray_ends[0], surface.rotations[0, :, 0]
    where = f"at ({', '.join(f'{x:g}' for x in surface.positions[0])})"
    ahead = free_distance(scene, centre, normal)
    hidden = not in_sight(scene, centre, station)
    if hidden and not is_free(scene, centre):
        wall = f", {ahead:.2f} m behind the face in front of it" if np.isfinite(ahead) else ""
        return f"{where} is buried in a wall or a building{wall}. {_way_out(scene, centre)}"
    if _height(surface, station) <= 0:
        left = "only echoes reach its front" if len(incident) else "it reflects nothing"
        return (
            f"{where} faces away from the base station, so {left}. Its normal is local +x: "
            "turn it with orientation or look_at."
        )
    if hidden and ahead < _BURIED:
        return f"{where} is buried {ahead:.2f} m behind a wall. {_way_out(scene, centre)}"
    if not len(incident):
        return (
            f"{where} has no path from the base station, so it reflects nothing. Move it, raise "
            "max_depth or turn on diffraction."
        )
    if not in_sight(scene, centre, _corners(surface)).all():
        return (
            f"{where} is partly buried in a wall or the ground, where its cells are dark. "
            "Move it, turn it along the wall or make it smaller."
        )
    return ""


def _way_out(scene: Scene, centre: np.ndarray) -> str:
    return f"Move it into the open.{mounting_advice(scene, centre)}"


def _height(surface: Antennas, points: np.ndarray) -> np.ndarray:
    """How far points are in front of the surface's plane."""
    return (points - surface.positions[0]) @ surface.rotations[0, :, 0]


def _corners(surface: Antennas) -> np.ndarray:
    """The corner cells, as far in front of the surface as its rays start, ``[4, 3]``."""
    local = surface.offsets.max(axis=0) * [[0, 1, 1], [0, 1, -1], [0, -1, 1], [0, -1, -1]]
    return surface.ray_ends + local @ surface.rotations[0].T
