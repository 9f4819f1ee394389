"""Whether a scenario's two grids of frequencies are fine enough for its channels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sionna_ris_bf.model.solution import NO_RIS, Solution
from sionna_ris_bf.notices import Notice, collected_notices, warn
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.drops.sources import Drop
from sionna_ris_bf.studies.drops.task import SolverTask

UNRESOLVED_DELAYS = "unresolved-delays"
BEYOND_CYCLIC_PREFIX = "beyond-cyclic-prefix"

# Precoders always lose a little between the subbands' centres. Beyond a quarter of the rate it is
# the grid that is being measured, not the method.
_LEAST_SHARE_KEPT = 0.75
# A path counts towards the span of delays if it is within 10 dB of its link's strongest.
_STRONG_PATH_SHARE = 0.1

# "auto" doubles the points in a subband until the rate changes by less than this share, which is
# well below the few per cent between local optima.
_SETTLED_CHANGE = 0.005
# It stops there, since more subbands then help more than further points, and cost no more.
_MOST_POINTS = 16
# The solutions that judge the grid need only be of the right kind, so they stop early.
_PROBE_ITERATIONS = 30
_PROBE_TOLERANCE = 1e-4

# NR's subcarrier spacings in Hz, from 3GPP TS 38.104, in its lower and its upper frequency range.
_UPPER_RANGE_FROM_HZ = 24.25e9
_LOWER_RANGE_SPACINGS = (15e3, 30e3, 60e3)
_UPPER_RANGE_SPACINGS = (60e3, 120e3, 480e3, 960e3)
# A carrier has at most so many subcarriers, which fill about this share of its band.
_MOST_SUBCARRIERS = 3300
_OCCUPIED_SHARE = 0.95
# The normal cyclic prefix, as a share of a symbol.
_PREFIX_SHARE = 144 / 2048


def refined(scenario: Scenario, drop: Drop) -> Drop:
    """The drop, on as fine a grid as ``points_per_subband = "auto"`` finds that its rates need.

    Quick solutions with and without the surface tell that, so all methods share one grid.
    """
    if not _is_automatic(scenario):
        return drop
    probes = [_probe(scenario, drop, method) for method in ("lbfgs", NO_RIS)]

    def rates_on(grid: Drop) -> np.ndarray:
        truth = replace(grid.truth, cells=None)
        return np.array([probe.evaluate(truth) @ probe.weights for probe in probes])

    rates = rates_on(drop)
    for finer in finer_grids(scenario, drop):
        coarser_rates = rates
        rates = rates_on(finer)
        change = np.max(np.abs(rates - coarser_rates) / np.maximum(rates, np.finfo(float).tiny))
        if change <= _SETTLED_CHANGE:
            return finer
    text = (
        f"The rate still changes by {100 * change:.1f} % at {finer.points} points in each subband; "
        "raise band.num_subbands, or set band.points_per_subband to a higher number."
    )
    warn(Notice("grid-unsettled", text, ("band.points_per_subband",)))
    return finer


def _is_automatic(scenario: Scenario) -> bool:
    return scenario.band.points_per_subband == "auto" and not scenario.is_flat


def finer_grids(scenario: Scenario, drop: Drop) -> Iterator[Drop]:
    """The drop on each further grid that ``"auto"`` may choose; none for a fixed grid."""
    points = drop.points
    while _is_automatic(scenario) and points < _MOST_POINTS:
        points *= 2
        yield Drop.of(scenario, drop.number, drop.draw, points)


def _probe(scenario: Scenario, drop: Drop, method: str) -> Solution:
    """A rough solution with continuous phases. That it ends early is no cause for a warning."""
    task = SolverTask.of(scenario, method, drop.number).with_options(
        seed=0,
        num_starts=1,
        max_iterations=_PROBE_ITERATIONS,
        tolerance=_PROBE_TOLERANCE,
        precoder="optimal",
    )
    task = replace(task, hardware=task.hardware.with_any_phase())
    with collected_notices(pass_on=False):
        return task.solve(replace(drop.subbands, cells=None))


def longest_prefix(carrier: float, bandwidth: float) -> tuple[float, float]:
    """The narrowest subcarrier spacing with which NR fills the band, and its prefix in seconds."""
    spacings: tuple[float, ...] = _LOWER_RANGE_SPACINGS
    if carrier >= _UPPER_RANGE_FROM_HZ:
        spacings = _UPPER_RANGE_SPACINGS
    wide_enough = [s for s in spacings if _MOST_SUBCARRIERS * s >= _OCCUPIED_SHARE * bandwidth]
    spacing = min(wide_enough, default=spacings[-1])
    return spacing, _PREFIX_SHARE / spacing


def delay_span(links: Iterable[Link]) -> float:
    """The most seconds between a user's strong paths, be they direct or through a surface."""
    lit = [link for link in links if len(link.gains)]
    incident = {link.surface: _strong_delays(link) for link in lit if link.name == "G"}
    arrivals: dict[int | None, list[float]] = defaultdict(list)
    for link in lit:
        if link.name == "D":
            before = np.zeros(1)
        elif link.name == "U" and link.surface in incident:
            before = incident[link.surface]
        else:
            continue
        delays = _strong_delays(link)
        arrivals[link.user] += [before.min() + delays.min(), before.max() + delays.max()]
    return max((max(times) - min(times) for times in arrivals.values()), default=0.0)


