"""Clocks, fresh processes and result rows."""

import multiprocessing
import os
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import Any

import sionna_ris_bf as rb
from benchmarks.jobs import peak_bytes

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
warnings.filterwarnings("ignore", ".*iteration limit", rb.RisWarning)

PAPER = {"power": 1.0, "noise_power": 1e-12}


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def in_turns(functions: list[Callable[[], Any]], rounds: int = 5) -> list[tuple[float, Any]]:
    """`timed` for each function. The machine's speed drifts, so they take turns."""
    turns = [[timed(function) for function in functions] for _ in range(rounds)]
    return [
        (statistics.median(seconds for seconds, _ in runs), runs[-1][1])
        for runs in zip(*turns, strict=True)
    ]


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    return function(*arguments), peak_bytes()


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """The result of a call in a fresh process, and that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def row(work: str, measured: str, target: str, met: bool, detail: str) -> dict[str, Any]:
    return {
        "work": work,
        "measured": measured,
        "target": target,
        "met": bool(met),
        "detail": detail,
    }


def rows_of(name: str) -> list[dict[str, Any]]:
    """Run the benchmark module of that name."""
    return import_module(f"benchmarks.{name}").measure()
