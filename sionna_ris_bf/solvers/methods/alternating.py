"""The outer loop of Algorithm 2, which the paper's method and its baselines share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from tensorflow import Tensor

from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, ascend, in_stages
from sionna_ris_bf.solvers.precoding.optimal import ROUGH_STOP, best_uplink
from sionna_ris_bf.solvers.precoding.stream_selection import is_overloaded
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem, best_of

# A run has clearly gained from the surface if it ends this factor above the best precoders for its
# start. One that has not may have been held back by its streams, and is run again with others.
_CLEAR_GAIN_FACTOR = 1.01


class Iterate(NamedTuple):
    """A point of the ascent.

    Attributes:
        phases: An allowed coefficient for each group of cells.
        precoders: ``[N, Nt, K Nd]``, each subchannel at unit power.
        value: The objective in nats.
        precoder_steps: Inner iterations on the precoders so far.
        phase_steps: Inner iterations on the phases so far.
        memory: Whatever a method carries from one iteration to the next.
    """

    phases: Tensor
    precoders: Tensor
    value: Tensor
    precoder_steps: Tensor
    phase_steps: Tensor
    memory: tuple[Tensor, ...] = ()

    def advanced(
        self,
        phases: Tensor,
        precoders: Tensor,
        value: Tensor,
        precoder_steps: Tensor,
        phase_steps: Tensor,
    ) -> "Iterate":
        """The next point, which has taken so many more inner iterations. The memory stays."""
        return Iterate(
            phases=phases,
            precoders=precoders,
            value=value,
            precoder_steps=self.precoder_steps + precoder_steps,
            phase_steps=self.phase_steps + phase_steps,
            memory=self.memory,
        )


# A method's step: from the problem, the tolerance in nats and an iterate to the next iterate.
Step = Callable[[TensorProblem, Tensor, Iterate], Iterate]


@compiled
def _prepared(prepare: Step, problem: TensorProblem, tolerance: Tensor, start: Iterate) -> Iterate:
    return prepare(problem, tolerance, start)


@compiled
def _run(
    step: Step, problem: TensorProblem, stop: Stop, start: Iterate
) -> tuple[Iterate, Convergence]:
    """One stage of the outer loop."""
    problem = problem.for_loop()  # XLA drops G's transpose if the step does not use it.
    return ascend(lambda now: step(problem, stop.tolerance, now), start, stop)


def alternate(problem: Problem, search: Search, step: Step, prepare: Step | None = None) -> Optimum:
    """Repeat ``step`` from each start, and keep the best end.

    Args:
        problem: The channels and the objective.
        search: The starts and the stopping rule.
        step: One outer iteration.
        prepare: Sets up the first iterate's memory, if the method has any.
    """
    stop = search.stop()
    tensors = problem.tensors

    def run(phases: np.ndarray, channel: np.ndarray, uplink: np.ndarray) -> Optimum:
        """Ascend from ``phases``, and from the precoders that are dual to ``uplink``."""
        precoders = duality.downlink_precoders(channel, uplink)
        # No rate is below zero, so the first iteration needs no value to compare with.
        start = Iterate(phases, precoders, np.float64(0), np.int32(0), np.int32(0))
        if prepare is not None:
            start = _prepared(prepare, tensors, stop.tolerance, start)
        last, convergence = in_stages(_run, (step, tensors), stop, start)
        last_channel = problem.channel(last.phases)
        end = problem.optimum(last.phases, last_channel, last.precoders, convergence)
        return end._replace(
            precoder_steps=int(last.precoder_steps), phase_steps=int(last.phase_steps)
        )

    def finish(phases: np.ndarray) -> Optimum:
        """Ascend from even power, and from better streams too if these may have held it back."""
        channel = problem.channel(phases)
        end = run(phases, channel, duality.even_uplink(channel, problem.streams))
        # SCA keeps to the streams that it began with. If that leaves the whole run no better than
        # the best precoders for its start, the surface may seem to do harm. The bound is the
        # cheaper test, so it goes first.
        may_be_low = _CLEAR_GAIN_FACTOR * problem.upper_bound(channel) > end.value
        if may_be_low and is_overloaded(problem, channel):
            at_start = best_uplink(problem, channel, ROUGH_STOP)
            if _CLEAR_GAIN_FACTOR * at_start.value > end.value:
                return best_of([end, run(phases, channel, at_start.uplink)])
        return end

    starts = search.random_starts(problem.manifold, search.num_starts or 1)
    if search.start is not None:
        starts[0] = search.start
    return best_of(finish(phases) for phases in starts)
