"""From the paths between two centres to a spherical wave between every pair of elements.

Each pair has its exact path length. Patterns, polarisation and decay follow each pair's own
directions; only the walls' coefficients are those of the path between the centres.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.frames import length
from sionna_ris_bf.propagation.phase import across_band, phase_lag
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.unfolding import turn

# If half of an array is seen under less than an angle in radians, that many nodes along each of its
# axes interpolate its amplitudes to about 1e-5. Phases are never interpolated.
_ANGLES = (0.03, 0.08, 0.2)
_NODE_COUNTS = (3, 4, 6)

_RAYS_AT_ONCE = 2**16
_CACHED_VALUES = 2**14


class Waves(NamedTuple):
    """Some paths to some elements of one target.

    Attributes:
        target: The target's index.
        paths: The paths' indices in the hop, ``[L]``.
        rows: The target's elements.
        gain: At the carrier, ``[L, target polarisations, rows, source polarisations, elements]``.
        delay: In seconds, ``[L, 1, rows, 1, elements]``.
    """

    target: int
    paths: np.ndarray
    rows: slice
    gain: np.ndarray
    delay: np.ndarray


class _Nodes(NamedTuple):
    """Local points ``[n, 3]`` at which amplitudes are computed, and weights ``[N, n]`` or None."""

    points: np.ndarray
    weights: np.ndarray | None


def response(hop: Hop, frequencies: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
    """The channel ``[F, K, target ports, source ports]`` at offsets from the carrier in Hz.

    ``cells`` picks some elements of the surface at one end, in each of its polarisations.
    """
    part = _of_cells(hop, cells)
    source = part.source
    targets = part.targets
    out = np.zeros((len(frequencies), len(targets), targets.num_ports, source.num_ports), complex)
    # Splitting axes never copies, so this writes to `out`.
    sizes = [(end.num_polarizations, len(end.offsets)) for end in (targets, source)]
    ports = out.reshape(*out.shape[:2], *sizes[0], *sizes[1])
    for target, _, rows, gain, delay in waves(hop, cells):
        for index, turned in across_band(gain, delay, frequencies):
            ports[index, target, :, rows] += turned.sum(axis=0)
    return out


def each_path(hop: Hop, frequencies: np.ndarray) -> np.ndarray:
    """Each path's own channel, ``[F, P, target ports, source ports]``."""
    apart = replace(hop, targets=hop.targets[hop.target], target=np.arange(len(hop)))
    return response(apart, frequencies)


def centre_gains(hop: Hop) -> np.ndarray:
    """Each path's power gain between the centres, as the mean over the polarisations, ``[P]``."""
    gains = np.zeros(len(hop))
    centre = np.zeros((1, 3))
    for kind in np.unique(hop.unfolded.kind):
        index = hop.unfolded.kind == kind
        gains[index] = np.mean(np.abs(_amplitudes(hop[index], centre, centre)) ** 2, (1, 2, 3, 4))
    return gains


def waves(hop: Hop, cells: np.ndarray | None = None) -> Iterator[Waves]:
    """All waves of the hop, or of some ``cells``, in blocks that fit the processor's cache."""
    levels = _node_levels(hop)
    part = _of_cells(hop, cells)
    groups = np.column_stack([hop.unfolded.kind, levels])
    for group in np.unique(groups, axis=0):
        members = np.flatnonzero((groups == group).all(axis=1))
        at_source = _nodes(hop.source.offsets, part.source.offsets, group[1])
        at_target = _nodes(hop.targets.offsets, part.targets.offsets, group[2])
        size = _RAYS_AT_ONCE // (len(at_source.points) * len(at_target.points))
        for batch in _slices(len(members), size):
            yield from _batch(part, members[batch], at_source, at_target)


def _of_cells(hop: Hop, cells: np.ndarray | None) -> Hop:
    if cells is None:
        return hop
    shading = hop.shading[:, cells] if hop.shading.size else hop.shading
    if hop.source.one_sided:
        source = replace(hop.source, offsets=hop.source.offsets[cells])
        return replace(hop, source=source, shading=shading)
    targets = replace(hop.targets, offsets=hop.targets.offsets[cells])
    return replace(hop, targets=targets, shading=shading)


