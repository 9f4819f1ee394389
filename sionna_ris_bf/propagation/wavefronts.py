"""From the paths between two centres to a spherical wave between every pair of elements.

Each pair has its exact path length. Patterns, polarisation and decay follow each pair's own
directions; only the walls' coefficients are those of the path between the centres.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.hop import Hop
from sionna_ris_bf.propagation.unfolding import turn

# Seen under less than this angle in radians, an array's amplitudes are a parabola along each of
# its axes to about 1e-5. Phases are never interpolated.
_SMALL_ANGLE = 0.03
_NODES = np.array([-1.0, 0.0, 1.0]) * np.sqrt(0.75)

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


def response(hop: Hop, frequencies: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The channel ``[F, K, target ports, source ports]`` at offsets from the carrier in Hz.

    It is added to ``out`` if that is given, which may be a slice of a larger array.
    """
    source, targets = hop.source, hop.targets
    if out is None:
        shape = (len(frequencies), len(targets), targets.num_ports, source.num_ports)
        out = np.zeros(shape, complex)
    # Splitting axes never copies, so this writes to `out`.
    ports = out.reshape(
        *out.shape[:2], targets.num_polarizations, -1, source.num_polarizations, len(source.offsets)
    )
    order = np.argsort(frequencies)
    steps = np.diff(frequencies[order], prepend=0.0)
    for target, _, rows, gain, delay in waves(hop):
        # On an even grid one rotation leads from each frequency to the next, for the price of a
        # product in place of a sine and a cosine.
        known, rotation = 0.0, np.ones(())
        for index, step in zip(order, steps, strict=True):
            if abs(step - known) > 1e-13 * abs(step):
                known, rotation = step, phasor(step * delay)
            if step:
                gain *= rotation
            ports[index, target, :, rows] += gain.sum(axis=0)
    return out


def centre_gains(hop: Hop) -> np.ndarray:
    """Each path's power gain between the centres, as the mean over the polarisations, ``[P]``."""
    gains, centre = np.zeros(len(hop)), np.zeros((1, 3))
    for kind in np.unique(hop.unfolded.kind):
        index = hop.unfolded.kind == kind
        gains[index] = np.mean(np.abs(_amplitudes(hop[index], centre, centre)) ** 2, (1, 2, 3, 4))
    return gains


def phasor(cycles: np.ndarray) -> np.ndarray:
    """``exp(-2j pi cycles)``."""
    angle = (np.rint(cycles) - cycles) * (2 * np.pi)
    result = np.empty(angle.shape, complex)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


def waves(hop: Hop) -> Iterator[Waves]:
    """All waves of the hop, in pieces that fit the processor's cache."""
    ends = hop.source, hop.targets
    nodes = [(_Nodes(end.offsets, None), _parabola_nodes(end.offsets)) for end in ends]
    far = hop.reach * _SMALL_ANGLE > [end.radius for end in ends]
    groups = 4 * hop.unfolded.kind + far @ [2, 1]
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        at_source, at_target = (nodes[end][int(far[members[0], end])] for end in (0, 1))
        size = _RAYS_AT_ONCE // (len(at_source.points) * len(at_target.points))
        for batch in _slices(len(members), size):
            yield from _batch(hop, members[batch], at_source, at_target)


def _batch(hop: Hop, paths: np.ndarray, at_source: _Nodes, at_target: _Nodes) -> Iterator[Waves]:
    """The waves of paths of one kind, whose amplitudes share their nodes."""
    hop = hop[paths]
    amplitudes = _amplitudes(hop, at_source.points, at_target.points)
    num_rows = len(hop.targets.offsets)
    row_size = hop.source.num_ports * hop.targets.num_polarizations
    bounds = np.flatnonzero(np.diff(hop.target, prepend=-1, append=-1))
    for start, stop in itertools.pairwise(bounds):
        target = int(hop.target[start])
        sources = _elements(hop.source, np.zeros(1, int), hop.source.offsets)
        targets = _elements(hop.targets, hop.target[start : start + 1], hop.targets.offsets)
        for part in _slices(stop, max(_CACHED_VALUES // row_size, 4), start):
            x, y = hop.unfolded[part].flatten(sources, targets)
            x, y = (np.ascontiguousarray(np.moveaxis(z, -1, 0)) for z in (x, y))
            amplitude = amplitudes[part]
            if at_source.weights is not None:
                amplitude = amplitude @ at_source.weights.T
            count, polarizations = amplitude.shape[:2]
            for rows in _slices(num_rows, _CACHED_VALUES // (row_size * count)):
                if at_target.weights is None:
                    gain = amplitude[:, :, rows]
                else:
                    flat = amplitude.reshape(count, polarizations, len(at_target.points), -1)
                    gain = (at_target.weights[rows] @ flat.view(float)).view(complex)
                    gain = gain.reshape(count, polarizations, -1, *amplitude.shape[3:])
                apart = y[:, :, None, rows, None, None] - x[:, :, None, None, None]
                delay = np.sqrt(np.square(apart, out=apart).sum(axis=0)) / SPEED_OF_LIGHT
                yield Waves(target, paths[part], rows, gain * phasor(hop.frequency * delay), delay)


def _slices(stop: int, size: int, start: int = 0) -> list[slice]:
    size = max(size, 1)
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def _parabola_nodes(offsets: np.ndarray) -> _Nodes:
    """Three Chebyshev nodes along each axis of an array, or its elements if they are fewer."""
    low, high = offsets.min(axis=0), offsets.max(axis=0)
    points, weights = (low + high)[None] / 2, np.ones((len(offsets), 1))
    for axis in np.flatnonzero(high - low > 1e-9):
        half = (high - low)[axis] / 2
        along = (offsets[:, axis] - low[axis]) / half - 1
        lagrange = np.vander(along, 3) @ np.linalg.inv(np.vander(_NODES))
        weights = (weights[:, :, None] * lagrange[:, None]).reshape(len(offsets), -1)
        points = (points[:, None] + half * _NODES[:, None] * np.eye(3)[axis]).reshape(-1, 3)
    return _Nodes(points, weights) if len(points) < len(offsets) else _Nodes(offsets, None)


def _elements(devices: Antennas, index: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The local points ``offsets`` of the devices ``index`` in the world, ``[P, N, 3]``."""
    return devices.positions[index, None] + offsets @ devices.rotations[index].swapaxes(1, 2)


def _amplitudes(hop: Hop, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Gains without the delay's phase between local points, laid out like `Waves.gain`."""
    shape = (hop.targets.num_polarizations, len(targets), hop.source.num_polarizations)
    result = np.empty((len(hop), *shape, len(sources)), complex)
    only = np.zeros(len(hop), int)
    for rows, cols in itertools.product(
        _slices(len(targets), _RAYS_AT_ONCE // len(sources)), _slices(len(sources), _RAYS_AT_ONCE)
    ):
        out, back, _, _, decay = hop.unfolded.connect(
            _elements(hop.source, only, sources[cols]),
            _elements(hop.targets, hop.target, targets[rows]),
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
