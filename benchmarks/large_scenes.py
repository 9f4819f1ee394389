"""Wide bands and very large surfaces in the demo's geometry, each in a fresh process."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks import jobs
from benchmarks.harness import row
from benchmarks.release_1 import ROOT, in_turns, process

STEPS = {"method": "lbfgs", "num_starts": 1, "max_iterations": 40}
WHOLE = {"method": "lbfgs"}
# The side, the subbands, the solve, and the most seconds and GB. A million cells need hundreds of
# iterations of some seconds each.
JOBS = (
    (64, 256, WHOLE, np.inf, 2.5),
    (512, 16, WHOLE, 180, 4),
    (1024, 16, STEPS, np.inf, np.inf),
)


def _whole(side: int, subbands: int, options: dict[str, Any]) -> tuple[float, float, int]:
    with process(ROOT) as pool:
        return pool.submit(jobs.whole, side, subbands, options).result()


def _growth() -> list[dict[str, Any]]:
    rows, base_peak = [], _whole(64, 16, STEPS)[2]
    with process(ROOT) as pool:
        for name, subbands, side in (("cells", 16, 202), ("subbands", 160, 64)):
            ratios = []
            for job in (jobs.trace, partial(jobs.demo, options=STEPS)):
                base, large = partial(job, 16, side=64), partial(job, subbands, side=side)
                (short, _), (long, _) = in_turns((pool, base), (pool, large), rounds=1)
                ratios.append(long / short)
            ratios.append(_whole(side, subbands, STEPS)[2] / base_peak)
            measured = "{:.1f} × to trace, {:.1f} × to solve, {:.2f} × the memory".format(*ratios)
            detail = "from 64 × 64 cells at 16 subbands; 40 iterations"
            rows.append(row(f"10 × the {name}", measured, "≤ 15 ×", max(ratios) <= 15, detail))
    return rows


def measure() -> list[dict[str, Any]]:
    rows = []
    for side, subbands, options, most_seconds, most_gb in JOBS:
        seconds, rate, peak = _whole(side, subbands, options)
        limits = ((most_seconds, "s"), (most_gb, "GB"))
        rows.append(
            row(
                f"{side} × {side} cells, {subbands} subbands",
                f"{seconds:.0f} s, {peak / 1e9:.2f} GB",
                ", ".join(f"≤ {most} {unit}" for most, unit in limits if most < np.inf),
                seconds <= most_seconds and peak <= 1e9 * most_gb,
                f"{rate:.2f} bit/s/Hz; from the import to lbfgs's "
                + ("solution" if options is WHOLE else "40th iteration"),
            )
        )
    return rows + _growth()
