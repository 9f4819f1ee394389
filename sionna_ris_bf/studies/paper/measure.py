"""Measuring one point of the paper's figures over the drops."""

import time
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.propagation.statistical.rician import RicianModel
from sionna_ris_bf.runtime.progress import Progress
from sionna_ris_bf.runtime.threads import num_cores, side_by_side
from sionna_ris_bf.solvers.api import checked_job
from sionna_ris_bf.solvers.batch import solve_all
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.methods.lipschitz import lipschitz_estimates
from sionna_ris_bf.solvers.system.problem import Optimum
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.paper import plan
from sionna_ris_bf.types import Row

LIPSCHITZ_SAMPLES = 1000


class Measured(NamedTuple):
    """A row of the results for each drop, and each drop's history in bit/s/Hz."""

    rows: list[Row]
    histories: list[np.ndarray]


def _job(point: plan.Experiment, grid: plan.Grid, seed: int, drop: int, **options: Any) -> Job:
    antennas = plan.USER_ANTENNAS[point.variant]
    model = RicianModel(point.num_tx_ant, point.num_elements, plan.NUM_USERS, antennas)
    drawn = model.sample(1, seed=seed, first=drop)
    # Antennas without a channel change no iterate, and let several sizes share one compilation.
    width = grid.base[1] if point.num_tx_ant <= grid.base[1] else max(grid.antennas)
    g, d = (
        np.pad(link, [(0, 0)] * (link.ndim - 1) + [(0, width - point.num_tx_ant)])
        for link in (drawn.G, drawn.D)
    )
    return checked_job(
        Channels(g, drawn.U, d),
        power=plan.POWER,
        noise_power=plan.NOISE_POWER,
        weights=plan.WEIGHTS,
        # As in the paper, the methods share their random start.
        seed=seed_for(seed, "solver", drop),
        **options,
    )


def _lipschitz(point: plan.Experiment, grid: plan.Grid, seed: int, drop: int) -> Row:
    problem, search = _job(point, grid, seed, drop).problem(0)
    samples = search.random_starts(problem.manifold, LIPSCHITZ_SAMPLES)
    original, reduced = lipschitz_estimates(problem, samples)
    return {"lipschitz_original": original, "lipschitz_reduced": reduced}


def _solve(point: plan.Experiment, grid: plan.Grid, seed: int, drop: int) -> tuple[Optimum, float]:
    job = _job(point, grid, seed, drop, method=point.method)
    began = time.perf_counter()
    (optimum,) = solve_all(job)
    return optimum, time.perf_counter() - began


def _compile(point: plan.Experiment, grid: plan.Grid) -> None:
    if point.method == plan.LIPSCHITZ:
        _lipschitz(point, grid, 0, 0)
    else:
        solve_all(_job(point, grid, 0, 0, method=point.method, max_iterations=1))


def compile_all(points: list[plan.Experiment], grid: plan.Grid, progress: Progress) -> None:
    """Compile on every core now, since the timed solves must have the machine to themselves."""

    def one(index: int) -> None:
        progress("Compiling", index, len(points))
        with suppress(Exception):  # `measure` meets the same failure, and it is reported there.
            _compile(points[index], grid)

    side_by_side(one, range(len(points)), num_cores())


def measure(point: plan.Experiment, grid: plan.Grid, drops: int, seed: int) -> Measured:
    """Solve the drops: one at a time and without compilation where a figure shows their time."""
    labels = [{**point._asdict(), "drop": drop} for drop in range(drops)]
    if point.method == plan.LIPSCHITZ:
        return Measured([row | _lipschitz(point, grid, seed, row["drop"]) for row in labels], [])
    _compile(point, grid)
    timed, measured = point.num_tx_ant == grid.base[1], Measured([], [])
    solve = partial(_solve, point, grid, seed)
    ends = side_by_side(solve, range(drops), 1 if timed else num_cores())
    for row, (optimum, seconds) in zip(labels, ends, strict=True):
        iterations, (precoder_steps, phase_steps) = (
            len(optimum.history),
            (optimum.precoder_steps, optimum.phase_steps),
        )
        values = {
            "weighted_sum_rate": optimum.value / np.log(2),
            "converged": optimum.converged,
            "iterations": iterations,
            "precoder_steps": precoder_steps,
            "phase_steps": phase_steps,
            "multiplications": plan.multiplications(point, iterations, precoder_steps, phase_steps),
            "seconds": seconds if timed else np.nan,
        }
        measured.rows.append(row | values)
        measured.histories.append(optimum.history / np.log(2))
    return measured
