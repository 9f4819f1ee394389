"""From a drop to what a method achieves on it: the solution, its true rates and its link."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sionna_ris_bf.errors import SetupError
from sionna_ris_bf.model.channels import Channels
from sionna_ris_bf.model.link_result import LinkResult
from sionna_ris_bf.model.solution import Solution
from sionna_ris_bf.model.units import dbm_to_watts
from sionna_ris_bf.notices import noted_warnings, warn
from sionna_ris_bf.runtime.backends import load_phy
from sionna_ris_bf.scenario import Scenario
from sionna_ris_bf.scenario.schema import LinkKeys
from sionna_ris_bf.scenario.training_keys import PERFECT
from sionna_ris_bf.solvers.memory import require_memory_to_solve
from sionna_ris_bf.solvers.methods import METHODS
from sionna_ris_bf.studies.drops.hardware import fixed_options, hardware_options
from sionna_ris_bf.studies.drops.seeds import seed_for
from sionna_ris_bf.studies.drops.sources import ChannelSource, Drop, planned_rank
from sionna_ris_bf.studies.drops.training.period import Period, solve_from_pilots
from sionna_ris_bf.studies.drops.training.schedule import schedule_of
from sionna_ris_bf.types import Keywords, Numbers


def _per_user(values: tuple[Any, ...] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def optimize_options(scenario: Scenario, method: str) -> Keywords:
    """The scenario's keyword arguments for `optimize` with ``method``, all but the seed."""
    keys = scenario.optimizer
    shared = {"objective", "precoder", "max_iterations", "tolerance", "num_starts", "precision"}
    options = keys.model_dump(include=shared) | hardware_options(scenario)
    if method == "fixed":
        options |= fixed_options(scenario, options["dead"])
    return options | {
        "method": method,
        "power": scenario.power,
        "noise_power": scenario.noise_power,
        "weights": _per_user(scenario.users.weights),
        "num_streams": _per_user(scenario.users.num_streams),
    }


def require_solvable(scenario: Scenario, methods: Iterable[str]) -> None:
    """Refuse, before any channel is made, a method whose solve or pilots cannot fit."""
    if scenario.training:
        schedule_of(scenario, hardware_options(scenario))
    keys = scenario.optimizer
    frequencies = 1 if scenario.is_flat else scenario.band.num_subbands
    for method in methods:
        shared = keys.shared_over and METHODS[method].optimises_surface
        require_memory_to_solve(
            method,
            keys.precision,
            subchannels=frequencies * (keys.num_realizations if shared else 1),
            cells=scenario.num_elements,
            tx_antennas=scenario.bs.size,
            users=scenario.users.number,
            rx_antennas=scenario.num_rx_ant,
            rank=planned_rank(scenario),
        )


@dataclass(frozen=True, eq=False)
class MethodResult:
    """What one method achieves.

    Attributes:
        solution: Its ``rates`` are those on the true channels; its ``history`` is the optimiser's.
        expected_rate: The weighted sum rate on the channels that the optimiser was given.
        link: The decoded link, if it was simulated.
        ber_curve: The same over the transmit powers of ``link.ber_curve_power_dbm``, if any.
        period: With pilots, what is on the air. The rates and the link are net of their time.
    """

    solution: Solution
    expected_rate: Numbers
    link: LinkResult | None = None
    ber_curve: LinkResult | None = None
    period: Period | None = None


