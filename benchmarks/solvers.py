"""Our solvers against their peers, on 100 draws at the paper's size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sionna_ris_bf as rb
from benchmarks.harness import PAPER, in_turns, row, timed
from benchmarks.peers import manifold, numpy_paper

DRAWS = 100
WEIGHTS = np.array([0.2449, 0.2509, 0.2570, 0.2472])
NUMPY = "NumPy Algorithm 2"
LIMITS = {
    "lbfgs": (1, 3, 10, 5000),
    "spgm": (3, 10, 30, 5000),
    NUMPY: (3, 10, 30, 5000),
    "Adam": (25, 50, 100, 400),
    "Pymanopt": (10, 30, 100, 300),
    "wmmse-mm": (3, 10, 30, 100),
}
Curve = list[tuple[float, float]]


def _contestants(channels: rb.Channels) -> dict[str, Callable[[int], np.ndarray]]:
    """Each takes an iteration limit and returns every draw's rate. All but lbfgs share a start."""
    from benchmarks.peers import adam

    theta = np.exp(2j * np.pi * np.random.default_rng(0).random(channels.num_elements))
    gain, count = np.sqrt(PAPER["power"] / PAPER["noise_power"]), len(channels.G)
    scale = np.abs(channels.G).mean()
    g = channels.G / scale
    u = channels.U.reshape(count, -1, channels.num_elements) * scale * gain
    d = channels.D.reshape(count, -1, channels.num_tx_ant) * gain

    def ours(method: str, limit: int) -> np.ndarray:
        options = {"weights": WEIGHTS, "theta": None if method == "lbfgs" else theta, **PAPER}
        return rb.optimize(
            channels, method=method, max_iterations=limit, **options
        ).weighted_sum_rate

    def each(solve: Callable[..., float], limit: int) -> np.ndarray:
        return np.array(
            [solve(*links, theta, WEIGHTS, limit) for links in zip(g, u, d, strict=True)]
        )

    return {
        **{method: partial(ours, method) for method in ("lbfgs", "spgm", "wmmse-mm")},
        NUMPY: partial(each, numpy_paper.solve),
        "Pymanopt": partial(each, manifold.solve),
        "Adam": partial(adam.solve, g, u, d, theta, WEIGHTS),
    }


def _seconds_to(curve: Curve, rate: float) -> float:
    return min((seconds for seconds, reached in curve if reached >= rate), default=np.inf)


def _one_draw(channels: rb.Channels) -> dict[str, Any]:
    times = []
    for index in range(20):
        contestants = _contestants(channels[index : index + 1])
        times.append([timed(partial(contestants[name], 5000), 3)[0] for name in (NUMPY, "lbfgs")])
    peer, ours = np.mean(times, 0)
    detail = f"{1e3 * ours:.1f} ms against {1e3 * peer:.0f} ms; means of 20 draws solved one by one"
    return row("lbfgs, one draw, warm", f"{peer / ours:.1f} ×", "≥ 10 ×", peer >= 10 * ours, detail)


def measure() -> list[dict[str, Any]]:
    channels = rb.RicianModel().sample(DRAWS, seed=0)
    contestants, curves = _contestants(channels), {}
    for name, limits in LIMITS.items():
        contestants[name](1)
        points = (timed(partial(contestants[name], limit)) for limit in limits)
        curves[name] = [(seconds / DRAWS, float(rates.mean())) for seconds, rates in points]

    headline = (NUMPY, "lbfgs", "spgm")
    turns = in_turns([partial(contestants[name], 5000) for name in headline])
    for name, (seconds, rates) in zip(headline, turns, strict=True):
        curves[name][-1] = (seconds / DRAWS, float(rates.mean()))
    (base_time, base_rate), rows = curves[NUMPY][-1], []
    for name, target, speed_up, gain in (
        ("lbfgs", "≥ 20 ×, ≥ +0.4 %", 20, 0.004),
        ("spgm", "≥ 3 ×, the same rate", 3, -0.001),
    ):
        seconds, rate = curves[name][-1]
        rows.append(
            row(
                f"{name}, {DRAWS} draws, warm",
                f"{base_time / seconds:.1f} ×, {100 * (rate / base_rate - 1):+.2f} % rate",
                target,
                base_time >= speed_up * seconds and rate >= (1 + gain) * base_rate,
                f"{1e3 * seconds:.1f} ms and {rate:.3f} bit/s/Hz a draw; "
                f"NumPy {1e3 * base_time:.0f} ms and {base_rate:.3f}",
            )
        )
    rows.append(_one_draw(channels))

    peers = [name for name in curves if name not in ("lbfgs", "spgm")]
    ahead = all(_seconds_to(curves["lbfgs"], r) < s for name in peers for s, r in curves[name])
    ends = "; ".join(
        f"{n} {curves[n][-1][1]:.3f} in {1e3 * curves[n][-1][0]:.0f} ms" for n in peers
    )
    verdict = "sooner at every rate" if ahead else "behind at some rate"
    rows.append(row("lbfgs against each peer", verdict, "ahead of all", ahead, ends))
    rows[-1]["curves"] = curves
    return rows
