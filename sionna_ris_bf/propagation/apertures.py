"""Flat convex openings, and the share of a spherical wave that passes through one."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.propagation.frames import dot, length, unit
from sionna_ris_bf.propagation.phase import across_band, phase_lag

_VALUES_AT_ONCE = 2**18
_gauss = cache(np.polynomial.legendre.leggauss)


class Rectangle(NamedTuple):
    """A ``centre [3]``, ``axes [3, 3]`` with the normal in the first column, and half-sides [2]."""

    centre: np.ndarray
    axes: np.ndarray
    half_sides: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.axes[:, 0]

    @property
    def corners(self) -> np.ndarray:
        """In order round the rim, ``[4, 3]``."""
        local = self.half_sides * [[1, 1], [-1, 1], [-1, -1], [1, -1]]
        return self.centre + local @ self.axes[:, 1:].T

    def height(self, points: np.ndarray) -> np.ndarray:
        """How far ``points [..., 3]`` are in front of the plane."""
        return (points - self.centre) @ self.normal

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The point of the rectangle that is nearest to each of ``points [..., 3]``."""
        local = (points - self.centre) @ self.axes[:, 1:]
        return self.centre + np.clip(local, -self.half_sides, self.half_sides) @ self.axes[:, 1:].T


def vector_area(polygon: np.ndarray) -> np.ndarray:
    """The normal of a flat ``polygon [n, 3]`` times its area, by the right-hand rule."""
    arms = polygon - polygon[:1]
    return np.cross(arms, np.roll(arms, -1, axis=0)).sum(axis=0) / 2


def intersection(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """What two convex polygons ``[n, 3]`` in one plane share (Sutherland and Hodgman)."""
    normal = vector_area(second)
    for start, stop in zip(second, np.roll(second, -1, axis=0), strict=True):
        depths = (first - start) @ np.cross(normal, stop - start)
        kept = []
        for here in range(len(first)):
            a = depths[here - 1]
            b = depths[here]
            if a * b < 0:
                kept.append((first[here - 1] * b - first[here] * a) / (b - a))
            if b >= 0:
                kept.append(first[here])
        first = np.reshape(kept, (-1, 3))
    return first


def excess_length(points: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """How much longer the way through ``points`` is than the straight one; the arrays broadcast."""
    return length(points - sources) + length(points - targets) - length(targets - sources)


def kirchhoff(
    polygon: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    carrier: float,
    offsets: np.ndarray,
) -> np.ndarray:
    """The field through an opening over the free field, ``[F, T, S]``.

    Kirchhoff's integral over the area equals one along the rim (Maggi and Rubinowicz),
    ``1 / (2 pi) * integral of (1 - cos(gamma / 2)^2 exp(-j k Delta)) d phi``. There phi is the
    angle round the straight ray, and gamma and Delta are the bend and the excess length of the way
    over the rim. The integrand is smooth, also where the ray grazes the rim.

    Args:
        polygon: The opening's corners, ``[n, 3]``.
        sources: Points on one side of it, ``[S, 3]``.
        targets: Points on the other side, ``[T, 3]``.
        carrier: In Hz.
        offsets: From the carrier in Hz, ``[F]``.
    """
    start = sources[None, :, None]
    end = targets[:, None, None]
    axis = unit(end - start)
    total = np.zeros((len(offsets), len(targets), len(sources)), complex)
    for corner, side in zip(polygon, np.roll(polygon, -1, axis=0) - polygon, strict=True):
        samples = corner + np.linspace(0, 1, 9)[:, None] * side
        cycles = (
            8 * np.abs(np.diff(excess_length(samples, start, end))).max() * carrier / SPEED_OF_LIGHT
        )
        # Enough nodes up to 1.5 times the carrier, so that no frequency depends on the others.
        rule = np.array(_gauss(8 * int(cycles / 3 + 2)))
        blocks = 1 + rule.shape[1] * total[0].size // _VALUES_AT_ONCE
        for nodes, weights in np.array_split(rule, min(blocks, rule.shape[1]), axis=1):
            points = corner + (nodes[:, None] + 1) / 2 * side
            come = points - start
            go = end - points
            radial = np.cross(axis, come)
            turn = weights / (4 * np.pi) * (radial @ side) / (dot(radial, radial) + 1e-30)
            rim = turn * (1 + dot(unit(come), unit(go))) / 2
            delay = excess_length(points, start, end) / SPEED_OF_LIGHT
            total += turn.sum(axis=-1)
            for index, waves in across_band(rim * phase_lag(carrier * delay), delay, offsets):
                total[index] -= waves.sum(axis=-1)
    return total * np.sign(axis[:, :, 0] @ vector_area(polygon))
