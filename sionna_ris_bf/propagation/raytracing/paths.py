"""The traced paths of the three links, and the channels that follow from them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.model import checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.links import LinkArray
from sionna_ris_bf.model.setting import Setting
from sionna_ris_bf.model.solution import Solution, precoders_for
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.propagation.links import Link, checked_offsets
from sionna_ris_bf.propagation.raytracing import wavefronts
from sionna_ris_bf.propagation.raytracing.factoring import through_surfaces
from sionna_ris_bf.propagation.raytracing.footprint import Footprint
from sionna_ris_bf.propagation.raytracing.hop import Hop
from sionna_ris_bf.propagation.raytracing.rays import NONE
from sionna_ris_bf.propagation.raytracing.responses import (
    Hops,
    direct_channels,
)
from sionna_ris_bf.propagation.raytracing.taps import fit_taps
from sionna_ris_bf.propagation.surface import cells_of, wired_groups
from sionna_ris_bf.runtime.backends.tensors import needs_gradient

if TYPE_CHECKING:
    from sionna_ris_bf.propagation.raytracing.channel_model import RisChannelModel

# Covers NR's widest grid up to 52.6 GHz: 4,096 subcarriers of 120 kHz.
_DEFAULT_BANDWIDTH = 500e6
_DEFAULT_TOLERANCE = 1e-6
_FREQUENCIES_AT_ONCE = 32
_SLOW_WORK = 1e11


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Hops):
    """What `trace` returns. Later changes to the scene do not affect it.

    Attributes:
        scene_bandwidth: Internal: ``scene.bandwidth`` in Hz.
    """

    scene_bandwidth: float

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
        return self._channels(frequencies)

    def _channels(self, frequencies: ArrayLike | None, known: LinkArray | None = None) -> Channels:
        """`channels`, sooner if G is ``known`` on another grid."""
        offsets = (
            np.zeros(1) if frequencies is None else checked_offsets(self.frequency, frequencies)
        )
        _warn_if_slow(self, len(offsets))
        g, u = through_surfaces(self, offsets, known)
        d, bare = direct_channels(self, offsets, range(len(self.direct.targets)))
        if frequencies is None:
            g = g[0]
            u = u[0]
            d = d[0]
            bare = bare[0]
        return Channels(
            g,
            u,
            d,
            frequencies=None if frequencies is None else offsets,
            D_without_surface=bare if self.footprint else None,
            groups=wired_groups(self.surfaces),
            carrier_frequency=self.frequency,
            cells=cells_of(self.surfaces),
        )

    def channel_model(
        self,
        theta: ArrayLike | Solution | None = None,
        *,
        states: ArrayLike | None = None,
        bandwidth: float | None = None,
        tolerance: float = _DEFAULT_TOLERANCE,
        normalize_delays: bool = False,
        precision: str | None = None,
    ) -> "RisChannelModel":
        """The channel with the surfaces set to ``theta``, for ``OFDMChannel`` and ``TimeChannel``.

        It has absolute gains, and the Doppler shifts of the velocities in the traced scene.

        Args:
            theta: ``[Ns]``, or a solution. All zeros give the scene without the surfaces.
            states: In place of theta, each element's state in its surface's `Cell`, ``[Ns]``.
            bandwidth: The width in Hz of the band in which the model must hold; a smaller one
                needs fewer taps. By default 500 MHz, or ``scene.bandwidth`` if that is more, but
                no more than the cells' tables cover.
            tolerance: The RMS error over the band, relative to each user's RMS channel, up to which
                taps are merged and pruned. A cell's table is followed as closely as a smooth curve
                can, typically to 0.1 %.
            normalize_delays: Count each user's delays from its earliest path. The phases between
                the direct and the reflected paths stay.
            precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
        """
        _warn_of_gradient(theta)
        setting = _setting_of(self, theta, states)
        bandwidth, tolerance = _checked_band(self, setting, bandwidth, tolerance)
        if precision is not None:
            checks.choice("precision", precision, ("single", "double"))
        from sionna_ris_bf.propagation.raytracing.channel_model import RisChannelModel

        taps = fit_taps(_as_set(self, setting), setting, bandwidth, tolerance, normalize_delays)
        return RisChannelModel(taps, bandwidth, precision)

    def export(
        self,
        solution: Solution | ArrayLike | None = None,
        frequencies: ArrayLike | None = None,
        *,
        states: ArrayLike | None = None,
        bandwidth: float | None = None,
        tolerance: float = _DEFAULT_TOLERANCE,
    ) -> dict[str, np.ndarray]:
        """Plain NumPy arrays in Sionna's axis order, at time zero. No TensorFlow is needed.

        Args:
            solution: A solution, or only ``theta [Ns]``.
            frequencies: Offsets in Hz for ``h_freq``; by default the solution's, or the carrier.
            states: As in `channel_model`.
            bandwidth: As in `channel_model`, but by default also as wide as ``frequencies``.
            tolerance: As in `channel_model`.

        Returns:
            ``a [1, K, Nr, 1, Nt, taps, 1]``, ``tau`` and ``doppler [1, K, 1, taps]``,
            ``h_freq [1, K, Nr, 1, Nt, 1, F]``, ``frequencies [F]``, ``theta [Ns]`` and, from a
            solution, ``precoders [1, 1, 1, F, Nt, K * Nd]``, whose squared norm is the power.
        """
        setting = _setting_of(self, solution, states)
        if frequencies is None and isinstance(solution, Solution):
            frequencies = solution.frequencies
        offsets = (
            np.zeros(1) if frequencies is None else checked_offsets(self.frequency, frequencies)
        )
        band, tolerance = _checked_band(self, setting, bandwidth, tolerance)
        if bandwidth is None:
            band = max(band, 2 * np.abs(offsets).max())
        responses = []
        precoders = []
        for start in range(0, len(offsets), _FREQUENCIES_AT_ONCE):
            channels = _as_set(self, setting).channels(
                offsets[start : start + _FREQUENCIES_AT_ONCE]
            )
            responses.append(setting.composite(channels))
            if isinstance(solution, Solution):
                share = np.sqrt(len(channels.D) / len(offsets))
                precoders.append(share * precoders_for(solution, channels))
        taps = fit_taps(_as_set(self, setting), setting, band, tolerance, normalize_delays=False)
        arrays = {
            "a": taps.gains[None, :, :, None, :, :, None],
            "tau": taps.delays[None, :, None],
            "doppler": taps.doppler[None, :, None],
            "h_freq": np.moveaxis(np.concatenate(responses), 0, -1)[None, :, :, None, :, None],
            "frequencies": offsets,
            "theta": setting.theta,
        }
        if precoders:
            w = np.concatenate(precoders).swapaxes(1, 2)
            arrays["precoders"] = w.reshape(1, 1, 1, *w.shape[:2], -1)
        return {name: array.copy() for name, array in arrays.items()}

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
            partly = np.flatnonzero(hop.shading_row >= 0)
            gains[partly] *= [
                np.mean(np.abs(row) ** 2) for row in hop.shading[hop.shading_row[partly]]
            ]
            for target in range(len(hop.targets)):
                mine = hop.target == target
                part = hop[mine]
                user = None if name == "G" else target
                clear = part.interactions[:, 0] == NONE
                links.append(
                    Link(name, surface, user, gains[mine], part.delay, clear, part.polylines())
                )
        return links


def _warn_if_slow(paths: Paths, num_frequencies: int) -> None:
    hops = (*paths.incident, *paths.reflected, paths.direct)
    waves = sum(len(hop) * hop.source.num_ports * hop.targets.num_ports for hop in hops)
    # Setting a wave up costs about as much as 16 frequencies.
    if waves * (num_frequencies + 16) > _SLOW_WORK:
        text = (
            f"Summing {sum(map(len, hops)):,} paths for every pair of elements at "
            f"{num_frequencies:,} frequencies will take minutes or more. With diffuse reflection, "
            "a lower samples_per_src gives fewer paths of the same total power."
        )
        warn(Notice("slow-channels", text))


def _setting_of(
    paths: Paths, theta: ArrayLike | Solution | None, states: ArrayLike | None
) -> Setting:
    """The setting for `Paths.channel_model` and `Paths.export`."""
    setting = Setting.of(
        theta,
        states,
        cells=cells_of(paths.surfaces),
        carrier=paths.frequency,
        num_elements=sum(surface.num_elements for surface in paths.surfaces),
    )
    # For these two, a plain theta of zeros is the documented way to ask for no surface.
    is_plain_theta = theta is not None and not isinstance(theta, Solution)
    if is_plain_theta and not setting.theta.any():
        return replace(setting, has_surface=False)
    return setting


def _as_set(paths: Paths, setting: Setting) -> Paths:
    """``paths``, without the surfaces' footprint on the direct link if there are no surfaces."""
    if setting.has_surface:
        return paths
    return replace(paths, footprint=Footprint({}, np.zeros(len(paths.direct), bool)))


