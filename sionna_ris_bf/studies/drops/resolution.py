"""Whether a scenario's two grids of frequencies are fine enough for its channels."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sionna_ris_bf.propagation.links import Link
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.studies.drops.solve import MethodResult
from sionna_ris_bf.studies.drops.sources import Drop

_LEAST_SHARE_KEPT = 0.75
_STRONG = 0.1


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
    """A sentence for each grid that is too coarse."""
    kept = [o.solution.weighted_sum_rate / o.expected_rate for o in outcomes if o.expected_rate > 0]
    if scenario.optimizer.csi_error_db is None and min(kept, default=1) < _LEAST_SHARE_KEPT:
        yield (
            f"Between the subbands' centres the precoders lose up to {100 * (1 - min(kept)):.0f} % "
            "of the rate, since the channel changes within a subband; raise band.num_subbands."
        )
    span = delay_span(drop.paths.links()) if drop.paths else 0.0
    count = len(scenario.band.truth_frequencies)
    # Two paths beat once in 1 / span Hz. With fewer points than beats the grid aliases them.
    if (beats := math.ceil(span * scenario.band.bandwidth_hz)) > count:
        yield (
            f"A user's strong paths are {span * 1e9:.0f} ns apart, which {count} frequencies "
            "cannot resolve, so the rates only sample the band's mean. Narrow the band, or raise "
            f"band.num_subbands times band.points_per_subband above {beats}."
        )
