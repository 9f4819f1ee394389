"""What surfaces take from the paths that run through them, or close by.

A path that is unfolded at its mirrors is straight between its ends and bends, and each surface that
it meets stands across it as an opaque screen. By Babinet's principle it loses the field that an
opening of that shape would pass. The wall under a surface needs no rule of its own: its echo meets
the surface on the way in and on the way out.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation import apertures
from sionna_ris_bf.propagation.apertures import Rectangle
from sionna_ris_bf.propagation.frames import length, unit
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.rays import DIFFRACTION, DIFFUSE, NONE, SPECULAR
from sionna_ris_bf.propagation.raytracing.unfolding import normals
from sionna_ris_bf.propagation.scenes.geometry import in_sight
from sionna_ris_bf.type_aliases import Scene

# In metres. A wall up to this far before a surface's plane is the one that it is mounted on.
_FLUSH = 0.006
# In metres: how far points are lifted off the surface, to be clear of that wall.
_OFF_THE_WALL = 0.03
# Between these excess lengths in wavelengths, the rim's wave fades out. It is below 2 % by then.
_FADE = (32, 64)
_NO_AREA = 1e-10


class _Opening(NamedTuple):
    """A polygon ``[n, 3]`` in an unfolded path, the weight of its field, and where along it is."""

    polygon: np.ndarray
    weight: float
    distance: float


class Screens(NamedTuple):
    """The screens across one straight part of an unfolded path.

    Attributes:
        start: Where the part begins, ``[3]``.
        end: Where it ends.
        from_source: Whether it begins at the source, and not at a bend.
        target_mirror: If it ends at the target, the affine map ``[4, 4]`` to the target's image.
        planes: The openings, plane by plane along the path.
        overlaps: What each plane shares with the next, seen along the path, and how closely the two
            act as one screen, from 0 to 1.
    """

    start: np.ndarray
    end: np.ndarray
    from_source: bool
    target_mirror: np.ndarray | None
    planes: list[list[_Opening]]
    overlaps: list[tuple[list[_Opening], float]]

    def transmission(
        self, sources: np.ndarray, targets: np.ndarray, carrier: float, offsets: np.ndarray
    ) -> np.ndarray:
        """The field behind the screens over the free field, as ``[F, T, S]`` or with axes of 1."""
        sources = sources if self.from_source else self.start[None]
        mirror = self.target_mirror
        targets = self.end[None] if mirror is None else _mapped(mirror, targets)

        def field(openings: list[_Opening]) -> np.ndarray:
            parts = (
                weight * apertures.kirchhoff(polygon, sources, targets, carrier, offsets)
                for polygon, weight, _ in openings
            )
            return sum(parts, np.zeros((1, 1, 1)))

        # Far apart, screens multiply. Close together, what they share must be lost only once.
        lost = [field(plane) for plane in self.planes]
        before = np.ones((1, 1, 1))
        passed = 1 - lost[0]
        for (a, b), (shared, closeness) in zip(
            itertools.pairwise(lost), self.overlaps, strict=True
        ):
            before, passed = passed, passed * (1 - b) + before * closeness * (field(shared) - a * b)
        return passed


@dataclass(frozen=True, eq=False)
class Footprint:
    """The surfaces across the P paths of a hop.

    Attributes:
        screens: Those of each path that meets any, by its index.
        blocked: Whether a path is a scattered ray that hits a surface, ``[P]``. Such rays are
            many, and together draw the shadow.
    """

    screens: dict[int, list[Screens]]
    blocked: np.ndarray

    def __bool__(self) -> bool:
        return bool(self.screens or self.blocked.any())

    def transmission(
        self,
        path: int,
        sources: np.ndarray,
        targets: np.ndarray,
        carrier: float,
        offsets: np.ndarray,
    ) -> np.ndarray:
        """A path's factor ``[F, T, S]`` from points ``sources [S, 3]`` to ``targets [T, 3]``."""
        factor = np.full((len(offsets), len(targets), len(sources)), ~self.blocked[path], complex)
        for screens in self.screens.get(path, ()):
            factor *= screens.transmission(sources, targets, carrier, offsets)
        return factor

    def on_ports(self, hop: Hop, path: int, offsets: np.ndarray) -> np.ndarray:
        """A path's factor for each pair of ports, ``[F, target ports, source ports]``."""
        source = hop.source
        targets = hop.targets
        ends = source.placed(source.offsets), targets.placed(targets.offsets, hop.target[path])
        factor = self.transmission(path, *ends, hop.frequency, offsets)
        return np.tile(factor, (1, targets.num_polarizations, source.num_polarizations))

    @property
    def excess_delay(self) -> float:
        """The most seconds by which the ways over the rims lengthen a path."""
        lengths = [
            sum(
                max(apertures.excess_length(o.polygon, part.start, part.end).max() for o in plane)
                for part in parts
                for plane in part.planes
            )
            for parts in self.screens.values()
        ]
        return max(lengths, default=0.0) / SPEED_OF_LIGHT


class _Crossing(NamedTuple):
    """Where a segment of a path meets a surface's plane, in metres from its last end or bend."""

    segment: int
    distance: float
    weight: float
    outline: Rectangle


