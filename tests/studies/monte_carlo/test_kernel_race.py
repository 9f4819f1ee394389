"""Two workers that compile one kernel make Dr.Jit warn, and a warning can hang a Dask worker."""

import os
import subprocess
import sys

import pytest

from sionna_ris_bf.runtime.backends.loading import runs_on

PROGRAM = """
import sys
from pathlib import Path

import drjit as dr
import sionna_ris_bf as rb
from sionna_ris_bf.studies.monte_carlo.study import GridPoint, Study

def compile_kernel(*_):
    dr.flush_kernel_cache()
    dr.eval(dr.sin(dr.arange(dr.llvm.Float, 9)))

compile_kernel()
# A name that is taken, but holds no code yet: what the slower of two workers finds.
for kernel in list(Path.home().rglob("*.llvm.*")):
    kernel.unlink()
    kernel.symlink_to("missing")
scenario = rb.load_scenario("paper").replace({"scene.name": "empty"})
Study("sweep", scenario, [GridPoint({}, scenario)], compile_kernel, False).record(0, 0)
print("the drop has ended", file=sys.stderr, flush=True)
compile_kernel()
"""


@pytest.mark.skipif(bool(runs_on()), reason="The Dr.Jit of Sionna 2 does not warn of it")
def test_drjit_is_quiet_during_a_drop_and_only_then(tmp_path):
    settings = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    ended = subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    during, after = ended.stderr.split("the drop has ended")
    assert "cache" not in during
    assert "cache" in after