def _batch(hop: Hop, paths: np.ndarray, at_source: _Nodes, at_target: _Nodes) -> Iterator[Waves]:
    """The waves of paths of one kind, whose amplitudes share their nodes."""
    hop = hop[paths]
    amplitudes = _amplitudes(hop, at_source.points, at_target.points)
    num_rows = len(hop.targets.offsets)
    row_size = hop.source.num_ports * hop.targets.num_polarizations
    bounds = np.flatnonzero(np.diff(hop.target, prepend=-1, append=-1)).tolist()
    for start, stop in itertools.pairwise(bounds):
        target = int(hop.target[start])
        sources = hop.source.placed(hop.source.offsets)[None]
        targets = hop.targets.placed(hop.targets.offsets, target)[None]
        for part in _slices(stop, max(_CACHED_VALUES // row_size, 4), start):
            x, y = hop.unfolded[part].flatten(sources, targets)
            x, y = (np.ascontiguousarray(np.moveaxis(z, -1, 0)) for z in (x, y))
            amplitude = amplitudes[part]
            if at_source.weights is not None:
                amplitude = amplitude @ at_source.weights.T
            count, polarizations = amplitude.shape[:2]
            shading = hop.cell_factors(np.arange(part.start, part.stop))
            for rows in _slices(num_rows, _CACHED_VALUES // (row_size * count)):
                if at_target.weights is None:
                    gain = amplitude[:, :, rows]
                else:
                    flat = amplitude.reshape(count, polarizations, len(at_target.points), -1)
                    gain = (at_target.weights[rows] @ flat.view(float)).view(complex)
                    gain = gain.reshape(count, polarizations, -1, *amplitude.shape[3:])
                if shading is not None and hop.targets.one_sided:
                    gain = gain * shading[:, None, rows, None, None]
                elif shading is not None:
                    gain = gain * shading[:, None, None, None]
                apart = y[:, :, None, rows, None, None] - x[:, :, None, None, None]
                delay = np.sqrt(np.square(apart, out=apart).sum(axis=0)) / SPEED_OF_LIGHT
                yield Waves(
                    target, paths[part], rows, gain * phase_lag(hop.frequency * delay), delay
                )


def _slices(stop: int, size: int, start: int = 0) -> list[slice]:
    size = max(size, 1)
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def _node_levels(hop: Hop) -> np.ndarray:
    """For each path and end, the index into `_NODE_COUNTS`, or one more for every element."""
    angles = np.array([hop.source.radius, hop.targets.radius]) / hop.reach
    levels = np.searchsorted(_ANGLES, angles)
    # Polarisation is undefined along an antenna's own z axis, or an H cell's y, and swirls there.
    for devices, index, frame in (
        (hop.source, 0, hop.departure),
        (hop.targets, hop.target, hop.arrival),
    ):
        poles = (1, 2) if devices.one_sided else (2,)
        for pole in poles:
            off_axis = length(np.cross(devices.rotations[index, :, pole], frame[:, 0]))
            levels[off_axis < 4 * angles.sum(axis=1)] = len(_ANGLES)
    return levels


def _nodes(array: np.ndarray, offsets: np.ndarray, level: int) -> _Nodes:
    """Chebyshev nodes along each axis of an ``array``, for its elements ``offsets``.

    The nodes are the whole array's, so an element's wave does not depend on which others are asked.
    """
    # NumPy reduces the long axis of a narrow array slowly.
    low, high = np.transpose([(column.min(), column.max()) for column in array.T])
    axes = np.flatnonzero(high - low > 1e-9)
    if level == len(_ANGLES) or _NODE_COUNTS[level] ** len(axes) >= len(array):
        return _Nodes(offsets, None)
    nodes = np.polynomial.chebyshev.chebpts1(_NODE_COUNTS[level])
    points = (low + high)[None] / 2
    weights = np.ones((len(offsets), 1))
    for axis in axes:
        half = (high - low)[axis] / 2
        along = (offsets[:, axis] - low[axis]) / half - 1
        lagrange = np.vander(along, len(nodes)) @ np.linalg.inv(np.vander(nodes))
        weights = (weights[:, :, None] * lagrange[:, None]).reshape(len(offsets), -1)
        points = (points[:, None] + half * nodes[:, None] * np.eye(3)[axis]).reshape(-1, 3)
    return _Nodes(points, weights)


def _amplitudes(hop: Hop, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Gains without the delay's phase between local points, laid out like `Waves.gain`."""
    shape = (hop.targets.num_polarizations, len(targets), hop.source.num_polarizations)
    result = np.empty((len(hop), *shape, len(sources)), complex)
    only = np.zeros(len(hop), int)
    for rows, cols in itertools.product(
        _slices(len(targets), _RAYS_AT_ONCE // len(sources)), _slices(len(sources), _RAYS_AT_ONCE)
    ):
        out, back, _, _, decay = hop.unfolded.connect(
            hop.source.placed(sources[cols], only),
            hop.targets.placed(targets[rows], hop.target),
        )
        sent = _fields(hop.source, only, out, hop.departure)
        taken = _fields(hop.targets, hop.target, back, hop.arrival).conj()
        arriving = (sent.reshape(len(hop), -1, 2) @ hop.jones.swapaxes(1, 2)).reshape(sent.shape)
        result[:, :, rows, :, cols] = np.einsum("ptsia,ptsja,pts->pitjs", taken, arriving, decay)
    return result


def _fields(
    devices: Antennas, index: np.ndarray, directions: np.ndarray, frame: np.ndarray
) -> np.ndarray:
    """The pattern in ``directions [P, T, S, 3]`` along each path's two axes, ``[P, T, S, n, 2]``.

    The field is first carried to the path's own direction by the smallest rotation. That is exact
    in free space and for metal, however far the two directions are apart.
    """
    rotations = devices.rotations[index]
    to_frame = frame.swapaxes(1, 2)
    field = turn(devices.pattern(turn(directions, rotations)), rotations.swapaxes(1, 2) @ to_frame)
    ray = turn(directions, to_frame)[..., None, :]
    return field[..., 1:] - field[..., :1] * (ray[..., 1:] / np.maximum(1 + ray[..., :1], 1e-12))
