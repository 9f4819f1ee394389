"""Which parts of the product work in this installation.

Each part solves a tiny problem with a known answer, in a process of its own: native code that does
not suit the machine aborts, and that must not take the verdict along.
"""

import importlib.util
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

import sionna_ris_bf as rb
from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.units import SPEED_OF_LIGHT
from sionna_ris_bf.notices import collected_notices, texts
from sionna_ris_bf.runtime.backends import adapter, load_rt
from sionna_ris_bf.runtime.backends.loading import llvm_cure
from sionna_ris_bf.runtime.memory import available_memory

# The program of a part's process. Its arguments are the part, and then this process's `sys.path`.
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
# Marks the line of a process's output that holds its verdict, among whatever libraries print.
_VERDICT_MARK = "verdict: "
# A part that takes longer has hung. It is generous, since a first import or compilation is slow.
_TIMEOUT_SECONDS = 600
# How much of an aborted process's last line is shown, so that the verdict stays readable.
_MAX_QUOTED_CHARACTERS = 200
# How far an answer may be off, as a share of it: above the rounding, and far below any real fault.
_RELATIVE_TOLERANCE = 1e-3

# One user with one antenna and two cells. The best theta adds both to D, for an amplitude of 3.
_G = np.array([[1], [1j]])
_U = np.array([[[1j, -1]]])
_D = np.ones((1, 1, 1))
_BEST_THETA = np.array([-1j, 1j])
_BEST_RATE = np.log2(1 + 3**2)


class Verdict(NamedTuple):
    """A part's name, whether it works, and what it runs on or else the cure."""

    part: str
    works: bool
    finding: str


def _require_close(what: str, found: float, expected: float) -> None:
    # Negated, so that NaN fails too.
    if not abs(found - expected) <= _RELATIVE_TOLERANCE * expected:
        raise SetupError(
            f"It runs, but gives {found:.4g} for {what}, where {expected:.4g} is right"
        )


def _ray_tracer() -> str:
    """Trace two antennas above a plate, against Friis's formula and the echo's geometry."""
    height = 3.0
    distance = 0.8
    rt = load_rt()
    scene = rt.load_scene(rt.scene.simple_reflector)
    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = antenna
    scene.rx_array = antenna
    scene.add(rt.Transmitter("bs", [-distance / 2, 0.0, height]))
    scene.add(rt.Receiver("user", [distance / 2, 0.0, height]))
    ris = rb.RIS([0, distance / 2, height], 2, 2, look_at=[0, 0, height])
    paths = rb.trace(scene, ris, max_depth=1, samples_per_src=10_000, refraction=False)

    direct = paths.links()[-1]
    wavelength = SPEED_OF_LIGHT / paths.frequency
    friis = (wavelength / (4 * np.pi * distance)) ** 2
    _require_close("the gain of a line of sight", direct.gains[direct.line_of_sight].sum(), friis)
    echo_length = direct.delays.max() * SPEED_OF_LIGHT
    _require_close("the length of an echo", echo_length, np.hypot(distance, 2 * height))
    if rt.mi.variant().startswith("llvm"):
        return "Sionna RT traced a scene on the CPU, through LLVM"
    return "Sionna RT traced a scene on a GPU"


def _optimizer() -> str:
    """Optimise two cells, against the known best rate."""
    try:
        import tensorflow as tf
    except ImportError as error:
        first_line = str(error).strip().splitlines()[0]
        raise SetupError(
            f"TensorFlow did not load ({first_line}). "
            "Install it with: pip install 'tensorflow>=2.19,<2.23'"
        ) from error
    solution = rb.optimize(rb.Channels(_G, _U, _D), power=1.0, noise_power=1.0)
    _require_close("the best rate", solution.rates.item(), _BEST_RATE)
    num_gpus = len(tf.config.list_physical_devices("GPU"))
    if num_gpus:
        return f"TensorFlow found an optimum on {num_gpus} GPU(s)"
    return "TensorFlow found an optimum on the CPU; it finds no GPU"


def _link() -> str:
    """Decode a slow MCS on the known optimum, which is written down so as to need no solver."""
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
    channels = rb.Channels(_G, _U, _D)
    link = rb.simulate_link(channels, solution, bandwidth=1e6, mcs=5, num_blocks=2)
    _require_close("the share of decoded blocks", 1 - link.bler.item(), 1)
    return f"Sionna PHY decoded a link with {library}"


_PARTS = {"ray tracer": _ray_tracer, "optimiser": _optimizer, "link": _link}


def serve(part: str) -> None:
    """Try one part in this process, and print the verdict with any warnings."""
    with collected_notices(pass_on=False) as notices:
        try:
            finding = _PARTS[part]()
            works = True
        except SetupError as error:
            finding = str(error)
            works = False
    finding = ". ".join([finding, *texts(notices)])
    print(f"\n{_VERDICT_MARK}{json.dumps([works, finding])}", flush=True)


def _try_apart(part: str) -> Verdict:
    """Try one part in a process of its own."""
    try:
        child = subprocess.run(
            [sys.executable, "-c", _START, part, *map(str, sys.path)],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return Verdict(part, False, f"It did not finish in {_TIMEOUT_SECONDS} s")
    if _VERDICT_MARK not in child.stdout:
        return Verdict(part, False, _cause_of_death(child))
    _, _, after_mark = child.stdout.rpartition(_VERDICT_MARK)
    works, finding = json.loads(after_mark.splitlines()[0])
    return Verdict(part, works, finding)


def _cause_of_death(child: subprocess.CompletedProcess[str]) -> str:
    """Why a process ended without a verdict, and the cure."""
    lines = child.stderr.strip().splitlines() or ["no message"]
    cure = "Try a fresh environment"
    llvm_errors = [line for line in lines if "LLVM ERROR" in line]
    if llvm_errors:
        lines = llvm_errors
        cure = f"Install a newer libLLVM: {llvm_cure()}"
    last_words = lines[-1][:_MAX_QUOTED_CHARACTERS]
    return f"It stopped with status {child.returncode} ({last_words}). {cure}"


def checkup() -> Iterator[Verdict]:
    """The verdict on the machine, on each part, and on Dask, which is optional."""
    gigabytes = available_memory() / 1e9
    yield Verdict("machine", True, f"{os.cpu_count()} CPUs, {gigabytes:.1f} GB of memory free")
    with ThreadPoolExecutor(len(_PARTS)) as pool:
        yield from pool.map(_try_apart, _PARTS)
    if importlib.util.find_spec("distributed"):
        cluster = "Dask, for --workers and --scheduler"
    else:
        cluster = "not installed; --workers needs: pip install 'dask[distributed]'"
    yield Verdict("cluster", True, cluster)
