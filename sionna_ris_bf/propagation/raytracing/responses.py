"""The three links' channels, from the hops of a scene with surfaces."""

from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.propagation.raytracing import wavefronts
from sionna_ris_bf.propagation.raytracing.footprint import Footprint
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.surface import RIS, cell_slices, model_of


@dataclass(frozen=True, eq=False, repr=False)
class Hops:
    """The hops of a scene with surfaces.

    Attributes:
        surfaces: The surfaces, in the order of their cells.
        incident: From the base station to each surface.
        reflected: From each surface to the users.
        direct: From the base station to the users, in the scene without the surfaces.
        footprint: What the surfaces take from ``direct``.
    """

    surfaces: tuple[RIS, ...]
    incident: tuple[Hop, ...]
    reflected: tuple[Hop, ...]
    direct: Hop
    footprint: Footprint


def incident_channel(hops: Hops, offsets: np.ndarray) -> np.ndarray:
    """G, ``[F, Ns, Nt]``. It is the same for all hops from one `Tracer`."""
    slices = cell_slices(hops.surfaces)
    g = np.zeros((len(offsets), slices[-1].stop, hops.direct.source.num_ports), complex)
    for hop, cells in zip(hops.incident, slices, strict=True):
        wavefronts.response(hop, offsets, out=g[:, None, cells])
    return g


def reflected_channel(hops: Hops, offsets: np.ndarray, users: range) -> np.ndarray:
    """U of some users, ``[F, K, Nr, Ns]``."""
    slices = cell_slices(hops.surfaces)
    u = np.zeros(
        (len(offsets), len(users), hops.direct.targets.num_ports, slices[-1].stop), complex
    )
    for surface, hop, cells in zip(hops.surfaces, hops.reflected, slices, strict=True):
        wavefronts.response(hop.for_targets(users), offsets, out=u[..., cells])
        u[..., cells] *= model_of(surface).cascade_factor
    return u


def direct_channels(hops: Hops, offsets: np.ndarray, users: range) -> tuple[np.ndarray, np.ndarray]:
    """D of some users with the surfaces in the scene, and without, each ``[F, K, Nr, Nt]``."""
    hop, footprint = hops.direct, hops.footprint
    bare = wavefronts.response(hop.for_targets(users), offsets)
    theirs = (hop.target >= users.start) & (hop.target < users.stop)
    d = bare - wavefronts.response(hop[theirs & footprint.blocked].for_targets(users), offsets)
    for path in footprint.screens:
        if theirs[path]:
            own = wavefronts.each_path(hop[path : path + 1], offsets)[:, 0]
            d[:, hop.target[path] - users.start] += own * (
                footprint.on_ports(hop, path, offsets) - 1
            )
    return d, bare
