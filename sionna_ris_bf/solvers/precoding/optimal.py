"""The best precoders for a surface that is fixed, found in the dual uplink.

SCA crawls at high SNR, and a baseline that has not converged would flatter the surface.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.matrices import adjoint
from sionna_ris_bf.runtime.threads import side_by_side
from sionna_ris_bf.solvers.numerics import linalg
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence, Stop, in_stages
from sionna_ris_bf.solvers.numerics.quasi_newton import Ascent, Evaluation, maximize
from sionna_ris_bf.solvers.precoding.stream_selection import StreamSelection, is_overloaded
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import MAX_ITERATIONS, Optimum, Problem, Search

# The default tolerance in nats. It is far below the methods', since these are their references.
_TOLERANCE = 1e-9
# A rule that is enough to tell choices of streams apart.
ROUGH_STOP = Stop.recording(1e-5, MAX_ITERATIONS)
# At most this many users get starts of their own, and only among so few are streams moved. Among
# many users one stream is a small part of the rate, and the moves are many.
_MAX_USERS_SEARCHED = 8
# How often a stream is moved between users. Each round refines several starts.
_MAX_MOVES = 3
# A move must gain this share of the objective. Less is the same optimum, found again.
_MIN_MOVE_GAIN = 1e-6
# Moves go on only after a gain of this many tolerances, since the ends are no more exact.
_MIN_MOVE_GAIN_IN_TOLERANCES = 10
# Starts that agree to this many decimals are refined only once.
_SAME_START_DECIMALS = 6


class UplinkOptimum(NamedTuple):
    """Uplink precoders ``[N, K, Nr, Nd]`` of unit power, and how the ascent to them went."""

    uplink: np.ndarray
    convergence: Convergence

    @property
    def value(self) -> float:
        """The objective in nats."""
        return self.convergence.value


class UplinkVariables(NamedTuple):
    """Unconstrained real variables V for each subchannel's uplink precoders ``T = V / |V|``.

    Attributes:
        precoders: T, ``[N, K, Nr, Nd]``.
        inverse_norm: ``1 / |V|``, ``[N, 1, 1, 1]``.
    """

    precoders: Tensor
    inverse_norm: Tensor

    @staticmethod
    def flatten(values: Tensor) -> Tensor:
        """Complex values as one real vector: the real parts, then the imaginary parts."""
        return tf.reshape(tf.stack([tf.math.real(values), tf.math.imag(values)]), (-1,))

    @staticmethod
    def start(uplink: np.ndarray) -> np.ndarray:
        """The variables of given precoders: `flatten` in NumPy."""
        return np.concatenate([uplink.real, uplink.imag], axis=None)

    @classmethod
    def of(cls, x: Tensor, shape: tuple[int, ...]) -> "UplinkVariables":
        """The precoders of that ``shape`` for which the vector ``x`` stands."""
        real, imag = tf.unstack(tf.reshape(x, (2, *shape)))
        values = tf.complex(real, imag)
        inverse_norm = linalg.inverse_root(_subchannel_sums(linalg.inner(values, values)))
        return cls(linalg.times(values, inverse_norm), inverse_norm)

    def pull_back(self, gradient: Tensor) -> tuple[Tensor, Tensor]:
        """The gradient with respect to the variables, and their rough inverse curvatures.

        ``gradient`` is that with respect to T.
        """
        # The power constraint's multiplier, which also sets the curvature along the sphere.
        multiplier = _subchannel_sums(linalg.inner(self.precoders, gradient))
        tangent = gradient - linalg.times(self.precoders, multiplier)

        # A stream that is being switched off at high SNR is far stiffer than the others.
        squared_gradient = _stream_powers(gradient)
        power = _stream_powers(self.precoders)
        stiffness = tf.abs(multiplier) + tf.sqrt(squared_gradient / (power + linalg.TINY))
        scaling = 1 / (2 * stiffness * self.inverse_norm**2 + linalg.TINY)

        by_variables = self.flatten(linalg.times(tangent, 2 * self.inverse_norm))
        inverse_curvatures = tf.reshape(tf.broadcast_to(scaling, (2, *gradient.shape)), (-1,))
        return by_variables, inverse_curvatures


def _subchannel_sums(values: Tensor) -> Tensor:
    return tf.reduce_sum(values, (1, 2, 3), keepdims=True)


def _stream_powers(values: Tensor) -> Tensor:
    """The squared norm of each column of ``[N, K, Nr, Nd]``, as ``[N, K, 1, Nd]``."""
    return tf.reduce_sum(linalg.inner(values, values), 2, keepdims=True)


class UplinkAscent(NamedTuple):
    """An ascent, and the uplink precoders ``[N, K, Nr, Nd]`` at its best position."""

    ascent: Ascent
    uplink: Tensor


@compiled
def _ascend(
    gram: Tensor, objective: Objective, stop: Stop, now: UplinkAscent
) -> tuple[UplinkAscent, Convergence]:
    """One stage of L-BFGS on the uplink precoders, for the channel with ``H H^H = gram``."""
    shape = now.uplink.shape

    def evaluate(x: Tensor) -> Evaluation:
        variables = UplinkVariables.of(x, shape)
        uplink = duality.evaluate_uplink(gram, variables.precoders, objective)
        gradient, scaling = variables.pull_back(uplink.precoder_gradient)
        return Evaluation(x, uplink.value, gradient, scaling)

    ascent, convergence = maximize(evaluate, now.ascent, stop)
    return UplinkAscent(ascent, UplinkVariables.of(ascent.x, shape).precoders), convergence


def refine_uplink(
    problem: Problem, channel: np.ndarray, start: np.ndarray, stop: Stop | None = None
) -> UplinkOptimum:
    """The optimum of the uplink precoders that is nearest to ``start [N, K, Nr, Nd]``."""
    if stop is None:
        stop = Stop.recording(_TOLERANCE, MAX_ITERATIONS)
    gram = channel @ adjoint(channel)
    first = UplinkAscent(Ascent.at(UplinkVariables.start(start)), start)
    last, convergence = in_stages(_ascend, (gram, problem.objective), stop, first)
    return UplinkOptimum(last.uplink, convergence)


class _Trials:
    """Refines starts for the uplink precoders, each only once, and keeps the best end."""

    def __init__(self, problem: Problem, channel: np.ndarray, stop: Stop) -> None:
        self._problem = problem
        self._channel = channel
        self._stop = stop
        self._tried: set[tuple[int, bytes]] = set()
        self._best: UplinkOptimum | None = None

    def best_after(self, starts: list[np.ndarray]) -> UplinkOptimum:
        """The best end so far, once ``starts``, each ``[N, K, Nr, Nd]``, have been tried too."""
        if len(self._channel) > 1 and not self._problem.fair:
            starts = self._best_of_each_subchannel(starts)
        else:
            starts = [start for start in starts if self._is_new(0, start)]
        refine = partial(refine_uplink, self._problem, self._channel, stop=self._stop)
        ends = side_by_side(refine, starts)
        if self._best is not None:
            ends.insert(0, self._best)
        self._best = max(ends, key=lambda end: end.value)
        return self._best

    def _is_new(self, subchannel: int, start: np.ndarray) -> bool:
        """Whether this is the first time that ``start`` is offered for the subchannel."""
        # Adding 0 turns -0.0 into 0.0, whose bytes differ.
        key = (subchannel, (start.round(_SAME_START_DECIMALS) + 0).tobytes())
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new

    def _best_of_each_subchannel(self, starts: list[np.ndarray]) -> list[np.ndarray]:
        """One start, or none if nothing is new. A sum separates, so each takes its own winner."""
        num_subchannels = len(self._channel)
        new_subchannels = []
        new_uplinks = []
        for start in starts:
            for subchannel, uplink in enumerate(start):
                if self._is_new(subchannel, uplink):
                    new_subchannels.append(subchannel)
                    new_uplinks.append(uplink)
        if not new_uplinks:
            return []

        subchannels = np.array(new_subchannels)
        uplinks = np.array(new_uplinks)
        has_rivals = self._best is not None or len(uplinks) > num_subchannels
        if has_rivals:
            subchannels, uplinks = self._roughly_refined(subchannels, uplinks)
        if self._best is not None:
            subchannels = np.concatenate([np.arange(num_subchannels), subchannels])
            uplinks = np.concatenate([self._best.uplink, uplinks])

        scores = duality.uplink_rates(self._channel[subchannels], uplinks) @ self._problem.weights
        order = np.lexsort((-scores, subchannels))  # By subchannel, and the best of each first.
        firsts = np.searchsorted(subchannels[order], np.arange(num_subchannels))
        return [uplinks[order[firsts]]]

    def _roughly_refined(
        self, subchannels: np.ndarray, uplinks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refine ``uplinks [n, K, Nr, Nd]``, each on its own one of the ``subchannels [n]``.

        They go as many at a time as the band has, which compiles nothing. The last batch is filled
        with repeats, so the subchannels are returned too.
        """
        batch_size = len(self._channel)
        num_batches = math.ceil(len(uplinks) / batch_size)
        batches = np.resize(np.arange(len(uplinks)), (num_batches, batch_size))

        def refine(batch: np.ndarray) -> np.ndarray:
            channel = self._channel[subchannels[batch]]
            return refine_uplink(self._problem, channel, uplinks[batch], ROUGH_STOP).uplink

        return subchannels[batches.ravel()], np.concatenate(side_by_side(refine, batches))


