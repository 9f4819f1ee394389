"""`trace` in Munich with 4,096 cells, against its three bare ``PathSolver`` calls.

The bare calls have the same arrays, options and threads. They give plane waves only.
"""

from typing import Any

import numpy as np

import sionna_ris_bf as rb
from benchmarks.harness import row, timed
from sionna_ris_bf.propagation.scenes import devices, loading
from sionna_ris_bf.runtime.backends import load_rt

TARGET = 1.5
OPTIONS = {"max_depth": 3, "refraction": False}
STATION = [-10, 120, 12]
USERS = [[-30, 164, 1.5], [-34, 168, 1.5], [-37, 163, 1.5], [-28, 161, 1.5]]
SURFACE = rb.RIS([8.96, 149.38, 8], 64, 64, np.radians([165.76, 0, 0]))


def measure() -> list[dict[str, Any]]:
    """The warm times' ratio, with the first calls and the channels' time as details."""
    scene = loading.load_scene("munich", 28e9)
    solver = load_rt().PathSolver()
    station = devices.planar_array(8, 8), STATION, None
    users = devices.planar_array(1, 2), USERS, None
    cells = devices.planar_array(64, 64), SURFACE.position, SURFACE.orientation

    def place(source: tuple[Any, ...], targets: tuple[Any, ...]) -> None:
        scene.tx_array, scene.rx_array = source[0], targets[0]
        devices.set_base_station(scene, *source[1:])
        devices.set_users(scene, *targets[1:])

    def bare() -> None:
        for link in ((station, cells), (cells, users), (station, users)):
            place(*link)
            # Dr.Jit is lazy: reading the coefficients makes it finish.
            solver(scene, **OPTIONS).a[0].numpy()

    def ours() -> Any:
        place(station, users)
        return rb.trace(scene, SURFACE, **OPTIONS)

    (bare_first, _), (our_first, _) = timed(bare), timed(ours)
    (bare_warm, _), (our_warm, paths) = timed(bare, 3), timed(ours, 3)
    paths.channels()
    channels, _ = timed(lambda: paths.channels(np.linspace(-50e6, 50e6, 32)))
    ratio = our_warm / bare_warm
    return [
        row(
            "trace, Munich, 4,096 cells",
            f"{ratio:.2f} × the bare calls",
            f"≤ {TARGET} ×",
            ratio <= TARGET,
            f"warm {our_warm:.2f} s against {bare_warm:.2f} s; first call {our_first:.1f} s "
            f"against {bare_first:.1f} s; channels at 32 frequencies {channels:.2f} s more",
        )
    ]
