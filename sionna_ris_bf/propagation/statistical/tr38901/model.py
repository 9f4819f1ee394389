"""TR 38.901's urban channels on the three links of a RIS-aided downlink."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.notices import Notice, warn, warn_of_each
from sionna_ris_bf.propagation import antennas, frames
from sionna_ris_bf.propagation.antennas import Antennas
from sionna_ris_bf.propagation.links import Link, checked_offsets
from sionna_ris_bf.propagation.statistical import layout
from sionna_ris_bf.propagation.statistical.tr38901 import panel
from sionna_ris_bf.propagation.statistical.tr38901.rays import ClusterRays, draw_rays
from sionna_ris_bf.propagation.surface import RIS, as_surfaces, cells_of, model_of, wired_groups
from sionna_ris_bf.propagation.surface_checks import surface_notices

# What a stream of random numbers is for; see `layout.stream`.
_POSITIONS = 0
_DIRECT = 1
_FIRST_SURFACE = 2


class _Drawn(NamedTuple):
    name: str
    surface: int | None
    user: int | None
    rays: ClusterRays
    source: Antennas
    target: Antennas


def _states(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    states = np.array(value, dtype=object)
    if all(state is None or isinstance(state, bool | np.bool_) for state in states.flat) and (
        states.shape in (shape[start:] for start in range(len(shape) + 1))
    ):
        return np.broadcast_to(states, shape)
    raise InputError(
        f"{name} is {value!r:.80}, but it must be True, False or None (drawn at random), "
        f"or one of them for each link, as {list(shape)}"
    )


@dataclass(frozen=True, eq=False)
class TR38901Model:
    """3GPP TR 38.901 UMi or UMa from Sionna's generators, with each surface as an antenna panel.

    The three links are independent outdoor links with path loss and shadow fading, and every ray
    is a plane wave. A surface is a terminal to the base station and a UMi base station to the
    users, also under UMa, since it is mounted below the roofs. Its cells have the pattern, the
    polarisation and the order that they have in `trace`; rays that reach its back are lost.

    Attributes:
        ris: One surface or a list, whose cells are joined in its order.
        frequency: The carrier in Hz, from 0.5 to 100 GHz.
        tx_position: ``[x, y, z]`` in metres, z being the height above the ground.
        tx_array: The keywords of Sionna's ``PlanarArray``: ``num_rows``, ``num_cols``,
            ``vertical_spacing``, ``horizontal_spacing``, ``pattern`` and ``polarization``. Those
            left out describe one isotropic, vertically polarised antenna.
        rx_array: The same for each user.
        tx_orientation: Three angles in radians, as for a Sionna device.
        rx_orientation: The same for all users, or ``[K, 3]``.
        user_positions: Fixed positions, ``[K, 3]``.
        user_center: Or the centre of a horizontal disc, in which each realisation drops the users.
        user_radius: That disc's radius.
        num_users: K. By default 4, or the number of ``user_positions``.
        environment: ``"umi"`` (street canyon) or ``"uma"``.
        ris_los: Whether the surface has the base station in line of sight: True, False, or None
            for the standard's probability. One value, or one for each surface.
        user_los: The same from surface to user: one value, ``[K]`` or ``[surfaces, K]``.
        direct_los: The same from base station to user: one value or ``[K]``.

    Example:
        >>> ris = RIS([60, 10, 6], 16, 16, look_at=[40, 0, 6])
        >>> model = TR38901Model(ris, frequency=3.5e9, tx_position=[0, 0, 10],
        ...                      tx_array={"num_cols": 8}, user_center=[50, -20, 1.5])
        >>> model.sample(2, frequencies=[-5e6, 5e6])
        Channels(batch=[2], F=2, Ns=256, Nt=8, K=4, Nr=1)
    """

    ris: RIS | Sequence[RIS]
    _: KW_ONLY
    frequency: float
    # The fields that are `Any` take several forms, and hold arrays or numbers once checked.
    tx_position: Any
    tx_array: Mapping[str, Any] | None = None
    rx_array: Mapping[str, Any] | None = None
    tx_orientation: ArrayLike | None = (0.0, 0.0, 0.0)
    rx_orientation: ArrayLike | None = (0.0, 0.0, 0.0)
    user_positions: Any = None
    user_center: Any = None
    user_radius: float = 10.0
    num_users: Any = None
    environment: str = "umi"
    ris_los: Any = True
    user_los: Any = True
    direct_los: Any = False

    def __post_init__(self) -> None:
        frequency = checks.positive_number("frequency", self.frequency)
        if not 0.5e9 <= frequency <= 100e9:
            raise InputError(
                f"frequency is {frequency:g} Hz, but TR 38.901 holds from 0.5e9 to 100e9 Hz"
            )
        checks.choice("environment", self.environment, ("umi", "uma"))
        vars(self).update(
            layout.checked_users(self),
            frequency=frequency,
            tx_position=layout.points("tx_position", self.tx_position),
        )
        self._devices()
        self._los()
        self._check_geometry()
        warn_of_each(surface_notices(as_surfaces(self.ris), frequency))

    def _devices(self) -> tuple[Antennas, Antennas]:
        tx = frames.vector("tx_orientation", self.tx_orientation)[None]
        rx = checks.finite_array("rx_orientation", self.rx_orientation)
        if rx.shape not in ((3,), (self.num_users, 3)):
            raise InputError(
                f"rx_orientation has shape {list(rx.shape)}; it must be 3 angles in radians, "
                f"or [{self.num_users}, 3]"
            )
        rx = np.broadcast_to(rx, (self.num_users, 3))
        users = panel.devices("rx_array", self.rx_array or {}, rx, self.frequency)
        limits.require_sizes(rx_antennas=users.num_ports)
        return panel.devices("tx_array", self.tx_array or {}, tx, self.frequency), users

    def _los(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        surfaces = len(as_surfaces(self.ris))
        return (
            _states("ris_los", self.ris_los, (surfaces,)),
            _states("user_los", self.user_los, (surfaces, self.num_users)),
            _states("direct_los", self.direct_los, (self.num_users,)),
        )

    def _check_geometry(self) -> None:
        fixed = self.user_positions is not None
        users = self.user_positions if fixed else self.user_center[None]
        reach = 0.0 if fixed else self.user_radius
        station = self.tx_position[None]
        surfaces = np.array([surface.position for surface in as_surfaces(self.ris)])
        for what, ends in (("base station", station), ("surface", surfaces), ("user", users)):
            if ends[:, 2].min() <= 1:
                raise InputError(
                    f"A {what} is {ends[:, 2].min():g} m high, but TR 38.901's path loss needs "
                    "every device more than 1 m above the ground at z = 0; users are at 1.5"
                )
        for what, sources, targets, margin in (
            ("The base station and a surface", station, surfaces, 0.0),
            ("A surface and a user", surfaces, users, reach),
            ("The base station and a user", station, users, reach),
        ):
            gap = np.linalg.norm((sources[:, None] - targets)[..., :2], axis=-1).min()
            if gap == 0 and margin == 0:
                raise InputError(f"{what} are at the same x and y; TR 38.901 needs them apart")
            if gap - margin < 10:
                text = (
                    f"{what} are within 10 m of each other along the ground, where TR 38.901's "
                    "path loss is extrapolated"
                )
                warn(Notice("tr38901-too-close", text, (what,)))
        if max(users[:, 2].max(), surfaces[:, 2].max()) > 22.5:
            text = (
                "A surface or a user is higher than 22.5 m, where TR 38.901's path loss is "
                "extrapolated"
            )
            warn(Notice("tr38901-too-high", text))

    def _draw(self, seed: int, index: int) -> Iterator[_Drawn]:
        station, users = self._devices()
        ris_los, user_los, direct_los = self._los()
        spots = layout.drop_users(self, layout.stream(seed, index, _POSITIONS))
        bs = self.tx_position
        carrier = self.frequency
        for number, surface in enumerate(as_surfaces(self.ris)):
            rng = layout.stream(seed, index, _FIRST_SURFACE + number)
            cells = antennas.cells(surface, carrier)
            centre = np.array(surface.position)
            [rays] = draw_rays(rng, self.environment, carrier, bs, centre[None], [ris_los[number]])
            yield _Drawn("G", number, None, rays, station, cells)
            for k, rays in enumerate(
                draw_rays(rng, "umi", carrier, centre, spots, list(user_los[number]))
            ):
                yield _Drawn("U", number, k, rays, cells, users[k : k + 1])
        rng = layout.stream(seed, index, _DIRECT)
        for k, rays in enumerate(
            draw_rays(rng, self.environment, carrier, bs, spots, list(direct_los))
        ):
            yield _Drawn("D", None, k, rays, station, users[k : k + 1])

    def sample(
        self,
        batch_size: int,
        *,
        seed: int = 0,
        first: int = 0,
        frequencies: ArrayLike | None = None,
    ) -> Channels:
        """Realisations ``first`` to ``first + batch_size - 1`` of the sequence of ``seed``.

        A realisation depends on its index and the seed alone, not on the batch or on
        ``frequencies [F]``, which are offsets from the carrier in Hz.
        """
        return sample_with_links(self, batch_size, seed, first, frequencies)[0]


def sample_with_links(
    model: TR38901Model, batch_size: int, seed: int, first: int, frequencies: ArrayLike | None
) -> tuple[Channels, list[Link]]:
    """`TR38901Model.sample`, and the last realisation's rays in the form of traced paths."""
    indices = layout.realisations(batch_size, seed, first)
    offsets = np.zeros(1)
    if frequencies is not None:
        offsets = checked_offsets(model.frequency, frequencies)
    surfaces = as_surfaces(model.ris)
    (station, users) = model._devices()
    stops = np.cumsum([0, *(surface.num_elements for surface in surfaces)]).tolist()
    leading = (len(indices),) if frequencies is None else (len(indices), len(offsets))
    g, u, d = layout.empty_links(leading, station.num_ports, stops[-1], len(users), users.num_ports)
    for slot, index in enumerate(indices):
        links = []
        for name, surface, user, rays, source, target in model._draw(seed, index):
            matrices = panel.response(rays, source, target, model.frequency, offsets)
            matrices = matrices[0] if frequencies is None else matrices
            if surface is None:
                d[slot, ..., user, :, :] = matrices
            elif user is None:
                g[slot, ..., stops[surface] : stops[surface + 1], :] = matrices
            else:
                factor = model_of(surfaces[surface]).cascade_factor
                u[slot, ..., user, :, stops[surface] : stops[surface + 1]] = factor * matrices
            gains = np.mean(np.abs(panel.amplitudes(rays, source, target)) ** 2, axis=(1, 2))
            straight = (np.arange(len(gains)) == 0) & (gains > 0)
            links.append(Link(name, surface, user, gains, rays.delays, straight, []))
    channels = layout.sealed(g, u, d, None if frequencies is None else offsets)
    return replace(
        channels,
        groups=wired_groups(surfaces),
        carrier_frequency=model.frequency,
        cells=cells_of(surfaces),
    ), links
