"""From continuous phases to a table of states: rounding, then a local search.

``states [groups]`` are indices into the hardware's states, and B counts the curves of a `Response`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.model.hardware import Hardware, Response
from sionna_ris_bf.model.setting import sum_over_band
from sionna_ris_bf.solvers.methods.fixed_surface import solve_in_states
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence
from sionna_ris_bf.solvers.precoding.optimal import ROUGH_STOP, best_uplink, refine_uplink
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search, best_of

# How many settings are assessed at once. It is fixed, so that one compiled program serves.
_NUM_CANDIDATES = 40
# The common rotations of the phases that are rounded. They fill the candidates beside the two plain
# roundings and, for dispersive cells, the best setting at the carrier.
_NUM_ROTATIONS = _NUM_CANDIDATES - 3
# How many moves of a round change many groups at once. Their sizes rise geometrically, since it is
# not known how far the gradient holds.
_NUM_JOINT_MOVES = 10
# The most moves of one local search. It bounds the run time.
_MAX_ROUNDS = 60
# A move must gain this share of the objective, or the search has ended.
_MIN_GAIN_SHARE = 1e-5
# Searches times groups. On a small surface every cell matters and local optima differ widely.
_SEARCH_BUDGET = 256
# The most searches, so that the smallest surfaces do not take the longest.
_MAX_SEARCHES = 24
# Curves of a response that are this much weaker than the first do not steer the search.
_FAINT_CURVE_SHARE = 1e-3


def _for_each_curve(function: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """``function`` of each of B rows. Flat cells have one, and need no loop."""
    if rows.shape[0] == 1:
        return function(rows[0])[None]
    return tf.map_fn(function, rows)


@compiled
def _assess(
    cascade: Cascade, objective: Objective, response: Response, uplink: Tensor, candidates: Tensor
) -> tuple[Tensor, Tensor]:
    """The objective of each of ``candidates [n, groups]``, and the best one's gradient.

    That gradient is with respect to the flat setting of each curve, ``[B, groups]``. The precoders
    ``uplink`` stay as they are; in the uplink the base station's beams follow for free.
    """

    def assess(states: Tensor) -> tuple[Tensor, Tensor]:
        flat_settings = tf.gather(response.weights, states, axis=1)
        reflected = _for_each_curve(cascade.channel, flat_settings) - cascade.d
        channel = sum_over_band(
            cascade.d, tf.unstack(response.curves), tf.unstack(reflected), channel_axes=2
        )
        evaluated, channel_gradient = duality.evaluate_channel(channel, uplink, objective)
        return evaluated.value, channel_gradient

    types = (tf.float64, tf.complex128)
    values, channel_gradients = tf.map_fn(assess, candidates, fn_output_signature=types)
    values = tf.where(tf.math.is_nan(values), tf.constant(-np.inf, tf.float64), values)
    best_gradient = tf.gather(channel_gradients, tf.argmax(values))
    by_curve = tf.math.conj(response.curves[:, :, None, None]) * best_gradient
    return values, _for_each_curve(cascade.pull_back, by_curve)


class _LocalOptimum(NamedTuple):
    """Where a local search ended, with the objective in nats after each of its rounds."""

    states: np.ndarray
    uplink: np.ndarray
    history: list[float]


class _LocalSearch:
    """Changes of state that raise the objective, for one model of the states' response."""

    def __init__(self, problem: Problem, response: Response) -> None:
        self._problem = problem
        self._response = response
        strengths = np.linalg.norm(response.weights, axis=1)
        is_strong = strengths >= _FAINT_CURVE_SHARE * strengths[0]
        shape = (is_strong.sum(), problem.num_subchannels)
        curves = np.broadcast_to(response.curves[is_strong], shape)
        self._steering = Response(response.weights[is_strong], curves)

    def best(self, starts: list[np.ndarray], uplink: np.ndarray, seed: int) -> _LocalOptimum:
        """The best end from the likeliest of ``starts`` and, on a small surface, random ones."""
        num_searches = int(np.clip(_SEARCH_BUDGET // self._problem.num_groups, 1, _MAX_SEARCHES))
        values, _ = self._assess(uplink, starts)
        likeliest = np.argsort(-values)[: (num_searches + 1) // 2]
        ends = [self._improve(starts[index], uplink) for index in likeliest]
        rng = np.random.default_rng([seed, 0])
        while len(ends) < num_searches:
            ends.append(self._improve(self._problem.hardware.random_states(rng), None))
        return max(ends, key=lambda end: end.history[-1])

    def _assess(
        self, uplink: np.ndarray, candidates: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`_assess`. Repeating the candidates to a fixed number keeps to one compiled program."""
        problem = self._problem
        padded = np.resize(np.array(candidates, np.int32), (_NUM_CANDIDATES, problem.num_groups))
        values, gradient = _assess(
            problem.cascade_for_search, problem.objective, self._steering, uplink, padded
        )
        return values[: len(candidates)], gradient

    def _improve(self, states: np.ndarray, uplink: np.ndarray | None) -> _LocalOptimum:
        """Alternate between the uplink precoders and the best move, while that gains.

        Without an ``uplink`` to start from, the precoders start from even power.
        """
        problem = self._problem
        channel = problem.channel_in(states, self._response)
        if uplink is None:
            uplink = duality.even_uplink(channel, problem.streams)
        refined = refine_uplink(problem, channel, uplink)
        history = [refined.value]
        _, gradient = self._assess(refined.uplink, [states])
        while len(history) < _MAX_ROUNDS:
            candidates = [states, *self._moves(states, gradient)]
            values, gradient = self._assess(refined.uplink, candidates)
            if not values.max() > values[0] + _MIN_GAIN_SHARE * abs(values[0]):
                break
            states = candidates[values.argmax()]
            channel = problem.channel_in(states, self._response)
            refined = refine_uplink(problem, channel, refined.uplink)
            history.append(refined.value)
        return _LocalOptimum(states, refined.uplink, history)

    def _moves(self, states: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
        """The most promising changes by the gradient: of many groups at once, and of one alone."""
        hardware = self._problem.hardware
        weights = self._steering.weights

        def first_order_gains(groups: slice | np.ndarray) -> np.ndarray:
            """Of moving each of these groups to each other state, ``[groups, S]``."""
            present = states[groups, None]
            along_gradient = (gradient[:, groups].conj().T @ weights).real
            gains = along_gradient - np.take_along_axis(along_gradient, present, 1)
            return np.where(np.arange(weights.shape[1]) == present, -np.inf, gains)

        def moved(groups: np.ndarray, new_states: np.ndarray) -> np.ndarray:
            result = states.copy()
            result[groups] = new_states
            return result

        alternatives = hardware.best_states(lambda groups, _: first_order_gains(groups))
        gains = (gradient.conj() * (weights[:, alternatives] - weights[:, states])).real.sum(0)
        by_promise = np.argsort(-gains)

        # From two groups up to all that promise a gain, each to its best other state.
        num_promising = max(np.sum(gains > 0), 2)
        sizes = np.geomspace(2, num_promising, _NUM_JOINT_MOVES).round().astype(int)
        moves = []
        for size in np.unique(sizes):
            groups = by_promise[:size]
            moves.append(moved(groups, alternatives[groups]))

        # Single changes fill the rest. One of the candidates is the setting as it is.
        likeliest = by_promise[:_NUM_CANDIDATES]
        single_gains = hardware.possible(likeliest, first_order_gains(likeliest))
        num_singles = min(_NUM_CANDIDATES - 1 - len(moves), np.isfinite(single_gains).sum())
        for index in np.argsort(-single_gains, axis=None)[:num_singles]:
            row, state = divmod(index, single_gains.shape[1])
            moves.append(moved(likeliest[row], state))
        return moves


def _nearest_in_phase(hardware: Hardware, phases: np.ndarray) -> np.ndarray:
    """For each group, the state whose phase is nearest, whatever its amplitude."""

    def closeness(groups: slice, table: np.ndarray) -> np.ndarray:
        return np.cos(np.angle(phases[groups, None]) - np.angle(table))

    return hardware.best_states(closeness)


def _aligned(hardware: Hardware, directions: np.ndarray) -> np.ndarray:
    """For each group, the state that reaches furthest in its direction."""

    def reach(groups: slice, table: np.ndarray) -> np.ndarray:
        return (directions[groups, None].conj() * table).real

    return hardware.best_states(reach)


def _distinct(settings: list[np.ndarray]) -> list[np.ndarray]:
    """Each setting once, in the order in which they first appear."""
    return list({setting.tobytes(): setting for setting in settings}.values())


def quantise(problem: Problem, search: Search, continuous: Optimum) -> Optimum:
    """The best discrete setting found, starting from the ``continuous`` optimum.

    It is never below rounding and solving W again. Where the states depend on frequency, neither
    is it below the setting that their values at the carrier lead to.
    """
    hardware = problem.hardware
    phases = continuous.phases
    assert hardware.states is not None
    # The settings that the result must not fall below. Where the states' amplitudes differ, the
    # nearest in phase is not the nearest in the plane.
    baselines = [hardware.nearest_states(phases), _nearest_in_phase(hardware, phases)]

    # A common rotation of all phases costs little, and changes which cells round badly.
    rotations = np.exp(2j * np.pi * np.arange(_NUM_ROTATIONS) / _NUM_ROTATIONS)
    rotated = [_aligned(hardware, phases * rotation) for rotation in rotations]
    starts = _distinct(baselines + rotated)
    uplink = best_uplink(problem, problem.channel(phases), ROUGH_STOP).uplink
    best = _LocalSearch(problem, hardware.flat_response).best(starts, uplink, search.seed)
    if hardware.is_dispersive:
        baselines.append(best.states)
        starts = _distinct([best.states, *starts])
        best = _LocalSearch(problem, problem.response).best(starts, uplink, search.seed)

    convergence = Convergence(len(best.history), True, np.array(best.history))
    channel = problem.channel_in(best.states)
    theta = hardware.states[best.states]
    searched = problem.optimum_of_uplink(theta, channel, best.uplink, convergence)
    optima = [searched._replace(states=best.states)]
    # The caller's stopping rule was meant for the method, and not for precoders alone.
    default_search = search._replace(max_iterations=None, tolerance=None)
    for states in _distinct([best.states, *baselines]):
        optima.append(solve_in_states(problem, default_search, states))
    winner = best_of(optima)
    history = np.maximum.accumulate([*best.history, winner.value])
    return winner._replace(history=history, converged=continuous.converged)
