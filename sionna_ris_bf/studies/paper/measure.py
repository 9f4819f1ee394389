"""Measuring one point of the paper's figures over the drops."""

import time
from typing import Any, NamedTuple

import numpy as np

from sionna_ris_bf.propagation.rician import RicianModel
from sionna_ris_bf.solvers.api import checked_job
from sionna_ris_bf.solvers.batch import solve_all
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.lipschitz import lipschitz_estimates
from sionna_ris_bf.studies.paper import plan
from sionna_ris_bf.studies.seeds import seed_for

LIPSCHITZ_SAMPLES = 1000


class Measured(NamedTuple):
    """A row of the results for each drop, and each drop's history in bit/s/Hz."""

    rows: list[dict[str, Any]]
    histories: list[np.ndarray]


def _job(point: plan.Point, drop: int, seed: int, **options: Any) -> Job:
    antennas = plan.USER_ANTENNAS[point.variant]
    model = RicianModel(point.num_tx_ant, point.num_elements, plan.NUM_USERS, antennas)
    return checked_job(
        model.sample(1, seed=seed, first=drop),
        power=plan.POWER,
        noise_power=plan.NOISE_POWER,
        weights=plan.WEIGHTS,
        # As in the paper, the methods share their random start.
        seed=seed_for(seed, "solver", drop),
        **options,
    )


def _lipschitz(point: plan.Point, drop: int, seed: int) -> dict[str, Any]:
    problem, search = _job(point, drop, seed).problem(0)
    samples = search.random_phases(point.num_elements, LIPSCHITZ_SAMPLES)
    original, reduced = lipschitz_estimates(problem, samples)
    return {"lipschitz_original": original, "lipschitz_reduced": reduced}


def measure(point: plan.Point, drops: int, seed: int) -> Measured:
    """Solve the drops one at a time, so that each has its own run time, without compilation."""
    labels = [{**point._asdict(), "drop": drop} for drop in range(drops)]
    if point.method == plan.LIPSCHITZ:
        return Measured([row | _lipschitz(point, row["drop"], seed) for row in labels], [])
    solve_all(_job(point, 0, seed, method=point.method, max_iterations=1))
    measured = Measured([], [])
    for row in labels:
        job = _job(point, row["drop"], seed, method=point.method)
        began = time.perf_counter()
        (outcome,) = solve_all(job)
        seconds = time.perf_counter() - began
        iterations, (precoder_steps, phase_steps) = len(outcome.history), outcome.counts
        values = {
            "weighted_sum_rate": outcome.value / np.log(2),
            "converged": outcome.converged,
            "iterations": iterations,
            "precoder_steps": precoder_steps,
            "phase_steps": phase_steps,
            "multiplications": plan.multiplications(point, iterations, *outcome.counts),
            "seconds": seconds,
        }
        measured.rows.append(row | values)
        measured.histories.append(outcome.history / np.log(2))
    return measured
