"""How time and memory grow with the problem, and what the first call costs."""

from functools import partial
from typing import Any

import numpy as np

import sionna_ris_bf as rb
from benchmarks.harness import PAPER, in_turns, isolated, row, timed
from benchmarks.jobs import peak_bytes

METHODS = ("lbfgs", "spgm")
BASE = (64, 10_000)


def _first_calls(method: str) -> tuple[float, float]:
    """The first call, and then one with other values in every argument."""
    model, optimize = rb.RicianModel(), rb.optimize
    first = partial(optimize, model.sample(1, seed=0), method=method, **PAPER)
    values = {"power": 2.0, "noise_power": 3e-12, "weights": [1, 2, 3, 4], "max_iterations": 999}
    second = partial(optimize, model.sample(1, seed=1), method=method, **values)
    return timed(first)[0], timed(second)[0]


def _iteration(method: str, antennas: int, cells: int) -> tuple[float, int]:
    """The seconds of one iteration, and the bytes beyond those of the paper's size."""
    options = {"method": method, "num_starts": 1, "tolerance": 1e-6, "precision": "single", **PAPER}
    rb.optimize(rb.RicianModel().sample(1), max_iterations=1, **options)
    before = peak_bytes()
    solve = partial(rb.optimize, rb.RicianModel(antennas, cells).sample(1), **options)
    solve(max_iterations=1)
    (short, few), (long, many) = in_turns([partial(solve, max_iterations=n) for n in (3, 103)])
    return (long - short) / (many.iterations - few.iterations).item(), peak_bytes() - before


def _large(method: str, *sizes: int) -> tuple[float, bool, int]:
    channels, optimize = rb.RicianModel(*sizes).sample(1), rb.optimize
    seconds, solution = timed(partial(optimize, channels, method=method, **PAPER))
    return seconds, solution.converged.item(), solution.iterations.item()


def _gemm_rate() -> float:
    """The machine's single-precision rate in FLOP/s, on large square matrices."""
    a = np.random.default_rng(0).standard_normal((3072, 3072), np.float32)
    return 2 * len(a) ** 3 / min(timed(lambda: a @ a)[0] for _ in range(5))


def measure() -> list[dict[str, Any]]:
    rows = []
    for method in METHODS:
        (first, second), _ = isolated(_first_calls, method)
        detail = f"after the import; then {second:.3f} s with new values of the same shape"
        met = first <= 10 and second < first / 10
        rows.append(row(f"{method}, first call", f"{first:.1f} s", "≤ 10 s", met, detail))

    iteration_times = {}
    for method in METHODS:
        (base_time, base_bytes), _ = isolated(_iteration, method, *BASE)
        iteration_times[method] = base_time
        for what, sizes in (("cells", (64, 100_000)), ("antennas", (640, 10_000))):
            (seconds, used), _ = isolated(_iteration, method, *sizes)
            ratios = seconds / base_time, used / base_bytes
            rows.append(
                row(
                    f"{method}, 10 × the {what}",
                    "{:.1f} × the time, {:.1f} × the memory".format(*ratios),
                    "≤ 15 ×",
                    0 < min(ratios) <= max(ratios) <= 15,
                    f"from Ns = 10,000, Nt = 64: {1e3 * base_time:.1f} to {1e3 * seconds:.1f} ms "
                    f"an iteration, {base_bytes / 1e6:.0f} to {used / 1e6:.0f} MB",
                )
            )

    for sizes, name, most_seconds, most_gb in (
        ((256, 16_384, 16, 2), "Ns = 16,384, Nt = 256, K = 16, Nr = 2", 30, 2),
        ((64, 100_000), "Ns = 100,000, Nt = 64", np.inf, 4),
    ):
        (seconds, converged, iterations), peak = isolated(_large, "lbfgs", *sizes)
        rows.append(
            row(
                f"lbfgs, {name}",
                f"{seconds:.1f} s, {peak / 1e9:.2f} GB",
                f"≤ {most_seconds} s, " * (most_seconds < np.inf) + f"≤ {most_gb} GB",
                converged and seconds <= most_seconds and peak <= most_gb * 1e9,
                f"{iterations} evaluations, {'' if converged else 'not '}converged; "
                "compilation and the whole process included",
            )
        )

    # An evaluation is two complex products of 8 rows with G, at 8 real operations an entry.
    achieved, machine = 2 * 8 * 8 * np.prod(BASE) / iteration_times["lbfgs"], _gemm_rate()
    detail = f"{achieved / 1e9:.0f} of {machine / 1e9:.0f} GFLOP/s; one solve, Ns = 10,000, Nt = 64"
    rows.append(row("lbfgs, share of the GEMM rate", f"{achieved / machine:.0%}", "", True, detail))
    return rows
