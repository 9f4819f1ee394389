"""This checkout beside release 1, which is taken from git. The two take turns."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import harness, jobs
from benchmarks.harness import row, timed

RELEASE_1 = "312cccf"
ROOT = Path(__file__).parent.parent
ONE_START = {"method": "lbfgs", "num_starts": 1}
Row = dict[str, Any]


def process(release: Path) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), jobs.use, (str(release),))


def in_turns(*turns: tuple[ProcessPoolExecutor, Callable], rounds: int = 9) -> list[tuple]:
    """Each job's median seconds and its rates, after a first round that warms it up."""
    runs = [[pool.submit(job).result() for pool, job in turns] for _ in range(rounds + 1)][1:]
    return [(np.median([run[0] for run in own]), own[-1][1]) for own in zip(*runs, strict=True)]


def _warm(old: ProcessPoolExecutor, new: ProcessPoolExecutor) -> Iterator[Row]:
    def versus(work: str, target: float, job: Callable, before: Callable | None = None) -> Row:
        (slow, then), (fast, now) = in_turns((old, before or job), (new, job))
        detail = f"{fast:.2f} s against {slow:.2f} s"
        detail += f"; {now.mean():.3f} against {then.mean():.3f} bit/s/Hz" if now.any() else ""
        # Rates on different grids of frequencies do not compare.
        met = slow >= target * fast and (before is not None or now.mean() >= 0.999 * then.mean())
        return row(work, f"{slow / fast:.2f} × release 1", f"≥ {target:.2g} ×", met, detail)

    sixteen = partial(jobs.demo, 16, ONE_START)
    yield versus("trace and channels, 16 subbands", 1 / 1.3, partial(jobs.trace, 16))
    yield versus("lbfgs, 16 subbands, one start", 5, sixteen)
    yield versus("spgm, 16 subbands", 3, partial(jobs.demo, 16, {}))
    yield versus("lbfgs, 256 subbands against 16", 1, partial(jobs.demo, 256, ONE_START), sixteen)
    yield versus("lbfgs, 100 draws", 2, partial(jobs.paper, 100, {"method": "lbfgs"}))
    for count, subbands in ((8, 1), (3, 16)):
        default = partial(jobs.drops, count, subbands, {"method": "lbfgs"})
        (slow, then), (fast, now) = in_turns((old, default), (new, default), rounds=1)
        many = {"method": "lbfgs", "num_starts": 20}
        best = np.maximum(new.submit(jobs.drops, count, subbands, many).result()[1], now)
        gaps, before = 100 * (1 - now / best), 100 * (1 - then / best)
        yield row(
            f"lbfgs by default, {count} drops at {subbands} subbands",
            f"{slow / fast:.2f} × release 1; up to {gaps.max():.2f} % below 20 starts",
            "≥ 1 ×; ≤ 0.5 %",
            slow >= fast and gaps.max() <= 0.5,
            f"mean {gaps.mean():.2f} %; release 1 {before.mean():.2f} %, at most {max(before):.1f}",
        )


def _second_sweep(releases: list[Path], folder: Path) -> Row:
    def sweep(release: Path) -> None:
        command = [sys.executable, "-m", "sionna_ris_bf", "sweep", "ris-size", "--drops", "8"]
        command += ["--vary", "ris.num_cols=100,200,400", "--out", "sweep", "--overwrite"]
        settings = {"PYTHONPATH": str(release), "SIONNA_RIS_BF_CACHE": str(folder / "cache")}
        subprocess.run(
            command, cwd=folder, env=os.environ | settings, capture_output=True, check=True
        )

    first = timed(partial(sweep, releases[1]))[0]
    (slow, _), (fast, _) = harness.in_turns([partial(sweep, release) for release in releases])
    detail = f"{fast:.1f} s against {slow:.1f} s; {first:.1f} s with an empty cache"
    measured = f"{slow / fast:.2f} × release 1"
    return row("a sweep over three sizes, again", measured, "≥ 2 ×", slow >= 2 * fast, detail)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        old = Path(name) / "release-1"
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE_1], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        with process(old) as before, process(ROOT) as now:
            rows = list(_warm(before, now))
        return [*rows, _second_sweep([old, ROOT], Path(name))]
