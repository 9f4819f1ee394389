"""Which cells of a surface each path reaches.

Paths are traced for a few points of the surface. Each is then followed through the scene again for
the cells, which it lights only if it meets the same walls on the way and nothing else.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.apertures import Rectangle
from sionna_ris_bf.propagation.frames import dot, planar_offsets, unit
from sionna_ris_bf.propagation.raytracing.footprint import footprint_of
from sionna_ris_bf.propagation.raytracing.hop import PARALLEL, SAME_PLANE, Hop
from sionna_ris_bf.propagation.raytracing.rays import DIFFRACTION, DIFFUSE, NONE, SPECULAR
from sionna_ris_bf.propagation.raytracing.unfolding import normals
from sionna_ris_bf.propagation.scenes.geometry import first_hit, free_distance
from sionna_ris_bf.type_aliases import Scene

# In metres, the widest strip across a surface that holds no probe, up to a surface of 4.4 m.
_PROBE_PITCH = 0.2
_MOST_PROBES_AN_ARM = 5
# A path that reaches all or none of a lattice with this many cells a side does so for all cells.
_LATTICE = 9
_LATTICE_IN_SIGHT = 32
_RAYS_AT_ONCE = 2**18
# Keeps rays off the seams between triangles, which symmetric set-ups would hit exactly.
_JITTER = np.array([3.1e-5, 5.3e-5, 4.1e-5])
_NEW_VIEW = 0.05


def probes(scene: Scene, cells: Antennas) -> Antennas:
    """The points to trace for: the centre, the corners and, on a large surface, a pinwheel.

    No two points of its four arms share a row or a column, so that few catch a narrow beam.
    """
    half = cells.offsets.max(axis=0)
    count = int(np.clip(np.ceil((half.max() / _PROBE_PITCH - 1) / 2), 0, _MOST_PROBES_AN_ARM))
    steps = np.arange(1, count + 1)
    arm = np.append(1 + 1j, (steps + 1j * (count + steps)) / (2 * count + 1))
    spots = np.outer(arm, [1, 1j, -1, -1j]).ravel()
    offsets = np.unique(half * np.stack([0 * spots.real, spots.real, spots.imag], axis=1), axis=0)
    others = offsets[offsets.any(axis=1) & bool(scene.objects)]
    return cells.at(cells.placed(np.concatenate([np.zeros((1, 3)), others])))


def have_own_view(scene: Scene, points: Antennas) -> np.ndarray:
    """Which of the `probes` see far past something that blocks much of the centre's view."""
    fan = planar_offsets(16, 16, 0.21, 0.19) + np.eye(3)[0]
    distance = free_distance(scene, points.ray_ends[:, None], fan @ points.rotations[0].T)
    return np.mean(distance > 3 * distance[0], axis=1) > _NEW_VIEW


def shaded(scene: Scene, hop: Hop, grid: tuple[int, int], others: Sequence[Rectangle]) -> Hop:
    """The hop with its `Hop.shading`, and without the paths that reach no cell.

    Args:
        scene: The geometry.
        hop: To or from a surface.
        grid: Its rows and columns of elements.
        others: The other surfaces that may stand in the way.
    """
    cells = hop.targets if hop.targets.one_sided else hop.source
    points = cells.placed(cells.offsets + cells.standoff * np.eye(3)[0])
    everywhere, anywhere = np.ones((2, len(hop)), bool)
    straight = hop.interactions[:, 0] == NONE
    for paths, size in ((straight, _LATTICE_IN_SIGHT), (~straight, _LATTICE)):
        row, col = (np.unique(np.linspace(0, n - 1, size).round().astype(int)) for n in grid)
        lit = _lit(scene, hop[paths], points[None, (col[:, None] * grid[0] + row).ravel()])
        everywhere[paths] = lit.all(axis=1)
        anywhere[paths] = lit.any(axis=1)
    # Where rounding makes this walk lose a ray that the tracer found for the centre, that decides.
    doubted = np.flatnonzero(~everywhere & (hop.probe == 0))
    traced = hop.points[doubted, -1 if hop.targets.one_sided else 0]
    everywhere[doubted] = ~_lit(scene, hop[doubted], traced[:, None])[:, 0]
    anywhere[doubted] = True
    hop = hop[anywhere]
    partly = ~everywhere[anywhere]
    rows = dict(
        zip(np.flatnonzero(partly).tolist(), _lit(scene, hop[partly], points[None]), strict=True)
    )
    footprint = footprint_of(scene, hop, others)
    for path in footprint.screens:
        start = hop.points[path, :1]
        end = hop.points[path, -1:]
        ends = (start, points) if hop.targets.one_sided else (points, end)
        factor = footprint.transmission(path, *ends, hop.frequency, np.zeros(1))
        rows[path] = rows.get(path, 1) * factor.ravel()
    index = np.full(len(hop), -1)
    index[list(rows)] = np.arange(len(rows))
    dark = footprint.blocked.copy()
    dark[list(rows)] = [not row.any() for row in rows.values()]
    shading = np.reshape(list(rows.values()), (len(rows), len(points)))
    return replace(hop, shading=shading, shading_row=index)[~dark]


