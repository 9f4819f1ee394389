import subprocess
import sys

import pytest

from sionna_ris_bf.runtime import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these caps")

# The headroom grows until the solve is accepted, which must then succeed rather than crash.
CAPPED = """
import resource, sys
import numpy as np, psutil, tensorflow
import sionna_ris_bf as rb

kind, field = getattr(resource, sys.argv[1]), sys.argv[2]
rng = np.random.default_rng(0)
shapes = (16_384, 64), (4, 2, 16_384), (4, 2, 64)
channels = rb.Channels(*(1e-4 * rng.standard_normal(shape) for shape in shapes))
for step in range(1, 10_000):
    cap = getattr(psutil.Process().memory_info(), field) + step * 20_000_000
    resource.setrlimit(kind, (cap, resource.getrlimit(kind)[1]))
    try:
        rb.optimize(channels, power=1, noise_power=1e-9, method="lbfgs", max_iterations=2)
    except rb.InputError as error:
        print(error)
    else:
        sys.exit()
"""


@pytest.mark.parametrize(
    ("kind", "field", "option"), [("RLIMIT_DATA", "data", "-d"), ("RLIMIT_AS", "vms", "-v")]
)
def test_under_a_ulimit_a_solve_is_refused_or_fits(kind, field, option):
    command = [sys.executable, "-c", CAPPED, kind, field]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert f"are free under ulimit {option}" in done.stdout


@pytest.mark.parametrize(
    ("line", "base", "name", "stat"),
    [
        ("0::/job/step", "", "memory.max", "anon 300\nfile 500\n"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", "rss 0\ntotal_rss 300\n"),
    ],
)
def test_the_limit_of_a_parent_control_group_counts(tmp_path, line, base, name, stat):
    job = tmp_path / "sys/fs/cgroup" / base / "job"
    files = {
        tmp_path / "proc/self/cgroup": f"3:cpu:/other\n{line}\n",
        job / name: "1000\n",
        job / "memory.stat": stat,
        job / "step" / name: "max\n",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert [room.num_bytes for room in memory.group_rooms(tmp_path)] == [700]
