"""A wideband solve with a resonant two-state cell against the same states, flat over the band."""

from dataclasses import replace
from functools import partial
from typing import Any

import sionna_ris_bf as rb
from benchmarks.harness import in_turns, row
from sionna_ris_bf.studies.drops.sources import ChannelSource

_LARGE = {
    "band.frequency_hz": 3.5e9,
    "band.bandwidth_hz": 200e6,
    "ris.num_rows": 32,
    "ris.num_cols": 32,
}


def _race(name: str, scenario: Any) -> dict[str, Any]:
    channels = ChannelSource(scenario).drop().subbands
    assert channels.cells
    states = channels.cells[0][0].at(scenario.band.frequency_hz)[:, 0]
    solve = partial(
        rb.optimize, method="lbfgs", power=scenario.power, noise_power=scenario.noise_power
    )
    rivals = [
        partial(solve, channels),
        partial(solve, replace(channels, cells=None), states=states),
    ]
    for rival in rivals:
        rival()
    (slow, aware), (fast, flat) = in_turns(rivals)
    blind = flat.evaluate(channels) @ flat.weights
    return row(
        f"lbfgs with a two-state Cell, {name}",
        f"{slow / fast:.2f} × the time of flat states",
        "≤ 3 ×",
        slow <= 3 * fast,
        f"{slow:.2f} s against {fast:.2f} s; on the true cell {aware.weighted_sum_rate:.3f} "
        f"against {blind:.3f} bit/s/Hz",
    )


def measure() -> list[dict[str, Any]]:
    room = rb.load_scenario("room").replace({"ris.phase_error_deg": None})
    cell = {"ris.resonant_cell": room.ris[0].resonant_cell.model_dump()}
    canyon = rb.load_scenario("street-canyon").replace(_LARGE | cell)
    return [_race("room", room), _race("street canyon at 3.5 GHz", canyon)]