def _lit(scene: Scene, hop: Hop, points: np.ndarray) -> np.ndarray:
    """Whether each path also exists for the surface's ``points [P or 1, N, 3]``, ``[P, N]``."""
    points = np.broadcast_to(points, (len(hop), *points.shape[1:]))
    lit = np.ones(points.shape[:2], bool)
    kinds = np.unique(hop.unfolded.kind) if scene.objects else ()
    for kind in kinds:
        members = np.flatnonzero(hop.unfolded.kind == kind)
        blocks = min(1 + lit[members].size // _RAYS_AT_ONCE, len(members))
        for some in np.array_split(members, blocks):
            lit[some] = _exists(scene, hop[some], points[some] + _JITTER)
    return lit


def _exists(scene: Scene, hop: Hop, points: np.ndarray) -> np.ndarray:
    """`_lit` for paths of one kind: from the source to the first bend, and back from the target."""
    start, end = (
        (hop.points[:, :1], points) if hop.targets.one_sided else (points, hop.points[:, -1:])
    )
    out, back, first, last, _ = hop.unfolded.connect(start, end)
    out = out.reshape(points.shape)
    back = back.reshape(points.shape)
    first = first.reshape(points.shape[:2])
    last = last.reshape(points.shape[:2])
    bends = np.isin(hop.interactions, (DIFFUSE, DIFFRACTION))
    kinds = np.where(np.cumsum(bends, axis=1), NONE, hop.interactions)
    if hop.unfolded.kind[0] == SPECULAR:
        return _walk(scene, start, out, first - 1e-3, kinds, hop.triangles)[0]
    arrives, stop = _walk(scene, start, out, first - SAME_PLANE, kinds, hop.triangles)
    kinds = np.where(np.cumsum(bends[:, ::-1], axis=1), NONE, hop.interactions[:, ::-1])
    arrives &= _walk(scene, end, back, last - SAME_PLANE, kinds, hop.triangles[:, ::-1])[0]
    return arrives & _on_edge(scene, hop, stop) if hop.unfolded.kind[0] == DIFFRACTION else arrives


def _walk(
    scene: Scene,
    start: np.ndarray,
    heading: np.ndarray,
    distance: np.ndarray,
    kinds: np.ndarray,
    triangles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow rays for ``distance [P, N]`` over the planes of ``triangles [P, D, 3, 3]``.

    Returns whether each meets those planes and nothing else, and where it would be `SAME_PLANE`
    further on. Steps whose ``kinds [P, D]`` are `NONE` are left out.
    """
    position = start + np.zeros_like(heading)
    heading = heading.copy()
    left = distance.copy()
    arrives = np.ones(distance.shape, bool)
    for kind, triangle in zip(kinds.T, triangles.swapaxes(0, 1), strict=True):
        on = kind != NONE
        here = position[on]
        ray = heading[on]
        wall = normals(triangle[on])[:, None]
        step, face = first_hit(scene, here, ray)
        met = (step < left[on] + SAME_PLANE) & (np.abs(dot(face, wall)) > PARALLEL)
        step = np.where(met, step, 0)
        here = here + step[..., None] * ray
        cosine = dot(ray, wall)
        arrives[on] &= met & (np.abs(dot(here - triangle[on, :1], wall)) < SAME_PLANE)
        ray = ray - 2 * (cosine * (kind[on] == SPECULAR)[:, None])[..., None] * wall
        # Far enough off the wall for single precision.
        nudge = (2e-5 + 5e-7 * np.abs(here).max(axis=-1)) / np.maximum(np.abs(cosine), 1e-3)
        position[on] = here + nudge[..., None] * ray
        heading[on] = ray
        left[on] -= step + nudge
    arrives &= free_distance(scene, position, heading) > left
    return arrives, position + (left[..., None] + SAME_PLANE) * heading


def _on_edge(scene: Scene, hop: Hop, points: np.ndarray) -> np.ndarray:
    """Whether the diffracting face still lies beside ``points [P, N, 3]`` of its edge's line."""
    face = hop.triangles[hop.interactions == DIFFRACTION]
    edge = hop.unfolded.edge
    normal = normals(face)
    arm = face.mean(axis=1) - hop.unfolded.first
    inward = unit(arm - dot(arm, edge)[:, None] * edge)
    above = points + (SAME_PLANE * (inward / 4 + normal / 8))[:, None]
    return free_distance(scene, above, -normal[:, None]) < SAME_PLANE / 4
