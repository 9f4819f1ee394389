"""The channel at many points of a scene, reduced to one gain for each as it is computed."""

from collections.abc import Callable

import numpy as np

from sionna_ris_bf.model.links import LinkArray
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.raytracing.factoring import incident
from sionna_ris_bf.propagation.raytracing.paths import Paths
from sionna_ris_bf.propagation.raytracing.responses import (
    direct_channels,
    reflected_channel,
)
from sionna_ris_bf.propagation.raytracing.tracing import Tracer

_POINTS_AT_ONCE = 1024
_VALUES_AT_ONCE = 2**22


def beam_gain(channel: np.ndarray) -> np.ndarray:
    """The power gain of the best beam and combiner, as the mean over the frequencies.

    That is the squared largest singular value of ``channel [F, ..., Nr, Nt]``.
    """
    gram = channel @ channel.conj().swapaxes(-1, -2)
    return np.linalg.eigvalsh(gram)[..., -1].mean(axis=0)


def gain_maps(
    tracer: Tracer,
    receivers: Antennas,
    theta: np.ndarray,
    offsets: np.ndarray,
    progress: Callable[[int], None],
) -> np.ndarray:
    """`beam_gain` of ``D + U diag(theta) G`` and of no surface, for N receivers, ``[2, N]``.

    ``theta [F, Ns]`` holds the coefficients at each of ``offsets``.
    The receivers get the very channels that users there would, spherical wavefronts included.
    ``progress`` is told how many are done.
    """
    gains = np.zeros((2, len(receivers)))
    g = None
    size = max(_VALUES_AT_ONCE // (len(offsets) * receivers.num_ports * theta.shape[1]), 1)
    for first in range(0, len(receivers), _POINTS_AT_ONCE):
        group = receivers[first : first + _POINTS_AT_ONCE]
        paths = tracer.trace(group)
        if g is None:
            g = incident(paths, offsets)
        for start in range(0, len(group), size):
            stop = min(start + size, len(group))
            users = range(start, stop)
            gains[:, first + start : first + stop] = _gains(paths, g, theta, offsets, users)
            progress(first + stop)
    return gains


def _gains(
    paths: Paths, g: LinkArray, theta: np.ndarray, offsets: np.ndarray, receivers: range
) -> np.ndarray:
    """The two gains of some receivers."""
    d, bare = direct_channels(paths, offsets, receivers)
    # Much of a map is out of the surface's reach, and U is most of the work.
    if any(len(hop.for_targets(receivers)) for hop in paths.reflected):
        u = reflected_channel(paths, offsets, receivers).reshape(len(offsets), -1, theta.shape[1])
        u *= theta[:, None]
        d += g.passed_through(lambda columns: u @ columns).reshape(d.shape)
    return np.array([beam_gain(d), beam_gain(bare)])
