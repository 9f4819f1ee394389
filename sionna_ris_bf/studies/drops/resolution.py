"""Whether a scenario's two grids of frequencies are fine enough for its channels."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sionna_ris_bf.model.channels import NO_RIS, Channels, changed
from sionna_ris_bf.notices import warn
from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.solve import MethodResult, optimize_options
from sionna_ris_bf.studies.drops.sources import Drop

_LEAST_SHARE_KEPT = 0.75
_STRONG = 0.1
# "auto" doubles the points in a subband, up to the most, until the rate changes by less than this.
_SETTLED, _MOST_POINTS = 0.005, 16
_ROUGH_SOLVE = {"num_starts": 1, "max_iterations": 30, "tolerance": 1e-4, "precoder": "optimal"}

# NR's subcarrier spacings in Hz, from 3GPP TS 38.104, below and above 24.25 GHz. A carrier has at
# most 3,300 subcarriers in about 95 % of its band, and a cyclic prefix is 144/2048 of a symbol.
_SPACINGS = (15e3, 30e3, 60e3), (60e3, 120e3, 480e3, 960e3)


def refined(scenario: Scenario, drop: Drop) -> Drop:
    """The drop, on as fine a grid as ``points_per_subband = "auto"`` finds that its rates need.

    Quick solutions with and without the surface tell that, so all methods share one grid.
    """
    if scenario.band.points_per_subband != "auto" or drop.finer is None:
        return drop
    from sionna_ris_bf.solvers.api import checked_job
    from sionna_ris_bf.solvers.batch import gather, solve_all

    ideal, probes = changed(drop.subbands, cells=None), []
    for method in ("lbfgs", NO_RIS):
        options = optimize_options(scenario, method) | {"num_bits": None, "states": None}
        job = checked_job(ideal, **options | _ROUGH_SOLVE)
        probes.append(gather(job, solve_all(job)))

    def rates(truth: Channels) -> np.ndarray:
        return np.array([p.evaluate(changed(truth, cells=None)) @ p.weights for p in probes])

    points, before = scenario.band.first_points, rates(drop.truth)
    while True:
        points *= 2
        after = rates(truth := drop.finer(points))
        change = np.max(np.abs(after - before) / np.maximum(after, 1e-300))
        if change <= _SETTLED or points >= _MOST_POINTS:
            break
        before = after
    if change > _SETTLED:
        warn(
            f"The rate still changes by {100 * change:.1f} % at {points} points in each subband; "
            "raise band.num_subbands, or set band.points_per_subband to a higher number."
        )
    return replace(drop, truth=truth)


def longest_prefix(carrier: float, bandwidth: float) -> tuple[float, float]:
    """The narrowest subcarrier spacing with which NR fills the band, and its prefix in seconds."""
    spacings = _SPACINGS[carrier >= 24.25e9]
    spacing = next((s for s in spacings if 3300 * s >= 0.95 * bandwidth), spacings[-1])
    return spacing, 144 / 2048 / spacing


def delay_span(links: Iterable[Link]) -> float:
    """The most seconds between a user's strong paths, be they direct or through a surface."""
    strong = [
        (link, link.delays[link.gains >= _STRONG * link.gains.max()])
        for link in links
        if len(link.gains)
    ]
    incident = {link.surface: delays for link, delays in strong if link.name == "G"}
    arrivals: dict[int | None, list[float]] = {}
    for link, delays in strong:
        before = np.zeros(1) if link.name == "D" else incident.get(link.surface)
        if link.name != "G" and before is not None:
            ends = [before.min() + delays.min(), before.max() + delays.max()]
            arrivals.setdefault(link.user, []).extend(ends)
    return max((max(ends) - min(ends) for ends in arrivals.values()), default=0.0)


def grid_doubts(scenario: Scenario, drop: Drop, outcomes: Iterable[MethodResult]) -> Iterator[str]:
    """A sentence for each grid that is too coarse, and for echoes that OFDM cannot hold."""
    kept = [o.solution.weighted_sum_rate / o.expected_rate for o in outcomes if o.expected_rate > 0]
    exact = (
        scenario.optimizer.csi_error_db is None and drop.errors is None and not scenario.training
    )
    if exact and min(kept, default=1) < _LEAST_SHARE_KEPT:
        yield (
            f"Between the subbands' centres the precoders lose up to {100 * (1 - min(kept)):.0f} % "
            "of the rate, since the channel changes within a subband; raise band.num_subbands."
        )
    span = delay_span(drop.paths.links()) if drop.paths else 0.0
    spacing, prefix = longest_prefix(scenario.band.frequency_hz, scenario.band.bandwidth_hz)
    if span > prefix:
        yield (
            f"A user's echoes arrive {span * 1e6:.2f} µs apart, which exceeds the longest cyclic "
            f"prefix that NR has for this band, {prefix * 1e6:.2f} µs at {spacing / 1e3:g} kHz. "
            "The rates and the link leave out the interference between symbols, and are too high."
        )
    count = len(drop.truth.D)
    # Two paths beat once in 1 / span Hz. With fewer points than beats the grid aliases them.
    if (beats := math.ceil(span * scenario.band.bandwidth_hz)) > count:
        grid = f"{count} frequencies" if count > 1 else "one frequency"
        yield (
            f"A user's strong paths are {span * 1e9:.0f} ns apart, which {grid} cannot resolve, "
            "so the rates only sample the band's mean. Narrow the band, or raise "
            f"band.num_subbands times band.points_per_subband above {beats}."
        )
