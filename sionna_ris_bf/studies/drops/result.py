"""The one road from a scenario to a drop's numbers. Every job takes it, so they all agree.

source -> channels -> what the base station knows -> method -> rates and link on the truth
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sionna_ris_bf.model.solution import NO_RIS
from sionna_ris_bf.notices import Notice, warn_of_each
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.solvers.options import SUM_RATE, objective_value
from sionna_ris_bf.studies.drops.resolution import grid_notices, refined
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.solve import MethodResult, solve, with_link
from sionna_ris_bf.studies.drops.sources import Drop

# A user below this rate in bit/s/Hz, an SINR of about -60 dB, counts as not served. Rounding can
# leave a trace of a rate to a user who has no path or no power.
_LEAST_RATE_SERVED = 1e-6
# A surface that costs less than this share of the objective may only show the solver's tolerance.
_CLEAR_LOSS = 0.01


@dataclass(frozen=True, eq=False)
class DropResult:
    """What each method achieves on a drop, and that drop on the grid where it was measured."""

    drop: Drop
    methods: dict[str, MethodResult]


def drop_result(
    scenario: Scenario,
    drop: Drop,
    *,
    methods: Sequence[str] | None = None,
    link: LinkKeys | None = None,
    refine: bool = True,
    announce: Callable[[str], None] = lambda activity: None,
) -> DropResult:
    """Solve a drop with each method, and measure the solutions on its true channels.

    Drops are solved one by one. A batch would be quicker, but its last digits would depend on
    which drops share it, and each new batch size would compile again.

    Args:
        scenario: It gives the power, the noise, the hardware and what the base station knows.
        drop: The users and their channels.
        methods: By default the scenario's.
        link: The keys of the link to decode, or None for the rates alone.
        refine: False keeps the drop's grid, even under ``points_per_subband = "auto"``.
        announce: Is told of each solve and each link before it begins.
    """
    if methods is None:
        methods = scenario.optimizer.methods
    if refine:
        drop = refined(scenario, drop)

    results = {}
    for method in methods:
        announce(f"Optimising: {method}")
        results[method] = solve(scenario, drop, method)
    warn_of_each(grid_notices(scenario, drop, results.values()))
    warn_of_each(_losses_to_no_surface(scenario, results))

    if link is not None:
        for method in methods:
            announce(f"Decoding the link: {method}")
            results[method] = with_link(
                results[method],
                drop.truth,
                link,
                bandwidth=scenario.band.bandwidth_hz,
                seed=seed_for(scenario.seed, "link", drop.number),
                evm=scenario.bs.evm,
            )
    return DropResult(drop, results)


def users_served(rates: np.ndarray) -> np.ndarray:
    """How many users have a rate, ``[...]``, from ``rates [..., K]``."""
    return np.count_nonzero(rates > _LEAST_RATE_SERVED, axis=-1)


def objective_values(
    objective: str, rates_by_side: Sequence[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """The objective of each side of a comparison, ``[sides, ...]``, in bit/s/Hz.

    The sides are methods or mountings, each with the rates ``[..., K]`` of the same users. Under
    proportional fairness they are judged on the users that at least one of them serves. A side
    that leaves one of those out gets 0, however much it gives the others, while a user whom
    nothing reaches does not hold all the sides at 0.
    """
    rates = np.array(rates_by_side)
    if objective == SUM_RATE:
        return np.array([objective_value(objective, side, weights) for side in rates])
    served = rates > _LEAST_RATE_SERVED
    values = np.zeros(rates.shape[:-1])
    for realisation in np.ndindex(rates.shape[1:-1]):
        every_side = (slice(None), *realisation)
        counted_weights = weights * served[every_side].any(axis=0)
        if counted_weights.any():
            counted_rates = rates[every_side] * served[every_side]
            values[every_side] = objective_value(objective, counted_rates, counted_weights)
    return values


def objective_by_method(results: dict[str, MethodResult]) -> dict[str, float]:
    """`objective_values` of the methods of one job, as means over any realisations."""
    solutions = [result.solution for result in results.values()]
    rates = [solution.rates for solution in solutions]
    values = objective_values(solutions[0].objective, rates, solutions[0].weights)
    return {method: float(np.mean(value)) for method, value in zip(results, values, strict=True)}


def _losses_to_no_surface(scenario: Scenario, results: dict[str, MethodResult]) -> Iterator[Notice]:
    """Pilots take time, so only without them is it suspect if an optimised surface loses."""
    if NO_RIS not in results or scenario.training:
        return
    values = objective_by_method(results)
    for method, value in values.items():
        if METHODS[method].optimises_surface and values[NO_RIS] - value > _CLEAR_LOSS * value:
            text = (
                f"{method} ended below no-ris. Unless CSI errors, hardware limits or the surface's "
                "shadow explain that, it is a local optimum; optimizer.num_starts tries more."
            )
            yield Notice("below-no-surface", text, (method,))
