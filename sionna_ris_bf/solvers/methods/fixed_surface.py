"""The methods that do not optimise the surface: ``fixed``, ``random`` and ``no-ris``."""

import numpy as np

from sionna_ris_bf.solvers.precoding.optimal import solve_precoders_only
from sionna_ris_bf.solvers.system.problem import Optimum, Problem, Search


def solve_in_states(problem: Problem, search: Search, states: np.ndarray) -> Optimum:
    """The best precoders with each group in its one of the hardware's ``states [groups]``."""
    assert problem.hardware.states is not None
    phases = problem.hardware.states[states]
    optimum = solve_precoders_only(problem, search, phases, problem.channel_in(states))
    return optimum._replace(states=states)


def solve_fixed(problem: Problem, search: Search) -> Optimum:
    """The best precoders for the caller's theta, or for the states that are nearest to it."""
    assert search.start is not None
    if problem.hardware.is_discrete:
        return solve_in_states(problem, search, problem.hardware.nearest_states(search.start))
    return solve_precoders_only(problem, search, search.start)


def solve_random(problem: Problem, search: Search) -> Optimum:
    """The best precoders for a random setting. Each realisation draws its own."""
    rng = np.random.default_rng([search.seed, search.realisation])
    if problem.hardware.is_discrete:
        return solve_in_states(problem, search, problem.hardware.random_states(rng))
    (phases,) = problem.manifold.random(rng, 1)
    return solve_precoders_only(problem, search, phases)


def solve_without(problem: Problem, search: Search) -> Optimum:
    """The best precoders for the direct link. The job has taken the surface out of the channels."""
    return solve_precoders_only(problem, search, np.zeros(problem.num_groups, complex))
