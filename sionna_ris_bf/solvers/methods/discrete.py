"""From continuous phases to a table of states: rounding, then a local search."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from sionna_ris_bf.solvers.methods.fixed_surface import solve_in_states
from sionna_ris_bf.solvers.numerics.compiling import compiled
from sionna_ris_bf.solvers.numerics.loops import Convergence
from sionna_ris_bf.solvers.precoding.optimal import best_uplink, refine_uplink
from sionna_ris_bf.solvers.system import duality
from sionna_ris_bf.solvers.system.cascade import Cascade
from sionna_ris_bf.solvers.system.hardware import Hardware
from sionna_ris_bf.solvers.system.objective import Objective
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search
from sionna_ris_bf.solvers.system.uplink import evaluate_uplink

_CANDIDATES = 40
_MAX_ROUNDS = 60
_RELATIVE_GAIN = 1e-5
# Starts times groups. On a small surface every cell matters and local optima differ widely.
_START_BUDGET = 256
_MAX_STARTS = 24


@compiled
def _assess(
    cascade: Cascade, objective: Objective, uplink: Tensor, candidates: Tensor
) -> tuple[Tensor, Tensor]:
    """Each candidate's objective and gradient. In the uplink the BS's beams follow for free."""

    def assess(phases: Tensor) -> tuple[Tensor, Tensor]:
        evaluated = evaluate_uplink(cascade.channel(phases), uplink, objective)
        return evaluated.value, cascade.pull_back(evaluated.channel_gradient)

    return tf.map_fn(assess, candidates, fn_output_signature=(tf.float64, tf.complex128))


class _Setting(NamedTuple):
    states: np.ndarray
    uplink: np.ndarray
    history: list[float]


def _table(hardware: Hardware) -> np.ndarray:
    assert hardware.states is not None
    return hardware.states


def _values(problem: Problem, uplink: np.ndarray, candidates: list[np.ndarray]) -> tuple:
    # Repeating the candidates to a fixed number keeps to one compiled program.
    padded = np.resize(candidates, (_CANDIDATES, problem.num_groups))
    phases = _table(problem.hardware)[padded]
    values, gradients = _assess(problem.cascade_for_loop, problem.objective, uplink, phases)
    return np.nan_to_num(values[: len(candidates)], nan=-np.inf), gradients


def _aligned(hardware: Hardware, directions: np.ndarray) -> np.ndarray:
    """For each group, the state that reaches furthest in its direction."""
    return hardware.best_states(lambda chunk, table: (directions[chunk, None].conj() * table).real)


def _moves(hardware: Hardware, states: np.ndarray, gradient: np.ndarray) -> list[np.ndarray]:
    """The most promising changes by the gradient: of many groups at once, and of one alone."""
    table = _table(hardware)

    def first_order_gain(groups: slice | np.ndarray, table: np.ndarray) -> np.ndarray:
        gains = (gradient[groups, None].conj() * (table - table[states[groups], None])).real
        return np.where(np.arange(len(table)) == states[groups, None], -np.inf, gains)

    others = hardware.best_states(first_order_gain)
    gains = (gradient.conj() * (table[others] - table[states])).real
    order = np.argsort(-gains)
    moves = []

    def add(groups: np.ndarray, new_states: np.ndarray) -> None:
        moves.append(states.copy())
        moves[-1][groups] = new_states

    for count in np.unique(np.geomspace(2, max(np.sum(gains > 0), 2), 10).round().astype(int)):
        add(order[:count], others[order[:count]])
    singles = first_order_gain(order[:_CANDIDATES], table)
    for flat in np.argsort(-singles, axis=None)[: _CANDIDATES - len(moves)]:
        add(order[flat // len(table)], flat % len(table))
    return moves


def _improve(problem: Problem, states: np.ndarray, uplink: np.ndarray | None) -> _Setting:
    """Alternate between the uplink precoders and the best move, while that gains."""
    table, history, gradient = _table(problem.hardware), [], None
    if uplink is None:
        uplink = duality.even_uplink(problem.channel(table[states]), problem.streams)
    for _ in range(_MAX_ROUNDS):
        uplink, convergence = refine_uplink(problem, problem.channel(table[states]), uplink)
        history.append(convergence.value)
        if gradient is None:
            gradient = _values(problem, uplink, [states])[1][0]
        moves = _moves(problem.hardware, states, gradient)
        values, gradients = _values(problem, uplink, moves)
        best = values.argmax()
        if not values[best] > convergence.value + _RELATIVE_GAIN * abs(convergence.value):
            break
        states, gradient = moves[best], gradients[best]
    return _Setting(states, uplink, history)


def quantise(problem: Problem, search: Search, continuous: Optimum) -> Optimum:
    """The best discrete setting found, which is never below rounding and solving W again."""
    hardware, phases = problem.hardware, continuous.phases
    table = _table(hardware)
    defaults = search._replace(max_iterations=None, tolerance=None)
    # Where the states' amplitudes differ, the nearest in phase is not the nearest in the plane.
    by_phase = hardware.best_states(
        lambda chunk, table: np.cos(np.angle(phases[chunk, None]) - np.angle(table))
    )
    rounded = list(np.unique([hardware.nearest_states(phases), by_phase], axis=0))

    # A common turn of all phases costs little, and changes which cells round badly.
    turns = np.exp(2j * np.pi * np.arange(_CANDIDATES - 3) / (_CANDIDATES - 3))
    starts = rounded + [_aligned(hardware, phases * turn) for turn in turns]
    starts = list({start.tobytes(): start for start in starts}.values())
    uplink, _ = best_uplink(problem, problem.channel(phases))
    count = int(np.clip(_START_BUDGET // problem.num_groups, 1, _MAX_STARTS))
    ranking = np.argsort(-_values(problem, uplink, starts)[0])[: (count + 1) // 2]
    ends = [_improve(problem, starts[i], uplink) for i in ranking]
    rng = np.random.default_rng([search.seed, 0])
    for states in rng.integers(len(table), size=(count - len(ends), problem.num_groups)):
        ends.append(_improve(problem, states, None))
    best = max(ends, key=lambda end: end.history[-1])

    convergence = Convergence(len(best.history), True, np.array(best.history))
    theta = table[best.states]
    searched = problem.optimum_of_uplink(theta, problem.channel(theta), best.uplink, convergence)
    optima = [searched._replace(states=best.states)]
    optima += [solve_in_states(problem, defaults, states) for states in (best.states, *rounded)]
    winner = max(optima, key=lambda optimum: optimum.value)
    history = np.maximum.accumulate([*best.history, winner.value])
    return winner._replace(history=history, converged=continuous.converged)
