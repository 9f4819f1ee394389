"""The best precoders for a surface that is fixed, found in the dual uplink.

SCA crawls at high SNR, and a baseline that has not converged would flatter the surface.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.runtime.threads import side_by_side
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.numerics.stages import in_stages
from sionna_ris_bf.solvers.precoding.stream_selection import StreamSelection, is_overloaded
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_uplink

MAX_ITERATIONS = 5000
TOLERANCE = 1e-9
# Enough to tell choices of streams apart.
ROUGHLY = Stop.recording(1e-5, MAX_ITERATIONS)
_FEW_USERS = 8
_MAX_MOVES = 3
_WORTH_MOVING = 1e-6

_End = tuple[np.ndarray, Convergence]


class UplinkVariables(NamedTuple):
    """Unconstrained real variables V for each subchannel's uplink precoders ``T = V / |V|``."""

    precoders: Tensor
    inverse_norm: Tensor

    @staticmethod
    def flatten(values: Tensor) -> Tensor:
        return tf.reshape(tf.stack([tf.math.real(values), tf.math.imag(values)]), (-1,))

    @staticmethod
    def start(uplink: np.ndarray) -> np.ndarray:
        """`flatten` in NumPy."""
        return np.concatenate([uplink.real, uplink.imag], axis=None)

    @classmethod
    def of(cls, x: Tensor, shape: tuple[int, ...]) -> "UplinkVariables":
        values = tf.complex(*tf.unstack(tf.reshape(x, (2, *shape))))
        inverse_norm = linalg.inverse_root(_total(linalg.inner(values, values)))
        return cls(linalg.times(values, inverse_norm), inverse_norm)

    def pull_back(self, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient with respect to the variables, and their rough inverse curvatures."""
        # The power constraint's multiplier, which also sets the curvature along the sphere.
        price = _total(linalg.inner(self.precoders, gradient))
        tangent = gradient - linalg.times(self.precoders, price)
        # A stream that is being switched off at high SNR is far stiffer than the others.
        pull, power = (
            tf.reduce_sum(linalg.inner(a, a), 2, keepdims=True) for a in (gradient, self.precoders)
        )
        stiffness = tf.abs(price) + tf.sqrt(pull / (power + linalg.TINY))
        scaling = 1 / (2 * stiffness * self.inverse_norm**2 + linalg.TINY)
        return (
            self.flatten(linalg.times(tangent, 2 * self.inverse_norm)),
            tf.reshape(tf.broadcast_to(scaling, (2, *gradient.shape)), (-1,)),
        )


def _total(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, (1, 2, 3), keepdims=True)


class UplinkAscent(NamedTuple):
    """An ascent, and the uplink precoders ``[N, K, Nr, Nd]`` at its best position."""

    ascent: Ascent
    uplink: Tensor


@compiled
def _ascend(
    gram: Tensor, objective: Objective, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    shape = now.uplink.shape

    def evaluate(x: Tensor) -> Evaluation:
        variables = UplinkVariables.of(x, shape)
        uplink = evaluate_uplink(gram, variables.precoders, objective)
        return Evaluation(x, uplink.value, *variables.pull_back(uplink.precoder_gradient))

    ascent, convergence = maximize(evaluate, now.ascent, stop)
    return UplinkAscent(ascent, UplinkVariables.of(ascent.x, shape).precoders), convergence


def refine_uplink(
    problem: Problem, channel: np.ndarray, start: np.ndarray, stop: Stop | None = None
) -> _End:
    """The nearest optimum of the uplink precoders."""
    stop = stop or Stop.recording(TOLERANCE, MAX_ITERATIONS)
    first = UplinkAscent(Ascent.at(UplinkVariables.start(start)), start)
    last, convergence = in_stages(
        _ascend, (channel @ adjoint(channel), problem.objective), stop, first
    )
    return last.uplink, convergence


class _Trials:
    """Refines starts for the uplink precoders, each only once, and keeps the best end."""

    def __init__(self, problem: Problem, channel: np.ndarray, stop: Stop | None) -> None:
        self._problem, self._channel, self._stop = problem, channel, stop
        self._tried: set[tuple[int, bytes]] = set()
        self._ends: list[_End] = []

    def best_after(self, starts: list[np.ndarray]) -> _End:
        if len(self._channel) > 1 and not self._problem.fair:
            starts = self._best_of_each_subchannel(starts)
        else:
            starts = [start for start in starts if self._is_new(0, start)]
        refine = partial(refine_uplink, self._problem, self._channel, stop=self._stop)
        self._ends = [max(self._ends + side_by_side(refine, starts), key=lambda end: end[1].value)]
        return self._ends[0]

    def _is_new(self, subchannel: int, start: np.ndarray) -> bool:
        count = len(self._tried)
        self._tried.add((subchannel, (start.round(6) + 0).tobytes()))
        return len(self._tried) > count

    def _best_of_each_subchannel(self, starts: list[np.ndarray]) -> list[np.ndarray]:
        """One start, or none if nothing is new. A sum separates, so each takes its own winner."""
        problem, count = self._problem, len(self._channel)
        new = [(n, x) for start in starts for n, x in enumerate(start) if self._is_new(n, x)]
        if not new:
            return []
        owners, uplinks = (np.array(column) for column in zip(*new, strict=True))
        if self._ends or len(new) > count:
            # The new ones are refined as many at a time as the band has, which compiles nothing.
            picks = np.resize(np.arange(len(new)), (-(-len(new) // count), count))
            refined = side_by_side(
                lambda i: refine_uplink(problem, self._channel[owners[i]], uplinks[i], ROUGHLY)[0],
                picks,
            )
            uplinks = np.concatenate([end[0] for end in self._ends] + refined)
            owners = np.concatenate(
                [np.arange(count) for _ in self._ends] + [owners[picks.ravel()]]
            )
        scores = duality.uplink_rates(self._channel[owners], uplinks) @ problem.weights
        order = np.lexsort((-scores, owners))
        return [uplinks[order[np.searchsorted(owners[order], np.arange(count))]]]


def best_uplink(
    problem: Problem, channel: np.ndarray, stop: Stop | None = None, known: np.ndarray | None = None
) -> _End:
    """The best optimum from even power, from several choices of streams, and from ``known``."""
    channel = duality.compact(channel)
    selection, trials = StreamSelection(problem, channel), _Trials(problem, channel, stop)
    starts = [duality.even_uplink(channel, problem.streams), selection.uplink()]
    starts += [] if known is None else [known]
    if not is_overloaded(problem, channel):
        return trials.best_after(starts)
    strengths = np.log1p((np.abs(duality.by_user(channel, problem.num_users)) ** 2).sum((0, 2, 3)))
    for user in np.argsort(-problem.weights * strengths)[:_FEW_USERS]:
        starts += [selection.uplink(first=user), selection.uplink(last=user)]
    uplink, convergence = trials.best_after(starts)
    # Among many users one stream is a small part of the rate, and the moves are many.
    for _ in range(_MAX_MOVES if problem.num_users <= _FEW_USERS else 0):
        alternative, refined = trials.best_after(selection.neighbours(uplink))
        gain = refined.value - convergence.value
        if gain > _WORTH_MOVING * convergence.value:
            uplink, convergence = alternative, refined
        if not gain > max(_WORTH_MOVING, 10 * (stop.tolerance if stop else 0)) * refined.value:
            break
    return uplink, convergence


def solve_precoders_only(
    problem: Problem, search: Search, phases: np.ndarray, channel: np.ndarray | None = None
) -> Optimum:
    """Optimise the precoders alone, for the channel of ``phases`` unless one is given."""
    stop = search.stop(TOLERANCE, MAX_ITERATIONS)
    channel = problem.channel(phases) if channel is None else channel
    return problem.optimum_of_uplink(phases, channel, *best_uplink(problem, channel, stop))
