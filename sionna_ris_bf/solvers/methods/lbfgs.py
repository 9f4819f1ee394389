"""Our method: L-BFGS on the phase angles and the dual uplink's precoders together."""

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
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.numerics.stages import in_stages
from sionna_ris_bf.solvers.precoding.optimal import (
    ROUGHLY,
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
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_channel

MAX_ITERATIONS = 5000
TOLERANCE = 1e-5
_DAMPING = 0.3
_MAX_ASCENTS = 4
_WORTH_RESELECTING = 1.0005
# After a smaller rise the phases have hardly moved, and the same streams would be chosen again.
_SETTLED = 1.002
_RACERS, _FIRST_LAP, _NARROW = 8, 12, 4
_PROBE = 20
_STRONG_STREAM = np.log(1e3)


def evaluate(
    cascade: Cascade, objective: Objective, shape: tuple[int, ...], x: Tensor
) -> Evaluation:
    """The objective at ``x``: the angles, then the flattened uplink precoders of that shape."""
    angles, variables = x[: cascade.num_groups], UplinkVariables.of(x[cascade.num_groups :], shape)
    phases = linalg.phasor(angles)
    uplink, by_channel = evaluate_channel(cascade.channel(phases), variables.precoders, objective)
    gradient = cascade.pull_back(by_channel)
    angle_gradient = 2 * tf.math.imag(gradient * tf.math.conj(phases))
    # A cell's own curvature is 2 |gradient| at its best angle: the idea of the paper's scaling.
    pull = tf.sqrt(linalg.inner(gradient, gradient))
    curvature = (2 - _DAMPING) * pull + _DAMPING * tf.reduce_mean(pull)
    angle_scaling = 1 / (curvature + 1e-12 * uplink.value + linalg.TINY)
    precoder_gradient, precoder_scaling = variables.pull_back(uplink.precoder_gradient)
    return Evaluation(
        x,
        uplink.value,
        tf.concat([angle_gradient, precoder_gradient], 0),
        tf.concat([angle_scaling, precoder_scaling], 0),
    )


@compiled
def _ascend(
    cascade: Cascade, objective: Objective, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    cascade, shape = cascade.for_loop(), tuple(now.uplink.shape)
    ascent, convergence = maximize(partial(evaluate, cascade, objective, shape), now.ascent, stop)
    uplink = UplinkVariables.of(ascent.x[cascade.num_groups :], shape).precoders
    return UplinkAscent(ascent, uplink), convergence


class _Start(NamedTuple):
    """Phases, their channel, and `initial_rates` of that if it is known already."""

    phases: np.ndarray
    channel: np.ndarray
    initial_rate: float | None = None


class _Run(NamedTuple):
    """An ascent that can be taken further, with the objective after each iteration so far."""

    state: UplinkAscent
    history: np.ndarray
    converged: bool = False

    @classmethod
    def at(cls, phases: np.ndarray, uplink: np.ndarray, history: ArrayLike = ()) -> "_Run":
        start = Ascent.at(np.concatenate([np.angle(phases), UplinkVariables.start(uplink)]))
        return cls(UplinkAscent(start, uplink), np.asarray(history, float))

    def until(self, problem: Problem, stop: Stop, iterations: float = np.inf) -> "_Run":
        left = min(stop.limit, iterations) - len(self.history)
        if self.converged or left <= 0:
            return self
        arguments = problem.cascade_for_search, problem.objective
        state, stage = in_stages(_ascend, arguments, stop._replace(limit=int(left)), self.state)
        return _Run(state, np.append(self.history, stage.values), bool(stage.converged))


def _starts(problem: Problem, search: Search, count: int) -> Iterator[_Start]:
    """The user's start, the aimed ones from the best down, and then ``count`` random ones."""
    if search.start is not None:
        yield _Start(search.start, problem.channel(search.start))
    cascade = problem.cascade_for_search
    aimed, channels = aimed_starts(cascade, problem.num_users, problem.central_subchannel)
    scores = initial_rates(problem, channels)
    order = np.argsort(-scores, kind="stable")
    yield from (_Start(aimed[i], channels[i], scores[i]) for i in order)
    for phases in search.random_phases(problem.num_groups, count):
        yield _Start(phases, problem.channel(phases))


def _from_even_power(problem: Problem, start: _Start) -> _Run:
    """Streams that are chosen while theta is far from set end about 1 % lower on traced scenes."""
    return _Run.at(start.phases, duality.even_uplink(start.channel, problem.streams))


def _race(problem: Problem, stop: Stop, starts: list[_Start]) -> _Run:
    """Successive halving: the better half goes on to twice the iterations, until one is left."""
    runs, iterations = [_from_even_power(problem, start) for start in starts], _FIRST_LAP
    while len(runs) > 1:
        lap = partial(_Run.until, problem=problem, stop=stop, iterations=iterations)
        runs = sorted(side_by_side(lap, runs), key=lambda run: -run.history[-1])
        runs, iterations = runs[: (len(runs) + 1) // 2], 2 * iterations
    return runs[0]


def _ascend_and_reselect(problem: Problem, stop: Stop, run: _Run) -> Optimum:
    """Ascend; on an overloaded channel, go on if another selection of streams does better."""
    selected = 0.0
    for ascents in range(1, _MAX_ASCENTS + 1):
        run = run.until(problem, stop)
        phases, uplink = np.exp(1j * run.state.ascent.x[: problem.num_groups]), run.state.uplink
        channel = problem.channel(phases)
        ended = len(run.history) == stop.limit or run.history[-1] < _SETTLED * selected
        if ended or not is_overloaded(problem, channel):
            break
        uplink, reselected = best_uplink(problem, channel, ROUGHLY, known=uplink)
        if ascents == _MAX_ASCENTS or reselected.value <= _WORTH_RESELECTING * run.history[-1]:
            break
        run, selected = _Run.at(phases, uplink, run.history), reselected.value
    whole = Convergence(len(run.history), run.converged, run.history)
    end = problem.optimum_of_uplink(phases, channel, uplink, whole)
    # The search saw truncated channels, on which it may have been a little higher.
    return end._replace(history=np.minimum(end.history, end.value)) if problem.is_factored else end


def _finish(problem: Problem, stop: Stop, start: _Start, run: _Run | None = None) -> Optimum:
    """Finish ``run``, by default from even power; also a selection of streams that began higher."""
    end = _ascend_and_reselect(problem, stop, run or _from_even_power(problem, start))
    initial_rate = start.initial_rate or initial_rates(problem, start.channel[None])[0]
    if not end.converged or end.value >= initial_rate:
        return end
    selected = _Run.at(start.phases, StreamSelection(problem, start.channel).uplink())
    return max(end, _ascend_and_reselect(problem, stop, selected), key=lambda each: each.value)


def solve(problem: Problem, search: Search) -> Optimum:
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    starts = _starts(problem, search, search.num_starts or _RACERS)
    if search.num_starts or search.start is not None:
        ends = (_finish(problem, stop, start) for start in islice(starts, search.num_starts or 1))
        return max(ends, key=lambda end: end.value)
    # Where streams have room, as on Rician channels, all starts end alike.
    first = next(starts)
    if not (problem.is_factored or is_overloaded(problem, first.channel)):
        return _finish(problem, stop, first)
    # A wide band smooths the objective, and the aimed starts are enough.
    count = _RACERS if len(problem.d) <= _NARROW else min(_RACERS, problem.num_users + 1)
    return _finish(problem, stop, first, _race(problem, stop, [first, *islice(starts, count - 1)]))


def shortfall(problem: Problem, end: Optimum) -> float:
    """How far a few iterations with other streams rise above an alternating method's ``end``.

    Such a method stalls only where streams compete or the SNR is high; elsewhere this is 0. Its
    phases suit its own streams, so even power often finds what the best precoders for them miss.
    """
    channel = problem.channel(end.phases)
    strong = np.max(end.rates / np.maximum(problem.streams.sum(1), 1)) > _STRONG_STREAM
    if not (strong or is_overloaded(problem, channel)):
        return 0.0
    runs = [
        _from_even_power(problem, _Start(end.phases, channel)),
        _Run.at(end.phases, StreamSelection(problem, channel).uplink()),
    ]
    probes = side_by_side(
        partial(_Run.until, problem=problem, stop=ROUGHLY, iterations=_PROBE), runs
    )
    return max(float(probe.history[-1]) for probe in probes) - end.value
