"""Our method: L-BFGS on the surface's variables and the dual uplink's precoders together."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from tensorflow import Tensor

from sionna_ris_bf.runtime.threads import side_by_side
from sionna_ris_bf.solvers.methods.starts import aimed_starts
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, in_stages
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.precoding.optimal import (
    ROUGH_STOP,
    UplinkAscent,
    UplinkVariables,
    best_uplink,
)
from sionna_ris_bf.solvers.precoding.stream_selection import (
    StreamSelection,
    initial_rates,
    is_overloaded,
)
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, TensorProblem, best_of

# The most ascents from one start, each after a new choice of streams. It bounds the run time.
_MAX_ASCENTS = 4
# A new choice of streams must raise the objective by this factor to be worth another ascent.
_MIN_RESELECTION_FACTOR = 1.0005
# After an ascent that rose by less than this factor the phases have hardly moved, and the same
# streams would be chosen again.
_MIN_ASCENT_FACTOR = 1.002
# How many starts race where they end apart. A power of two, so that every round halves them.
_NUM_RACING_STARTS = 8
# The iterations that each start gets before the worse half is dropped. Every later round costs
# no more than this first one.
_FIRST_ROUND_ITERATIONS = 12
# Up to this many subchannels, random starts join the race. A wider band smooths the objective, and
# the aimed starts are enough.
_MAX_SUBCHANNELS_FOR_RANDOM_STARTS = 4
# The iterations of a probe for a stall. It need only show a gain, and must cost far less than the
# run that it checks.
_PROBE_ITERATIONS = 20
# The rate in nats of a stream at an SNR of 30 dB. Above it, each step of an alternating method
# breaks the nulls between users, and it may stall.
_STRONG_STREAM_RATE = np.log(1e3)


def evaluate(problem: TensorProblem, shape: tuple[int, ...], x: Tensor) -> Evaluation:
    """The objective at ``x``: the surface's variables, then those of the uplink precoders.

    ``shape`` is that of the precoders, ``[N, K, Nr, Nd]``.
    """
    cascade, manifold, objective = problem
    phases = manifold.coefficients(x[: manifold.num_variables])
    variables = UplinkVariables.of(x[manifold.num_variables :], shape)
    channel = cascade.channel(phases)
    uplink, channel_gradient = duality.evaluate_channel(channel, variables.precoders, objective)

    phase_gradient = cascade.pull_back(channel_gradient)
    surface_gradient = manifold.pull_back(phases, phase_gradient)
    surface_scaling = manifold.inverse_curvatures(phase_gradient, uplink.value)
    precoder_gradient, precoder_scaling = variables.pull_back(uplink.precoder_gradient)
    return Evaluation(
        x=x,
        value=uplink.value,
        gradient=tf.concat([surface_gradient, precoder_gradient], 0),
        scaling=tf.concat([surface_scaling, precoder_scaling], 0),
    )


@compiled
def _ascend(
    problem: TensorProblem, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    """One stage of the ascent."""
    shape = tuple(now.uplink.shape)
    ascent, convergence = maximize(partial(evaluate, problem.for_loop(), shape), now.ascent, stop)
    variables = UplinkVariables.of(ascent.x[problem.manifold.num_variables :], shape)
    return UplinkAscent(ascent, variables.precoders), convergence


class _Start(NamedTuple):
    """Phases, their channel, and `initial_rates` of that if it is known already."""

    phases: np.ndarray
    channel: np.ndarray
    initial_rate: float | None = None


class _Run(NamedTuple):
    """An ascent that can be taken further, with the objective after each iteration so far."""

    problem: Problem
    state: UplinkAscent
    history: np.ndarray
    converged: bool = False

    @classmethod
    def at(
        cls, problem: Problem, phases: np.ndarray, uplink: np.ndarray, history: ArrayLike = ()
    ) -> "_Run":
        """A new ascent from these phases and uplink precoders, which continues ``history``."""
        x = np.concatenate([problem.manifold.start(phases), UplinkVariables.start(uplink)])
        return cls(problem, UplinkAscent(Ascent.at(x), uplink), np.asarray(history, float))

    @classmethod
    def from_even_power(cls, problem: Problem, start: _Start) -> "_Run":
        """A new ascent with all streams on.

        Streams that are chosen while theta is far from set end about 1 % lower on traced scenes.
        """
        return cls.at(problem, start.phases, duality.even_uplink(start.channel, problem.streams))

    @classmethod
    def from_selected_streams(cls, problem: Problem, start: _Start) -> "_Run":
        """A new ascent with a greedy choice of streams."""
        return cls.at(problem, start.phases, StreamSelection(problem, start.channel).uplink())

    @property
    def value(self) -> float:
        """The objective in nats after the last iteration."""
        return self.history[-1]

    @property
    def phases(self) -> np.ndarray:
        """The best phases so far."""
        manifold = self.problem.manifold
        return manifold.coefficients_of_array(self.state.ascent.x[: manifold.num_variables])

    def until(self, stop: Stop, iterations: float = np.inf) -> "_Run":
        """The run once it has ended, or has taken that many ``iterations`` in all."""
        remaining = min(stop.limit, iterations) - len(self.history)
        if self.converged or remaining <= 0:
            return self
        arguments = (self.problem.tensors_for_search,)
        stop = stop._replace(limit=int(remaining))
        state, further = in_stages(_ascend, arguments, stop, self.state)
        history = np.append(self.history, further.values)
        return _Run(self.problem, state, history, bool(further.converged))


def _starts(problem: Problem, search: Search, num_random: int) -> Iterator[_Start]:
    """The user's start, the aimed ones from the best down, and then random ones.

    Each kind is computed only when it is asked for.
    """
    if search.start is not None:
        yield _Start(search.start, problem.channel(search.start))

    aimed, channels = aimed_starts(
        problem.cascade_for_search, problem.manifold, problem.num_users, problem.central_subchannel
    )
    rates = initial_rates(problem, channels)
    for index in np.argsort(-rates, kind="stable"):
        yield _Start(aimed[index], channels[index], rates[index])

    for phases in search.random_starts(problem.manifold, num_random):
        yield _Start(phases, problem.channel(phases))


def _race(problem: Problem, stop: Stop, starts: list[_Start]) -> _Run:
    """Successive halving: the better half goes on to twice the iterations, until one is left."""
    runs = [_Run.from_even_power(problem, start) for start in starts]
    iterations = _FIRST_ROUND_ITERATIONS
    while len(runs) > 1:
        runs = side_by_side(partial(_Run.until, stop=stop, iterations=iterations), runs)
        runs.sort(key=lambda run: -run.value)
        runs = runs[: (len(runs) + 1) // 2]
        iterations *= 2
    return runs[0]


def _ascend_and_reselect(problem: Problem, stop: Stop, run: _Run) -> Optimum:
    """Ascend; on an overloaded channel, go on if another selection of streams does better."""
    value_at_selection = 0.0
    for num_ascents in range(1, _MAX_ASCENTS + 1):
        run = run.until(stop)
        phases = run.phases
        uplink = run.state.uplink
        channel = problem.channel(phases)
        at_limit = len(run.history) == stop.limit
        has_settled = run.value < _MIN_ASCENT_FACTOR * value_at_selection
        if at_limit or has_settled or not is_overloaded(problem, channel):
            break

        reselected = best_uplink(problem, channel, ROUGH_STOP, known=uplink)
        uplink = reselected.uplink
        if num_ascents == _MAX_ASCENTS or reselected.value <= _MIN_RESELECTION_FACTOR * run.value:
            break
        run = _Run.at(problem, phases, uplink, run.history)
        value_at_selection = reselected.value

    convergence = Convergence(len(run.history), run.converged, run.history)
    end = problem.optimum_of_uplink(phases, channel, uplink, convergence)
    if problem.is_factored:
        # The search saw truncated channels, on which it may have been a little higher.
        return end._replace(history=np.minimum(end.history, end.value))
    return end


def _finish(problem: Problem, stop: Stop, start: _Start, run: _Run | None = None) -> Optimum:
    """Finish ``run``, which by default begins at ``start`` with even power.

    If it ends below what a choice of streams gave at ``start``, that choice is finished too.
    """
    if run is None:
        run = _Run.from_even_power(problem, start)
    end = _ascend_and_reselect(problem, stop, run)
    initial_rate = start.initial_rate
    if not initial_rate:
        (initial_rate,) = initial_rates(problem, start.channel[None])
    if not end.converged or end.value >= initial_rate:
        return end
    selected = _Run.from_selected_streams(problem, start)
    return best_of([end, _ascend_and_reselect(problem, stop, selected)])


def solve(problem: Problem, search: Search) -> Optimum:
    """Finish the starts that the caller asks for; by default the best one, or a race's winner."""
    stop = search.stop()
    starts = _starts(problem, search, search.num_starts or _NUM_RACING_STARTS)
    if search.num_starts is not None or search.start is not None:
        requested = islice(starts, search.num_starts or 1)
        return best_of(_finish(problem, stop, start) for start in requested)

    first = next(starts)
    # Where streams have room, as on Rician channels, all starts end alike.
    if not (problem.is_factored or is_overloaded(problem, first.channel)):
        return _finish(problem, stop, first)

    num_racing = _NUM_RACING_STARTS
    if problem.num_subchannels > _MAX_SUBCHANNELS_FOR_RANDOM_STARTS:
        num_aimed = problem.num_users + 1
        num_racing = min(num_racing, num_aimed)
    winner = _race(problem, stop, [first, *islice(starts, num_racing - 1)])
    return _finish(problem, stop, first, winner)


def shortfall(problem: Problem, end: Optimum) -> float:
    """How far, in nats, a few iterations with other streams rise above another method's ``end``.

    An alternating method stalls only where streams compete or the SNR is high; elsewhere this is 0.
    Its phases suit its own streams, so even power often finds what the best precoders for them
    miss.
    """
    channel = problem.channel(end.phases)
    stream_rates = end.rates / np.maximum(problem.streams.sum(1), 1)
    has_strong_stream = np.max(stream_rates) > _STRONG_STREAM_RATE
    if not (has_strong_stream or is_overloaded(problem, channel)):
        return 0.0
    start = _Start(end.phases, channel)
    runs = [_Run.from_even_power(problem, start), _Run.from_selected_streams(problem, start)]
    probes = side_by_side(partial(_Run.until, stop=ROUGH_STOP, iterations=_PROBE_ITERATIONS), runs)
    return max(float(probe.value) for probe in probes) - end.value