def _warn_of_gradient(theta: object) -> None:
    if needs_gradient(theta):
        text = (
            "channel_model() fits its taps in NumPy, so no gradient flows back to theta. To train "
            "through the channel, use paths.channels(frequencies).composite(theta); to use only "
            "theta's present value, pass it as a NumPy array."
        )
        warn(Notice("gradient-lost", text, ("theta",)))


def _checked_band(
    paths: Paths, setting: Setting, bandwidth: float | None, tolerance: float
) -> tuple[float, float]:
    if bandwidth is None:
        bandwidth = min(max(_DEFAULT_BANDWIDTH, paths.scene_bandwidth), paths.frequency)
        # A table that ends at the carrier is then refused for the band that it lacks.
        bandwidth = min(bandwidth, setting.widest_band) or bandwidth
    bandwidth = checks.positive_number("bandwidth", bandwidth, "; it is in Hz")
    if bandwidth > paths.frequency:
        raise InputError(
            f"bandwidth is {bandwidth / 1e9:g} GHz, above the carrier of "
            f"{paths.frequency / 1e9:g} GHz; give the width of the simulated band in Hz"
        )
    tolerance = checks.finite_number("tolerance", tolerance)
    if not 1e-8 <= tolerance < 1:
        raise InputError(
            f"tolerance is {tolerance:g}, but it is a relative amplitude, from 1e-8 up to 1; "
            "0.01 is an error of -40 dB"
        )
    return bandwidth, tolerance
