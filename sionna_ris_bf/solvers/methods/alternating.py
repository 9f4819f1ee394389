"""The outer loop of Algorithm 2, which the paper's method and its baselines share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, ascend
from sionna_ris_bf.solvers.numerics.stages import in_stages
from sionna_ris_bf.solvers.precoding.optimal import ROUGHLY, best_uplink
from sionna_ris_bf.solvers.precoding.stream_selection import is_overloaded
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search

MAX_ITERATIONS = 5000
TOLERANCE = 1e-5  # The paper's epsilon.
_CLEARLY = 1.01


class Iterate(NamedTuple):
    """A point of the ascent.

    Attributes:
        phases: One coefficient of modulus 1 for each group of cells.
        precoders: ``[N, Nt, K Nd]``, each subchannel at unit power.
        value: The objective in nats.
        precoder_steps: Inner iterations on the precoders so far.
        phase_trials: Inner iterations on the phases so far.
        memory: Whatever a method carries from one iteration to the next.
    """

    phases: Tensor
    precoders: Tensor
    value: Tensor
    precoder_steps: Tensor
    phase_trials: Tensor
    memory: Any = ()

    def advanced(
        self, phases: Tensor, precoders: Tensor, value: Tensor, steps: Tensor, trials: Tensor
    ) -> "Iterate":
        counts = self.precoder_steps + steps, self.phase_trials + trials
        return Iterate(phases, precoders, value, *counts, self.memory)


Step = Callable[[Cascade, Objective, Tensor, Iterate], Iterate]
Prepare = Callable[[Cascade, Objective, Tensor, Iterate], Iterate]


@compiled
def _prepared(
    prepare: Prepare, cascade: Cascade, objective: Objective, tolerance: Tensor, start: Iterate
) -> Iterate:
    return prepare(cascade, objective, tolerance, start)


@compiled
def _run(
    step: Step, cascade: Cascade, objective: Objective, stop: Stop, start: Iterate
) -> tuple[Iterate, Convergence]:
    cascade = cascade.for_loop()  # XLA drops the transpose if the step does not use it.
    return ascend(lambda now: step(cascade, objective, stop.tolerance, now), start, stop)


def alternate(
    problem: Problem, search: Search, step: Step, prepare: Prepare | None = None
) -> Optimum:
    """Repeat ``step`` from each start, and keep the best end.

    Args:
        problem: The channels and the objective.
        search: The starts and the stopping rule.
        step: One outer iteration.
        prepare: Sets up the first iterate's memory, if the method has any.
    """
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    arguments = problem.cascade, problem.objective

    def run(phases: np.ndarray, channel: np.ndarray, uplink: np.ndarray) -> Optimum:
        precoders = duality.downlink_precoders(channel, uplink)
        # No rate is below zero, so the first iteration needs no value to compare with.
        start = Iterate(phases, precoders, np.float64(0), np.int32(0), np.int32(0))
        if prepare is not None:
            start = _prepared(prepare, *arguments, stop.tolerance, start)
        last, convergence = in_stages(_run, (step, *arguments), stop, start)
        end = problem.optimum(
            last.phases, problem.channel(last.phases), last.precoders, convergence
        )
        return end._replace(counts=(int(last.precoder_steps), int(last.phase_trials)))

    def finish(phases: np.ndarray) -> Optimum:
        channel = problem.channel(phases)
        end = run(phases, channel, duality.even_uplink(channel, problem.streams))
        if _CLEARLY * problem.upper_bound(channel) > end.value and is_overloaded(problem, channel):
            # SCA keeps to the streams that it began with. If that leaves the whole run no
            # better than the best precoders for its start, the surface may seem to do harm.
            uplink, at_start = best_uplink(problem, channel, ROUGHLY)
            if _CLEARLY * at_start.value > end.value:
                return max(end, run(phases, channel, uplink), key=lambda optimum: optimum.value)
        return end

    starts = search.random_phases(problem.num_groups, search.num_starts or 1)
    if search.start is not None:
        starts[0] = search.start
    return max(map(finish, starts), key=lambda optimum: optimum.value)
