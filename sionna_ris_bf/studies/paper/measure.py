"""Measuring one point of the paper's figures over the drops. Importing this loads TensorFlow."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.hardware import Hardware
from sionna_ris_bf.propagation.statistical.rician import RicianModel
from sionna_ris_bf.runtime.progress import Progress
from sionna_ris_bf.runtime.threads import num_cores, side_by_side
from sionna_ris_bf.solvers.batch import solve_all
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.methods.lipschitz import lipschitz_estimates
from sionna_ris_bf.solvers.options import Options
from sionna_ris_bf.solvers.system.problem import Optimum
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.paper import plan

# Random settings in each drop for the Lipschitz estimate. The paper's million would take too long.
LIPSCHITZ_SAMPLES = 1000


class Measured(NamedTuple):
    """For each drop, a row of the results by column, and a method's history in bit/s/Hz."""

    rows: list[dict[str, object]]
    histories: list[np.ndarray]


def _channels(point: plan.Experiment, grid: plan.Grid, seed: int, drop: int) -> Channels:
    """One drop of the paper's Rician model.

    Antennas without a channel change no iterate, and let several sizes share one compilation. So
    the base station is padded to the main set-up's size, or else to the largest.
    """
    num_rx_ant = plan.USER_ANTENNAS[point.variant]
    model = RicianModel(point.num_tx_ant, point.num_elements, plan.NUM_USERS, num_rx_ant)
    drawn = model.sample(1, seed=seed, first=drop)
    padded_size = grid.base_antennas
    if point.num_tx_ant > padded_size:
        padded_size = max(grid.antennas)

    def padded(link: np.ndarray) -> np.ndarray:
        widths = [(0, 0) for _ in link.shape]
        widths[-1] = (0, padded_size - point.num_tx_ant)
        return np.pad(link, widths)

    return Channels(padded(drawn.G), drawn.U, padded(drawn.D))


def _job(
    point: plan.Experiment, grid: plan.Grid, seed: int, drop: int, max_iterations: int | None = None
) -> Job:
    """The solver's job for one drop of a point."""
    channels = _channels(point, grid, seed, drop)
    options = Options(
        power=plan.POWER,
        noise_power=plan.NOISE_POWER,
        weights=plan.WEIGHTS,
        # As in the paper, the methods share their random start.
        seed=seed_for(seed, "solver", drop),
        max_iterations=max_iterations,
    )
    if not point.is_lipschitz:
        options = replace(options, method=point.method)
    return Job.checked(channels, Hardware.of(channels), options)


def _labels(point: plan.Experiment, drop: int) -> dict[str, object]:
    """The first columns of a row."""
    return {**point._asdict(), "drop": drop}


def _lipschitz_row(
    point: plan.Experiment, grid: plan.Grid, seed: int, drop: int
) -> dict[str, object]:
    """The two Lipschitz estimates of one drop."""
    problem, search = _job(point, grid, seed, drop).problem(0)
    samples = search.random_starts(problem.manifold, LIPSCHITZ_SAMPLES)
    original, reduced = lipschitz_estimates(problem, samples)
    return {**_labels(point, drop), "lipschitz_original": original, "lipschitz_reduced": reduced}


def _solve(point: plan.Experiment, grid: plan.Grid, seed: int, drop: int) -> tuple[Optimum, float]:
    """The optimum of one drop, and the seconds that it took."""
    job = _job(point, grid, seed, drop)
    began = time.perf_counter()
    (optimum,) = solve_all(job)
    return optimum, time.perf_counter() - began


def _solved_row(
    point: plan.Experiment, drop: int, optimum: Optimum, seconds: float
) -> dict[str, object]:
    """The rate of one drop, and what it cost."""
    iterations = len(optimum.history)
    cost = plan.multiplications(point, iterations, optimum.precoder_steps, optimum.phase_steps)
    return {
        **_labels(point, drop),
        "weighted_sum_rate": optimum.value / np.log(2),
        "converged": optimum.converged,
        "iterations": iterations,
        "precoder_steps": optimum.precoder_steps,
        "phase_steps": optimum.phase_steps,
        "multiplications": cost,
        "seconds": seconds,
    }


def _compile(point: plan.Experiment, grid: plan.Grid) -> None:
    """Run as little of a point as compiles its programs."""
    if point.is_lipschitz:
        _lipschitz_row(point, grid, seed=0, drop=0)
    else:
        solve_all(_job(point, grid, seed=0, drop=0, max_iterations=1))


def compile_all(points: list[plan.Experiment], grid: plan.Grid, progress: Progress) -> None:
    """Compile on every core first, since the timed solves must have the machine to themselves."""

    def compile_one(index: int) -> None:
        progress("Compiling", index, len(points))
        with suppress(Exception):  # `measure` meets the same failure, and it is reported there.
            _compile(points[index], grid)

    side_by_side(compile_one, range(len(points)), num_cores())


def measure(point: plan.Experiment, grid: plan.Grid, drops: int, seed: int) -> Measured:
    """Solve the drops: one at a time and without compilation where a figure shows their time."""
    if point.is_lipschitz:
        return Measured([_lipschitz_row(point, grid, seed, drop) for drop in range(drops)], [])

    _compile(point, grid)
    is_timed = point.num_tx_ant == grid.base_antennas
    num_workers = 1 if is_timed else num_cores()
    ends = side_by_side(partial(_solve, point, grid, seed), range(drops), num_workers)
    rows = []
    histories = []
    for drop, (optimum, seconds) in enumerate(ends):
        if not is_timed:
            seconds = np.nan
        rows.append(_solved_row(point, drop, optimum, seconds))
        histories.append(optimum.history / np.log(2))
    return Measured(rows, histories)
