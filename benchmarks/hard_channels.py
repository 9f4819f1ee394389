"""L-BFGS against the paper's method where the surface matters more: traced and strong channels."""

from functools import partial
from typing import Any

import numpy as np

import sionna_ris_bf as rb
from benchmarks.harness import PAPER, row, timed
from sionna_ris_bf.studies.drops.sources import ChannelSource

DROPS = 8
_FLAT = {"band.num_subbands": 1, "band.points_per_subband": 1}
_LOW_BAND = {"band.frequency_hz": 3.5e9, "ris.num_rows": 32, "ris.num_cols": 32}


def _traced(name: str, changes: dict[str, Any]) -> tuple[rb.Channels, dict[str, Any]]:
    scenario = rb.load_scenario(name).replace(_FLAT | changes)
    source = ChannelSource(scenario)
    drops = [source.drop(number).subbands for number in range(DROPS)]
    channels = rb.Channels(*(np.concatenate([getattr(d, link) for d in drops]) for link in "GUD"))
    return channels, {"power": scenario.power, "noise_power": scenario.noise_power}


def _race(name: str, channels: rb.Channels, budget: dict[str, Any]) -> dict[str, Any]:
    spgm, lbfgs = (partial(rb.optimize, channels, method=m, **budget) for m in ("spgm", "lbfgs"))
    for solve in (spgm, lbfgs):
        solve(max_iterations=1)
    (slow_time, slow), (full_time, fast) = timed(spgm, 3), timed(lbfgs, 3)
    rate, best = slow.weighted_sum_rate.mean(), fast.weighted_sum_rate.mean()
    evaluations = int(np.argmax(fast.history.mean(0) >= rate)) + 1
    sooner = slow_time / timed(partial(lbfgs, max_iterations=evaluations), 7)[0] * (best >= rate)
    return row(
        f"lbfgs, {name}",
        f"{100 * (best / rate - 1):+.1f} % rate; at spgm's {sooner:.1f} × sooner",
        "not below; ≥ 10 ×",
        best >= rate and sooner >= 10,
        f"{best:.2f} against {rate:.2f} bit/s/Hz over {DROPS} drops; to convergence "
        f"{full_time:.2f} s against {slow_time:.2f} s",
    )


def measure() -> list[dict[str, Any]]:
    paper, gain = rb.RicianModel().sample(DROPS, seed=0), 10 ** (15 / 20)
    stronger = rb.Channels(gain * paper.G, gain * paper.U, gain * paper.D)
    return [
        _race("street canyon, 28 GHz", *_traced("street-canyon", {})),
        _race("street canyon, 3.5 GHz", *_traced("street-canyon", _LOW_BAND)),
        _race("Munich", *_traced("munich", {})),
        _race("each link 15 dB stronger", stronger, PAPER),
    ]
