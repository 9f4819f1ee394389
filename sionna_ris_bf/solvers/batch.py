"""Running a job's problems side by side, and gathering them into a Solution.

Each problem runs its own compiled loop to its own end. So nobody waits for the slowest, memory
does not grow with the batch, a new batch size compiles nothing, and a realisation's result does
not depend on its neighbours.
"""

from functools import partial

import numpy as np

from sionna_ris_bf.model.channels import held
from sionna_ris_bf.model.factors import Factors
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.runtime.threads import num_cores, side_by_side
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.memory import require_memory_to_solve
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.precoding.rzf import with_rzf
from sionna_ris_bf.solvers.system.problem import Optimum


def _num_workers(job: Job) -> int:
    """As many problems at once as there are cores and memory for. Refuses if one does not fit."""
    g, u = held(job.channels, "G"), held(job.channels, "U")
    needed = require_memory_to_solve(
        job.method,
        job.precision,
        subchannels=job.num_frequencies * job.num_realisations // job.num_problems,
        cells=job.channels.num_elements,
        tx_antennas=job.channels.num_tx_ant,
        users=job.channels.num_users,
        rx_antennas=job.channels.num_rx_ant,
        rank=g.rank + u.rank if isinstance(g, Factors) else None,
    )
    if job.num_problems == 1:
        return 1
    spare = int(memory.room(for_tensorflow=True).num_bytes)
    return max(min(num_cores(), job.num_problems, spare // (2 * needed)), 1)


def _solve_one(job: Job, check_stall: bool, index: int) -> Optimum:
    problem, search = job.problem(index)
    method = METHODS[job.method]
    optimum = method.load()(problem, search)
    if check_stall:
        from sionna_ris_bf.solvers.methods.lbfgs import shortfall

        optimum = optimum._replace(shortfall=shortfall(problem, optimum))
    if method.optimises_surface and job.hardware.states is not None:
        from sionna_ris_bf.solvers.methods.discrete import quantise

        optimum = quantise(problem, search, optimum)
    return with_rzf(problem, optimum) if job.precoder == "rzf" else optimum


def solve_all(job: Job, *, check_stall: bool = False) -> list[Optimum]:
    solve = partial(_solve_one, job, check_stall)
    return side_by_side(solve, range(job.num_problems), _num_workers(job))


def gather(job: Job, optima: list[Optimum]) -> Solution:
    """Put the optima into the channels' axes, in watts and bits."""
    batch, count, hardware = job.channels.batch_shape, job.num_frequencies, job.hardware

    def per_realisation(values: list) -> np.ndarray:
        array = np.repeat(values, job.num_realisations // job.num_problems, axis=0)
        return array.reshape(batch + array.shape[1:])

    longest = max(len(optimum.history) for optimum in optima)
    histories = [o.history[np.minimum(np.arange(longest), len(o.history) - 1)] for o in optima]
    precoders = np.concatenate([o.precoders for o in optima]) * np.sqrt(job.power / count)
    rates = np.concatenate([o.rates for o in optima]).reshape(*batch, count, -1).mean(-2)
    states = [hardware.own_indices(o.states) for o in optima if o.states is not None]
    return Solution(
        theta=per_realisation([hardware.to_cells(o.phases) for o in optima]),
        precoders=precoders.reshape(job.channels.D.shape[:-3] + precoders.shape[1:]),
        rates=rates / np.log(2),
        history=per_realisation(histories) / np.log(2),
        iterations=per_realisation([len(o.history) for o in optima]),
        converged=per_realisation([o.converged for o in optima]),
        power=job.power,
        noise_power=job.noise_power,
        weights=job.weights,
        method=job.method,
        objective=job.objective,
        frequencies=job.channels.frequencies,
        states=per_realisation(states) if states else None,
    )
