"""Work that any release can do, through its public names. Each process imports one release."""

import sys
import time
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

BAND = 100e6
# 30 dBm, against thermal noise with a figure of 7 dB.
BUDGET = {"power": 1.0, "noise_power": 2.0e-12}
USERS = [[21, -30, 1.5], [24, -31, 1.5], [18, -34, 1.5], [27, -27, 1.5]]


def use(release: str) -> None:
    if "sionna_ris_bf" in sys.modules:
        raise RuntimeError(f"The package was imported before {release} could take its place")
    sys.path.insert(0, release)
    warnings.simplefilter("ignore")


def peak_bytes() -> int:
    """The most resident memory that this process has held."""
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux a child's ru_maxrss starts at its parent's.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


@cache
def _scene() -> Any:
    import sionna.rt as rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=8, num_cols=8, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("bs", [-20, 0, 10]))
    for number, position in enumerate(USERS):
        scene.add(rt.Receiver(f"user-{number}", position))
    return scene


def _traced(side: int, subbands: int, drop: int | None = None) -> Any:
    """The demo's geometry, with its own users or with those of a drop."""
    import sionna_ris_bf as rb

    places = np.array(USERS)
    if drop is not None:
        places[:, :2] = np.random.default_rng(drop).uniform([17, -36], [29, -24], (len(USERS), 2))
    for user, place in zip(_scene().receivers.values(), places, strict=True):
        user.position = place.tolist()
    surface = rb.RIS([31.45, -10, 6], side, side, orientation=[np.pi, 0, 0])
    paths = rb.trace(_scene(), surface, max_depth=3, refraction=False)
    return paths.channels((np.arange(subbands) - (subbands - 1) / 2) * BAND / subbands)


_kept = cache(_traced)


@cache
def _rician(draws: int) -> Any:
    import sionna_ris_bf as rb

    return rb.RicianModel().sample(draws, seed=0)


def _solve(channels: list[Any], options: dict[str, Any]) -> tuple[float, np.ndarray]:
    import sionna_ris_bf as rb

    began = time.perf_counter()
    solutions = [rb.optimize(each, **BUDGET | options) for each in channels]
    return time.perf_counter() - began, np.ravel([each.weighted_sum_rate for each in solutions])


def demo(subbands: int, options: dict[str, Any], side: int = 64) -> tuple[float, np.ndarray]:
    """The seconds of a solve, and its rate."""
    return _solve([_kept(side, subbands)], options)


def drops(count: int, subbands: int, options: dict[str, Any]) -> tuple[float, np.ndarray]:
    return _solve([_kept(64, subbands, drop) for drop in range(count)], options)


def paper(draws: int, options: dict[str, Any]) -> tuple[float, np.ndarray]:
    return _solve([_rician(draws)], {"noise_power": 1e-12} | options)


def trace(subbands: int, side: int = 64) -> tuple[float, np.ndarray]:
    """The seconds of `trace` and `channels`."""
    began = time.perf_counter()
    _traced(side, subbands)
    return time.perf_counter() - began, np.zeros(1)


def whole(side: int, subbands: int, options: dict[str, Any]) -> tuple[float, float, int]:
    """From the import to a solution: the seconds, the rate and the process's peak memory."""
    began = time.perf_counter()
    _, (rate,) = demo(subbands, options, side)
    return time.perf_counter() - began, rate, peak_bytes()
