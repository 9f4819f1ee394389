import json
import shutil
import subprocess
import sys
import time

import pytest
from pandas.testing import assert_frame_equal

from sionna_ris_bf import sweep
from tests.studies.monte_carlo.cases import own_scene

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler's address, and its two worker processes."""
    from distributed import Client

    processes, file = [], tmp_path / "scheduler.json"

    def start(program, *options):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *options]
        processes.append(subprocess.Popen(command, cwd=tmp_path))

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.filterwarnings("ignore::sionna_ris_bf.RisWarning")
def test_workers_without_the_scenes_files_give_the_same_table_though_one_dies(tmp_path, cluster):
    address, workers = cluster
    scenario = own_scene(tmp_path / "scene").replace({"optimizer.methods": "random"})
    here = sweep(scenario, drops=12)

    def sabotage(activity, done, total):
        shutil.rmtree(tmp_path / "scene", ignore_errors=True)
        if done == total // 3:
            workers[0].kill()

    there = sweep(scenario, drops=12, scheduler=address, progress=sabotage)
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert here.weighted_sum_rate.nunique() > 12
    assert_frame_equal(there, here, check_exact=True)
