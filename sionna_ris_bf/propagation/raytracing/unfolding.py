"""A traced path, unfolded at its mirrors, so that it holds for any points near its two ends.

A path of reflections and refractions unfolds into a straight line. A diffracted one keeps a bend
that slides along its edge, and a scattered one keeps its first and last scattering points.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sionna_ris_bf.propagation.frames import dot, length, unit
from sionna_ris_bf.propagation.raytracing.rays import DIFFRACTION, DIFFUSE, SPECULAR, Rays


@dataclass(frozen=True, eq=False)
class Unfolded:
    """P unfolded paths. The methods need all of them to be of one kind.

    Attributes:
        kind: `SPECULAR`, `DIFFRACTION` or `DIFFUSE`, ``[P]``.
        source_mirror: Maps a point near the source to its image, as ``[P, 3, 4]`` affine maps.
        target_mirror: The same for the reflections after the last bend.
        first: The first scattering point, or a point on the edge, ``[P, 3]``.
        last: The last scattering point, ``[P, 3]``.
        between: The length from the first to the last scattering point, ``[P]``.
        edge: The direction of the edge, ``[P, 3]``.
    """

    kind: np.ndarray
    source_mirror: np.ndarray
    target_mirror: np.ndarray
    first: np.ndarray
    last: np.ndarray
    between: np.ndarray
    edge: np.ndarray

    def __getitem__(self, index: Any) -> "Unfolded":
        return Unfolded(*(getattr(self, field.name)[index] for field in fields(self)))

    def flatten(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates in which the path between two points is as long as their distance.

        ``sources [P, S, 3]`` and ``targets [P, T, 3]`` give ``[P, S, n]`` and ``[P, T, n]``.
        """
        x = _apply(self.source_mirror, sources)
        y = _apply(self.target_mirror, targets)
        if self.kind[0] == SPECULAR:
            return x, y
        if self.kind[0] == DIFFRACTION:
            return self._around_edge(x) * [-1, 1], self._around_edge(y)
        before = length(x - self.first[:, None]) + self.between[:, None]
        return -before[..., None], length(y - self.last[:, None])[..., None]

    def connect(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rays from ``sources [P, S, 3]`` to ``targets [P, T, 3]``.

        Returns:
            The direction out of the source and the direction in which the target sees the wave,
            each ``[P, T, S, 3]``; the unfolded distances from each of the two to the bend, or to
            the other end, and the decay of the amplitude up to a constant, each ``[P, T, S]``.
        """
        x = _apply(self.source_mirror, sources)
        y = _apply(self.target_mirror, targets)
        if self.kind[0] == SPECULAR:
            first = y[:, :, None]
            last = x[:, None]
        elif self.kind[0] == DIFFRACTION:
            r1, z1 = np.moveaxis(self._around_edge(x)[:, None], -1, 0)
            r2, z2 = np.moveaxis(self._around_edge(y)[:, :, None], -1, 0)
            along = ((z1 * r2 + z2 * r1) / (r1 + r2))[..., None]  # Keller's law.
            first = last = self.first[:, None, None] + along * self.edge[:, None, None]
        else:
            first = self.first[:, None, None]
            last = self.last[:, None, None]
        out, back = np.broadcast_arrays(first - x[:, None], last - y[:, :, None])
        s1 = np.maximum(length(out), 1e-9)
        s2 = np.maximum(length(back), 1e-9)
        if self.kind[0] == SPECULAR:
            decay = 1 / s1
        else:
            decay = 1 / (s1 * s2 if self.kind[0] == DIFFUSE else np.sqrt(s1 * s2 * (s1 + s2)))
        departure = turn(out / s1[..., None], self.source_mirror[:, :, :3])
        return departure, turn(back / s2[..., None], self.target_mirror[:, :, :3]), s1, s2, decay

    def _around_edge(self, points: np.ndarray) -> np.ndarray:
        """The distance from the edge and the position along it, ``[P, N, 2]``."""
        relative = points - self.first[:, None]
        edge = self.edge[:, None]
        along = dot(relative, edge)
        return np.stack([length(relative - along[..., None] * edge), along], axis=-1)


def turn(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Row ``vectors [P, ..., 3]`` times each path's matrix of ``matrices [P, 3, n]``."""
    product = vectors.reshape(len(vectors), -1, 3) @ matrices
    return product.reshape(*vectors.shape[:-1], matrices.shape[-1])


def unfold(rays: Rays) -> Unfolded:
    """Unfold ``rays``.

    Mirrors and edges come from the mesh. The tracer's vertices are in single precision and are
    nudged off the walls, which would cost degrees of phase at millimetre waves.
    """
    points = rays.points
    (count, depth) = rays.interactions.shape
    each = np.arange(count)
    steps = np.arange(depth)
    bends = np.isin(rays.interactions, (DIFFUSE, DIFFRACTION))
    first = np.where(bends, steps, depth).min(axis=1)
    last = np.where(bends, steps, -1).max(axis=1)
    at_first = np.minimum(first, depth - 1)
    kind = np.where(last < 0, SPECULAR, rays.interactions[each, at_first])
    last = np.maximum(last, first)

    reflects = rays.interactions == SPECULAR
    source_mirror = _mirrors(rays.triangles, reflects & (steps < first[:, None]))
    after = reflects & (steps > last[:, None])
    target_mirror = _mirrors(rays.triangles[:, ::-1], after[:, ::-1])

    segments = np.diff(points, axis=1)
    travelled = np.cumsum(length(segments), axis=1)
    bend = unit(segments[each, at_first + 1]) - unit(segments[each, at_first])
    vertex = points[each, at_first + 1]
    corner, edge = _diffracting_edge(rays.triangles[each, at_first], vertex, bend)
    return Unfolded(
        kind=kind,
        source_mirror=source_mirror,
        target_mirror=target_mirror,
        first=np.where((kind == DIFFRACTION)[:, None], corner, vertex),
        last=points[each, last + 1],
        between=travelled[each, last] - travelled[each, first],
        edge=edge,
    )


def normals(triangles: np.ndarray) -> np.ndarray:
    """The unit normals of ``triangles [..., 3, 3]``; zero for those that only pad."""
    a, b, c = np.moveaxis(triangles, -2, 0)
    return unit(np.cross(b - a, c - a))


def _apply(maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ maps[:, :, :3].swapaxes(1, 2) + maps[:, None, :, 3]


def _mirrors(triangles: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The reflections in the planes of the ``active [P, D]`` triangles, one after the other."""
    maps = np.tile(np.eye(3, 4), (len(triangles), 1, 1))
    for step in range(active.shape[1]):
        a = triangles[:, step, 0]
        normal = normals(triangles[:, step]) * active[:, step, None]
        heights = np.einsum("pi,pij->pj", normal, maps)
        heights[:, 3] -= dot(normal, a)
        maps -= 2 * normal[:, :, None] * heights[:, None]
    return maps


def _diffracting_edge(
    triangle: np.ndarray, vertex: np.ndarray, bend: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A corner and the direction of the side that holds the vertex and is normal to the bend."""
    sides = unit(np.roll(triangle, -1, axis=1) - triangle)
    distance = length(np.cross(vertex[:, None] - triangle, sides))
    best = np.argmin(distance + np.abs(dot(sides, bend[:, None])), axis=1)
    each = np.arange(len(triangle))
    return triangle[each, best], sides[each, best]
