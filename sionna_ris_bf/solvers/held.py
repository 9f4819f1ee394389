"""The methods that do not optimise the surface: ``fixed``, ``random`` and ``no-ris``."""

import numpy as np

from sionna_ris_bf.solvers.precoders import solve_held
from sionna_ris_bf.solvers.problem import Outcome, Problem, Search


def solve_in_states(problem: Problem, search: Search, states: np.ndarray) -> Outcome:
    assert problem.hardware.states is not None
    return solve_held(problem, search, problem.hardware.states[states])._replace(states=states)


def solve_fixed(problem: Problem, search: Search) -> Outcome:
    assert search.start is not None
    if problem.hardware.states is None:
        return solve_held(problem, search, search.start)
    return solve_in_states(problem, search, problem.hardware.nearest_states(search.start))


def solve_random(problem: Problem, search: Search) -> Outcome:
    rng = np.random.default_rng([search.seed, search.realisation])
    if problem.hardware.states is None:
        return solve_held(problem, search, np.exp(2j * np.pi * rng.random(problem.num_groups)))
    states = rng.integers(len(problem.hardware.states), size=problem.num_groups)
    return solve_in_states(problem, search, states)


def solve_without(problem: Problem, search: Search) -> Outcome:
    return solve_held(problem, search, np.zeros(problem.num_groups, complex))
