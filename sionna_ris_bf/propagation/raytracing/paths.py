"""The traced paths of the three links, and the channels that follow from them."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model import checks, limits
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.errors import InputError, RisWarning
from sionna_ris_bf.model.solution import Solution, precoders_for
from sionna_ris_bf.propagation.links import Link, checked_offsets
from sionna_ris_bf.propagation.raytracing import wavefronts
from sionna_ris_bf.propagation.raytracing.hop import Hop, Hops
from sionna_ris_bf.propagation.raytracing.rays import NONE
from sionna_ris_bf.propagation.raytracing.taps import fit_taps
from sionna_ris_bf.propagation.surface import cell_slices, model_of, wired_groups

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
        offsets = (
            np.zeros(1) if frequencies is None else checked_offsets(self.frequency, frequencies)
        )
        cells = sum(surface.num_elements for surface in self.surfaces)
        antennas, users = self.direct.source.num_ports, self.direct.targets
        rows = len(users) * users.num_ports
        limits.require_memory(
            18 * len(offsets) * (cells * (antennas + rows) + rows * antennas),
            f"The channel of {cells:,} cells and {antennas:,} antennas at {len(offsets):,} "
            "frequencies",
            "ask for fewer frequencies, such as one for each subband",
        )
        _warn_if_slow(self, len(offsets))
        links = [incident_channel(self, offsets), *user_channels(self, offsets)]
        for link in links:
            link.flags.writeable = False
        if frequencies is None:
            return Channels(
                links[0][0], links[1][0], links[2][0], groups=wired_groups(self.surfaces)
            )
        return Channels(links[0], links[1], links[2], offsets, groups=wired_groups(self.surfaces))

    def channel_model(
        self,
        theta: ArrayLike | Solution,
        *,
        bandwidth: float | None = None,
        tolerance: float = _DEFAULT_TOLERANCE,
        normalize_delays: bool = False,
        precision: str | None = None,
    ) -> "RisChannelModel":
        """The channel with the surfaces set to ``theta``, for ``OFDMChannel`` and ``TimeChannel``.

        It has absolute gains, and the Doppler shifts of the velocities in the traced scene.

        Args:
            theta: ``[Ns]``, or a solution.
            bandwidth: The width in Hz of the band in which the model must hold; a smaller one
                needs fewer taps. By default 500 MHz, or ``scene.bandwidth`` if that is more.
            tolerance: The RMS error over the band, relative to each user's RMS channel, up to which
                taps are merged and pruned.
            normalize_delays: Count each user's delays from its earliest path. The phases between
                the direct and the reflected paths stay.
            precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
        """
        theta = _checked_theta(self, theta)
        bandwidth, tolerance = _checked_band(self, bandwidth, tolerance)
        if precision is not None:
            checks.choice("precision", precision, ("single", "double"))
        from sionna_ris_bf.propagation.raytracing.channel_model import RisChannelModel

        taps = fit_taps(self, theta, bandwidth, tolerance, normalize_delays)
        return RisChannelModel(taps, bandwidth, precision)

    def export(
        self,
        solution: Solution | ArrayLike,
        frequencies: ArrayLike | None = None,
        *,
        bandwidth: float | None = None,
        tolerance: float = _DEFAULT_TOLERANCE,
    ) -> dict[str, np.ndarray]:
        """Plain NumPy arrays in Sionna's axis order, at time zero. No TensorFlow is needed.

        Args:
            solution: A solution, or only ``theta [Ns]``.
            frequencies: Offsets in Hz for ``h_freq``; by default the solution's, or the carrier.
            bandwidth: As in `channel_model`, but by default also as wide as ``frequencies``.
            tolerance: As in `channel_model`.

        Returns:
            ``a [1, K, Nr, 1, Nt, taps, 1]``, ``tau`` and ``doppler [1, K, 1, taps]``,
            ``h_freq [1, K, Nr, 1, Nt, 1, F]``, ``frequencies [F]``, ``theta [Ns]`` and, from a
            solution, ``precoders [1, 1, 1, F, Nt, K * Nd]``, whose squared norm is the power.
        """
        theta = _checked_theta(self, solution)
        if frequencies is None and isinstance(solution, Solution):
            frequencies = solution.frequencies
        offsets = (
            np.zeros(1) if frequencies is None else checked_offsets(self.frequency, frequencies)
        )
        band, tolerance = _checked_band(self, bandwidth, tolerance)
        if bandwidth is None:
            band = max(band, 2 * np.abs(offsets).max())
        responses, precoders = [], []
        for start in range(0, len(offsets), _FREQUENCIES_AT_ONCE):
            channels = self.channels(offsets[start : start + _FREQUENCIES_AT_ONCE])
            responses.append(channels.composite(theta))
            if isinstance(solution, Solution):
                share = np.sqrt(len(channels.G) / len(offsets))
                precoders.append(share * precoders_for(solution, channels))
        taps = fit_taps(self, theta, band, tolerance, normalize_delays=False)
        arrays = {
            "a": taps.gains[None, :, :, None, :, :, None],
            "tau": taps.delays[None, :, None],
            "doppler": taps.doppler[None, :, None],
            "h_freq": np.moveaxis(np.concatenate(responses), 0, -1)[None, :, :, None, :, None],
            "frequencies": offsets,
            "theta": theta,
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
            for target in range(len(hop.targets)):
                mine = hop.target == target
                part, user = hop[mine], None if name == "G" else target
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
        warnings.warn(
            f"Summing {sum(map(len, hops)):,} paths for every pair of elements at "
            f"{num_frequencies:,} frequencies will take minutes or more. With diffuse reflection, "
            "a lower samples_per_src gives fewer paths of the same total power.",
            RisWarning,
            stacklevel=3,
        )


def _checked_theta(paths: Paths, configuration: Any) -> np.ndarray:
    theta = configuration.theta if isinstance(configuration, Solution) else configuration
    theta = checks.finite_array("theta", theta, complex)
    cells = cell_slices(paths.surfaces)[-1].stop
    if theta.shape != (cells,):
        raise InputError(
            f"theta has shape {list(theta.shape)}, but these paths need [{cells}]: one coefficient "
            "for each cell, of one realisation"
        )
    return theta


def _checked_band(paths: Paths, bandwidth: float | None, tolerance: float) -> tuple[float, float]:
    if bandwidth is None:
        bandwidth = min(max(_DEFAULT_BANDWIDTH, paths.scene_bandwidth), paths.frequency)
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


def incident_channel(paths: Paths, offsets: np.ndarray) -> np.ndarray:
    """G, ``[F, Ns, Nt]``. It is the same for all paths from one `Tracer`."""
    slices = cell_slices(paths.surfaces)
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
        cell_slices(paths.surfaces),
    )
    u = np.zeros((*d.shape[:-1], slices[-1].stop), complex)
    for surface, hop, cells in zip(paths.surfaces, paths.reflected, slices, strict=True):
        wavefronts.response(hop.for_targets(start, stop), offsets, out=u[..., cells])
        u[..., cells] *= model_of(surface).cascade_factor
    return u, d
