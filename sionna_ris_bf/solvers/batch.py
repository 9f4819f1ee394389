"""Running a job's problems side by side, and gathering them into a Solution.

Each problem runs its own compiled loop to its own end. So nobody waits for the slowest, memory
does not grow with the batch, a new batch size compiles nothing, and a realisation's result does
not depend on its neighbours.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.runtime import memory
from sionna_ris_bf.runtime.threads import num_cores, side_by_side
from sionna_ris_bf.solvers.job import Job
from sionna_ris_bf.solvers.memory import require_memory_to_solve
from sionna_ris_bf.solvers.precoding.rzf import with_rzf
from sionna_ris_bf.solvers.system.problem import Optimum

# Each worker is given this many times the memory that its problem needs, which is an estimate.
_MEMORY_MARGIN = 2


def require_memory(job: Job) -> int:
    """The bytes that one of the job's problems needs. Refuses the job if they are not free."""
    channels = job.channels
    rank = None
    if channels.incident.rank is not None and channels.reflected.rank is not None:
        rank = channels.incident.rank + channels.reflected.rank
    return require_memory_to_solve(
        job.method,
        job.precision,
        subchannels=job.num_frequencies * job.realisations_per_problem,
        cells=channels.num_elements,
        tx_antennas=channels.num_tx_ant,
        users=channels.num_users,
        rx_antennas=channels.num_rx_ant,
        rank=rank,
    )


def _num_workers(job: Job) -> int:
    """As many problems at once as there are cores and memory for. Refuses if one does not fit."""
    needed_bytes = require_memory(job)
    if job.num_problems == 1:
        return 1
    free_bytes = int(memory.room(for_tensorflow=True).num_bytes)
    num_fitting = free_bytes // (_MEMORY_MARGIN * needed_bytes)
    return max(min(num_cores(), job.num_problems, num_fitting), 1)


def _solve_one(job: Job, check_stall: bool, index: int) -> Optimum:
    """One problem: the method, then the rounding to states, then the precoder that was asked."""
    problem, search = job.problem(index)
    optimum = job.traits.load()(problem, search)
    if check_stall:
        from sionna_ris_bf.solvers.methods.lbfgs import shortfall

        optimum = optimum._replace(shortfall=shortfall(problem, optimum))
    if job.traits.optimises_surface and job.hardware.is_discrete:
        from sionna_ris_bf.solvers.methods.discrete import quantise

        optimum = quantise(problem, search, optimum)
    if job.precoder == "rzf":
        optimum = with_rzf(problem, optimum)
    return optimum


def solve_all(job: Job, *, check_stall: bool = False) -> list[Optimum]:
    """The optimum of each problem; with ``check_stall``, each with its `Optimum.shortfall`."""
    solve = partial(_solve_one, job, check_stall)
    return side_by_side(solve, range(job.num_problems), _num_workers(job))


def _padded_histories(histories: list[np.ndarray]) -> np.ndarray:
    """The histories as rows of one length, in which one that ended early repeats its last value."""
    iterations = np.arange(max(map(len, histories)))
    return np.array([history[np.minimum(iterations, len(history) - 1)] for history in histories])


def gather(job: Job, optima: list[Optimum]) -> Solution:
    """Put the optima into the channels' axes, in watts and bits."""
    batch_shape = job.channels.batch_shape

    def per_realisation(per_problem: ArrayLike) -> np.ndarray:
        array = np.repeat(per_problem, job.realisations_per_problem, axis=0)
        return array.reshape(batch_shape + array.shape[1:])

    # Each subchannel had unit power, and gets an equal share of the true one.
    precoders = np.concatenate([optimum.precoders for optimum in optima])
    precoders = precoders * np.sqrt(job.power / job.num_frequencies)
    precoders = precoders.reshape(job.channels.D.shape[:-3] + precoders.shape[1:])

    rates = np.concatenate([optimum.rates for optimum in optima])
    rates = rates.reshape(*batch_shape, job.num_frequencies, -1).mean(-2)

    own_states = []
    for optimum in optima:
        if optimum.states is not None:
            own_states.append(job.hardware.own_indices(optimum.states))

    histories = [optimum.history for optimum in optima]
    return Solution(
        theta=per_realisation([job.hardware.to_cells(optimum.phases) for optimum in optima]),
        precoders=precoders,
        rates=rates / np.log(2),
        history=per_realisation(_padded_histories(histories)) / np.log(2),
        iterations=per_realisation([len(history) for history in histories]),
        converged=per_realisation([optimum.converged for optimum in optima]),
        power=job.power,
        noise_power=job.noise_power,
        weights=job.weights,
        method=job.method,
        objective=job.objective,
        frequencies=job.channels.frequencies,
        states=per_realisation(own_states) if own_states else None,
    )