def solve(
    scenario: Scenario, drop: Drop, method: str, source: ChannelSource | None
) -> MethodResult:
    """Optimise on what the base station knows of a drop, and take the rates on the truth.

    ``source`` gives the other drops, and is needed for pilots, and for one theta over positions.
    """
    from sionna_ris_bf.solvers.api import optimize

    # Only pilots, or the perfect knowledge that stands for them, show the cells' phase errors.
    keys, seen = scenario.optimizer, drop if scenario.training else drop.designed
    known = seen.subbands
    seed = partial(seed_for, scenario.seed, drop=drop.number)
    options = optimize_options(scenario, method)
    options["seed"] = seed("solver")
    if scenario.training and (scenario.training.method != PERFECT or scenario.training.moving):
        assert source is not None
        solution, period = solve_from_pilots(scenario, drop, source, options)
        return MethodResult(solution, np.mean(period.precoded.weighted_sum_rate), period=period)
    if keys.csi_error_db is not None:
        known = known.with_error(keys.csi_error_db, seed=seed("csi"))
    if keys.shared_over and METHODS[method].optimises_surface:
        shared = _shared_solution(scenario, seen, method, source)
        options.update(method="fixed", theta=shared.theta[0])
        fitted = optimize(known, **options)
        solution = replace(
            fitted,
            method=method,
            history=shared.history.mean(0),
            iterations=shared.iterations.max(),
            converged=shared.converged.all() & fitted.converged,
        )
    else:
        solution = optimize(known, **options)
    evm = scenario.bs.evm
    measured = replace(solution, rates=solution.evaluate(drop.truth, evm=evm))
    expected = solution.evaluate(known, evm=evm) if evm else solution.rates
    return MethodResult(measured, expected @ solution.weights)


def _shared_solution(
    scenario: Scenario, drop: Drop, method: str, source: ChannelSource | None
) -> Solution:
    """One theta for a set that holds neither the drop's own estimate nor its own users."""
    from sionna_ris_bf.solvers.api import optimize

    keys = scenario.optimizer

    def over(channels: Channels, number: int | None, draws: int | None) -> Solution:
        seed = partial(seed_for, scenario.seed, drop=number)
        if keys.csi_error_db is not None:
            channels = channels.with_error(
                keys.csi_error_db, seed=seed("training-csi"), num_draws=draws
            )
        options = optimize_options(scenario, method)
        return optimize(channels, shared_theta=True, seed=seed("solver"), **options)

    if keys.shared_over == "csi-errors":
        return over(drop.subbands, drop.number, keys.num_realizations)
    assert source is not None
    key = (method, scenario.model_dump_json(exclude={"link"}))
    if key not in source.shared_solutions:
        with noted_warnings(pass_on=False) as doubts:
            source.shared_solutions[key] = over(source.training_set, None, None), doubts
    solution, doubts = source.shared_solutions[key]
    for message in doubts:  # They hold for every drop that the theta serves.
        warn(message)
    return solution


def link_available() -> bool:
    """Whether the link can be simulated here. If not, a warning says why."""
    try:
        load_phy()
    except SetupError as error:
        warn(f"The link is left out. {error}")
        return False
    return True


def decoded(scenario: Scenario, drop: Drop, outcome: MethodResult) -> MethodResult:
    """`with_link` on a scenario's drop."""
    seed, bandwidth = seed_for(scenario.seed, "link", drop.number), scenario.band.bandwidth_hz
    return with_link(
        outcome, drop.truth, scenario.link, bandwidth=bandwidth, seed=seed, evm=scenario.bs.evm
    )


def with_link(
    outcome: MethodResult,
    truth: Channels,
    keys: LinkKeys,
    *,
    bandwidth: float,
    seed: int,
    evm: float = 0.0,
) -> MethodResult:
    """``outcome`` with its decoded link, and with its BER curve if ``keys`` lists powers."""
    from sionna_ris_bf.link.api import ber_curve, simulate_link

    options = keys.model_dump(include={"csi", "bler_target", "uncoded", "num_blocks"})
    options |= {"mcs": _per_user(keys.mcs), "rank": _per_user(keys.rank)}
    options |= {"bandwidth": bandwidth, "seed": seed, "evm": evm}
    solution, period = outcome.solution, outcome.period
    if period:
        truth, solution = period.channels, period.precoded
    link, curve = simulate_link(truth, solution, **options), None
    if keys.ber_curve_power_dbm:
        powers = dbm_to_watts(sorted(keys.ber_curve_power_dbm))
        curve = ber_curve(truth, solution, powers=powers, **options)
    if period:
        link, curve = period.charged(link), curve and period.charged(curve)
    return replace(outcome, link=link, ber_curve=curve)
