"""Which parts of the product work in this installation.

Each part solves a tiny problem with a known answer, in a process of its own: native code that does
not suit the machine aborts, and that must not take the verdict along.
"""

import importlib.util
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sionna_ris_bf as rb
from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import RisWarning
from sionna_ris_bf.runtime.backends import adapter, load_rt
from sionna_ris_bf.runtime.backends.loading import llvm_cure
from sionna_ris_bf.runtime.memory import available_memory

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
_PATIENCE_SECONDS = 600
_VERDICT = "verdict: "
# One user with one antenna, whose best channel has an amplitude of 3.
_LINKS = np.array([[1], [1j]]), np.array([[[1j, -1]]]), np.ones((1, 1, 1))
_BEST_THETA, _BEST_RATE = np.array([-1j, 1j]), np.log2(1 + 3**2)


def _require_close(what: str, found: float, expected: float) -> None:
    if not abs(found - expected) <= 1e-3 * expected:
        raise SetupError(
            f"It runs, but gives {found:.4g} for {what}, where {expected:.4g} is right"
        )


def _ray_tracer() -> str:
    rt = load_rt()
    scene = rt.load_scene(rt.scene.simple_reflector)
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("bs", [-0.4, 0.0, 3.0]))
    scene.add(rt.Receiver("user", [0.4, 0.0, 3.0]))
    ris = rb.RIS([0, 0.4, 3], 2, 2, look_at=[0, 0, 3])
    paths = rb.trace(scene, ris, max_depth=1, samples_per_src=10_000, refraction=False)
    direct = paths.links()[-1]
    friis = (SPEED_OF_LIGHT / paths.frequency / (4 * np.pi * 0.8)) ** 2
    _require_close("the gain of a line of sight", direct.gains[direct.line_of_sight].sum(), friis)
    _require_close("the length of an echo", direct.delays.max() * SPEED_OF_LIGHT, np.hypot(0.8, 6))
    on_cpu = rt.mi.variant().startswith("llvm")
    return f"Sionna RT traced a scene on {'the CPU, through LLVM' if on_cpu else 'a GPU'}"


def _optimizer() -> str:
    try:
        import tensorflow as tf
    except ImportError as error:
        raise SetupError(
            f"TensorFlow did not load ({str(error).strip().splitlines()[0]}). "
            "Install it with: pip install 'tensorflow>=2.19,<2.23'"
        ) from error
    solution = rb.optimize(rb.Channels(*_LINKS), power=1.0, noise_power=1.0)
    _require_close("the best rate", solution.rates.item(), _BEST_RATE)
    gpus = len(tf.config.list_physical_devices("GPU"))
    return (
        f"TensorFlow found an optimum on {f'{gpus} GPU(s)' if gpus else 'the CPU; it finds no GPU'}"
    )


def _link() -> str:
    solution = rb.Solution(
        theta=_BEST_THETA,
        precoders=np.ones((1, 1, 1), complex),
        rates=np.array([_BEST_RATE]),
        history=np.zeros(1),
        iterations=np.array(0),
        converged=np.array(True),
        power=1.0,
        noise_power=np.ones(1),
        weights=np.ones(1),
        method="fixed",
    )
    library = adapter().library.module.__name__
    link = rb.simulate_link(rb.Channels(*_LINKS), solution, bandwidth=1e6, mcs=5, num_blocks=2)
    _require_close("the share of decoded blocks", 1 - link.bler.item(), 1)
    return f"Sionna PHY decoded a link with {library}"


_PARTS = {"ray tracer": _ray_tracer, "optimiser": _optimizer, "link": _link}


def serve(part: str) -> None:
    """Try one part in this process, and print the verdict."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            works, finding = True, _PARTS[part]()
        except SetupError as error:
            works, finding = False, str(error)
    doubts = [str(doubt.message) for doubt in caught if doubt.category is RisWarning]
    print(f"\n{_VERDICT}{json.dumps([works, '. '.join([finding, *doubts])])}", flush=True)


def _try_apart(part: str) -> tuple[str, bool, str]:
    try:
        child = subprocess.run(
            [sys.executable, "-c", _START, part, *map(str, sys.path)],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return part, False, f"It did not finish in {_PATIENCE_SECONDS} s"
    if _VERDICT in child.stdout:
        works, finding = json.loads(child.stdout.rpartition(_VERDICT)[2].splitlines()[0])
        return part, works, finding
    lines = child.stderr.strip().splitlines() or ["no message"]
    of_llvm = [line for line in lines if "LLVM ERROR" in line]
    last_words = (of_llvm or lines)[-1][:200]
    cure = f"Install a newer libLLVM: {llvm_cure()}" if of_llvm else "Try a fresh environment"
    return part, False, f"It stopped with status {child.returncode} ({last_words}). {cure}"


def checkup() -> Iterator[tuple[str, bool, str]]:
    """For each part: its name, whether it works, and what it runs on or else the cure."""
    yield (
        "machine",
        True,
        f"{os.cpu_count()} CPUs, {available_memory() / 1e9:.1f} GB of memory free",
    )
    with ThreadPoolExecutor(len(_PARTS)) as pool:
        yield from pool.map(_try_apart, _PARTS)
    if importlib.util.find_spec("distributed"):
        yield "cluster", True, "Dask, for --workers and --scheduler"
    else:
        yield (
            "cluster",
            True,
            "not installed; --workers needs: pip install 'dask[distributed]'",
        )
