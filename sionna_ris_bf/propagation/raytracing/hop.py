"""One hop: the paths from one array to any number of others."""

import itertools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import frames
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.rays import (
    DIFFRACTION,
    DIFFUSE,
    NONE,
    PROBE_ORIENTATION,
    Rays,
)
from sionna_ris_bf.propagation.raytracing.unfolding import Unfolded, normals, unfold

# In metres: paths of the same kind are one if their lengths and their corners are this close.
_SAME_LENGTH = 0.001
_SAME_CORNER = 0.02
# Faces are one wall if they are this close in metres, and as parallel as this cosine.
SAME_PLANE = 0.02
PARALLEL = np.cos(np.radians(0.5))


@dataclass(frozen=True, eq=False)
class Hop:
    """P paths, sorted by target and then by delay. `wavefronts.response` gives their channel.

    Attributes:
        source: One device.
        targets: K devices.
        frequency: The carrier in Hz.
        shading: Factors on the cells of the surface at one end, ``[M, cells]``: a row for each
            path that does not reach them all alike.
        target: The index of each path's target, ``[P]``.
        probe: The point of the surface that the path was traced for, ``[P]``; 0 is the centre.
        shading_row: Each path's row of ``shading``, or -1, ``[P]``.
        delay: From centre to centre in seconds, ``[P]``.
        doppler: From centre to centre in Hz, ``[P]``.
        points: The corners, ``[P, D + 2, 3]``, from the source on; the target fills the rest.
        interactions: Sionna's interaction types, ``[P, D]``, with 0 after the last.
        triangles: The corners of the triangle of each interaction, ``[P, D, 3, 3]``.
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
    shading: np.ndarray
    target: np.ndarray
    probe: np.ndarray
    shading_row: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    points: np.ndarray
    interactions: np.ndarray
    triangles: np.ndarray
    unfolded: Unfolded
    departure: np.ndarray
    arrival: np.ndarray
    jones: np.ndarray
    reach: np.ndarray

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, index: Any) -> "Hop":
        """Some of the paths, between the same devices."""
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[4:]})

    def for_targets(self, targets: range) -> "Hop":
        """The hop to some consecutive targets, which are numbered from 0 again."""
        start = targets.start
        stop = targets.stop
        part = self[slice(*np.searchsorted(self.target, [start, stop]))]
        return replace(part, targets=self.targets[start:stop], target=part.target - start)

    def cell_factors(self, paths: np.ndarray) -> np.ndarray | None:
        """The ``shading`` of some paths, ``[L, cells]``, or None if it is 1 everywhere."""
        rows = self.shading_row[paths]
        return None if np.all(rows < 0) else np.where(rows[:, None] < 0, 1, self.shading[rows])

    def polylines(self) -> list[np.ndarray]:
        """Each path's corners from the source to the target, ``[n, 3]``."""
        counts = 2 + np.count_nonzero(self.interactions != NONE, axis=1)
        return [points[:count] for points, count in zip(self.points, counts, strict=True)]


def hop_of(
    rays: Rays, probe: np.ndarray, source: Antennas, targets: Antennas, frequency: float
) -> Hop:
    """The hop of ``rays``, which were traced for the surface's points ``probe [P]``."""
    count = len(rays.target)
    points = rays.points
    unfolded = unfold(rays)
    starts = points[:, :1]
    ends = points[:, -1:]
    delay = np.zeros(count)
    decay = np.ones(count)
    reach = np.zeros((count, 2))
    audible = np.ones(count, bool)
    for kind in np.unique(unfolded.kind):
        index = np.flatnonzero(unfolded.kind == kind)
        part = unfolded[index]
        target = rays.target[index]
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
        frequency=frequency,
        shading=np.ones((0, 0), bool),
        target=rays.target,
        probe=probe,
        shading_row=np.full(count, -1),
        delay=delay,
        doppler=rays.doppler,
        points=points,
        interactions=rays.interactions,
        triangles=rays.triangles,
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
    its plane. Both copies are the same ray, which would then count 6 dB too much. Of
    the copies for several points of a surface, that of the first point is kept.
    """
    repeats = np.zeros(len(hop), bool)
    # Scattered rays are samples, each with its own share of the power, however close they are.
    later = np.flatnonzero(hop.unfolded.kind != DIFFUSE)
    for lag in itertools.count(1):
        later = later[later >= lag]
        gap = (hop.delay[later] - hop.delay[later - lag]) * SPEED_OF_LIGHT
        near = (hop.target[later] == hop.target[later - lag]) & (gap < 2 * SAME_PLANE)
        later = later[near]
        gap = gap[near]
        if not len(later):
            break
        a = hop[later]
        b = hop[later - lag]
        apart = frames.length(a.points - b.points).max(axis=1)
        same_ray = (gap < _SAME_LENGTH) & (apart < _SAME_CORNER)
        alike = np.where(a.probe == b.probe, same_ray, _same_walls(a, b))
        alike &= (a.interactions == b.interactions).all(axis=1)
        repeats[np.where(a.probe < b.probe, later - lag, later)[alike]] = True
    return repeats


def _same_walls(a: Hop, b: Hop) -> np.ndarray:
    """Whether two paths, whose ends differ a little, meet the same planes and edges, ``[P]``."""
    ours = normals(a.triangles)
    shift = b.points[:, 1:-1] - a.points[:, 1:-1]
    plane = np.abs(frames.dot(ours, normals(b.triangles))) > PARALLEL
    plane &= np.abs(frames.dot(ours, shift)) < SAME_PLANE
    edge = frames.length(np.cross(a.unfolded.edge[:, None], shift)) < SAME_PLANE
    edge &= (np.abs(frames.dot(a.unfolded.edge, b.unfolded.edge)) > PARALLEL)[:, None]
    same = np.where(a.interactions == DIFFRACTION, edge, plane | (a.interactions == NONE))
    return np.asarray(same.all(axis=1))


def _probe_frame(vectors: np.ndarray) -> np.ndarray:
    """The direction of ``vectors`` and the probe's two polarisations in it, ``[P, 3, 3]``."""
    rotation = frames.rotation_matrix(PROBE_ORIENTATION)
    directions = frames.unit(vectors)
    axes = frames.spherical_basis(directions @ rotation) @ rotation.T
    return np.concatenate([directions[:, None], axes], axis=1)
