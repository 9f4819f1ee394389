"""A 100 x 100 coverage map for a 32 x 32 surface in the street canyon, as a user runs it.

The job runs in a new process, so its time and its peak memory include the imports, the
compilation, the optimisation and the report.
"""

import json
import subprocess
import sys
import tempfile
import time

MOST_SECONDS, MOST_GB = 120.0, 4.0

_JOB = """
import json, resource, sys, time
import sionna_ris_bf as rb

changes = {"ris.num_rows": 32, "ris.num_cols": 32, "coverage.num_points": int(sys.argv[2])}
started = {}
table = rb.coverage(
    rb.load_scenario("street-canyon").replace(changes),
    sys.argv[1],
    progress=lambda activity, *_: started.setdefault(activity, time.perf_counter()),
)
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
mapping = started["Writing the report"] - started["Mapping the points"]
print(json.dumps({"gb": peak / 1e9, "mapping": mapping, "free": int(table.free.sum())}))
"""


def measure(num_points: int = 100) -> list[dict]:
    """The time and the memory of the whole job."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-c", _JOB, folder, str(num_points)]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        seconds = time.perf_counter() - start
    job = json.loads(output.splitlines()[-1])
    work = f"coverage, {num_points} × {num_points} points, 32 × 32 cells"
    return [
        {
            "work": f"{work}: time",
            "measured": f"{seconds:.0f} s",
            "target": f"≤ {MOST_SECONDS:.0f} s",
            "met": seconds <= MOST_SECONDS,
            "detail": f"{job['mapping']:.0f} s for the {job['free']:,} points outside buildings; "
            "the rest is imports, compilation, optimisation and the report",
        },
        {
            "work": f"{work}: memory",
            "measured": f"{job['gb']:.2f} GB",
            "target": f"≤ {MOST_GB:.0f} GB",
            "met": job["gb"] <= MOST_GB,
            "detail": "the process's peak",
        },
    ]


if __name__ == "__main__":
    for row in measure():
        print(row)
