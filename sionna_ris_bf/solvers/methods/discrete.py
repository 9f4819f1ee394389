"""From continuous phases to a table of states: rounding, then a local search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.fixed_surface import solve_in_states
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence
from sionna_ris_bf.solvers.precoding.optimal import ROUGHLY, best_uplink, refine_uplink
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.hardware import Hardware, Response
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_channel

_CANDIDATES = 40
_MAX_ROUNDS = 60
_RELATIVE_GAIN = 1e-5
# Starts times groups. On a small surface every cell matters and local optima differ widely.
_START_BUDGET = 256
_MAX_STARTS = 24
# Curves of a response that are this much weaker than the first do not steer the search.
_FAINT_CURVE = 1e-3


@compiled
def _assess(
    cascade: Cascade, objective: Objective, response: Response, uplink: Tensor, candidates: Tensor
) -> tuple[Tensor, Tensor]:
    """Each candidate's objective, and the best one's gradient for each curve, ``[B, groups]``.

    In the uplink the base station's beams follow for free.
    """
    curves = response.curves[:, :, None, None]

    def each(function: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
        return function(rows[0])[None] if rows.shape[0] == 1 else tf.map_fn(function, rows)

    def assess(states: Tensor) -> tuple[Tensor, Tensor]:
        reflected = each(cascade.channel, tf.gather(response.weights, states, axis=1)) - cascade.d
        channel = cascade.d + tf.reduce_sum(curves * reflected, 0)
        evaluated, gradient = evaluate_channel(channel, uplink, objective)
        return evaluated.value, gradient

    types = (tf.float64, tf.complex128)
    values, gradients = tf.map_fn(assess, candidates, fn_output_signature=types)
    values = tf.where(tf.math.is_nan(values), tf.constant(-np.inf, tf.float64), values)
    gradient = tf.gather(gradients, tf.argmax(values))
    return values, each(cascade.pull_back, tf.math.conj(curves) * gradient)


class _Setting(NamedTuple):
    states: np.ndarray
    uplink: np.ndarray
    history: list[float]


class _LocalSearch:
    """Changes of state that raise the objective, for one model of the states' response."""

    def __init__(self, problem: Problem, response: Response) -> None:
        self._problem, self._response = problem, response
        strengths = np.linalg.norm(response.weights, axis=1)
        strong = strengths >= _FAINT_CURVE * strengths[0]
        curves = np.broadcast_to(response.curves[strong], (strong.sum(), len(problem.d)))
        self._steering = Response(response.weights[strong], curves)

    def assess(self, uplink: np.ndarray, candidates: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """`_assess`. Repeating the candidates to a fixed number keeps to one compiled program."""
        problem = self._problem
        padded = np.resize(np.array(candidates, np.int32), (_CANDIDATES, problem.num_groups))
        arguments = problem.cascade_for_search, problem.objective, self._steering
        values, gradient = _assess(*arguments, uplink, padded)
        return values[: len(candidates)], gradient

    def improve(self, states: np.ndarray, uplink: np.ndarray | None) -> _Setting:
        """Alternate between the uplink precoders and the best move, while that gains."""
        problem, history, gradient = self._problem, [], None
        for turn in range(_MAX_ROUNDS):
            channel = problem.channel_in(states, self._response)
            uplink = duality.even_uplink(channel, problem.streams) if uplink is None else uplink
            uplink, convergence = refine_uplink(problem, channel, uplink)
            history.append(convergence.value)
            gradient = self.assess(uplink, [states])[1] if gradient is None else gradient
            moves = [states, *self._moves(states, gradient)]
            values, gradient = self.assess(uplink, moves)
            gained = values.max() > values[0] + _RELATIVE_GAIN * abs(values[0])
            if not gained or turn == _MAX_ROUNDS - 1:
                break
            states = moves[values.argmax()]
        assert uplink is not None
        return _Setting(states, uplink, history)

    def _moves(self, states: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
        """The most promising changes by the gradient: of many groups at once, and of one alone."""
        hardware, weights = self._problem.hardware, self._steering.weights

        def first_order_gains(groups: slice | np.ndarray, _: object = None) -> np.ndarray:
            reach, now = (gradient[:, groups].conj().T @ weights).real, states[groups, None]
            gains = reach - np.take_along_axis(reach, now, 1)
            return np.where(np.arange(weights.shape[1]) == now, -np.inf, gains)

        others = hardware.best_states(first_order_gains)
        gains = (gradient.conj() * (weights[:, others] - weights[:, states])).real.sum(0)
        order, moves = np.argsort(-gains), []

        def add(groups: np.ndarray, new_states: np.ndarray) -> None:
            moves.append(states.copy())
            moves[-1][groups] = new_states

        sizes = np.geomspace(2, max(np.sum(gains > 0), 2), 10).round().astype(int)
        for count in np.unique(sizes):
            add(order[:count], others[order[:count]])
        singles = hardware.possible(order[:_CANDIDATES], first_order_gains(order[:_CANDIDATES]))
        count = min(_CANDIDATES - 1 - len(moves), np.isfinite(singles).sum())
        for flat in np.argsort(-singles, axis=None)[:count]:
            add(order[flat // singles.shape[1]], flat % singles.shape[1])
        return moves

    def best(self, starts: list[np.ndarray], uplink: np.ndarray, seed: int) -> _Setting:
        """The best end from the likeliest of ``starts`` and, on a small surface, random ones."""
        count = int(np.clip(_START_BUDGET // self._problem.num_groups, 1, _MAX_STARTS))
        ranking = np.argsort(-self.assess(uplink, starts)[0])[: (count + 1) // 2]
        ends = [self.improve(starts[i], uplink) for i in ranking]
        rng = np.random.default_rng([seed, 0])
        for _ in range(count - len(ends)):
            ends.append(self.improve(self._problem.hardware.random_states(rng), None))
        return max(ends, key=lambda end: end.history[-1])


def _aligned(hardware: Hardware, directions: np.ndarray) -> np.ndarray:
    """For each group, the state that reaches furthest in its direction."""
    return hardware.best_states(lambda chunk, table: (directions[chunk, None].conj() * table).real)


def _distinct(settings: list[np.ndarray]) -> list[np.ndarray]:
    return list({setting.tobytes(): setting for setting in settings}.values())


def quantise(problem: Problem, search: Search, continuous: Optimum) -> Optimum:
    """The best discrete setting found.

    It is never below rounding and solving W again. Where the states depend on frequency, neither
    is it below the setting that their values at the carrier lead to.
    """
    hardware, phases = problem.hardware, continuous.phases
    assert hardware.states is not None
    # Where the states' amplitudes differ, the nearest in phase is not the nearest in the plane.
    by_phase = hardware.best_states(
        lambda chunk, table: np.cos(np.angle(phases[chunk, None]) - np.angle(table))
    )
    plain = [hardware.nearest_states(phases), by_phase]

    # A common turn of all phases costs little, and changes which cells round badly.
    turns = np.exp(2j * np.pi * np.arange(_CANDIDATES - 3) / (_CANDIDATES - 3))
    starts = _distinct(plain + [_aligned(hardware, phases * turn) for turn in turns])
    uplink, _ = best_uplink(problem, problem.channel(phases), ROUGHLY)
    best = _LocalSearch(problem, hardware.flat_response).best(starts, uplink, search.seed)
    if hardware.is_dispersive:
        plain.append(best.states)
        starts = _distinct([best.states, *starts])
        best = _LocalSearch(problem, problem.response).best(starts, uplink, search.seed)

    convergence = Convergence(len(best.history), True, np.array(best.history))
    theta, channel = hardware.states[best.states], problem.channel_in(best.states)
    searched = problem.optimum_of_uplink(theta, channel, best.uplink, convergence)
    defaults = search._replace(max_iterations=None, tolerance=None)
    optima = [searched._replace(states=best.states)]
    optima += [solve_in_states(problem, defaults, s) for s in _distinct([best.states, *plain])]
    winner = max(optima, key=lambda optimum: optimum.value)
    history = np.maximum.accumulate([*best.history, winner.value])
    return winner._replace(history=history, converged=continuous.converged)
