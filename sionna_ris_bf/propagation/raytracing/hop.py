"""One hop: the paths from one array to any number of others."""

import itertools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.antennas import Antennas, carrier_frequency
from sionna_ris_bf.propagation.raytracing.rays import (
    DIFFUSE,
    NONE,
    PROBE_ORIENTATION,
    RayFinder,
    target_points,
)
from sionna_ris_bf.propagation.raytracing.unfolding import Unfolded, unfold
from sionna_ris_bf.propagation.surface import RIS

# In metres: paths of the same kind are one if their lengths and their corners are this close.
_SAME_LENGTH, _SAME_CORNER = 0.001, 0.02


@dataclass(frozen=True, eq=False)
class Hop:
    """P paths, sorted by target and then by delay. `wavefronts.response` gives their channel.

    Attributes:
        source: One device.
        targets: K devices.
        frequency: The carrier in Hz.
        target: The index of each path's target, ``[P]``.
        delay: From centre to centre in seconds, ``[P]``.
        doppler: From centre to centre in Hz, ``[P]``.
        points: The corners, ``[P, D + 2, 3]``, from the source on; the target fills the rest.
        interactions: Sionna's interaction types, ``[P, D]``, with 0 after the last.
        unfolded: The geometry for points other than the centres.
        departure: The direction out of the source and two axes across it, ``[P, 3, 3]``.
        arrival: The direction in which the target sees the wave and two axes, ``[P, 3, 3]``.
        jones: The field along the arrival's axes for each of the departure's, ``[P, 2, 2]``,
            without the decay that `Unfolded.connect` gives and without the phase of the delay.
        reach: How far from the source and from the target the wave seems to start, ``[P, 2]``.
    """

    source: Antennas
    targets: Antennas
    frequency: float
    target: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    points: np.ndarray
    interactions: np.ndarray
    unfolded: Unfolded
    departure: np.ndarray
    arrival: np.ndarray
    jones: np.ndarray
    reach: np.ndarray

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, index: Any) -> "Hop":
        """Some of the paths, between the same devices."""
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[3:]})

    def for_targets(self, start: int, stop: int) -> "Hop":
        """The hop to the targets from ``start`` up to ``stop``, which are numbered from 0 again."""
        part = self[slice(*np.searchsorted(self.target, [start, stop]))]
        return replace(part, targets=self.targets[start:stop], target=part.target - start)

    def polylines(self) -> list[np.ndarray]:
        """Each path's corners from the source to the target, ``[n, 3]``."""
        counts = 2 + np.count_nonzero(self.interactions != NONE, axis=1)
        return [points[:count] for points, count in zip(self.points, counts, strict=True)]


@dataclass(frozen=True, eq=False, repr=False)
class Hops:
    """The hops of a scene with surfaces.

    Attributes:
        surfaces: The surfaces, in the order of their cells.
        incident: From the base station to each surface.
        reflected: From each surface to the users.
        direct: From the base station to the users.
    """

    surfaces: tuple[RIS, ...]
    incident: tuple[Hop, ...]
    reflected: tuple[Hop, ...]
    direct: Hop


def trace_hop(finder: RayFinder, targets: Antennas) -> Hop:
    """The hop from the finder's source to ``targets``."""
    source, rays = finder.source, finder.find(targets)
    count = len(rays.target)
    starts = np.broadcast_to(source.ray_ends, (count, 3))[:, None]
    ends = target_points(source, targets)[rays.target, None]
    points = np.concatenate([starts, rays.vertices, ends], axis=1)
    unfolded = unfold(rays, points)

    delay, decay, reach = np.zeros(count), np.ones(count), np.zeros((count, 2))
    audible = np.ones(count, bool)
    for kind in np.unique(unfolded.kind):
        index = np.flatnonzero(unfolded.kind == kind)
        part, target = unfolded[index], rays.target[index]
        centres = np.tile(source.positions, (len(index), 1, 1)), targets.positions[target, None]
        delay[index] = frames.length(np.subtract(*part.flatten(*centres)))[:, 0] / SPEED_OF_LIGHT
        decay[index] = part.connect(starts[index], ends[index])[-1].ravel()
        out, back, *distances, _ = (x[:, 0, 0] for x in part.connect(*centres))
        reach[index] = np.transpose(distances)
        # A path may pass just behind a surface's plane from one centre, but not from all elements.
        if source.one_sided:
            audible[index] &= out @ source.rotations[0, :, 0] * distances[0] > -targets.radius
        if targets.one_sided:
            normals = targets.rotations[target, :, 0]
            audible[index] &= frames.dot(back, normals) * distances[1] > -source.radius

    before_end = points[np.arange(count), np.count_nonzero(rays.interactions != NONE, axis=1)]
    hop = Hop(
        source=source,
        targets=targets,
        frequency=carrier_frequency(finder.scene),
        target=rays.target,
        delay=delay,
        doppler=rays.doppler,
        points=points,
        interactions=rays.interactions,
        unfolded=unfolded,
        departure=_probe_frame(points[:, 1] - points[:, 0]),
        arrival=_probe_frame(before_end - points[:, -1]),
        jones=rays.jones / decay[:, None, None],
        reach=reach,
    )[audible]
    # Sionna's order depends on its threads. The further keys settle ties in delay.
    ties = (*np.abs(hop.jones).reshape(-1, 4).T, *hop.points.reshape(-1, 3 * points.shape[1]).T)
    hop = hop[np.lexsort((*ties, hop.delay, hop.target))]
    return hop[~_repeats(hop)]


def _repeats(hop: Hop) -> np.ndarray:
    """Which of the sorted paths are an earlier one again, ``[P]``.

    Sionna finds a level edge once from each of its two faces, and a wall once for each rounding of
    its plane. Both copies are the same ray, which would then count 6 dB too much.
    """
    repeats = np.zeros(len(hop), bool)
    # Scattered rays are samples, each with its own share of the power, however close they are.
    later = np.flatnonzero(hop.unfolded.kind != DIFFUSE)
    for lag in itertools.count(1):
        later = later[later >= lag]
        gap = (hop.delay[later] - hop.delay[later - lag]) * SPEED_OF_LIGHT
        later = later[(hop.target[later] == hop.target[later - lag]) & (gap < _SAME_LENGTH)]
        if not len(later):
            break
        alike = (hop.interactions[later] == hop.interactions[later - lag]).all(axis=1)
        apart = frames.length(hop.points[later] - hop.points[later - lag]).max(axis=1)
        repeats[later[alike & (apart < _SAME_CORNER)]] = True
    return repeats


def _probe_frame(vectors: np.ndarray) -> np.ndarray:
    """The direction of ``vectors`` and the probe's two polarisations in it, ``[P, 3, 3]``."""
    rotation, directions = frames.rotation_matrix(PROBE_ORIENTATION), frames.unit(vectors)
    axes = frames.spherical_basis(directions @ rotation) @ rotation.T
    return np.concatenate([directions[:, None], axes], axis=1)