def best_uplink(
    problem: Problem, channel: np.ndarray, stop: Stop, known: np.ndarray | None = None
) -> UplinkOptimum:
    """The best optimum from even power, from several choices of streams, and from ``known``."""
    channel = duality.compact(channel)
    selection = StreamSelection(problem, channel)
    trials = _Trials(problem, channel, stop)
    starts = [duality.even_uplink(channel, problem.streams), selection.uplink()]
    if known is not None:
        starts.append(known)
    if not is_overloaded(problem, channel):
        return trials.best_after(starts)

    # The users who matter most are each tried as the first to be served, and as the last.
    channel_gains = (np.abs(duality.by_user(channel, problem.num_users)) ** 2).sum((0, 2, 3))
    for user in np.argsort(-problem.weights * np.log1p(channel_gains))[:_MAX_USERS_SEARCHED]:
        starts.append(selection.uplink(first=user))
        starts.append(selection.uplink(last=user))
    best = trials.best_after(starts)
    if problem.num_users > _MAX_USERS_SEARCHED:
        return best

    worth_going_on = max(_MIN_MOVE_GAIN, _MIN_MOVE_GAIN_IN_TOLERANCES * stop.tolerance)
    for _ in range(_MAX_MOVES):
        moved = trials.best_after(selection.neighbours(best.uplink))
        gain = moved.value - best.value
        if gain > _MIN_MOVE_GAIN * best.value:
            best = moved
        if not gain > worth_going_on * moved.value:
            break
    return best


def solve_precoders_only(
    problem: Problem, search: Search, phases: np.ndarray, channel: np.ndarray | None = None
) -> Optimum:
    """Optimise the precoders alone, for the channel of ``phases`` unless one is given."""
    if channel is None:
        channel = problem.channel(phases)
    best = best_uplink(problem, channel, search.stop(_TOLERANCE))
    return problem.optimum_of_uplink(phases, channel, best.uplink, best.convergence)