def footprint_of(scene: Scene, hop: Hop, outlines: Sequence[Rectangle]) -> Footprint:
    """What opaque surfaces with these outlines do to the hop's paths."""
    blocked = np.zeros(len(hop), bool)
    scattered = hop.unfolded.kind == DIFFUSE
    crossings: dict[int, list[_Crossing]] = {}
    steps = np.diff(hop.points, axis=1)
    travelled = np.pad(np.cumsum(length(steps), axis=1), ((0, 0), (1, 0)))
    bends = np.pad(hop.interactions == DIFFRACTION, ((0, 0), (1, 1)), constant_values=True)
    last_bend = np.maximum.accumulate(np.where(bends, travelled, 0), axis=1)
    next_bend = np.minimum.accumulate(np.where(bends, travelled, np.inf)[:, ::-1], axis=1)[:, ::-1]
    on_wall = np.pad(~np.isin(hop.interactions, (NONE, DIFFRACTION)), ((0, 0), (1, 1)))
    for outline in outlines:
        heights = outline.height(hop.points)
        heights = np.where(on_wall & (heights < _FLUSH), np.minimum(heights, 0), heights)
        path, segment = np.nonzero(np.diff(heights > 0, axis=1))
        above = heights[path, segment]
        below = heights[path, segment + 1]
        step = steps[path, segment]
        point = hop.points[path, segment] + (above / (above - below))[:, None] * step
        along = travelled[path, segment] + length(point - hop.points[path, segment])
        before = along - last_bend[path, segment]
        after = next_bend[path, segment + 1] - along
        nearest = outline.nearest(point)
        ends = (point + x[:, None] * unit(step) for x in (-before, after))
        excess = apertures.excess_length(nearest, *ends) * hop.frequency / SPEED_OF_LIGHT
        weight = np.cos(np.interp(excess, _FADE, (0, np.pi / 2))) ** 2
        blocked[path[scattered[path] & (length(nearest - point) <= _FLUSH)]] = True
        near = np.flatnonzero(~scattered[path] & (excess < _FADE[1]))
        # A surface in the next room takes nothing, however close the path runs.
        lift = _OFF_THE_WALL * outline.normal
        for i in near[in_sight(scene, point[near] + lift, nearest[near] + lift)]:
            crossing = _Crossing(segment[i], before[i], weight[i], outline)
            crossings.setdefault(int(path[i]), []).append(crossing)
    return Footprint(
        {path: _screens(hop, path, found) for path, found in crossings.items()}, blocked
    )


def _mapped(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ affine[:3, :3].T + affine[:3, 3]


def _screens(hop: Hop, path: int, crossings: list[_Crossing]) -> list[Screens]:
    """Unfold each straight part of a path that has crossings, in the frame of its first segment."""
    points = hop.points[path]
    kinds = hop.interactions[path]
    triangles = hop.triangles[path]
    corners = [0, *(1 + np.flatnonzero(kinds == DIFFRACTION)), len(points) - 1]
    parts = []
    for first, last in itertools.pairwise(corners):
        mirror = np.eye(4)
        planes = []
        for segment in range(first, last):
            if segment > first and kinds[segment - 1] == SPECULAR:
                normal = normals(triangles[segment - 1])
                plane = np.append(normal, -normal @ triangles[segment - 1, 0])
                mirror = mirror @ (np.eye(4) - 2 * np.outer(np.append(normal, 0), plane))
            openings = [
                _Opening(
                    _mapped(mirror, crossing.outline.corners), crossing.weight, crossing.distance
                )
                for crossing in crossings
                if crossing.segment == segment
            ]
            planes += _by_plane(openings)
        if planes:
            start = points[first]
            end = _mapped(mirror, points[last])
            overlaps = [_overlap(a, b, start, end) for a, b in itertools.pairwise(planes)]
            planes = [_union(plane, unit(end - start)) for plane in planes]
            to_target = mirror if last == corners[-1] else None
            parts.append(Screens(start, end, first == 0, to_target, planes, overlaps))
    return parts


def _by_plane(openings: list[_Opening]) -> list[list[_Opening]]:
    planes: list[list[_Opening]] = []
    for opening in sorted(openings, key=lambda opening: opening.distance):
        if not planes or opening.distance - planes[-1][-1].distance > _FLUSH:
            planes.append([])
        planes[-1].append(opening)
    return planes


def _union(openings: list[_Opening], axis: np.ndarray) -> list[_Opening]:
    """Openings of one plane, less what they share, as a V and an H surface in one place do."""
    shared = [o for a, b in itertools.combinations(openings, 2) for o in _shared(a, b, axis)]
    return openings + [opening._replace(weight=-opening.weight) for opening in shared]


def _overlap(
    first: list[_Opening], second: list[_Opening], start: np.ndarray, end: np.ndarray
) -> tuple[list[_Opening], float]:
    """One of `Screens.overlaps`. Its weight is exact for two knife edges that the ray grazes."""
    axis = unit(end - start)
    whole = length(end - start)
    near = first[0].distance
    far = second[0].distance
    ratio = near * (whole - far) / max(far * (whole - near), 1e-30)
    pairs = itertools.product(_union(first, axis), _union(second, axis))
    shared = [opening for a, b in pairs for opening in _shared(a, b, axis)]
    return shared, 2 / np.pi * float(np.arcsin(np.sqrt(np.clip(ratio, 0, 1))))


def _shared(a: _Opening, b: _Opening, axis: np.ndarray) -> list[_Opening]:
    """What two openings share when seen along ``axis``, in the plane half way between them."""
    facing = [unit(apertures.vector_area(opening.polygon)) for opening in (a, b)]
    normal = sum(each * np.sign(each @ axis) for each in facing)
    middle = (a.polygon.mean(axis=0) + b.polygon.mean(axis=0)) / 2
    shadows = (
        polygon + np.outer((middle - polygon) @ normal / max(axis @ normal, 1e-9), axis)
        for polygon in (a.polygon, b.polygon)
    )
    polygon = apertures.intersection(*shadows)
    if length(apertures.vector_area(polygon)) < _NO_AREA:
        return []
    weight = np.sign(a.weight * b.weight) * min(abs(a.weight), abs(b.weight))
    return [_Opening(polygon, weight, a.distance)]
