"""A sweep's peak memory at N drops and at ten times as many, each in a new process."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import sionna_ris_bf as rb
from benchmarks.harness import isolated, row

MOST_GROWTH = 1.05
DROPS = {"street-canyon": 8, "ris-size": 40}


def _sweep(name: str, drops: int) -> None:
    changes = {"optimizer.methods": ["lbfgs"], "band.num_subbands": 1, "band.points_per_subband": 1}
    if name == "street-canyon":
        changes |= {"ris.num_rows": 32, "ris.num_cols": 32}
    scenario = rb.load_scenario(name).replace(changes)
    with tempfile.TemporaryDirectory() as folder:
        rb.sweep(scenario, folder, drops=drops, parameters={"bs.power_dbm": [30]})


def _growth(name: str) -> dict[str, Any]:
    drops = DROPS[name]
    few, many = (isolated(_sweep, name, count)[1] for count in (drops, 10 * drops))
    return row(
        f"sweep {name}, 10 × the drops",
        f"{many / few:.3f} × the memory",
        f"≤ {MOST_GROWTH} ×",
        many <= MOST_GROWTH * few,
        f"{few / 1e6:.0f} MB at {drops} drops, {many / 1e6:.0f} MB at {10 * drops}",
    )


def measure() -> list[dict[str, Any]]:
    """The growth of the peak, on traced and on Rician channels."""
    with ThreadPoolExecutor(2) as pool:  # Load does not disturb a measurement of memory.
        return list(pool.map(_growth, DROPS))
