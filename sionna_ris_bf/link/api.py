"""`simulate_link` and `ber_curve`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.errors import InputError
from sionna_ris_bf.link import band
from sionna_ris_bf.link.downlink import Downlink
from sionna_ris_bf.link.options import LinkOptions, checked_options
from sionna_ris_bf.link.streams import form_streams
from sionna_ris_bf.model import checks, unit_checks
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.matrices import COMPLEX_BYTES
from sionna_ris_bf.model.solution import Solution, precoders_for, subband_indices
from sionna_ris_bf.notices import Notice, warn
from sionna_ris_bf.runtime import memory


def simulate_link(
    channels: Channels,
    solution: Solution,
    *,
    bandwidth: float,
    seed: int = 0,
    csi: str = "perfect",
    bler_target: float = 0.1,
    mcs: ArrayLike | None = None,
    rank: ArrayLike | None = None,
    uncoded: str | None = None,
    num_blocks: int = 100,
    subcarrier_spacing: float | None = None,
    evm: float = 0.0,
) -> LinkResult:
    """Measure a solution's BER, BLER and throughput on a multi-user OFDM downlink.

    Each user decodes NR transport blocks behind an LMMSE receiver, while all other streams
    interfere. Power and noise are the solution's, spread evenly over the band.

    Args:
        channels: The truth, which may differ from what was optimised. Each of its frequencies
            stands for an equal share of the band, and takes the nearest optimised one's precoders.
        solution: The surface's coefficients and the precoders.
        bandwidth: In Hz. The channels' frequencies must lie within half of it from the carrier.
        seed: Seeds the bits and the noise. Sionna's global seed is neither used nor changed.
        csi: The receivers' knowledge of the channel: ``"perfect"``, or ``"estimated"`` from pilots.
        bler_target: The BLER that the adaptation of rank and MCS stays below.
        mcs: Fixes the MCS (0 to 27 of NR's PDSCH table 2), as one number or one for each user.
            All streams with power then carry data.
        rank: Fixes the number of streams, as one number or one for each user. The weaker ones are
            not sent, and their power is not reused.
        uncoded: ``"qpsk"``, ``"16qam"``, ``"64qam"`` or ``"256qam"``, to send without a code.
        num_blocks: The blocks of 1,024 symbols that are measured for each user.
        subcarrier_spacing: In Hz; it sets how many frequencies share a resource block's pilots.
            By default it is the step of the channels' frequencies, but at most 120 kHz.
        evm: The transmitter's rms error vector magnitude, as a fraction, as in `user_rates`. It
            disturbs data and pilots, and each receiver knows its covariance.

    Example:
        >>> link = simulate_link(channels, solution, bandwidth=100e6)
        >>> link.throughput.shape  # bit/s for each user
        (1,)
    """
    _require_types(channels, solution)
    options = checked_options(
        channels.num_users,
        solution.precoders.shape[-1],
        bandwidth=bandwidth,
        seed=seed,
        csi=csi,
        bler_target=bler_target,
        mcs=mcs,
        rank=rank,
        uncoded=uncoded,
        num_blocks=num_blocks,
        subcarrier_spacing=subcarrier_spacing,
        evm=evm,
    )
    return _simulate(channels, solution, options, None)


def ber_curve(
    channels: Channels, solution: Solution, *, powers: ArrayLike, bandwidth: float, **options: Any
) -> LinkResult:
    """`simulate_link` at each transmit power, with the powers on the result's first axis.

    The precoders are scaled, not optimised again. Fix ``mcs`` or ``uncoded`` for a waterfall;
    otherwise the link adapts at each power, and the throughput is the curve to draw.

    Args:
        channels: The truth.
        solution: The surface's coefficients and the precoders.
        powers: Transmit powers in watts, ``[P]``.
        bandwidth: In Hz.
        **options: Those of `simulate_link`.

    Example:
        >>> curve = ber_curve(channels, solution, powers=[0.1, 1, 10], bandwidth=100e6, mcs=10)
        >>> curve.ber.shape  # powers, users
        (3, 1)
    """
    watts = checks.finite_array("powers", powers)
    if watts.ndim != 1 or watts.size == 0:
        raise InputError(f"powers has shape {list(watts.shape)}, but it must be a list of watts")
    defaults = simulate_link.__kwdefaults__ or {}
    for name in options:
        checks.choice("An option's name", name, defaults)
    _require_types(channels, solution)
    num_streams = solution.precoders.shape[-1]
    checked = checked_options(
        channels.num_users, num_streams, bandwidth=bandwidth, **(defaults | options)
    )
    return _simulate(channels, solution, checked, watts)


def _require_types(channels: object, solution: object) -> None:
    for name, value, kind in (("channels", channels, Channels), ("solution", solution, Solution)):
        if not isinstance(value, kind):
            raise InputError(
                f"{name} is of type {type(value).__name__}, but it must be a {kind.__name__} "
                "object; pass the channels first, then what optimize() returned"
            )


def _simulate(
    channels: Channels, solution: Solution, options: LinkOptions, powers: np.ndarray | None
) -> LinkResult:
    """The link at each of ``powers``, or at the solution's own and without an axis for that."""
    band.require_fitting_grid(channels.frequencies, options.bandwidth)
    levels = np.array([solution.power])
    if powers is not None:
        levels = unit_checks.transmit_watts("powers", powers, solution.noise_power)
    runs = list(_runs(channels, solution, options, levels))

    shape = channels.batch_shape if powers is None else (len(levels), *channels.batch_shape)
    fields = {}
    for name in runs[0][0]:
        by_power = np.array([[run[name] for run in row] for row in runs]).swapaxes(0, 1)
        fields[name] = by_power.reshape(shape + by_power.shape[2:])
    if options.rank is not None:
        _warn_of_missing_streams(fields["rank"], options.rank)
    return LinkResult(
        **fields, bandwidth=options.bandwidth, csi=options.csi, uncoded=options.uncoded
    )


def _runs(
    channels: Channels, solution: Solution, options: LinkOptions, powers: np.ndarray
) -> Iterator[list[dict[str, np.ndarray]]]:
    """For each realisation, its figures at each power."""
    rising = np.argsort([0] if channels.frequencies is None else channels.frequencies)
    count = len(rising)
    num_users = channels.num_users
    num_gains = count * num_users**2 * channels.num_rx_ant * solution.precoders.shape[-1]
    memory.require_memory(
        5 * COMPLEX_BYTES * num_gains,
        "The link",
        "use fewer frequencies or users",
        for_tensorflow=True,
    )

    blocks = None
    precoded_as = rising
    if options.csi == "estimated":
        blocks = band.resource_blocks(count, options.bandwidth, options.subcarrier_spacing)
        # As in NR, a resource block has one precoder, that of its centre.
        precoded_as = np.empty_like(rising)
        precoded_as[blocks] = rising[blocks[:, blocks.shape[1] // 2, None]]
    groups = subband_indices(solution, channels)[precoded_as]

    precoders = checks.finite_array("precoders", precoders_for(solution, channels), complex)
    precoders = precoders.reshape(-1, count, *precoders.shape[-3:])[:, precoded_as]
    noise = checks.noise_powers(solution.noise_power, num_users) / count
    composite = channels.composite(solution) / np.sqrt(noise)[:, None, None]
    composite = composite.reshape(-1, count, *composite.shape[-3:])[:, rising]
    for index, h in enumerate(composite):
        w = precoders[index % len(precoders)]  # One solution may serve all realisations.
        nominal = form_streams(h, w, groups, options.rank, options.evm)
        figures = []
        for power in powers:
            streams = nominal
            if power != solution.power:
                # The same streams carry data all along a curve.
                louder = h * np.sqrt(power / solution.power)
                scaled = form_streams(louder, w, groups, options.rank, options.evm)
                streams = replace(scaled, powered=nominal.powered)
            figures.append(Downlink(streams, blocks, options, index).simulate() | {"power": power})
        yield figures


def _warn_of_missing_streams(used: np.ndarray, asked: np.ndarray) -> None:
    short = np.flatnonzero(((used > 0) & (used < asked)).reshape(-1, len(asked)).any(0))
    if short.size:
        text = (
            f"rank is {asked.tolist()}, but the solution gives users {short.tolist()} "
            "fewer streams with power and a channel; they use those, and the result's rank says so"
        )
        warn(Notice("missing-streams", text, ("rank",)))
