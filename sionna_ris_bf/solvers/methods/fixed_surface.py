"""The methods that do not optimise the surface: ``fixed``, ``random`` and ``no-ris``."""

import numpy as np

from sionna_ris_bf.solvers.precoding.optimal import solve_precoders_only
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search


def solve_in_states(problem: Problem, search: Search, states: np.ndarray) -> Optimum:
    assert problem.hardware.states is not None
    phases, channel = problem.hardware.states[states], problem.channel_in(states)
    return solve_precoders_only(problem, search, phases, channel)._replace(states=states)


def solve_fixed(problem: Problem, search: Search) -> Optimum:
    assert search.start is not None
    if problem.hardware.states is None:
        return solve_precoders_only(problem, search, search.start)
    return solve_in_states(problem, search, problem.hardware.nearest_states(search.start))


def solve_random(problem: Problem, search: Search) -> Optimum:
    rng = np.random.default_rng([search.seed, search.realisation])
    if problem.hardware.states is None:
        return solve_precoders_only(
            problem, search, np.exp(2j * np.pi * rng.random(problem.num_groups))
        )
    return solve_in_states(problem, search, problem.hardware.random_states(rng))


def solve_without(problem: Problem, search: Search) -> Optimum:
    return solve_precoders_only(problem, search, np.zeros(problem.num_groups, complex))
