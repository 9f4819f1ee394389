"""A 100 × 100 coverage map for a 32 × 32 surface in the street canyon, as a user runs it.

The job runs in a new process, so its time and its peak memory include the imports, the
compilation, the optimisation and the report.
"""

import tempfile
import time
from functools import partial
from typing import Any

import sionna_ris_bf as rb
from benchmarks.harness import isolated, row, timed

MOST_SECONDS, MOST_GB = 120, 4


def _job() -> tuple[float, int]:
    """The seconds spent on the map itself, and the number of points outside buildings."""
    changes = {"ris.num_rows": 32, "ris.num_cols": 32, "coverage.num_points": 100}
    started: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        table = rb.coverage(
            rb.load_scenario("street-canyon").replace(changes),
            folder,
            progress=lambda activity, *_: started.setdefault(activity, time.perf_counter()),
        )
    return started["Writing the report"] - started["Mapping the points"], int(table.free.sum())


def measure() -> list[dict[str, Any]]:
    seconds, ((mapping, free), peak) = timed(partial(isolated, _job))
    return [
        row(
            "coverage, 100 × 100 points, 32 × 32 cells",
            f"{seconds:.0f} s, {peak / 1e9:.2f} GB",
            f"≤ {MOST_SECONDS} s, ≤ {MOST_GB} GB",
            seconds <= MOST_SECONDS and peak <= MOST_GB * 1e9,
            f"{mapping:.0f} s for the {free:,} points outside buildings; "
            "the rest is imports, compilation, optimisation and the report",
        )
    ]
