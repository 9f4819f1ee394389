"""The three links' channels, from the hops of a scene with surfaces."""

from collections.abc import Iterator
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


def incident_channel(
    hops: Hops, offsets: np.ndarray, ports: np.ndarray | None = None
) -> np.ndarray:
    """G, ``[F, Ns, Nt]``, or its rows ``ports``. It is the same for all hops from one `Tracer`."""
    parts = [
        wavefronts.response(hop, offsets, cells)[:, 0, picked]
        for hop, (cells, picked) in zip(hops.incident, _per_surface(hops, ports), strict=True)
        if cells is None or len(cells)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def reflected_channel(
    hops: Hops, offsets: np.ndarray, users: range, ports: np.ndarray | None = None
) -> np.ndarray:
    """U of some users, ``[F, K, Nr, Ns]``, or its columns ``ports``."""
    triples = zip(hops.surfaces, hops.reflected, _per_surface(hops, ports), strict=True)
    parts = [
        wavefronts.response(hop.for_targets(users), offsets, cells)[..., picked]
        * model_of(surface).cascade_factor
        for surface, hop, (cells, picked) in triples
        if cells is None or len(cells)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _per_surface(
    hops: Hops, ports: np.ndarray | None
) -> Iterator[tuple[np.ndarray | None, np.ndarray | slice]]:
    """The cells of each surface that the rising ``ports`` lie on, and which of theirs they are."""
    for surface, own in zip(hops.surfaces, cell_slices(hops.surfaces), strict=True):
        if ports is None:
            yield None, slice(None)
            continue
        mine = ports[(own.start <= ports) & (ports < own.stop)] - own.start
        polarization, cell = np.divmod(mine, surface.num_elements // surface.num_polarizations)
        cells, index = np.unique(cell, return_inverse=True)
        single = surface.num_polarizations == 1
        yield cells, slice(None) if single else polarization * len(cells) + index


def direct_channels(hops: Hops, offsets: np.ndarray, users: range) -> tuple[np.ndarray, np.ndarray]:
    """D of some users with the surfaces in the scene, and without, each ``[F, K, Nr, Nt]``."""
    hop = hops.direct
    footprint = hops.footprint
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
