"""A sweep's peak memory at N drops and at ten times as many, each in a new process."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

MOST_GROWTH = 1.05
DROPS = {"street-canyon": 8, "ris-size": 40}

_JOB = """
import resource, sys
import sionna_ris_bf as rb

name, drops, out = sys.argv[1:]
changes = {"optimizer.methods": ["lbfgs"], "band.num_subbands": 1, "band.points_per_subband": 1}
if name == "street-canyon":
    changes |= {"ris.num_rows": 32, "ris.num_cols": 32}
scenario = rb.load_scenario(name).replace(changes)
rb.sweep(scenario, out, drops=int(drops), parameters={"bs.power_dbm": [30]})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak * (1 if sys.platform == "darwin" else 1024))
"""


def _peak_bytes(scenario: str, drops: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _JOB, scenario, str(drops), folder]
        return int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()[-1])


def measure() -> list[dict]:
    """The growth of the peak, on Rician and on traced channels."""
    rows = []
    with ThreadPoolExecutor(2) as pool:  # Load does not disturb a measurement of memory.
        peaks = {
            scenario: [pool.submit(_peak_bytes, scenario, count) for count in (10 * drops, drops)]
            for scenario, drops in DROPS.items()
        }
    for scenario, drops in DROPS.items():
        many, few = (peak.result() for peak in peaks[scenario])
        rows.append(
            {
                "work": f"sweep {scenario}, 10 × the drops: memory",
                "measured": f"{many / few:.3f} ×",
                "target": f"≤ {MOST_GROWTH} ×",
                "met": many / few <= MOST_GROWTH,
                "detail": f"the process's peak: {few / 1e6:.0f} MB at {drops} drops, "
                f"{many / 1e6:.0f} MB at {10 * drops}",
            }
        )
    return rows


if __name__ == "__main__":
    for row in measure():
        print(row)
