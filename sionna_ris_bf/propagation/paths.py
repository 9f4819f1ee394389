"""The traced paths of the three links, and the channels that follow from them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError
from sionna_ris_bf.propagation import wavefronts
from sionna_ris_bf.propagation.hop import Hop
from sionna_ris_bf.propagation.surface import RIS, cascade_factor


class Link(NamedTuple):
    """The P paths between the centres of two devices, earliest first.

    Attributes:
        name: ``"G"``, ``"U"`` or ``"D"``.
        surface: The surface's index, or None for D.
        user: The user's index, or None for G.
        gains: The power gain of each path between single elements, patterns included, ``[P]``.
        delays: In seconds, ``[P]``.
        line_of_sight: Whether each path is the unobstructed one, ``[P]``.
        polylines: The corners of each path in metres, ``[n, 3]``, with both ends.
    """

    name: str
    surface: int | None
    user: int | None
    gains: np.ndarray
    delays: np.ndarray
    line_of_sight: np.ndarray
    polylines: list[np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """What `trace` returns. Later changes to the scene do not affect it.

    Attributes:
        surfaces: The surfaces, in the order of their cells.
        incident: Internal: the hop from the base station to each surface.
        reflected: Internal: the hop from each surface to the users.
        direct: Internal: the hop from the base station to the users.
    """

    surfaces: tuple[RIS, ...]
    incident: tuple[Hop, ...]
    reflected: tuple[Hop, ...]
    direct: Hop

    def __repr__(self) -> str:
        g, u = (sum(map(len, hops)) for hops in (self.incident, self.reflected))
        return f"Paths(G: {g}, U: {u}, D: {len(self.direct)} paths at {self.frequency / 1e9:g} GHz)"

    @property
    def frequency(self) -> float:
        """The carrier in Hz."""
        return self.direct.frequency

    def channels(self, frequencies: ArrayLike | None = None) -> Channels:
        """G, U and D at the carrier, or at ``frequencies [F]``, which are offsets from it in Hz.

        Delays are absolute, so that the direct and the reflected signal add with their true
        phases. The materials and the patterns are those at the carrier.
        """
        offsets = np.zeros(1) if frequencies is None else checked_offsets(self, frequencies)
        cells = sum(surface.num_elements for surface in self.surfaces)
        antennas, users = self.direct.source.num_ports, self.direct.targets
        rows = len(users) * users.num_ports
        limits.require_memory(
            18 * len(offsets) * (cells * (antennas + rows) + rows * antennas),
            f"The channel of {cells:,} cells and {antennas:,} antennas at {len(offsets):,} "
            "frequencies",
            "ask for fewer frequencies, such as one for each subband",
        )
        links = [incident_channel(self, offsets), *user_channels(self, offsets)]
        for link in links:
            link.flags.writeable = False
        if frequencies is None:
            return Channels(links[0][0], links[1][0], links[2][0])
        return Channels(links[0], links[1], links[2], offsets)

    def links(self) -> list[Link]:
        """The paths of every link: G for each surface, U for each surface and user, then D."""
        hops: list[tuple[str, int | None, Hop]] = [
            *(("G", index, hop) for index, hop in enumerate(self.incident)),
            *(("U", index, hop) for index, hop in enumerate(self.reflected)),
            ("D", None, self.direct),
        ]
        links = []
        for name, surface, hop in hops:
            gains = wavefronts.centre_gains(hop)
            for target in range(len(hop.targets)):
                mine = hop.target == target
                part, user = hop[mine], None if name == "G" else target
                clear = ~part.interactions.any(axis=1)
                links.append(
                    Link(name, surface, user, gains[mine], part.delay, clear, part.polylines())
                )
        return links


def checked_offsets(paths: Paths, frequencies: Any) -> np.ndarray:
    """``frequencies`` as offsets ``[F]`` from the carrier."""
    offsets = np.atleast_1d(checks.finite_array("frequencies", frequencies))
    if offsets.ndim != 1 or not offsets.size:
        raise InputError(
            f"frequencies has shape {list(offsets.shape)}; it must be a list of offsets in Hz"
        )
    limits.require_sizes(frequencies=len(offsets))
    if np.abs(offsets).max() > paths.frequency / 2:
        raise InputError(
            f"frequencies reach {np.abs(offsets).max() / 1e9:g} GHz, but they are offsets from the "
            f"carrier of {paths.frequency / 1e9:g} GHz, up to half of it; subtract the carrier"
        )
    return offsets


def cell_slices(paths: Paths) -> list[slice]:
    """Each surface's place among all the cells."""
    stops = np.cumsum([0, *(surface.num_elements for surface in paths.surfaces)]).tolist()
    return list(map(slice, stops[:-1], stops[1:]))


def incident_channel(paths: Paths, offsets: np.ndarray) -> np.ndarray:
    """G, ``[F, Ns, Nt]``. It is the same for all paths from one `Tracer`."""
    slices = cell_slices(paths)
    g = np.zeros((len(offsets), slices[-1].stop, paths.direct.source.num_ports), complex)
    for hop, cells in zip(paths.incident, slices, strict=True):
        wavefronts.response(hop, offsets, out=g[:, None, cells])
    return g


def user_channels(
    paths: Paths, offsets: np.ndarray, start: int = 0, stop: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """U ``[F, K, Nr, Ns]`` and D ``[F, K, Nr, Nt]`` of the users from ``start`` up to ``stop``."""
    stop = len(paths.direct.targets) if stop is None else stop
    d, slices = (
        wavefronts.response(paths.direct.for_targets(start, stop), offsets),
        cell_slices(paths),
    )
    u = np.zeros((*d.shape[:-1], slices[-1].stop), complex)
    for surface, hop, cells in zip(paths.surfaces, paths.reflected, slices, strict=True):
        wavefronts.response(hop.for_targets(start, stop), offsets, out=u[..., cells])
        u[..., cells] *= cascade_factor(surface)
    return u, d