def _strong_delays(link: Link) -> np.ndarray:
    return link.delays[link.gains >= _STRONG_PATH_SHARE * link.gains.max()]


def grid_notices(
    scenario: Scenario, drop: Drop, results: Iterable[MethodResult]
) -> Iterator[Notice]:
    """A notice for each grid that is too coarse, and for echoes that OFDM cannot hold."""
    yield from _coarse_subbands(scenario, drop, results)
    if drop.paths is None:
        return
    band = scenario.band
    span = delay_span(drop.draw.links)

    spacing, prefix = longest_prefix(band.frequency_hz, band.bandwidth_hz)
    if span > prefix:
        text = (
            f"A user's echoes arrive {span * 1e6:.2f} µs apart, which exceeds the longest cyclic "
            f"prefix that NR has for this band, {prefix * 1e6:.2f} µs at {spacing / 1e3:g} kHz. "
            "The rates and the link leave out the interference between symbols, and are too high."
        )
        yield Notice(BEYOND_CYCLIC_PREFIX, text)

    # Two paths beat once in 1 / span Hz. With fewer points than beats the grid aliases them.
    beats = math.ceil(span * band.bandwidth_hz)
    count = band.num_subbands * drop.points
    if beats > count:
        grid = f"{count} frequencies" if count > 1 else "one frequency"
        text = (
            f"A user's strong paths are {span * 1e9:.0f} ns apart, which {grid} cannot resolve, "
            "so the rates only sample the band's mean. Narrow the band, or raise "
            f"band.num_subbands times band.points_per_subband above {beats}."
        )
        yield Notice(UNRESOLVED_DELAYS, text)


def _coarse_subbands(
    scenario: Scenario, drop: Drop, results: Iterable[MethodResult]
) -> Iterator[Notice]:
    """If the optimiser knew the channels exactly, only the grid can explain a lower true rate."""
    has_errors = scenario.optimizer.csi_error_db is not None or drop.phase_errors is not None
    if has_errors or scenario.training:
        return
    shares_kept = [
        result.solution.weighted_sum_rate / result.expected_rate
        for result in results
        if result.expected_rate > 0
    ]
    least_kept = min(shares_kept, default=1)
    if least_kept < _LEAST_SHARE_KEPT:
        text = (
            f"Between the subbands' centres the precoders lose up to {100 * (1 - least_kept):.0f} "
            "% of the rate, since the channel changes within a subband; raise band.num_subbands."
        )
        yield Notice("coarse-subbands", text, ("band.num_subbands",))
